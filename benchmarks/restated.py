"""Problems with known optima, restated in random units. `benchmarks.units` and the tests use it.

Each case is written once, on physical quantities. The problem that cvxcache sees has each entry
of each variable, each row of each constraint and the objective in a unit of its own.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq
from scipy.special import entr, lambertw

import cvxcache as cc


@dataclass(frozen=True)
class Case:
    """One variable `x`. `objective` is in NumPy, and `expression` is the same in CVXPY.

    `rules` gives the constraints as (left, relation, right). `short` is a feasible point well
    behind the optimum `solution`, and `outside` breaks one row.
    """

    sense: str
    objective: Callable[[Any], float]
    expression: Callable[[Any], Any]
    rules: Callable[[Any], Mapping[str, tuple[Any, str, Any]]]
    solution: Any
    short: Any
    outside: Any
    attributes: Mapping[str, bool] = field(default_factory=dict)
    ratio: Callable[[Any], tuple[Any, Any]] | None = None


def level_of(floors: Any, budget: float) -> Any:
    """Return the water-filling of a budget over floors."""
    level = brentq(
        lambda w: np.maximum(w - floors, 0).sum() - budget,
        0,
        budget + floors.max(),
        xtol=1e-15 * budget,
    )
    return np.maximum(level - floors, 0)


def bits() -> Case:
    size, share = np.array([8e9, 1.6e10, 4e9, 3.2e10]), np.array([0.4, 0.3, 0.2, 0.1])
    return Case(
        "max",
        lambda x: share @ (x / size),
        lambda x: (share / size) @ x,
        lambda x: {
            "sign": (0, "<=", x),
            "whole": (x, "<=", size),
            "room": (cp.sum(x), "<=", 1.6e10),
        },
        size * [1, 0.25, 1, 0],
        np.full(4, 1e9),
        size * [1, 0.25, 1, -0.01],
    )


def near_and_far() -> Case:
    gain = np.array([[1e-4, 1e-15, 2e-14], [1e-7, 1e-13, 1e-14], [1e-8, 1e-15, 1e-9]])
    direct = np.diag(np.diag(gain))
    solution = np.linalg.solve(direct - 2 * (gain - direct), np.full(3, 2e-14))
    return Case(
        "min",
        np.sum,
        cp.sum,
        lambda x: {
            "sign": (0, "<=", x),
            "sinr": (2 * (1e-14 + (gain - direct) @ x), "<=", direct @ x),
        },
        solution,
        3 * solution,
        solution * [0, 1, 1],
    )


def water_filling() -> Case:
    gain = 1e-10 * np.array([9, 5, 3, 2, 1, 0.3, 0.05, 0.01])
    solution = level_of(1e-13 / gain, 2e-3)
    return Case(
        "max",
        lambda x: 1e6 * np.log2(1 + gain * x / 1e-13).sum(),
        lambda x: 1e6 * cp.sum(cp.log(1e-13 + cp.multiply(gain, x)) - np.log(1e-13)) / np.log(2),
        lambda x: {"sign": (0, "<=", x), "budget": (cp.sum(x), "<=", 2e-3)},
        solution,
        np.full(8, 2.5e-4),
        1.001 * solution,
    )


def entropy() -> Case:
    cost = np.arange(5.0)
    solution = np.exp(-0.7 * cost) / np.exp(-0.7 * cost).sum()
    return Case(
        "max",
        lambda x: entr(x).sum(),
        lambda x: cp.sum(cp.entr(x)),
        lambda x: {
            "sign": (0, "<=", x),
            "total": (cp.sum(x), "==", 1),
            "mean": (cost @ x, "<=", cost @ solution),
        },
        solution,
        np.array([0.96, 0.01, 0.01, 0.01, 0.01]),
        np.full(5, 0.2),
    )


def ellipsoid() -> Case:
    rng = np.random.default_rng(1)
    shape, centre, cost = (
        rng.normal(size=(4, 4)) + 2 * np.eye(4),
        rng.normal(size=4),
        rng.normal(size=4),
    )
    way = np.linalg.solve(shape.T, cost)
    offset = np.linalg.solve(shape, way) / np.linalg.norm(way)
    return Case(
        "min",
        lambda x: cost @ x,
        lambda x: cost @ x,
        lambda x: {"ball": (cp.norm(shape @ (x - centre)), "<=", 1)},
        centre - offset,
        centre + offset / 2,
        centre - 1.001 * offset,
    )


def least_squares() -> Case:
    rng = np.random.default_rng(2)
    matrix, wanted = rng.normal(size=(7, 4)), rng.normal(size=7)
    system = np.block([[matrix.T @ matrix, np.ones((4, 1))], [np.ones((1, 4)), 0]])
    solution = np.linalg.solve(system, np.append(matrix.T @ wanted, 1))[:4]
    return Case(
        "min",
        lambda x: np.sum((matrix @ x - wanted) ** 2),
        lambda x: cp.sum_squares(matrix @ x - wanted),
        lambda x: {"total": (cp.sum(x), "==", 1)},
        solution,
        np.array([2.0, -1, 1, -1]),
        solution + 1e-3,
    )


def eigenvalue() -> Case:
    cost = np.array([[2.0, 1, 0.3], [1, 3, -1], [0.3, -1, 4]])
    least = np.linalg.eigh(cost)[1][:, 0]
    return Case(
        "min",
        lambda x: np.trace(cost @ x),
        lambda x: cp.trace(cost @ x),
        lambda x: {"cone": (x, ">>", 0), "trace": (cp.trace(x), "==", 1)},
        np.outer(least, least),
        np.eye(3) / 3,
        np.diag([1.01, -0.01, 0]),
        {"symmetric": True},
    )


def weak_channel() -> Case:
    rng = np.random.default_rng(3)
    channel, power = 8e-6 * (rng.normal(size=3) + 1j * rng.normal(size=3)), np.array([1, 0.5, 2])
    solution = np.sqrt(power) * channel.conj() / np.abs(channel)
    return Case(
        "max",
        lambda x: np.real(channel @ x),
        lambda x: cp.real(channel @ x),
        lambda x: {"antennas": (cp.abs(x) ** 2, "<=", power)},
        solution,
        solution * 0.6 * np.exp(0.5j),
        solution * [1, 1.001, 1],
        {"complex": True},
    )


def capacity() -> Case:
    rng = np.random.default_rng(4)
    channel = 1e-6 * (rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3)))
    gains, modes = np.linalg.eigh(channel.conj().T @ channel / 1e-13)
    solution = (modes * level_of(1 / gains, 0.2)) @ modes.conj().T
    return Case(
        "max",
        lambda x: np.linalg.slogdet(np.eye(3) + channel @ x @ channel.conj().T / 1e-13)[1],
        lambda x: (
            cp.log_det(1e-13 * np.eye(3) + channel @ x @ channel.conj().T) - 3 * np.log(1e-13)
        ),
        lambda x: {"cone": (x, ">>", 0), "power": (cp.real(cp.trace(x)), "<=", 0.2)},
        solution,
        np.eye(3) * (0.02 + 0j),
        1.001 * solution,
        {"hermitian": True},
    )


def box() -> Case:
    """A geometric program: the largest box with a given area."""
    return Case(
        "max",
        np.prod,
        cp.prod,
        lambda x: {"area": (x[0] * x[1] + 2 * x[1] * x[2] + 4 * x[0] * x[2], "<=", 6)},
        np.array([1, 2, 0.5]),
        np.full(3, 0.5),
        np.array([1, 2, 0.501]),
        {"pos": True},
    )


def efficiency() -> Case:
    """Not convex: bits per joule of one link."""
    best = (99 / lambertw(99 / np.e).real - 1) / 1e3
    return Case(
        "max",
        lambda x: 1e6 * np.log1p(1e3 * x[0]) / (x[0] + 0.1),
        lambda x: 1e6 * cp.log1p(1e3 * x[0]) / (x[0] + 0.1),
        lambda x: {"sign": (0, "<=", x), "budget": (x, "<=", 1)},
        np.array([best]),
        np.array([0.12]),
        np.array([1.001]),
        ratio=lambda x: (1e6 * cp.log1p(1e3 * x[0]), x[0] + 0.1),
    )


CASES = (
    bits,
    near_and_far,
    water_filling,
    entropy,
    ellipsoid,
    least_squares,
    eigenvalue,
    weak_channel,
    capacity,
    box,
    efficiency,
)


class Restated:
    """A case in units drawn from 10^-decades to 10^decades, stated by `define` or by CVXPY."""

    def __init__(
        self, case: Case, rng: np.random.Generator, typed: bool, decades: float = 12
    ) -> None:
        self.case, self._decades, self._seed = case, decades, int(rng.integers(2**32))
        shape = case.solution.shape
        self.unit, self.worth = self._draw(rng, shape, len(shape) == 2), float(self._draw(rng, ()))
        self.optimum = case.objective(case.solution) / self.worth
        variable = cp.Variable(shape, name="x", **case.attributes)
        if typed:
            goal = cp.Maximize if case.sense == "max" else cp.Minimize
            rules = [c.set_label(label) for label, c in self.rules(variable).items()]
            self.problem = cc.from_cvxpy(cp.Problem(goal(self._expression(variable)), rules))
            return
        ones = np.eye(shape[0]) if len(shape) == 2 else np.ones(shape)  # in these units: far off
        self.problem = cc.define(
            "restated",
            sense=case.sense,
            objective=lambda x: case.objective(self.unit * x["x"]) / self.worth,
            surrogate=lambda v, at: self._ratio(v["x"]) if case.ratio else self._expression(v["x"]),
            constraints={k: lambda v, k=k: self.rules(v["x"])[k] for k in case.rules(variable)},
            variables={"x": variable},
            start=self.point(case.short) if rng.random() < 0.5 else {"x": ones},
            kind="dinkelbach" if case.ratio else "bound",
            gp="pos" in case.attributes,
        )

    def point(self, physical: Any) -> dict[str, Any]:
        """Return a physical value in the restated units."""
        return {"x": physical / self.unit}

    def verdicts(self) -> dict[str, Any]:
        """Return the relative error of a solve, its status, and what the checks say."""
        result, case = cc.solve(self.problem), self.case

        def passes(physical: Any) -> bool:
            answer = self.point(physical)
            return cc.check_solver(lambda _: answer, self.problem, raises=False, save=None).passed

        def checked(physical: Any) -> Any:
            return cc.check(self.problem, self.point(physical), best=result, tolerance=1e-5)

        return {
            "error": abs(result.objective / self.optimum - 1),
            "status": result.status,
            "optimum passes": checked(case.solution).passed,
            "short point is feasible": checked(case.short).feasible,
            "short point passes": checked(case.short).passed or passes(case.short),
            "outside point is feasible": checked(case.outside).feasible,
            "audit passes": cc.audit(self.problem, iterates=2, directions=2).passed,
        }

    def _draw(self, rng: np.random.Generator, shape: tuple[int, ...], square: bool = False) -> Any:
        if square:  # a congruence keeps a matrix symmetric and semidefinite
            roots = np.sqrt(self._draw(rng, shape[:1]))
            return np.outer(roots, roots)
        return 10 ** rng.uniform(-self._decades, self._decades, shape)

    def _expression(self, x: Any) -> Any:
        return self.case.expression(cp.multiply(self.unit, x)) / self.worth

    def _ratio(self, x: Any) -> tuple[Any, Any]:
        top, bottom = self.case.ratio(cp.multiply(self.unit, x))
        return top / self.worth, bottom

    def rules(self, x: Any) -> dict[str, Any]:
        """Return the restated constraints on a restated variable."""
        rng, rules = np.random.default_rng(self._seed), {}
        for label, (left, sign, right) in self.case.rules(cp.multiply(self.unit, x)).items():
            unit = self._draw(rng, (cp.Constant(0) + left - right).shape, sign == ">>")
            left, right = cp.multiply(unit, left), cp.multiply(unit, right)
            rules[label] = (
                left <= right if sign == "<=" else left == right if sign == "==" else left >> 0
            )
        return rules


RIGHT = {
    "status": "converged",
    "optimum passes": True,
    "short point is feasible": True,
    "short point passes": False,
    "outside point is feasible": False,
    "audit passes": True,
}
