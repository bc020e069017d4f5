"""Small random problems in physical units, each with a search in NumPy that shares no code with us.

The search gives the objective of a point that is feasible, so no valid bound excludes it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.special import rel_entr


@dataclass(frozen=True)
class Case:
    """A problem, and the best objective that dense search or enumeration found."""

    name: str
    seed: int
    typed: cp.Problem
    searched: float

    @property
    def size(self) -> float:
        """What a distance from the searched value is relative to."""
        return abs(self.searched) or 1.0


def case(seed: int) -> Case:
    """Return the problem of a seed. The kinds take turns."""
    make = KINDS[seed % len(KINDS)]
    with np.errstate(all="ignore"):
        typed, searched = make(np.random.default_rng(seed))
    return Case(f"{make.__name__} {seed}", seed, typed, float(searched))


def densely(f: Callable[[np.ndarray], np.ndarray], dimensions: int) -> float:
    """Return the greatest value on the unit cube: by a grid, and finer ones at its best points."""
    side = {1: 2001, 2: 161, 3: 31}[dimensions]

    def grid(count: int) -> np.ndarray:
        return np.stack(np.meshgrid(*[np.linspace(0, 1, count)] * dimensions)).reshape(
            dimensions, -1
        )

    def values(points: np.ndarray) -> np.ndarray:
        found = f(points)
        return np.where(np.isfinite(found), found, -np.inf)

    coarse, fine, best = grid(side), 2 * grid(11) - 1, -np.inf
    for centre in coarse.T[np.argsort(-values(coarse))[:4]]:
        for radius in 2 / side * 0.5 ** np.arange(30):
            points = np.clip(centre[:, None] + radius * fine, 0, 1)
            found = values(points)
            centre, best = points[:, found.argmax()], max(best, found.max())
    return best


def _unit(rng: np.random.Generator, *shape: int) -> Any:
    return 10 ** rng.uniform(-12, 12, shape or None)


def _rayleigh(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def _links(rng: np.random.Generator) -> tuple[cp.Variable, Any, Callable[..., Any], float]:
    """Return powers, their SINRs, the same on the unit cube, and the greatest power."""
    n, most, noise = int(rng.integers(2, 4)), 10 ** rng.uniform(-4, 2), 10 ** rng.uniform(-16, -7)
    gain = noise / most * 10 ** rng.uniform(-1, 4) * rng.exponential(size=(n, n))
    direct, cross = gain.diagonal(), gain * (1 - np.eye(n)) * 10 ** rng.uniform(-2, 0)
    p = cp.Variable(n, name="power", bounds=[0, most])
    sinr = cp.multiply(direct, p) / (noise + cross @ p)
    return p, sinr, lambda u: direct[:, None] * u * most / (noise + cross @ u * most), most


def sum_rate(rng: np.random.Generator) -> tuple[cp.Problem, float]:
    p, sinr, at, _ = _links(rng)
    weights = 10 ** rng.uniform(0, 8) * rng.uniform(0.2, 1, p.size)
    typed = cp.Problem(cp.Maximize(weights @ cp.log(1 + sinr)))
    return typed, densely(lambda u: weights @ np.log1p(at(u)), p.size)


def efficiency(rng: np.random.Generator) -> tuple[cp.Problem, float]:
    p, sinr, at, most = _links(rng)
    band, idle = 10 ** rng.uniform(4, 8), most * 10 ** rng.uniform(-1.5, 0.5)
    typed = cp.Problem(cp.Maximize(band * cp.sum(cp.log(1 + sinr)) / (idle + cp.sum(p))))
    return typed, densely(
        lambda u: band * np.log1p(at(u)).sum(0) / (idle + most * u.sum(0)), p.size
    )


def least_sinr(rng: np.random.Generator) -> tuple[cp.Problem, float]:
    p, sinr, at, _ = _links(rng)
    return cp.Problem(cp.Maximize(cp.min(sinr))), densely(lambda u: at(u).min(0), p.size)


def multicast(rng: np.random.Generator) -> tuple[cp.Problem, float]:
    """Two antennas, so that a beam's direction is two angles."""
    channels = 10 ** rng.uniform(-7, -3) * _rayleigh(rng, int(rng.integers(1, 9)), 2)
    w, level = cp.Variable(2, name="beam", complex=True), 10 ** rng.uniform(-14, 2)

    def weakest(u: np.ndarray) -> np.ndarray:
        beams = np.array(
            [np.cos(u[0] * np.pi / 2), np.sin(u[0] * np.pi / 2) * np.exp(2j * np.pi * u[1])]
        )
        return (np.abs(channels @ beams) ** 2).min(0)

    gain, heard = densely(weakest, 2), cp.abs(channels @ w)
    return [
        (cp.Problem(cp.Minimize(cp.sum_squares(w)), [heard**2 >= level]), level / gain),
        (cp.Problem(cp.Minimize(cp.norm(w)), [heard >= level]), level / np.sqrt(gain)),
        (cp.Problem(cp.Maximize(cp.min(heard**2)), [cp.sum_squares(w) <= level]), level * gain),
    ][rng.integers(3)]


