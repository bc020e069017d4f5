"""A subproblem with one optimal value, which a correct solver must reach."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cvxcache.checking.report import Trial
from cvxcache.checking.subjects.base import Solver, Subject, failed
from cvxcache.core import fields
from cvxcache.core.comparison import Comparison, Instance, Reference
from cvxcache.core.errors import InputError, SolverError, unknown
from cvxcache.core.problem import FEASIBILITY, Point, decode_arrays
from cvxcache.io.solutions import Wanted, read_solution

SOLVERS = ("CLARABEL", "SCS")

_LEVERAGE = 100
"""A reference that breaks a constraint by ε is taken to gain up to this many ε by it."""


class Part(Subject):
    """A `Comparison`. Each conic solver is asked in turn, until one settles the instance."""

    instances = 200
    patience = 200

    def __init__(
        self,
        comparison: Comparison,
        tolerance: float | None,
        feasibility: float,
        solvers: Sequence[str] = SOLVERS,
    ) -> None:
        if comparison.sense not in ("max", "min"):
            raise unknown("sense", comparison.sense, ("max", "min"))
        self.comparison, self.name, self.feasibility = comparison, comparison.name, feasibility
        self.tolerance = fields.number(
            "tolerance", comparison.tolerance if tolerance is None else tolerance, least=0
        )
        self.solvers = solvers if comparison.conic else solvers[:1]
        self.against = " or ".join(solvers) if comparison.conic else "search"

    def draw(self, rng: np.random.Generator, size: int) -> Instance:
        instance = self.comparison.draw(rng, size)
        if not isinstance(instance, Mapping):
            raise InputError(
                f"{self.name}: draw must return a dictionary of the solver's arguments"
            )
        return instance

    def smaller(self, instance: Instance) -> Iterable[Instance]:
        return self.comparison.smaller(instance)

    def admits(self, instance: Instance, solver: Solver) -> bool:
        known = self.comparison.closed_form
        if known is None or known is solver:
            return self.reference(instance)[0].accurate
        return self.run(known, instance).verdict == "passed"

    def prepare(
        self, solver: Solver, instance: Instance
    ) -> tuple[Callable[[], Any], Callable[[], Mapping[str, Any]]]:
        own = deepcopy(dict(instance))
        return partial(solver, **own), lambda: own

    def reference(self, instance: Instance) -> tuple[Reference, float]:
        best = Reference({}, accurate=False)
        for found in self._references(instance):
            best = found if found.point else best
            if best.accurate:
                break
        return best, self._measure(instance, best.point)[0] if best.point else math.nan

    def judge(self, instance: Instance, answer: Any) -> Trial:
        trial = _doubt(instance, "the reference solver gave no answer")
        for reference in self._references(instance):
            if reference.point:
                trial = self._compare(instance, answer, reference)
                if trial.verdict != "inconclusive":
                    break
        return trial

    def _references(self, instance: Instance) -> Iterator[Reference]:
        """Yield each solver's answer. One that is infeasible is inaccurate, whatever it claims."""
        from cvxpy import SolverError as CvxpyError

        for solver in self.solvers:
            try:
                found = self.comparison.reference(deepcopy(instance), solver)
            except (SolverError, CvxpyError):
                continue
            found = found if isinstance(found, Reference) else Reference(found)
            if not isinstance(found.point, Mapping):
                raise InputError(f"{self.name}: reference must return a dictionary of arrays")
            if all(value is not None for value in found.point.values()):
                point = {name: np.asarray(value) for name, value in found.point.items()}
                objective, violation = self._measure(instance, point)
                sound = violation <= FEASIBILITY and not math.isnan(objective)
                yield Reference(point, bool(found.accurate and sound))

    def _measure(self, instance: Instance, point: Point) -> tuple[float, float]:
        """Return the objective and the violation. Far outside, the first may not exist."""
        with np.errstate(all="ignore"):
            violation = max(float(self.comparison.violation(instance, point)), 0.0)
            if not violation <= max(self.feasibility, FEASIBILITY):
                return math.nan, violation
            return float(self.comparison.objective(instance, point)), violation

    def _compare(self, instance: Instance, answer: Any, reference: Reference) -> Trial:
        shapes = {name: x.shape for name, x in reference.point.items()}
        imaginary = [name for name, x in reference.point.items() if np.iscomplexobj(x)]
        try:
            variables = read_solution(answer, Wanted(shapes))
            point = decode_arrays(variables, shapes, complex_names=imaginary)
        except InputError as error:
            return failed(instance, "malformed", f"the answer is malformed: {error}")
        value, violation = self._measure(instance, point)
        seen = partial(replace, violation=violation, answer=point, reference=reference.point)
        if not violation <= self.feasibility:
            message = f"the answer violates a constraint by {violation:.3g}"
            return seen(failed(instance, "infeasible", message))
        if not reference.accurate:
            return seen(_doubt(instance, "the reference is inaccurate"))
        mark, slack = self._measure(instance, reference.point)
        behind = self._behind(value, mark)
        values = f"the objective is {value:.10g}, and the reference's is {mark:.10g}"
        if abs(behind) <= self.tolerance:
            trial = Trial(verdict="passed", instance=instance)
        elif behind < 0:
            trial = _doubt(instance, f"{values}: the answer is better by {-behind:.2g}", "beaten")
        elif behind <= self.tolerance + _LEVERAGE * slack:
            trial = _doubt(instance, f"{values}, but that violates a constraint by {slack:.2g}")
        else:
            goal = f"{self.comparison.sense}imising"
            message = f"{goal}, {values}: worse by {behind:.2g}, over {self.tolerance:g}"
            trial = failed(instance, "suboptimal", message)
        return seen(trial, behind=behind)

    def _behind(self, value: float, mark: float) -> float:
        if value == mark:
            return 0.0
        loss = mark - value if self.comparison.sense == "max" else value - mark
        if not math.isfinite(loss):
            return math.inf if math.isnan(loss) else loss
        return loss / max(self.comparison.floor, abs(value), abs(mark))


def _doubt(instance: Instance, message: str, reason: str = "inaccurate") -> Trial:
    return Trial(verdict="inconclusive", instance=instance, reason=reason, message=message)
