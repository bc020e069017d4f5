"""A numerical test of a surrogate: tight, on the right side, and with the right gradient."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxcache.checking.probe import Probe
from cvxcache.core import fields
from cvxcache.core.errors import InputError, SolverError
from cvxcache.core.loop import blend
from cvxcache.core.problem import Point, Problem, violated
from cvxcache.core.registry import definition_of
from cvxcache.core.solve import subproblem
from cvxcache.core.subproblem import Subproblem

_GRADIENT_TOLERANCE = 1e-3
_SIDE_STEPS = (1.0, 0.3, 0.03)
_GRADIENT_STEPS = (1e-2, 1e-3, 1e-4, 1e-5)


@dataclass(frozen=True)
class Flaw:
    """A point that breaks a surrogate.

    Attributes
    ----------
    test
        "tightness", "side", "gradient" or "constraint".
    iterate, point
        Where the surrogate was built, and where it fails. For "gradient", the direction is
        from the first to the second.
    """

    test: str
    message: str
    iterate: Point
    point: Point


@dataclass(frozen=True)
class Audit:
    """The first flaw of each kind that was found, and how many points were tried."""

    flaws: tuple[Flaw, ...]
    tests: tuple[str, ...]
    points: int

    @property
    def passed(self) -> bool:
        """Whether no flaw was found. That is evidence, not proof."""
        return not self.flaws

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        if self.passed:
            return f"audit passed at {self.points} points: {', '.join(self.tests)}"
        return "\n".join(["audit failed", *(f"  {f.test}: {f.message}" for f in self.flaws)])


def audit(
    problem: Problem,
    name: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    iterates: int = 4,
    directions: int = 3,
    tolerance: float = 1e-6,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
) -> Audit:
    """Test a subproblem against its problem's true objective and constraints.

    At each iterate the surrogate must equal the objective, and share its slope. Unless it is
    declared only "tangent", it must nowhere be better than the objective. Its constraints must
    admit a feasible iterate, and no infeasible point.

    Parameters
    ----------
    name, at, options
        The subproblem, by default the first surrogate, and the first iterate: see `subproblem`.
    iterates, directions
        How many iterates to test, and how many random directions from each. The direction of
        the subproblem's own optimum is tested too.
    tolerance
        Relative to the objective's size.
    """
    builder = _claimant(problem, name, at, options)
    builder.parametrised = False  # each probe is a new problem, so compiling gains nothing
    rng = np.random.default_rng(fields.integer("seed", seed))
    probe, point, tried = Probe(builder), builder.point, 0
    flaws: dict[str, Flaw] = {}
    for index in range(fields.integer("iterates", iterates, least=1)):
        builder.at(point)
        ends = probe.ends(rng, fields.integer("directions", directions, least=1))
        for flaw in _flaws(problem, probe, point, ends, tolerance):
            flaws.setdefault(flaw.test, flaw)
        tried += len(ends)
        point = problem.start(rng)
        if ends and (index % 2 or violated(problem, point)):  # also walk the feasible set itself
            point = ends[0] if probe.integer else blend(builder.point, ends[0], 0.9)
    if not tried and not flaws:
        raise SolverError("the subproblem had no feasible point at any iterate; give one as `at`")
    tests = ["tightness", "side"][: 1 + (builder.kind == "bound")]
    return Audit(
        tuple(flaws.values()), (*tests, *["gradient"] * (not probe.integer), "constraint"), tried
    )


def _claimant(
    problem: Problem,
    name: str | None,
    at: Mapping[str, Any] | None,
    options: Mapping[str, Any] | None,
) -> Subproblem[Any]:
    """Return the named subproblem, or else the first one that claims to be a surrogate."""
    known = definition_of(problem)
    for candidate in [name] if name or options else [*known.joint, *known.builders()]:
        builder = subproblem(problem, candidate, at=at, options=options)
        if builder.kind != "other":
            return builder
    raise InputError(
        f"{name or problem.name}: nothing here claims to be a bound or a tangent of the "
        "objective, so there is no surrogate to audit; check_solver tests a subproblem's solver"
    )


def _flaws(
    problem: Problem, probe: Probe, here: Point, ends: list[Point], tolerance: float
) -> Iterator[Flaw]:
    sign = 1 if problem.sense == "max" else -1
    truth, model = problem.objective(here), probe.value(here)
    feasible = not violated(problem, here)
    ends_truth = [problem.objective(end) for end in ends]
    # Where the objective passes through 0, its size nearby still gives a scale.
    size = max(abs(truth), 1e-3 * min((abs(v) for v in ends_truth if np.isfinite(v)), default=0))
    slack = tolerance * (size or 1.0)
    if feasible and not probe.admits(here):
        yield Flaw("constraint", "its constraints exclude the feasible iterate", here, here)
    if abs(model - truth) > slack:
        text = f"at the iterate it is {model:.9g}, and the objective is {truth:.9g}"
        yield Flaw("tightness", text, here, here)
    for end in ends:
        for label, violation in violated(problem, end).items():
            if violation > 10 * tolerance:
                text = f"it admits a point that violates {label!r} by {violation:.3g}"
                yield Flaw("constraint", text, here, end)
        for step in _SIDE_STEPS[: 1 if probe.integer else None] if probe.is_bound else ():
            point = blend(here, end, step)
            value, true = probe.value(point), problem.objective(point)
            if sign * (value - true) > max(slack, tolerance * abs(true)):
                text = f"it is {value:.9g} where the objective is {true:.9g}, so it is no bound"
                yield Flaw("side", text, here, point)
        if not probe.integer and (text := _slopes_differ(problem, probe, here, end, slack)):
            yield Flaw("gradient", text, here, end)


def _slopes_differ(problem: Problem, probe: Probe, here: Point, end: Point, slack: float) -> str:
    """Compare one-sided slopes of second order. They must agree at some length of step."""
    text, start = "", np.array([probe.value(here), problem.objective(here)])
    for step in _GRADIENT_STEPS:
        near, far = (
            np.array([probe.value(point), problem.objective(point)])
            for point in (blend(here, end, step / 2), blend(here, end, step))
        )
        with np.errstate(invalid="ignore"):
            model, truth = (4 * near - far - 3 * start) / step
            if not abs(model - truth) > _GRADIENT_TOLERANCE * max(abs(truth), abs(model)) + slack:
                return ""
        text = text or f"toward the point its slope is {model:.6g}, and the objective's {truth:.6g}"
    return text