def phases(rng: np.random.Generator) -> tuple[cp.Problem, float]:
    """A reflecting surface, with its beam or without."""
    n, size, power = int(rng.integers(1, 4)), 10 ** rng.uniform(-8, -3), 10 ** rng.uniform(-3, 2)
    direct, cascade = size * _rayleigh(rng, 2), size * _rayleigh(rng, n, 2)
    phase, w = (cp.Variable(k, name=name, complex=True) for k, name in ((n, "phase"), (2, "beam")))
    best = densely(lambda u: (np.abs(direct + np.exp(2j * np.pi * u.T) @ cascade) ** 2).sum(1), n)
    if rng.random() < 0.5:
        goal = cp.Maximize(cp.sum_squares(direct + phase @ cascade))
        return cp.Problem(goal, [cp.abs(phase) == 1]), best
    goal = cp.Maximize(cp.abs(direct @ w + phase @ (cascade @ w)) ** 2)
    return cp.Problem(goal, [cp.abs(phase) == 1, cp.sum_squares(w) <= power]), power * best


def whole_numbers(rng: np.random.Generator) -> tuple[cp.Problem, float]:
    """A polynomial in booleans or small integers, under a knapsack in bytes."""
    n, top = ((7, 1), (4, 3))[rng.integers(2)]
    x = cp.Variable(
        n, name="x", **({"boolean": True} if top == 1 else {"integer": True, "bounds": [0, top]})
    )
    table = np.array(list(product(range(top + 1), repeat=n))).T
    sizes, unit = 10 ** rng.uniform(0, 10) * rng.uniform(1, 3, n), _unit(rng)
    goal: Any = 0
    values = np.zeros(table.shape[1])
    for _ in range(8):
        picks, weight = rng.choice(n, rng.integers(1, 4), replace=False), unit * rng.normal()
        goal, values = goal + weight * cp.prod(x[picks]), values + weight * table[picks].prod(0)
    room = top * sizes.sum() / 2
    return cp.Problem(cp.Maximize(goal), [sizes @ x <= room]), values[sizes @ table <= room].max()


def quadratic(rng: np.random.Generator) -> tuple[cp.Problem, float]:
    """An indefinite quadratic on a ball or a box, with each entry in its own unit."""
    n, unit = int(rng.integers(2, 4)), _unit(rng)
    units, matrix, slope, cut = (
        _unit(rng, n),
        rng.normal(size=(n, n)),
        rng.normal(size=n),
        rng.normal(size=n),
    )
    x, ball = cp.Variable(n, name="x"), rng.random() < 0.5
    y = x / units
    rules = [cp.sum_squares(y) <= 1] if ball else [x <= units, x >= -units]

    def value(u: np.ndarray) -> np.ndarray:
        y = 2 * u - 1
        inside = (cut @ y <= 0.3) & (((y**2).sum(0) <= 1) | (not ball))
        return np.where(inside, (y * (matrix @ y)).sum(0) + slope @ y, np.nan)

    goal = cp.Maximize(unit * (y @ (matrix @ y) + slope @ y))
    return cp.Problem(goal, [*rules, cut @ y <= 0.3]), unit * densely(value, n)


def geometric(rng: np.random.Generator) -> tuple[cp.Problem, float]:
    """A posynomial of positive variables that have no other limit."""
    units, unit, x = _unit(rng, 2), _unit(rng), cp.Variable(2, name="x", pos=True)
    powers = np.vstack([np.eye(2), -rng.uniform(0.3, 2, (1, 2)), rng.uniform(-1, 1, (1, 2))]).round(
        1
    )
    weights, y = rng.uniform(0.2, 2, 4), x / units
    goal = sum(unit * c * y[0] ** a * y[1] ** b for c, (a, b) in zip(weights, powers, strict=True))
    best = densely(
        lambda u: np.where(
            2 * u[0] - u[1] <= 0.6, -weights @ np.exp(powers @ (10 * u - 5)), np.nan
        ),
        2,
    )
    return cp.Problem(cp.Minimize(goal), [y[0] ** 2 / y[1] <= np.e]), -unit * best


