"""The global optimum of a small case: list every placement, and rule most out unsolved."""

import math
from functools import reduce
from itertools import chain, combinations

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.loop import Step, iterate
from cvxcache.core.problem import Point
from cvxcache.core.run import Run
from cvxcache.families.multihop.bound import Floor
from cvxcache.families.multihop.closed_form.powers import best_powers
from cvxcache.families.multihop.model import Multihop
from cvxcache.families.multihop.model.paths import Paths

MOST_PLACEMENTS = 2_000_000
_MOST_WORK = 200_000_000
"""Placements times stretches."""
_MOST_MARKS = 5_000_000
"""Ways to pack one cache by size, times its slots."""


def log_placements(paths: Paths) -> float:
    """Return log₁₀ of the number of ways to fill every cache with items that pass it.

    With sizes, the count stops once it is too large to list.
    """
    choices, total = np.bincount(paths.node, minlength=paths.capacity.size), 0.0
    for node in np.setdiff1d(np.flatnonzero(choices), paths.sized):
        n, k = choices[node], min(choices[node], paths.capacity[node])
        total += (math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)) / math.log(10)
    for node in paths.sized:
        if total > math.log10(MOST_PLACEMENTS):
            break
        packings = _packings(paths.size[paths.slots_of(node)], paths.capacity[node])
        total += math.log10(MOST_PLACEMENTS * 10 if packings is None else len(packings))
    return total


