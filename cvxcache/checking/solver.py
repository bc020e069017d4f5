"""`check_solver`, `replay` and `export_cases`: an outside solver, held against the reference."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING

from cvxcache.checking.drawing import Draw
from cvxcache.checking.report import CheckFailure, Report, Trial
from cvxcache.checking.shrink import shrink
from cvxcache.checking.solution import FEASIBILITY
from cvxcache.checking.subjects import subject_of
from cvxcache.checking.subjects.base import Solver, Subject, failed
from cvxcache.core.comparison import Comparison, Instance
from cvxcache.core.errors import CvxcacheError, InputError, unknown
from cvxcache.core.problem import Problem
from cvxcache.core.storage import PathLike, to_json
from cvxcache.io.cases import FORMATS, find_cases, make_folder, read_case, write_case
from cvxcache.io.solutions import SUFFIXES
from cvxcache.io.text import naming

if TYPE_CHECKING:
    import cvxpy as cp


def check_solver(
    solver: Solver,
    subject: "str | Comparison | Problem | cp.Problem | Draw",
    *,
    instances: int | None = None,
    size: int | None = None,
    seed: int = 0,
    tolerance: float | None = None,
    feasibility: float = FEASIBILITY,
    method: str | None = None,
    time_limit: float | None = None,
    save: PathLike | None = "cvxcache-failures",
    raises: bool = True,
) -> Report:
    """Run a solver on seeded random and degenerate instances, up to its first failure.

    Parameters
    ----------
    solver
        For a subproblem, a function of the instance's entries, by keyword. For a whole problem,
        a function of the model. It returns the variables by name, or the only one.
    subject
        A subproblem's name, such as "multitier/water-filling", or a `Comparison` of your own.
        A problem's name, for its random models; or one model or `cvxpy.Problem`. Or a function
        `draw(rng, size)` that returns a `cvxpy.Problem`, which the solver is then called with; if
        it returns the problem and a dictionary, the solver is called with that, by keyword.
    instances, size
        How many to draw (200 of a subproblem, 20 of a problem), and the largest one's size
        (30, or 4 for a function that draws).
    tolerance
        How far the objective may be behind the reference's, relatively. By default the
        subproblem's own. On a whole problem the default is 1e-4, or any stationary point.
    feasibility
        The largest scaled violation that counts as feasible.
    method, time_limit
        What gives the reference on a whole problem, and its seconds on each instance. By default
        the problem's first method; or, for a typed problem with SCIP, `global` for up to 10 s.
    save
        The folder for the shrunk failure, which `replay` runs again; None saves nothing.
    raises
        Unless the solver passes, raise an `AssertionError` whose text and `report` are the
        report. So a call on its own is a test. With False, the report is returned either way.

    Returns
    -------
    Report
        Every trial, and the shrunk failure if there is one. It is true only if all passed.

    Examples
    --------
    >>> def my_solver(model):
    ...     return cc.solve(model).variables
    >>> cc.check_solver(my_solver, "multitier", instances=3, size=5).passed
    True
    """
    __tracebackhide__ = True
    if not callable(solver):
        raise InputError(
            f"solver: expected a function, got {type(solver).__name__}; "
            "call check_solver(solver, subject)"
        )
    exam = subject_of(subject, tolerance, feasibility, method, time_limit)
    trials, failure = [], None
    for drawn, instance in exam.drawn(instances, size, seed):
        trials.append(exam.run(solver, instance))
        if trials[-1].verdict == "failed":
            failure = shrink(exam, solver, trials[-1], drawn)
            break
    report = report_of(exam, trials, failure)
    if failure and failure.instance and save is not None:
        report = _saved(report, exam, failure.instance, save)
    return _delivered(report, raises)


def replay(
    solver: Solver | PathLike,
    cases: PathLike,
    *,
    subject: Comparison | Draw | None = None,
    tolerance: float | None = None,
    feasibility: float = FEASIBILITY,
    raises: bool = True,
) -> Report:
    """Judge a solver on a saved failure or on exported cases, as `check_solver` does.

    Parameters
    ----------
    solver
        A function; or the folder in which another program wrote `answer_001.mat` for
        `case_001.mat` and so on, in any format that `check` reads; or the answer to one case.
    cases
        A case's file, or a folder of them.
    subject
        The `Comparison` of your own, or the function that draws, that the cases came from.

    Returns
    -------
    Report
        A trial for each case, and the first failure if there is one.

    Examples
    --------
    >>> paths = cc.export_cases("multitier", "cases", instances=2, size=5)
    >>> cc.replay(lambda model: cc.solve(model).variables, "cases").passed
    True
    """
    __tracebackhide__ = True
    if not callable(solver) and not isinstance(solver, str | os.PathLike):
        raise InputError(f"solver: expected a function or a path, got {type(solver).__name__}")
    if not isinstance(cases, str | os.PathLike):
        raise InputError(f"cases: expected a path, got {type(cases).__name__}")
    saved = {path: read_case(path) for path in find_cases(cases)}
    names = sorted({name for name, _ in saved.values()})
    if len(names) != 1:
        held = f"cases of {' and '.join(names)}; give one file" if names else "no case_* files"
        raise InputError(f"{cases}: holds {held}")
    with naming(cases):
        exam = _subject(names[0], subject, tolerance, feasibility)
    answers = {} if callable(solver) else _answers(Path(solver), list(saved))
    trials = []
    for path, (_, instance) in saved.items():
        with naming(path):
            if callable(solver):
                trial = exam.run(solver, instance)
            elif path in answers:
                trial = exam.judge(instance, answers[path])
            else:
                trial = failed(instance, "malformed", f"there is no {_answer_stem(path)} file")
        trials.append(replace(trial, message=trial.message and f"{path.name}: {trial.message}"))
    failures = {p.name: t for p, t in zip(saved, trials, strict=True) if t.verdict == "failed"}
    report = report_of(exam, trials, next(iter(failures.values()), None))
    if len(failures) > 1:
        more = ", ..." * (len(failures) > 11)
        report = replace(report, notes=(f"also failed: {', '.join(list(failures)[1:11])}{more}",))
    return _delivered(report, raises)


def export_cases(
    subject: "str | Comparison | Problem | cp.Problem | Draw",
    folder: PathLike,
    *,
    format: str = "npz",
    instances: int | None = None,
    size: int | None = None,
    seed: int = 0,
) -> list[Path]:
    """Write the instances of `check_solver` as `case_001.npz` or `.mat` and so on.

    Each holds the instance's arrays by name, the reference's as `reference_NAME`, and
    `reference_objective` and `reference_accurate`. `replay` judges the answers to them.

    Returns
    -------
    list of Path
        The files that were written.

    Examples
    --------
    >>> paths = cc.export_cases("multitier/water-filling", "cases", format="mat", instances=2)
    >>> [path.name for path in paths]
    ['case_001.mat', 'case_002.mat']
    """
    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    exam = subject_of(subject, None, FEASIBILITY)
    drawn = [instance for _, instance in exam.drawn(instances, size, seed)]
    if not all(drawn):
        raise InputError(f"{exam.name}: is stated by functions, so it has no data to export")
    place = make_folder(folder)
    if old := [*find_cases(place), *place.glob("answer_*")]:
        raise InputError(f"{place}: already holds {old[0].name}; choose a new or an empty folder")
    digits = max(3, len(str(len(drawn))))
    paths = [place / f"case_{n + 1:0{digits}}.{format}" for n in range(len(drawn))]
    for path, instance in zip(paths, drawn, strict=True):
        _write(path, exam, instance)
    return paths


def report_of(exam: Subject, trials: Sequence[Trial], failure: Trial | None) -> Report:
    """Return the report of these trials."""
    return Report(
        subject=exam.name,
        reference=exam.against,
        tolerance=exam.tolerance,
        trials=tuple(trials),
        failure=failure,
    )


def _delivered(report: Report, raises: bool) -> Report:
    __tracebackhide__ = True
    if raises and not report.passed:
        raise CheckFailure(report)
    return report


def _write(path: Path, exam: Subject, instance: Instance) -> None:
    reference, objective = exam.reference(instance)
    answer = {**reference.point, "objective": objective, "accurate": reference.accurate}
    write_case(path, exam.name, instance, answer)


def _saved(report: Report, exam: Subject, instance: Instance, folder: PathLike) -> Report:
    """Save a failure under a name that follows from its content, so that none replaces another."""
    try:
        digest = sha256(to_json(instance).encode()).hexdigest()[:8]
        path = make_folder(folder) / f"case_{re.sub(r'[^a-zA-Z0-9]+', '-', exam.name)}_{digest}.npz"
        _write(path, exam, instance)
    except (CvxcacheError, TypeError) as error:  # the failure matters more than its file
        return replace(report, notes=(f"the case was not saved: {error}",))
    return replace(report, saved=path)


def _subject(
    name: str, own: Comparison | Draw | None, tolerance: float | None, feasibility: float
) -> Subject:
    if own is None:
        try:
            subject_of(name, None, FEASIBILITY)
        except InputError:
            raise InputError(
                f"is of {name!r}; give that Comparison or function as `subject`"
            ) from None
    exam = subject_of(own or name, tolerance, feasibility)
    if exam.name != name:
        raise InputError(f"is of {name!r}, and not of {exam.name!r}")
    return exam


def _answer_stem(case: Path) -> str:
    return f"answer_{case.stem.removeprefix('case_')}"


def _answers(place: Path, cases: list[Path]) -> dict[Path, Path]:
    """Return each case's answer: a file, or a folder with a file for each variable."""
    if not place.exists():
        raise InputError(f"{place}: no such file or folder")
    if not place.is_dir():
        if len(cases) > 1:
            raise InputError(f"{place}: is one answer for {len(cases)} cases; give their folder")
        return {cases[0]: place}
    stems, found = {_answer_stem(case): case for case in cases}, dict[Path, Path]()
    for path in sorted(place.iterdir()):
        answers = path.stem in stems and (path.suffix.lower() in SUFFIXES or path.is_dir())
        if answers and (first := found.setdefault(stems[path.stem], path)) != path:
            raise InputError(f"{first} and {path.name} answer the same case; remove one")
    if not found:
        raise InputError(f"{place}: holds no answers; expected {next(iter(stems))}.mat and so on")
    return found
