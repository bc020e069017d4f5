"""The authors' protocol: requests that change from slot to slot, and how each side is scored.

The paper leaves it out. It is written here from a description of their public code,
fvmutlu/wireless-hetnet-caching at commit 9292016.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

import cvxcache as cc
from cvxcache.core.fields import Array
from cvxcache.families.multihop.baselines import Fifo, Lfu, Lru
from cvxcache.families.multihop.closed_form.powers import best_powers

ITEMS, ZIPF, PERIOD = 10, 0.25, 5
POPULARITY = (weights := np.arange(1, ITEMS + 1) ** -ZIPF) / weights.sum()
RATES = 0.5 + POPULARITY
PAST = 200
"""With equal demand, ALT places for this many other slots, and is scored like the policies."""
NATS = math.log(2)
"""Their delay is 1/ln(1 + SINR), which is ours divided by this."""
POLICIES: dict[str, Callable[[int], Fifo]] = {
    "LRU": Lru,
    "LFU": lambda size: Lfu(size, selective=False),
    "FIFO": Fifo,
}


def draw_slots(slots: int, users: int, rng: np.random.Generator) -> Array:
    """Return the item of each (slot, user). Each item's appeal fades at a pace of its own."""
    items = np.empty((slots, users), int)
    for slot in range(slots):
        if slot % PERIOD == 0:
            pace = rng.integers(1, 5, (users, ITEMS))
        appeal = POPULARITY * np.exp(-(slot % PERIOD) / pace) / pace
        items[slot] = rng.multinomial(1, appeal / appeal.sum(axis=1, keepdims=True)).argmax(axis=1)
    return items


def layout(seed: int, cache: int, power: float, wire: float) -> cc.Multihop:
    """Return one draw of Section IV's cell, with a request for each user that gives its path."""
    cell = {"cache": cache, "macro_cache": min(2 * cache, 8), "power": power}
    model = cc.load(
        {
            "problem": "multihop",
            "seed": seed,
            "layout": cell | {"backhaul": NATS * wire},
            "popularity": {"zipf": ZIPF, "files": ITEMS},
        }
    )
    assert isinstance(model, cc.Multihop)
    return model


def with_demand(model: cc.Multihop, rates: Mapping[tuple[int, int], float]) -> cc.Multihop:
    """Return the layout with a rate for each (user, item)."""
    requests = [
        {"item": model.catalogue[item], "path": model.requests[user]["path"], "rate": rate}
        for (user, item), rate in rates.items()
    ]
    return replace(model, requests=requests)


def slot_delay(model: cc.Multihop, held: Mapping[str, Iterable[int]], items: Array) -> float:
    """Return the delay of one slot's requests at these caches, with the best powers for it."""
    traffic = dict.fromkeys(model.wireless + model.wired, 0.0)
    for request, item in zip(model.requests, items, strict=True):
        for near, far in pairwise(request["path"]):
            if item in held.get(near, ()):
                break
            traffic[far, near] += RATES[item]
    radio, wires = np.split(np.array(list(traffic.values())), [len(model.wireless)])
    powers, busy = best_powers(model.radio, radio, model.start()["powers"]), radio > 0
    return float(radio[busy] @ model.radio.delays(powers)[busy] + wires @ model.wire_delays)


def replay(model: cc.Multihop, policy: Callable[[int], Fifo], slots: Array) -> float:
    """Return a policy's mean delay. Each slot but the first meets the caches that the last left."""
    sizes = model.graph.nodes(data="cache")
    caches, delays = {node: policy(size) for node, size in sizes if size}, []
    for earlier, items in pairwise(slots):
        for request, item in zip(model.requests, earlier.tolist(), strict=True):
            any(caches[node].serves(item) for node in request["path"] if node in caches)
        delays.append(slot_delay(model, {n: cache.items for n, cache in caches.items()}, items))
    return float(np.mean(delays))


def trial(seed: int, cache: int, power: float, wire: float, slots: int, steps: int) -> Any:
    """Return each scheme's delay on one layout, in their unit. SUB takes up to `steps` steps."""
    model = layout(seed, cache, power, wire)
    users, rng = len(model.requests), np.random.default_rng([seed, 1])
    items, past = draw_slots(slots + 1, users, rng), draw_slots(PAST, users, rng)
    delays = {name: replay(model, policy, items) for name, policy in POLICIES.items()}
    delays["selective LFU"] = replay(model, lambda size: Lfu(size, selective=True), items)

    favourites = {
        (user, int(np.bincount(asked).argmax())): RATES[asked].mean()
        for user, asked in enumerate(items.T)
    }
    snapshot = with_demand(model, favourites)
    delays["ALT"] = cc.solve(snapshot, "alternating").objective
    delays["SUB"] = cc.solve(snapshot, "subgradient", max_iterations=steps).objective
    delays["bound"] = cc.solve(snapshot).bound or 0.0

    counts = Counter((user, int(item)) for (_, user), item in np.ndenumerate(past))
    mean = with_demand(model, {key: RATES[key[1]] * n / PAST for key, n in counts.items()})
    cached = cc.solve(mean, "alternating").variables["cached"]
    held = {node: [model.catalogue.index(name) for name in kept] for node, kept in cached.items()}
    delays["ALT, every slot"] = float(np.mean([slot_delay(model, held, row) for row in items[1:]]))
    return {name: delay / NATS for name, delay in delays.items()}
