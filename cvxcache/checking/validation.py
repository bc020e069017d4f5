"""`validate`: every closed form against its reference, on each conic solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from cvxcache.checking.report import Report, Trial
from cvxcache.checking.shrink import shrink
from cvxcache.checking.solver import report_of
from cvxcache.checking.subjects import comparison, comparisons
from cvxcache.checking.subjects.base import SIZE
from cvxcache.checking.subjects.part import SOLVERS, Part
from cvxcache.core.comparison import Comparison
from cvxcache.core.errors import InputError
from cvxcache.core.problem import FEASIBILITY
from cvxcache.core.registry import problem_names
from cvxcache.core.result import FORMAT_VERSION
from cvxcache.core.text import aligned

INSTANCES = 20

_GROSS = 100
"""A reference that claims accuracy and loses by this many tolerances solves another problem."""


@dataclass(frozen=True)
class Validation:
    """A report for each closed form and reference. It is true only if all of them passed."""

    reports: tuple[Report, ...]

    @property
    def passed(self) -> bool:
        """Whether every report passed."""
        return all(self.reports)

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `cvxcache validate --json` prints."""
        rows = [report.to_dict() for report in self.reports]
        return {"format_version": FORMAT_VERSION, "passed": self.passed, "results": rows}

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        rows: list[tuple[str, ...]] = [
            (
                "closed form",
                "against",
                "instances",
                "inconclusive",
                "disagreement",
                "tolerance",
                "violation",
                "verdict",
            )
        ]
        for r in self.reports:
            worst = (
                "" if x is None else f"{x:.1e}" for x in (r.disagreement, r.tolerance, r.violation)
            )
            counts = map(str, (len(r.trials), r.count("inconclusive")))
            rows.append((r.subject, r.reference, *counts, *worst, r.verdict))
        lines = aligned(rows)
        return "\n".join([*lines, *(f"\n{report}" for report in self.reports if not report)])


def validate(
    *subjects: str | Comparison,
    solvers: Sequence[str] = SOLVERS,
    instances: int = INSTANCES,
    size: int = SIZE,
    seed: int = 0,
    callback: Callable[[int, int, str], object] | None = None,
) -> Validation:
    """Hold closed forms against their references, on seeded random and degenerate instances.

    Both engines are on trial: a closed form fails where it is infeasible or worse than the
    reference, and also where it is far better than one that claims to be accurate.

    Parameters
    ----------
    subjects
        Names of subproblems or of problems, or a `Comparison` of your own. By default, all.
    solvers
        The conic solvers. Each has its own row, and none falls back on another.
    callback
        Called after each instance with how many are done, their total, and the subproblem.

    Returns
    -------
    Validation
        A report for each closed form and solver. It is true only if all of them passed.

    Examples
    --------
    >>> cc.validate("multitier/water-filling", instances=3).passed
    True
    """
    from cvxcache.core.conic import solver_name

    named = [solver_name(name) for name in ([solvers] if isinstance(solvers, str) else solvers)]
    if not named:
        raise InputError("solvers: give at least one")
    exams = [
        Part(found, None, FEASIBILITY, [solver])
        for found in chosen(subjects)
        for solver in list(dict.fromkeys(named))[: None if found.conic else 1]
    ]
    reports, done = [], 0
    for exam in exams:
        solver = exam.comparison.closed_form
        if solver is None:
            raise InputError(f"{exam.name}: has no closed_form; give it one, or use check_solver")
        trials, failure = [], None
        for drawn, instance in exam.drawn(instances, size, seed):
            trials.append(trial := _symmetric(exam.run(solver, instance), exam.tolerance))
            if failure is None and trial.verdict == "failed":
                failure = trial if trial.reason == "beaten" else shrink(exam, solver, trial, drawn)
            done += 1
            if callback is not None:
                callback(done, len(exams) * instances, exam.name)
        reports.append(report_of(exam, trials, failure))
    return Validation(tuple(reports))


def chosen(subjects: Sequence[str | Comparison]) -> list[Comparison]:
    """Return the closed forms that are named, or that belong to the named problems, or all."""
    found = {} if subjects else comparisons()
    for subject in subjects:
        if isinstance(subject, Comparison):
            found[subject.name] = subject
        elif not isinstance(subject, str):
            raise InputError(f"subjects: expected names, got {type(subject).__name__}")
        elif subject not in problem_names():
            found[subject] = comparison(subject)
        elif own := comparisons(subject):
            found |= own
        else:
            raise InputError(f"{subject}: has no closed form of its own; name another, or none")
    return list(found.values())


def _symmetric(trial: Trial, tolerance: float) -> Trial:
    if trial.behind is not None and -trial.behind > _GROSS * tolerance:
        return replace(trial, verdict="failed")
    return trial
