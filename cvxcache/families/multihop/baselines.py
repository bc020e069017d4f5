"""LRU, LFU and FIFO with path replication, and the best powers for the misses that result."""

import heapq
from collections import Counter, OrderedDict
from collections.abc import Callable
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import Field

from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.core.problem import Point
from cvxcache.core.run import Run
from cvxcache.families.multihop.methods.steps import Steps
from cvxcache.families.multihop.model import Multihop
from cvxcache.families.multihop.model.radio import total_delay

Draws = Annotated[int, Field(ge=1)]
WarmUp = Annotated[float, Field(ge=0, lt=1)]
_SNAPSHOTS = 200


def lru(problem: Multihop, run: Run, *, draws: Draws = 50_000, warm_up: WarmUp = 0.2) -> Point:
    """Evict the least recently used item; the powers are the best for the misses."""
    return _replayed(problem, run, Lru, draws, warm_up)


def lfu(
    problem: Multihop,
    run: Run,
    *,
    draws: Draws = 50_000,
    warm_up: WarmUp = 0.2,
    selective: bool = False,
) -> Point:
    """Evict the least frequently used item; the powers are the best for the misses.

    A `selective` cache admits an item only if it has been asked for more than one that it holds.
    """
    return _replayed(problem, run, lambda size: Lfu(size, selective), draws, warm_up)


def fifo(problem: Multihop, run: Run, *, draws: Draws = 50_000, warm_up: WarmUp = 0.2) -> Point:
    """Evict the item that came first; the powers are the best for the misses."""
    return _replayed(problem, run, Fifo, draws, warm_up)


class Fifo:
    """A cache that evicts in the order of arrival."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.items: OrderedDict[int, None] = OrderedDict()

    def serves(self, item: int) -> bool:
        """Tell whether the item is here. If not, store it as its reply passes."""
        if item in self.items:
            return True
        self.items[item] = None
        if len(self.items) > self.size:
            self.items.popitem(last=False)
        return False


class Lru(Fifo):
    """A cache in which a hit counts as a new arrival."""

    def serves(self, item: int) -> bool:
        """Tell whether the item is here, and make it the most recent."""
        hit = super().serves(item)
        self.items.move_to_end(item)
        return hit


class Lfu(Fifo):
    """A cache that evicts the item with the fewest requests at this node since the start."""

    def __init__(self, size: int, selective: bool) -> None:
        super().__init__(size)
        self.selective = selective
        self.counts: Counter[int] = Counter()
        self.heap: list[tuple[int, int]] = []  # its counts are brought up to date only at the top

    def serves(self, item: int) -> bool:
        """Count the request, and tell whether the item is here."""
        counts, heap = self.counts, self.heap
        counts[item] += 1
        if item in self.items:
            return True
        if len(heap) == self.size:
            while heap[0][0] < counts[rarest := heap[0][1]]:
                heapq.heapreplace(heap, (counts[rarest], rarest))
            if self.selective and counts[item] <= counts[rarest]:
                return False
            del self.items[heapq.heappop(heap)[1]]
        heapq.heappush(heap, (counts[item], item))
        self.items[item] = None
        return False


def _replayed(
    problem: Multihop, run: Run, policy: Callable[[int], Fifo], draws: int, warm_up: float
) -> Point:
    """Return the caches at a typical moment of the replay: the one nearest to its mean delay."""
    run.offer(start := run.initial(), "start")
    rates = np.array([request["rate"] for request in problem.requests])
    if not rates.any():
        return start
    stream = problem.stream
    if stream is None:
        require_memory(64 * draws, f"a replay of {draws:,} requests", "lower the option draws")
        stream = run.rng.choice(rates.size, draws, p=rates / rates.sum())
    crossings, snapshots = _replay(problem, run, policy, stream, warm_up)
    traffic = crossings * rates.sum()
    if problem.stream is None:  # independent requests see the caches' mean state: less noise
        traffic = np.mean([problem.paths.traffic(held) for held in snapshots], axis=0)
    powers = Steps(problem, run).powers(traffic, start["powers"])
    prices = problem.link_prices({"powers": powers})
    mean = total_delay(traffic, prices)
    run.metrics["replay_delay"] = mean
    typical = min(snapshots, key=lambda held: abs(problem.paths.traffic(held) @ prices - mean))
    point = problem.usable(typical, powers)
    run.offer(point, "replay", force=True)
    return point


def _replay(
    problem: Multihop, run: Run, policy: Callable[[int], Fifo], stream: Array, warm_up: float
) -> tuple[Array, list[Array]]:
    """Return the share of requests whose reply crossed each link, and the slots now and then."""
    capacity = problem.paths.capacity
    caches = {int(node): policy(int(capacity[node])) for node in np.flatnonzero(capacity)}
    cache_at = {problem.nodes[node]: cache for node, cache in caches.items()}
    link_at = {link: k for k, link in enumerate(problem.wireless + problem.wired)}
    item_at = {item: k for k, item in enumerate(problem.catalogue)}
    hops = {
        path: [(cache_at.get(a), link_at[b, a]) for a, b in pairwise(path)]
        for path in {request["path"] for request in problem.requests}
    }
    requests = [(item_at[request["item"]], hops[request["path"]]) for request in problem.requests]

    def play(part: Array) -> Array:
        crossings = [0] * len(link_at)
        for count, index in enumerate(part.tolist()):
            if not count % 1024:
                run.check_time()
            item, route = requests[index]
            for cache, link in route:
                if cache is not None and cache.serves(item):
                    break
                crossings[link] += 1
        return np.array(crossings)

    skipped, measured = np.split(stream, [int(warm_up * stream.size)])
    play(skipped)
    cells = problem.paths.node * len(item_at) + problem.paths.item
    crossed, snapshots = np.zeros(len(link_at)), []
    for part in np.array_split(measured, min(_SNAPSHOTS, measured.size)):
        crossed += play(part)
        stored = [node * len(item_at) + item for node, c in caches.items() for item in c.items]
        snapshots.append(np.isin(cells, stored))
    return crossed / measured.size, snapshots
