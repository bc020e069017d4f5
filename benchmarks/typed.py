"""Typed problems: the gallery's optima, speed and growth. Run with `python -m benchmarks.typed`."""

import sys
import tomllib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from time import process_time
from unittest.mock import patch

import clarabel
import cvxpy as cp
import numpy as np

import cvxcache as cc
from benchmarks.further import FURTHER
from benchmarks.harness import Target, isolated, report
from cvxcache.core.problem import improvement
from examples import gallery

REFERENCE = tomllib.loads(
    (Path(__file__).parents[1] / "validation/reference/values.toml").read_text()
)["gallery"]
SEEDS, SECONDS = 10, 5


def optima(seeds: int) -> Iterator[Target]:
    """Count the seeds on which `best` reaches each known value in five seconds."""
    known = {f.__name__: (f(), REFERENCE[f.__name__]["best"], seeds) for f in gallery.GALLERY}
    known |= {f.__name__: (*f(), 1) for f in FURTHER}
    for name, (typed, value, count) in known.items():
        results = [cc.solve(typed, time_limit=SECONDS, seed=seed) for seed in range(count)]
        behind = np.array([improvement(r.sense, value, r.objective) for r in results])
        yield Target(
            f"typed: share of seeds at the known value of {name}",
            np.mean(behind <= (5e-3 if name == "drone_path" else 1e-4)),
            least=0.9,
            detail=f"behind by {behind.min():.1e} to {behind.max():.1e}, in a median of "
            f"{np.median([r.seconds for r in results]):.1f} s",
        )


def gains(links: int) -> tuple[np.ndarray, np.ndarray]:
    """Return direct and cross gains over the noise, for powers in watts."""
    rng = np.random.default_rng(0)
    return 1e4 * rng.exponential(size=links), 1e3 * rng.exponential(size=(links, links)) * (
        1 - np.eye(links)
    )


def sum_rate(links: int) -> cp.Problem:
    """The gallery's problem, with any number of links."""
    (direct, cross), p = gains(links), cp.Variable(links, name="power", nonneg=True)
    rates = cp.log(1 + cp.multiply(1e-13 * direct, p) / (1e-13 + 1e-13 * cross @ p))
    return cp.Problem(cp.Maximize(cp.sum(rates)), [p <= 0.01])


def rate_by_hand(links: int) -> Callable[[], None]:
    """Return one step of the same surrogate, written and scaled by hand."""
    (direct, cross), at = gains(links), np.full(links, 0.5)

    def step() -> None:
        u = cp.Variable(links)
        heard = 1 + 0.01 * cross @ at
        total = cp.log(1 + 0.01 * (cross + np.diag(direct)) @ u)
        cp.Problem(cp.Maximize(cp.sum(total - 0.01 * cross @ u / heard)), [u >= 0, u <= 1]).solve(
            "CLARABEL"
        )
        at[:] = u.value

    return step


def beam_by_hand() -> Callable[[], None]:
    """Return one step for the gallery's multicast beam, likewise."""
    h = gallery.rayleigh(np.random.default_rng(2), 8, 4)
    at = np.ones(4, complex) / np.abs(h.sum(axis=1)).min()

    def step() -> None:
        w = cp.Variable(4, complex=True)
        heard = 2 * cp.real(cp.multiply((h @ at).conj(), h @ w)) - np.abs(h @ at) ** 2
        cp.Problem(cp.Minimize(cp.sum_squares(w)), [heard >= 1]).solve("CLARABEL")
        at[:] = w.value

    return step


def speed() -> Iterator[Target]:
    """Compare the median iteration with that of a loop that rebuilds its CVXPY problem."""
    pairs = {
        "sum_rate": (sum_rate(4), rate_by_hand(4)),
        "multicast_beam": (gallery.multicast_beam(), beam_by_hand()),
    }
    for name, (typed, step) in pairs.items():
        ours, theirs = [], []
        for seed in range(5):
            marks: list[tuple[int, float]] = []
            mark = lambda i, marks=marks: marks.append((i.iteration, process_time()))  # noqa: E731
            cc.solve(typed, "sca", seed=seed, options={"starts": 3}, callback=mark)
            ours += [now - then for (_, then), (k, now) in pairwise(marks) if k > 1]
            for _ in range(10):
                began = process_time()
                step()
                theirs.append(process_time() - began)
        fast, slow = np.median(ours), np.median(theirs)
        detail = f"{1e3 * fast:.2f} ms against {1e3 * slow:.2f} ms"
        yield Target(
            f"typed: speed of an iteration of {name} over a loop by hand",
            slow / fast,
            least=3,
            detail=detail,
        )


def outside_the_solver(make: Callable[[int], cp.Problem], size: int) -> float:
    """Return the seconds for reading a problem and taking ten steps, less the conic solver's."""
    typed, inside, real = make(size), 0.0, clarabel.DefaultSolver

    class Timed:
        def __init__(self, *data: object) -> None:
            self.data = data

        def solve(self) -> object:
            nonlocal inside
            began = process_time()
            found = real(*self.data).solve()
            inside += process_time() - began
            return found

    cc.solve(make(3), "sca", max_iterations=1)
    with patch.object(clarabel, "DefaultSolver", Timed):
        began = process_time()
        cc.solve(typed, "sca", max_iterations=10, tolerance=0)
    return process_time() - began - inside


def growth() -> Iterator[Target]:
    for make, size in ((sum_rate, 200), (gallery.drone_path, 500)):
        (small, _), (large, peak) = (
            isolated(partial(outside_the_solver, make), n) for n in (size // 10, size)
        )
        name = f"{make.__name__} at {size}"
        detail = f"{large:.2f} s against {small:.2f} s"
        yield Target(
            f"typed: time outside the solver, {name} over a tenth",
            large / small,
            most=15,
            detail=detail,
        )
        yield Target(f"typed: peak GB, {name}", peak, most=1)


def targets(seeds: int = SEEDS) -> Iterator[Target]:
    yield from speed()
    yield from growth()
    yield from optima(seeds) if seeds else ()


if __name__ == "__main__":
    raise SystemExit(report(targets(*map(int, sys.argv[1:]))))