def most_placements(paths: Paths) -> int:
    """Return how many placements can be listed for paths of this size."""
    return max(min(MOST_PLACEMENTS, _MOST_WORK // paths.depth.size), 1)


def is_listable(paths: Paths) -> bool:
    """Tell whether `search` can list every placement."""
    return (
        not paths.limits.size and log_placements(paths) <= math.log10(most_placements(paths)) + 1e-9
    )


def search(problem: Multihop, run: Run, start: Point, max_iterations: int) -> Point:
    """Solve the powers of the placement with the least bound, until none could do better.

    Each solve gives a `Floor`, which raises the bound of all the others.
    """
    table, radio = _Table(problem, run), problem.radio
    ceiling = problem.objective(start)
    lower, settled = table.wired.copy(), math.inf

    def update(point: Point, k: int) -> Step:
        nonlocal ceiling, settled
        index = np.unravel_index(lower.argmin(), lower.shape)
        held = table.held(index)
        traffic = problem.paths.traffic(held)[: radio.sender.size]
        powers = best_powers(radio, traffic, point["powers"], run.check_time)
        point = {"cached": problem.placement(held), "powers": powers}
        ceiling = min(ceiling, problem.objective(point))
        if ceiling > 0:
            np.maximum(lower, table.bounds(Floor(problem, traffic, powers, ceiling)), out=lower)
        settled, lower[index] = min(settled, lower[index]), math.inf
        run.prove(min(ceiling, settled, lower.min()))
        return Step(point, 1 - lower.min() / ceiling if ceiling else 0.0)

    return iterate(
        run, update, start, max_iterations=max_iterations, tolerance=1e-10, phase="enumeration"
    )


class _Table:
    """Every way to fill the caches, as arrays with one axis for each cache that has a choice.

    More items never add traffic, so full caches suffice. An array has length 1 along the axes
    that it does not depend on, and `wired` is already least over those that no radio link sees.
    """

    def __init__(self, problem: Multihop, run: Run) -> None:
        paths, count = problem.paths, len(problem.wireless)
        self.size = paths.node.size
        crowded = np.flatnonzero(paths.shelves.used(np.ones(self.size)) > paths.capacity)
        self.choices = [(paths.slots_of(node), _fillings(paths, node)) for node in crowded.tolist()]
        unit = (1,) * max(len(self.choices), 1)
        empty = [np.zeros(unit, dtype=bool)] * self.size
        for axis, (slots, fillings) in enumerate(self.choices):
            shape = (*unit[:axis], -1, *unit[axis + 1 :])
            empty[slots] = [~column.reshape(shape) for column in fillings.T]
        stretches = np.split(paths.cover.indices, paths.cover.indptr[1:-1])

        def missed(rates: Array) -> Array:
            total = np.zeros(unit)
            for stretch in np.flatnonzero(rates):
                run.check_time()
                passed = (empty[slot] for slot in stretches[stretch])
                total = total + reduce(np.multiply, passed, np.full(unit, rates[stretch]))
            return total

        self.levels, self.ranks = [], []  # each link's distinct traffics, and which one is where
        for link in range(count):
            levels, ranks = np.unique(missed(paths.rates[[link]].toarray()[0]), return_inverse=True)
            self.levels.append(levels)
            self.ranks.append(ranks)
        seen = reduce(np.broadcast_shapes, (ranks.shape for ranks in self.ranks), unit)
        self.all_wired = missed(paths.weights(np.append(np.zeros(count), problem.wire_delays)))
        self.unseen = tuple(axis for axis, length in enumerate(seen) if length == 1)
        self.wired = self.all_wired.min(axis=self.unseen, keepdims=True) + np.zeros(seen)

    def bounds(self, floor: Floor) -> Array:
        """Return a bound on the delay of each entry of `wired`."""
        counts = [levels.size for levels in self.levels]
        links = np.repeat(np.arange(len(counts)), counts)
        terms = np.split(floor.terms(links, np.hstack([[], *self.levels])), np.cumsum(counts))
        parts = sorted(
            (term[ranks] for term, ranks in zip(terms, self.ranks, strict=False)), key=np.size
        )
        return np.asarray(sum(parts) - floor.slack + self.wired)

    def held(self, index: tuple[np.intp, ...]) -> Array:
        """Return the best placement for an entry of `wired`."""
        open_axes = [
            length == 1 or axis in self.unseen for axis, length in enumerate(self.all_wired.shape)
        ]
        wired = self.all_wired[
            tuple(
                slice(None) if free else slice(k, k + 1)
                for free, k in zip(open_axes, index, strict=True)
            )
        ]
        rows = np.add(index, np.unravel_index(wired.argmin(), wired.shape))
        held = np.ones(self.size)
        for (slots, fillings), row in zip(self.choices, rows, strict=False):
            held[slots] = fillings[row]
        return held


def _packings(sizes: Array, room: float) -> Array | None:
    """Return a row of marks for each choice to which nothing can be added, or None if too many."""
    order = np.argsort(-sizes, kind="stable")
    later = np.append(np.cumsum(sizes[order][::-1])[-2::-1], 0)
    marks, spare, skipped = np.zeros((1, sizes.size), bool), np.array([room]), np.array([np.inf])
    for slot, rest in zip(order, later, strict=True):
        size = sizes[slot]
        take, leave = spare >= size, spare - rest < size * (1 + 1e-12)
        marks = np.vstack([marks[take], marks[leave]])
        marks[: take.sum(), slot] = True
        spare = np.append(spare[take] - size, spare[leave])
        skipped = np.append(skipped[take], np.full(leave.sum(), size))
        if marks.size > _MOST_MARKS:
            return None
    return np.asarray(marks[spare < skipped])


def _fillings(paths: Paths, node: int) -> Array:
    """Return a row of marks for each way to fill a node."""
    sizes = paths.size[paths.slots_of(node)]
    if node in paths.sized:
        return np.asarray(_packings(sizes, paths.capacity[node]))
    slots, capacity = sizes.size, int(paths.capacity[node])
    few = min(capacity, slots - capacity)
    picks = np.fromiter(chain.from_iterable(combinations(range(slots), few)), int).reshape(-1, few)
    marks = np.zeros((len(picks), slots), dtype=bool)
    np.put_along_axis(marks, picks, True, axis=1)
    return marks if few == capacity else ~marks
