"""A new problem, from a true objective and a surrogate."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal

import cvxpy as cp
import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError, unknown
from cvxcache.core.problem import Point, Problem, Sense, decode_arrays
from cvxcache.core.registry import Definition, Method, problem_names
from cvxcache.core.result import Result
from cvxcache.core.subproblem import Formulation, Subproblem
from cvxcache.prototype import parts
from cvxcache.prototype.driver import sca
from cvxcache.prototype.parts import Constraints, Named, Part
from cvxcache.prototype.sensitivity import predicted_gain

Surrogate = Callable[[Mapping[str, cp.Expression], Point], Any]


def define(
    name: str,
    *,
    sense: Sense,
    objective: Callable[[Point], float],
    surrogate: Surrogate,
    start: Mapping[str, Any],
    constraints: Mapping[str, Part] | None = None,
    random_start: Callable[[np.random.Generator], Mapping[str, Any]] | None = None,
    kind: Literal["bound", "tangent"] = "bound",
    gp: bool = False,
) -> Problem:
    """Return a new problem, which `solve`, `plot`, `check`, `audit` and `extend` all accept.

    Parameters
    ----------
    sense
        "max" or "min".
    objective
        The true objective, of NumPy arrays by name.
    surrogate
        `surrogate(v, at)` takes the CVXPY variables and the iterate's arrays, both by name. It
        returns the convex stand-in for the objective, or a dictionary of labelled terms and
        constraints. A constraint there replaces the true one with the same label.
    start
        The variables' first values, which fix their names and shapes. It may be infeasible.
    constraints
        The true constraints, as labelled CVXPY functions of the variables. One that is not
        convex needs a convex inner approximation from `surrogate`.
    random_start
        Draws the further starts of the option `starts`. By default they scatter around `start`.
    kind
        "bound" if the surrogate is never better than the truth, so that full steps are taken;
        "tangent" if it only agrees to first order, so that each step is searched.
    gp
        The variables are positive, and each subproblem is a geometric program.
    """
    if name in problem_names():
        raise InputError(f"name: {name!r} is a registered problem; choose another, or use extend")
    if sense not in ("max", "min"):
        raise unknown("sense", sense, ("max", "min"))
    if kind not in ("bound", "tangent"):
        raise unknown("kind", kind, ("bound", "tangent"))
    if not isinstance(start, Mapping) or not start:
        raise InputError('start: expected arrays by name, like {"x": np.zeros(3)}')
    point = {
        key: fields.array(
            f"start[{key!r}]",
            value,
            np.shape(value),
            above=0 if gp else None,
            dtype=complex if np.iscomplexobj(value) else float,
        )
        for key, value in start.items()
    }
    rules = Constraints(parts.labelled("constraints", constraints), point)
    problem = Defined(name, sense, objective, point, rules, random_start)
    builder = partial(UserSurrogate, surrogate, kind, gp)
    problem.definition = Definition(
        model=Defined,
        summary=name,
        methods={"sca": Method(sca, ("cvxpy",), ("surrogate",))},
        repairs_start=True,
        builders=lambda: {"surrogate": builder},
        joint=("surrogate",),
        plots={key: partial(_panel, key) for key in point},
    )
    problem.objective(point)  # a mistake in either function shows now, by its label
    builder(problem).at(point)
    return problem


class Defined(Problem):
    """A problem stated by functions. See `define`."""

    def __init__(
        self,
        name: str,
        sense: Sense,
        objective: Callable[[Point], float],
        start: Point,
        constraints: Constraints,
        random_start: Callable[[np.random.Generator], Mapping[str, Any]] | None,
    ) -> None:
        self.name, self.sense, self.constraints = name, sense, constraints
        self._objective, self._start, self._random_start = objective, start, random_start

    def objective(self, point: Point) -> float:
        with np.errstate(all="ignore"):  # an infeasible point may lie outside its domain
            value = np.asarray(self._objective(Named(point)))
        if value.size != 1 or value.dtype.kind not in "iuf":
            raise InputError("objective: must return one real number, computed with NumPy")
        return float(value.item())

    def violations(self, point: Point) -> dict[str, float]:
        return self.constraints.violations(point)

    def start(self, rng: np.random.Generator | None = None) -> Point:
        if rng is None:
            return self._start
        if self._random_start is not None:
            return self.decode(self._random_start(rng))
        # Signs are kept, since the objective's domain often depends on them.
        return {
            name: np.where(x == 0, rng.random(x.shape), x * rng.lognormal(0, 1, x.shape))
            for name, x in self._start.items()
        }

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: x.shape for name, x in self._start.items()}

    def decode(self, variables: Mapping[str, Any]) -> Point:
        names = [name for name, x in self._start.items() if np.iscomplexobj(x)]
        return decode_arrays(variables, self.shapes(), complex_names=names)

    def stationarity(self, point: Point) -> float | None:
        return predicted_gain(self, point)


class UserSurrogate(Subproblem[Defined]):
    """The surrogate that was given to `define`, rebuilt at each iterate."""

    def __init__(
        self, surrogate: Surrogate, kind: Literal["bound", "tangent"], gp: bool, model: Defined
    ) -> None:
        super().__init__(model, parametrised=False)
        self._surrogate, self.kind, self._gp = surrogate, kind, gp

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        return point

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        named, rules = parts.variables(c, positive=self._gp), self.model.constraints
        given = self._surrogate(named, Named(c))
        given = given if isinstance(given, Mapping) else {"objective": given}
        own = {label: part for label, part in given.items() if isinstance(part, cp.Constraint)}
        terms = {label: part for label, part in given.items() if label not in own}
        if not terms or any(isinstance(t, list | tuple) or t is None for t in terms.values()):
            raise InputError(
                "surrogate: must return a CVXPY expression, or a dictionary of labelled "
                "expressions and constraints with at least one expression"
            )
        constraints = {k: part(named) for k, part in rules.parts.items() if k not in own} | own
        units = {}
        for label in constraints:
            constraints[label], units[label] = rules.scaled(label, constraints[label])
        size = abs(self.model.objective(c))
        return Formulation(
            terms=terms,
            constraints=constraints,
            variables=named,
            units=units,
            scale=1 / size if 0 < size < np.inf and not 1e-2 < size < 1e3 else 1.0,
            gp=self._gp,
        )


def _panel(name: str, ax: Any, result: Result) -> None:
    """Draw one variable: a vector as steps, a matrix as an image."""
    value = np.atleast_1d(result.variables[name])
    value, title = (np.abs(value), f"|{name}|") if np.iscomplexobj(value) else (value, name)
    if value.ndim == 1:
        ax.stairs(value, np.arange(value.size + 1) - 0.5, fill=True)
    else:
        image = ax.imshow(value.reshape(len(value), -1), aspect="auto", interpolation="nearest")
        ax.figure.colorbar(image, ax=ax)
        ax.grid(visible=False)
        ax.locator_params(axis="y", integer=True)
    ax.locator_params(axis="x", integer=True)
    ax.set(title=title, xlabel="index")
