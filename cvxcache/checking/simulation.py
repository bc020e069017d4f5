"""`simulate`: a design's predicted performance beside a Monte Carlo of the physical system."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from time import perf_counter
from typing import Any, Literal

import numpy as np

from cvxcache.core import fields, registry
from cvxcache.core.errors import InputError, unknown
from cvxcache.core.estimate import Estimate, Log
from cvxcache.core.problem import Point, Problem, violated
from cvxcache.core.result import FORMAT_VERSION, Result
from cvxcache.core.solve import method_options
from cvxcache.core.storage import plain
from cvxcache.core.text import aligned

SAMPLES = 100_000
CONFIDENCE = 0.99


@dataclass(frozen=True, kw_only=True, repr=False)
class Simulation:
    """The estimates of one Monte Carlo run. `simulation[name]` finds one by its name.

    Attributes
    ----------
    objective
        The model's true objective for the simulated variables.
    confidence
        The chance that all the intervals hold at once.
    estimates
        The first is the problem's main figure of merit.
    """

    problem: str
    status: Literal["complete", "interrupted"]
    objective: float
    samples: int
    confidence: float
    seed: int
    seconds: float
    estimates: tuple[Estimate, ...]
    notes: tuple[str, ...]

    @property
    def agrees(self) -> bool:
        """Whether every prediction lies in its interval."""
        return all(estimate.agrees for estimate in self.estimates)

    def __getitem__(self, name: str) -> Estimate:
        by_name = {estimate.name: estimate for estimate in self.estimates}
        if name not in by_name:
            raise unknown("estimate", name, by_name)
        return by_name[name]

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `cvxcache simulate --json` prints."""
        rows = [asdict(estimate) | {"agrees": estimate.agrees} for estimate in self.estimates]
        whole = {"format_version": FORMAT_VERSION, **asdict(self), "agrees": self.agrees}
        return plain(whole | {"estimates": rows})

    def __repr__(self) -> str:
        rows = [("", "simulated", f"{100 * self.confidence:g}% interval", "predicted", "inside")]
        for e in self.estimates:
            interval, inside = f"{e.low:.5g} to {e.high:.5g}", "yes" if e.agrees else "no"
            rows.append((e.name, f"{e.mean:.5g}", interval, f"{e.predicted:.5g}", inside))
        table = aligned(rows, "  ")
        title = f"{self.problem}: {self.samples:,} samples, seed {self.seed}, {self.seconds:.3g} s"
        ending = "" if self.status == "complete" else f" ({self.status})"
        return "\n".join([title + ending, *table, *(f"  note: {note}" for note in self.notes)])


def simulate(
    problem: Problem | Result,
    variables: Mapping[str, Any] | Result | None = None,
    *,
    samples: int = SAMPLES,
    confidence: float = CONFIDENCE,
    seed: int = 0,
    callback: Callable[[int], object] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Simulation:
    """Simulate the physical system under a design, and set the model's predictions beside it.

    Call it as `simulate(result)`, or as `simulate(problem, variables)` with feasible variables
    or with a result, which may come from another model of the same shape.

    Parameters
    ----------
    samples
        Independent draws. The intervals narrow as its square root.
    confidence
        The chance that all the intervals hold at once.
    callback
        Called with the number of samples drawn so far, where the simulator works in batches.
        Such a simulator also answers Ctrl-C with the estimates so far.
    options
        The simulator's own settings, such as the number of `stations` of a tier problem.

    Returns
    -------
    Simulation
        Each estimate with its interval and the model's prediction.

    Examples
    --------
    >>> result = cc.solve(cc.load("multitier"))
    >>> cc.simulate(result, samples=2000).agrees
    True
    """
    model, point = _design(problem, variables)
    simulator = checked_simulator(model, samples, confidence, seed)
    samples, confidence, seed = int(samples), float(confidence), int(seed)
    accepted, settings, log = method_options(simulator), dict(options or {}), Log(callback)
    for key in settings:
        if key not in accepted or key == "log":
            raise unknown("simulation option", key, sorted(accepted.keys() - {"log"}))
    if "log" in accepted:
        settings["log"] = log
    began = perf_counter()
    rng = np.random.default_rng(seed)
    estimates = simulator(model, point, samples, rng, confidence, **settings)
    return Simulation(
        problem=model.name,
        status="complete" if log.drawn in (None, samples) else "interrupted",
        objective=float(model.objective(point)),
        samples=log.drawn or samples,
        confidence=confidence,
        seed=seed,
        seconds=perf_counter() - began,
        estimates=tuple(estimates),
        notes=(*model.remarks, *log.notes),
    )


def checked_simulator(
    problem: Problem, samples: int, confidence: float, seed: int
) -> Callable[..., Any]:
    """Return a problem's simulator, or refuse the request before any work is spent on it."""
    simulator = registry.definition_of(problem).simulate
    if simulator is None:
        raise InputError(f"{problem.name} has no simulator; `cvxcache check` evaluates a solution")
    fields.integer("samples", samples, least=100)
    fields.integer("seed", seed)
    if not 0 < fields.number("confidence", confidence) < 1:
        raise InputError(f"confidence: must lie between 0 and 1, such as 0.95; got {confidence}")
    return simulator


def _design(
    problem: Problem | Result, variables: Mapping[str, Any] | Result | None
) -> tuple[Problem, Point]:
    if isinstance(problem, Result):
        if problem.model is None:
            raise InputError(f"the result carries no model of {problem.problem}; give the problem")
        variables = problem if variables is None else variables
        problem = problem.model
    registry.definition_of(problem)  # refuses what is not a model
    if isinstance(variables, Result):
        for axis, names in problem.names().items():
            theirs = tuple(variables.names.get(axis, names))
            if theirs != tuple(names) and (axis == "files" or set(theirs) == set(names)):
                raise InputError(
                    f"{axis}: the result's differ from the problem's, in name or in order; "
                    "solve this problem, or pass variables in its order"
                )
        variables = variables.variables
    if not isinstance(variables, Mapping):
        raise InputError(
            "variables: expected a result of cvxcache.solve, or a dictionary with "
            f"{', '.join(problem.shapes())}; got {type(variables).__name__}"
        )
    point = problem.decode(variables)
    for label in violated(problem, point):
        raise InputError(
            f"variables: violate the constraint {label!r}; only a feasible design can be simulated"
        )
    return problem, point
