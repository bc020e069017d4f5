"""A numerical test of a surrogate: tight, on the right side, and with the right gradient."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from textwrap import indent
from typing import Any

import numpy as np

from cvxcache.checking.probe import Probe, ScaledProbe, probe_of
from cvxcache.checking.report import _shown as shown
from cvxcache.core import fields
from cvxcache.core.errors import InputError, SolverError
from cvxcache.core.loop import blend
from cvxcache.core.problem import Point, Problem, violated
from cvxcache.core.registry import definition_of
from cvxcache.core.solve import resolved, subproblem
from cvxcache.core.subproblem import Subproblem
from cvxcache.prototype.parts import Own
from cvxcache.prototype.scaled import Scaled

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

    def __repr__(self) -> str:
        places = {"at the iterate": self.iterate}
        if self.point is not self.iterate:
            places["and the point"] = self.point
        lines = [f"{title}\n{indent(shown(values), '  ')}" for title, values in places.items()]
        return "\n".join([f"{self.test}: {self.message}", *(indent(x, "  ") for x in lines)])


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
        return "\n".join(["audit failed", *(indent(repr(flaw), "  ") for flaw in self.flaws)])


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
    admit a feasible iterate, and no infeasible point. Each block of a defined problem is tested
    in its own variables, and Dinkelbach's method by the ratio of its two parts.

    Parameters
    ----------
    name, at, options
        The subproblem, by default the first surrogate, and the first iterate: see `subproblem`.
    iterates, directions
        How many iterates to test, and how many random directions from each. The direction of
        the subproblem's own optimum is tested too.
    tolerance
        Relative to the objective's size. Rounding error is allowed besides.

    Returns
    -------
    Audit
        True if no flaw was found. Each flaw has, and prints, a point that shows it.

    Examples
    --------
    >>> x = cp.Variable(2, name="x", bounds=[0, 1])
    >>> cc.audit(cp.Problem(cp.Maximize(x[0] * x[1]), [cp.sum(x) <= 1])).passed
    True
    """
    problem = resolved(problem)
    rng = np.random.default_rng(fields.integer("seed", seed))
    flaws: dict[str, Flaw] = {}
    tests, tried = dict[str, None](), 0
    for builder in _claimants(problem, name, at, options):
        builder.parametrised = False  # each probe is a new problem, so compiling gains nothing
        point = builder.point
        for index in range(fields.integer("iterates", iterates, least=1)):
            probe = probe_of(builder.at(point))
            ends = probe.ends(rng, fields.integer("directions", directions, least=1))
            for flaw in _flaws(problem, builder, probe, ends, tolerance):
                flaws.setdefault(flaw.test, flaw)
            tried += len(ends)
            point = problem.start(rng)
            if ends and (
                index % 2 or violated(problem, point)
            ):  # also walk the feasible set itself
                point = ends[0] if probe.integer else blend(builder.point, ends[0], 0.9)
        made = [
            "tightness",
            "side" * probe.is_bound,
            "gradient" * (not probe.integer),
            "constraint",
        ]
        tests |= dict.fromkeys(filter(None, made))
    if not tried and not flaws:
        raise SolverError("the subproblem had no feasible point at any iterate; give one as `at`")
    return Audit(tuple(flaws.values()), tuple(tests), tried)


def _claimants(
    problem: Problem,
    name: str | None,
    at: Mapping[str, Any] | None,
    options: Mapping[str, Any] | None,
) -> list[Subproblem[Any]]:
    """Return the named subproblem; or every block of the user's; or else the first surrogate."""
    known = definition_of(problem)
    if isinstance(problem, Own) and not (name or options):
        return [subproblem(problem, block, at=at) for block in known.joint]
    for candidate in [name] if name or options else [*known.joint, *known.builders()]:
        builder = subproblem(problem, candidate, at=at, options=options)
        if builder.kind != "other":
            return [builder]
    raise InputError(
        f"{name or problem.name}: nothing here claims to be a bound or a tangent of the "
        "objective, so there is no surrogate to audit; check_solver tests a subproblem's solver"
    )


