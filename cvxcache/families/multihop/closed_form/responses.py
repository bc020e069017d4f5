"""Local search at fixed link delays: refill single caches with the items that save the most."""

from collections.abc import Callable, Iterator

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.run import OutOfTime
from cvxcache.families.multihop.model.packing import Shelves, knapsack
from cvxcache.families.multihop.model.paths import Paths

_LEAST_GAIN = 1e-12
_FEW_SLOTS = 5000
_PACKING_SLACK = 2e-3
"""In a large search, a cache is not packed exactly for less than this share of what it saves."""


def best_responses(paths: Paths, weights: Array, held: Array, tick: Callable[[], None]) -> Array:
    """Return whole slots in which no one cache would gain by a change.

    `held` may be fractional. If it meets the added constraints, so does the answer. A large
    search goes on among the slots that save the most, until no others would come in.
    """
    start, working = held, (held > 0) | (held.size <= _FEW_SLOTS)
    try:
        while True:
            part, pooled, before = paths, weights, held
            if not working.all():
                working |= paths.shelves.leading(paths.savings(weights, held), 3)
                part, merged = paths.only(working, weights)
                pooled = np.bincount(merged, weights)
            for found in _responses(part, pooled, held[working], tick):
                held = np.zeros(held.size)
                held[working] = found
            if held is before or working.all():
                return held
    except OutOfTime:
        if held is start or np.any(held % 1):
            raise
        return held  # the caller records it, and then meets the time limit itself


def _responses(
    paths: Paths, weights: Array, held: Array, tick: Callable[[], None]
) -> Iterator[Array]:
    """Yield the slots after each round of moves, until no cache would gain.

    The delay is linear in one cache's slots, and a sum over items. So caches that change different
    items gain just what each would alone, and move at once. More are tried while that pays.
    """
    quota, exact = 4, False
    slack = _PACKING_SLACK if paths.sized.size and held.size > _FEW_SLOTS else 0.0
    while True:
        tick()
        savings = paths.savings(weights, held)
        wish = _wishes(paths, savings, held)
        saved = np.bincount(paths.node, savings * held, paths.capacity.size)
        if exact:
            _repack(paths, savings, wish, saved * (1 + slack), tick)
        gains = np.bincount(paths.node, savings * (wish - held), saved.size)
        forced = paths.shelves.overfull(held) | (np.bincount(paths.node, held % 1, gains.size) > 0)
        moving = forced | (gains > max(_LEAST_GAIN, slack / 20) * saved)
        moving &= ~_breaking(paths, held, wish)
        if not moving.any():
            if exact or not paths.sized.size:
                return
            exact = True
            continue
        ranks = _ranks(paths, np.flatnonzero(moving[paths.node] & (wish != held)), gains)
        before = weights @ paths.misses(held)
        while True:
            chosen = moving & (ranks < quota)
            trial = np.where(chosen[paths.node], wish, held)
            promised = gains[chosen].sum()
            if quota == 1 or before - weights @ paths.misses(trial) >= promised - abs(promised) / 2:
                break
            quota = (quota + 1) // 2
        if paths.limits.size:
            trial = _within_limits(paths, held, wish, np.flatnonzero(chosen), gains)
        held, quota = trial, min(2 * quota, gains.size)
        yield held


def _repack(
    paths: Paths, savings: Array, wish: Array, least: Array, tick: Callable[[], None]
) -> None:
    """Solve the knapsack of each cache that might then save more than its `least`."""
    most = np.bincount(paths.node, savings * paths.shelves.in_part(savings), least.size)
    for node in paths.sized[(most > least)[paths.sized]]:
        tick()
        slots = paths.slots_of(node)
        wish[slots] = knapsack(savings[slots], paths.size[slots], paths.capacity[node])[0]


def _wishes(paths: Paths, savings: Array, held: Array) -> Array:
    """Return each cache's best whole items, or with sizes its greedy ones."""
    # In a full cache that counts its items, only one that beats the worst held has a chance.
    worst = np.full(paths.capacity.size, np.inf)
    np.minimum.at(worst, paths.node[held > 0], savings[held > 0])
    worst[paths.shelves.used(held) < paths.capacity] = 0
    worst[paths.sized] = 0
    some = np.flatnonzero((savings > worst[paths.node]) | (held > 0))
    shelves, wish = Shelves(paths.node[some], paths.size[some], paths.capacity), np.zeros(held.size)
    wish[some] = shelves.greedily(
        savings[some] * (1 + _LEAST_GAIN * held[some]) + 1e-300 * held[some]
    )
    return wish


def _ranks(paths: Paths, changed: Array, gains: Array) -> Array:
    """Return, for each node, the most nodes that gain more by changing one of the same items."""
    node, item = paths.node[changed], paths.item[changed]
    order = np.lexsort((node, -gains[node], item))
    ranks, item = np.zeros(gains.size, dtype=int), item[order]
    np.maximum.at(ranks, node[order], np.arange(item.size) - np.searchsorted(item, item))
    return ranks


def _breaking(paths: Paths, held: Array, wish: Array) -> Array:
    """Return the mask of the nodes whose move alone would break an added constraint."""
    breaking = np.zeros(paths.capacity.size, dtype=bool)
    if paths.limits.size:
        changes = (paths.rows @ paths.by_node(wish - held)).tocoo()
        room = paths.limits + 1e-9 - paths.rows @ held
        breaking[changes.col[changes.data > room[changes.row]]] = True
    return breaking


def _within_limits(paths: Paths, held: Array, wish: Array, nodes: Array, gains: Array) -> Array:
    """Make these nodes' moves, the best first, while the added constraints hold."""
    changes = (paths.rows @ paths.by_node(wish - held)).tocsc()
    room, held = paths.limits + 1e-9 - paths.rows @ held, held.copy()
    for node in nodes[np.argsort(-gains[nodes], kind="stable")]:
        entries = slice(*changes.indptr[node : node + 2])
        if np.all(changes.data[entries] <= room[changes.indices[entries]]):
            room[changes.indices[entries]] -= changes.data[entries]
            held[paths.slots_of(node)] = wish[paths.slots_of(node)]
    return held
