"""A whole problem, which is not convex: a correct solver may stop at a local optimum."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cvxcache.checking.assessment import Check, assess, is_game
from cvxcache.checking.drawing import Drawing, is_typed
from cvxcache.checking.reference import is_provable, proof_of
from cvxcache.checking.report import Trial
from cvxcache.checking.solution import read_point
from cvxcache.checking.subjects.base import Solver, Subject, failed
from cvxcache.core.comparison import Instance, Reference
from cvxcache.core.errors import InputError, MethodWarning, SolverError
from cvxcache.core.problem import Problem, improvement
from cvxcache.core.registry import Definition, definition_of
from cvxcache.core.result import Result
from cvxcache.core.solve import resolved, solve

_NEAR = 1e-4
_HOPELESS = 0.5
"""Sending nothing is stationary. This far behind, a local optimum must also beat the start."""


@dataclass(frozen=True)
class Settings:
    """How answers to a whole problem are judged. See `check_solver`."""

    tolerance: float | None
    feasibility: float
    method: str | None = None
    time_limit: float | None = None


class Whole(Subject):
    """The random models of a registered problem. An instance is a model's `to_data`."""

    instances = 20
    patience = 36

    def __init__(self, name: str, known: Definition | None, settings: Settings) -> None:
        self.name, self.known, self.settings = name, known, settings
        self.against = settings.method or (next(iter(known.methods)) if known else "best")
        self.strict = settings.tolerance is not None
        self.tolerance = _NEAR if settings.tolerance is None else settings.tolerance

    def model(self, instance: Instance) -> Problem:
        """Return a new model of the instance."""
        assert self.known is not None
        return self.known.model.from_data(deepcopy(instance))

    def method_for(self, model: Problem) -> str:
        """Return the method that gives the reference."""
        usual = "global" if is_provable(model) else next(iter(definition_of(model).methods))
        return self.settings.method or usual

    def draw(self, rng: np.random.Generator, size: int) -> Instance:
        if self.known is None or self.known.draw is None:
            raise InputError(f"{self.name}: draws no random models; give a model of your own")
        return self.known.draw(rng, size).to_data()

    def smaller(self, instance: Instance) -> Iterator[Instance]:
        """Drop runs of the longest axis, usually the files. The model refuses what is no model."""
        arrays = {name: x for name, x in instance.items() if isinstance(x, np.ndarray) and x.ndim}
        count = max((x.shape[-1] for x in arrays.values()), default=0)
        along = {name: x for name, x in arrays.items() if x.shape[-1] == count}
        for parts in dict.fromkeys(min(n, count) for n in (2, 4, 8) if count > 1):
            for run in np.array_split(np.arange(count), parts):
                yield {**instance, **{k: np.delete(x, run, axis=-1) for k, x in along.items()}}

    def prepare(
        self, solver: Solver, instance: Instance
    ) -> tuple[Callable[[], Any], Callable[[], Mapping[str, Any]]]:
        model = self.model(instance)
        return partial(solver, model), model.to_data

    def reference(self, instance: Instance) -> tuple[Reference, float]:
        model = self.model(instance)
        ours = self._best(model)
        accurate = ours.status == "converged"
        return Reference(model.decode(ours.variables), accurate), ours.objective

    def judge(self, instance: Instance, answer: Any) -> Trial:
        model = self.model(instance)
        try:
            point = read_point(model, answer)
        except InputError as error:
            return failed(instance, "malformed", f"the answer is malformed: {error}")
        try:
            ours = self._best(model)
        except SolverError:
            ours = None
        found = assess(model, point, ours, None, self.settings.feasibility, [])
        return replace(
            self._verdict(instance, model, found, ours),
            behind=found.behind if found.feasible else None,
            gap=found.gap if found.feasible and not is_game(model) else None,
            violation=max(found.violations.values(), default=0.0),
            answer=point,
            reference=model.decode(ours.variables) if ours else {},
        )

    def _verdict(
        self, instance: Instance, model: Problem, found: Check, ours: Result | None
    ) -> Trial:
        trial = partial(Trial, instance=instance)
        residual = (
            np.inf if found.stationarity is None else found.stationarity
        )  # NaN passes no test
        if not found.feasible:
            return failed(instance, "infeasible", f"the answer {found.message}")
        if not found.passed:
            past = found.gap is not None and found.gap < 0
            return failed(instance, "past-bound" if past else "suboptimal", found.message)
        if is_game(model):
            limit = self.tolerance if self.strict else model.stationary
            if residual <= limit:
                return trial(verdict="passed")
            message = f"no equilibrium: its residual is {residual:.2g}, over {limit:g}"
            return failed(instance, "suboptimal", message)
        if ours is None or found.behind is None or ours.status == "solver_failed":
            return trial(verdict="inconclusive", reason="inaccurate", message="our solve failed")
        stationary = residual <= model.stationary
        if found.behind <= self.tolerance:
            proven = found.gap is not None and found.gap <= self.tolerance
            if proven or ours.status in model.full_course or (stationary and not self.strict):
                return trial(verdict="passed", reason="better" * found.beats_best)
            message = f"our own solve ended early ({ours.status}), so it is no sure reference"
            reason = "better" if found.beats_best else "inaccurate"
            return trial(verdict="inconclusive", reason=reason, message=message)
        gain = improvement(model.sense, found.objective, model.objective(model.start()))
        excusable = not self.strict and (found.behind < _HOPELESS or gain > 0)
        if excusable and stationary:
            where = [
                f"{key} {instance[key]}"
                for key in ("size", "seed")
                if key in instance and not self.rounds
            ]
            message = ", ".join([f"{100 * found.behind:.3g}% behind our best", *where])
            return trial(
                verdict="passed", reason="local", message=f"{message}; a `tolerance` fails it"
            )
        message = (
            f"{found.sense}imising, the objective is {found.objective:.10g}, and our best is "
            f"{found.best:.10g}: worse by {found.behind:.2g}, over {self.tolerance:g}"
        )
        if found.stationarity is not None:
            message += f"; the stationarity residual is {residual:.2g}"
        if not self.strict:
            message += "\nif the solver promises only to come near, say how near with `tolerance`"
        if excusable and found.stationarity is None:  # it may be a local optimum, or may not
            return trial(verdict="inconclusive", reason="undecided", message=message)
        return failed(instance, "suboptimal", message)

    def _best(self, model: Problem) -> Result:
        """Solve, and pass on Ctrl-C, which `solve` takes for itself."""
        method, seconds = self.settings.method, self.settings.time_limit
        with warnings.catch_warnings(action="ignore", category=MethodWarning):
            if method is None and is_provable(model):
                ours = proof_of(model, self.tolerance, seconds)
            else:
                ours = solve(model, method, time_limit=seconds)
        if ours.status == "interrupted":
            raise KeyboardInterrupt
        return ours