def _flaws(
    problem: Problem,
    builder: Subproblem[Any],
    probe: Probe | ScaledProbe,
    ends: list[Point],
    tolerance: float,
) -> Iterator[Flaw]:
    here, relaxed = builder.point, builder.relaxed if isinstance(builder, Scaled) else ()
    sign = 1 if problem.sense == "max" else -1
    truth, model = problem.objective(here), probe.value(here)
    feasible = not violated(problem, here)
    ends_truth = [problem.objective(end) for end in ends]
    # Where the objective passes through 0, its size nearby still gives a scale.
    size = max(abs(truth), 1e-3 * min((abs(v) for v in ends_truth if np.isfinite(v)), default=0))
    slack = max(tolerance * (size or 1.0), builder.noise if isinstance(builder, Scaled) else 0)
    blur = (lambda *_: 0.0) if probe.integer else _rounding
    if feasible and not probe.admits(here):
        yield Flaw("constraint", "its constraints exclude the feasible iterate", here, here)
    unsure = blur(problem.objective, here)
    if abs(model - truth) > slack:  # the surrogate's values may each take a solve
        unsure += blur(probe.value, here)
    undefined = np.isnan(model) and feasible and np.isfinite(truth)
    if abs(model - truth) > slack + unsure or undefined:
        text = f"at the iterate it is {model:.9g}, and the objective is {truth:.9g}"
        yield Flaw("tightness", text, here, here)
    broken = problem.violations(here)
    for end in ends:
        for label, violation in violated(problem, end).items():
            held = violation == broken[label]  # by variables that this block does not move
            if violation > 10 * tolerance and label not in relaxed and not held:
                text = f"it admits a point that violates {label!r} by {violation:.3g}"
                yield Flaw("constraint", text, here, end)
        for step in _SIDE_STEPS[: 1 if probe.integer else None] if probe.is_bound else ():
            point = blend(here, end, step)
            value, true = probe.value(point), problem.objective(point)
            excess = sign * (value - true) - max(slack, tolerance * abs(true))
            if excess > 0 and excess > unsure + blur(problem.objective, point):
                text = f"it is {value:.9g} where the objective is {true:.9g}, so it is no bound"
                yield Flaw("side", text, here, point)
        if not probe.integer and (text := _slopes_differ(problem, probe, here, end, slack, unsure)):
            yield Flaw("gradient", text, here, end)


def _rounding(function: Callable[[Point], float], point: Point) -> float:
    """Return how far rounding may move a value, from its spread over the last digits."""
    nudged = ({name: x * (1 + k * 1e-15) for name, x in point.items()} for k in range(1, 7))
    spread = 0.0
    with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):  # at a domain's edge
        spread = float(np.ptp([function(each) for each in nudged]))
    return 4 * spread if np.isfinite(spread) else 0.0


def _slopes_differ(
    problem: Problem,
    probe: Probe | ScaledProbe,
    here: Point,
    end: Point,
    slack: float,
    rounding: float,
) -> str:
    """Compare one-sided slopes of second order. They must agree at some length of step."""
    text, start = "", np.array([probe.value(here), problem.objective(here)])
    for step in _GRADIENT_STEPS:
        near, far = (
            np.array([probe.value(point), problem.objective(point)])
            for point in (blend(here, end, step / 2), blend(here, end, step))
        )
        with np.errstate(invalid="ignore"):
            model, truth = (4 * near - far - 3 * start) / step
            allowed = _GRADIENT_TOLERANCE * max(abs(truth), abs(model)) + 4 * rounding / step
            if not abs(model - truth) > allowed + slack:
                return ""
        text = text or f"toward the point its slope is {model:.6g}, and the objective's {truth:.6g}"
    return text
