"""LRU, LFU and FIFO with path replication, and the best powers for the misses that result."""

import heapq
from collections import Counter, OrderedDict
from collections.abc import Callable, Sequence
from functools import cache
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
Sizes = Sequence[float] | None
Policy = Callable[[float, Sizes], "Fifo"]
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
    return _replayed(problem, run, lambda size, sizes: Lfu(size, selective, sizes), draws, warm_up)


def fifo(problem: Multihop, run: Run, *, draws: Draws = 50_000, warm_up: WarmUp = 0.2) -> Point:
    """Evict the item that came first; the powers are the best for the misses."""
    return _replayed(problem, run, Fifo, draws, warm_up)


class Fifo:
    """A cache that evicts in the order of arrival. Given `sizes`, `size` is their total."""

    def __init__(self, size: float, sizes: Sizes = None) -> None:
        self.size, self.spare, self.sizes = size, size, sizes
        self.items: OrderedDict[int, float] = OrderedDict()

    def serves(self, item: int) -> bool:
        """Tell whether the item is here. If not, store it as its reply passes, if it can fit."""
        if item in self.items:
            return True
        size = 1 if self.sizes is None else self.sizes[item]
        if size <= self.size and self.make_room(item, size):
            self.items[item] = size
            self.spare -= size
        return False

    def make_room(self, item: int, size: float) -> bool:
        """Evict until `size` is spare, or else tell that the item is not admitted."""
        while self.spare < size and self.items:
            self.spare += self.items.popitem(last=False)[1]
        return True


class Lru(Fifo):
    """A cache in which a hit counts as a new arrival."""

    def serves(self, item: int) -> bool:
        """Tell whether the item is here, and make it the most recent."""
        if hit := super().serves(item):
            self.items.move_to_end(item)
        return hit


class Lfu(Fifo):
    """A cache that evicts the item with the fewest requests at this node since the start."""

    def __init__(self, size: float, selective: bool, sizes: Sizes = None) -> None:
        super().__init__(size, sizes)
        self.selective = selective
        self.counts: Counter[int] = Counter()
        self.heap: list[tuple[int, int]] = []  # its counts are brought up to date only at the top

    def serves(self, item: int) -> bool:
        """Count the request, and tell whether the item is here."""
        self.counts[item] += 1
        return super().serves(item)

    def make_room(self, item: int, size: float) -> bool:
        """Evict the rarest items. A selective cache does so only if all are rarer than `item`."""
        counts, heap, spare = self.counts, self.heap, self.spare
        leaving: list[tuple[int, int]] = []
        while spare < size and heap:
            while heap[0][0] < counts[rarest := heap[0][1]]:
                heapq.heapreplace(heap, (counts[rarest], rarest))
            if self.selective and counts[item] <= counts[rarest]:
                for entry in leaving:
                    heapq.heappush(heap, entry)
                return False
            leaving.append(heapq.heappop(heap))
            spare += self.items[rarest]
        for _, rarest in leaving:
            self.spare += self.items.pop(rarest)
        heapq.heappush(heap, (counts[item], item))
        return True


def _replayed(problem: Multihop, run: Run, policy: Policy, draws: int, warm_up: float) -> Point:
    """Return the caches at a typical moment of the replay: the one nearest to its mean delay."""
    steps = Steps(problem, run)
    run.offer(start := run.initial(), "start")
    rates = np.array([request["rate"] for request in problem.requests])
    if not rates.any():
        return start
    stream = problem.stream
    if stream is None:
        require_memory(64 * draws, f"a replay of {draws:,} requests", "lower the option draws")
        stream = run.rng.choice(rates.size, draws, p=rates / rates.sum())
    crossings, snapshots = _replay(problem, run, policy, stream, warm_up)
    traffic, moments = crossings * rates.sum(), []
    for held in snapshots:
        run.check_time()
        moments.append(problem.paths.traffic(held))
    if problem.stream is None:  # independent requests see the caches' mean state: less noise
        traffic = np.mean(moments, axis=0)
    powers = steps.powers(traffic, start["powers"])
    prices = problem.link_prices({"powers": powers})
    mean = total_delay(traffic, prices)
    run.metrics["replay_delay"] = mean
    typical = snapshots[np.argmin(abs(np.array(moments) @ prices - mean))]
    point = problem.usable(typical, powers)
    run.offer(point, "replay", force=True)
    return point


def _replay(
    problem: Multihop, run: Run, policy: Policy, stream: Array, warm_up: float
) -> tuple[Array, list[Array]]:
    """Return a mean request's traffic on each link, and the slots now and then."""
    capacity, unit = problem.storage.capacity, problem.storage.unit
    sizes = problem.storage.sizes.tolist()
    caches = {
        node: policy(float(capacity[node] * (unit[node] or 1)), sizes if unit[node] else None)
        for node in np.flatnonzero(capacity).tolist()
    }
    cache_at = {problem.nodes[node]: store for node, store in caches.items()}
    link_at = {link: k for k, link in enumerate(problem.wireless + problem.wired)}
    item_at = {item: k for k, item in enumerate(problem.catalogue)}

    @cache
    def hops(path: tuple[str, ...]) -> list[tuple[Fifo | None, int]]:
        return [(cache_at.get(a), link_at[b, a]) for a, b in pairwise(path)]

    @cache
    def request(index: int) -> tuple[int, float, list[tuple[Fifo | None, int]]]:
        item = item_at[problem.requests[index]["item"]]
        load = sizes[item] if problem.delay_by_size else 1.0
        return item, load, hops(problem.requests[index]["path"])

    def play(part: Array) -> Array:
        crossings = [0.0] * len(link_at)
        for count, index in enumerate(part.tolist()):
            if not count % 256:
                run.check_time()
            item, load, route = request(index)
            for store, link in route:
                if store is not None and store.serves(item):
                    break
                crossings[link] += load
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