class Given(Whole):
    """One model, as it is. It may be extended or defined, and so have no data to rebuild from."""

    patience = 0

    def __init__(self, problem: Any, settings: Settings) -> None:
        self.given, self.problem = problem, resolved(problem)
        super().__init__(self.problem.name, definition_of(self.problem), settings)
        self.against = self.method_for(self.problem)

    def model(self, instance: Instance) -> Problem:
        rebuilt = self.problem.definition is None and instance
        return super().model(instance) if rebuilt else self.problem

    def prepare(
        self, solver: Solver, instance: Instance
    ) -> tuple[Callable[[], Any], Callable[[], Mapping[str, Any]]]:
        if is_typed(self.given):
            return partial(in_place, solver, self.given), Drawing(self.given, None).values
        return super().prepare(solver, instance)

    def drawn(
        self, instances: int | None, size: int | None, seed: int
    ) -> list[tuple[int, Instance]]:
        return [(1, self.problem.to_data())]


def in_place(solver: Solver, problem: Any) -> Any:
    """Call a solver. One that sets a CVXPY problem's variables may return nothing, or its value."""
    answer = solver(problem)
    if is_typed(problem) and (answer is None or answer is problem or answer is problem.value):
        return {x.name(): x.value for x in problem.variables() if x.value is not None}
    return answer