def unlimited(rng: np.random.Generator) -> tuple[cp.Problem, float]:
    """A convex fit whose variables have no bounds, so that the multipliers must be repaired."""
    units, unit, x = _unit(rng, 2), _unit(rng), cp.Variable(2, name="x")
    matrix, target = rng.normal(size=(5, 2)), rng.normal(size=5)
    typed, plain = [
        (cp.sum_squares, lambda r: (r**2).sum(0)),
        (cp.norm1, lambda r: np.abs(r).sum(0)),
        (cp.norm_inf, lambda r: np.abs(r).max(0)),
        (cp.norm, lambda r: np.sqrt((r**2).sum(0))),
        (lambda r: cp.pnorm(r, 3), lambda r: np.cbrt((np.abs(r) ** 3).sum(0))),
        (lambda r: cp.log_sum_exp(cp.hstack([r, -r])), lambda r: np.log(2 * np.cosh(r).sum(0))),
    ][rng.integers(6)]
    best = densely(lambda u: -plain(matrix @ (10 * u - 5) - target[:, None]), 2)
    return cp.Problem(cp.Minimize(unit * typed(matrix @ (x / units) - target))), -unit * best


_STEPS: list[Callable[..., Any]] = [
    lambda m, a, b: a * b,
    lambda m, a, b: a / (0.3 + b**2),
    lambda m, a, b: a / (-0.5 - m.abs(b)),
    lambda m, a, b: m.log(0.1 + a**2) - b,
    lambda m, a, b: m.exp(a / (2 + b**2)),
    lambda m, a, b: m.sqrt(0.1 + m.abs(a)),
    lambda m, a, b: (0.5 + m.abs(a)) ** -1.5,
    lambda m, a, b: a**3 / 4 + b**4 / 8,
    lambda m, a, b: m.maximum(a, b),
    lambda m, a, b: m.minimum(a, b),
    lambda m, a, b: m.max(m.stack([a, b, 0.5 - a]), axis=0),
    lambda m, a, b: (cp.norm if m is cp else np.linalg.norm)(m.stack([a, b, a - 1]), axis=0),
    lambda m, a, b: cp.logistic(a) if m is cp else np.logaddexp(0, a),
    lambda m, a, b: (cp.log_sum_exp if m is cp else np.logaddexp.reduce)(
        m.stack([a, b, -a]), axis=0
    ),
    lambda m, a, b: (cp.rel_entr if m is cp else rel_entr)(0.1 + m.abs(a), 0.5 + m.abs(b)),
    lambda m, a, b: cp.quad_over_lin(a, 1 + b**2) if m is cp else a**2 / (1 + b**2),
    lambda m, a, b: (
        cp.geo_mean(cp.hstack([0.2 + a**2, 0.2 + b**2]))
        if m is cp
        else np.sqrt((0.2 + a**2) * (0.2 + b**2))
    ),
]


def expression(rng: np.random.Generator) -> tuple[cp.Problem, float]:
    """Random compositions of the atoms, as the objective and as a constraint, on a box."""
    units, unit = _unit(rng, 2), _unit(rng)
    plan = [
        (
            _STEPS[rng.integers(len(_STEPS))],
            rng.integers(2 + k, size=2),
            rng.normal(size=2).round(2),
        )
        for k in range(4)
    ]
    weights = rng.normal(size=(2, 6)) * (rng.random((2, 6)) < 0.7) + [0.1, 0.1, 0, 0, 0, 0]

    def rows(m: Any, y: Any) -> list[Any]:
        terms = [y[0], y[1]]
        for step, (i, j), (turn, shift) in plan:
            terms.append(step(m, np.sign(turn + 1e-3) * terms[i] + shift, terms[j] / 2 - 0.1))
        return [sum(c * term for c, term in zip(row, terms, strict=True)) for row in weights]

    limit = float(np.median(rows(np, rng.uniform(-1, 2, (2, 101)))[1])) + 0.01

    def value(u: np.ndarray) -> np.ndarray:
        goal, excess = rows(np, 3 * u - 1)
        return np.where(excess <= limit, goal, np.nan)

    x = cp.Variable(2, name="x", bounds=[-units, 2 * units])
    goal, excess = rows(cp, x / units)
    return cp.Problem(cp.Maximize(unit * goal), [excess <= limit]), unit * densely(value, 2)


KINDS = (
    sum_rate, expression, multicast, whole_numbers, quadratic, efficiency, expression,
    geometric, unlimited, least_sinr, phases, expression,
)  # fmt: skip
