"""Lower bounds on the global optimum. The manual gives the proof."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from cvxcache.core.fields import Array
from cvxcache.families.multihop.closed_form.caching import relaxed_caching, whole_bound
from cvxcache.families.multihop.closed_form.powers import delay_slope, log_gradient
from cvxcache.families.multihop.model import Multihop
from cvxcache.families.multihop.model.packing import Shelves
from cvxcache.families.multihop.model.radio import delay_at


class Floor:
    """A bound on the wireless delay that is a sum over links, each concave in its own traffic.

    It holds for every whole placement and all powers whose delay is at most `ceiling`. It holds
    whatever `powers` are given, and is tight at the traffic `anchor` if they are the best for it.

    Log SINR is concave in log powers, so with any multipliers a ≥ 0 its tangent gives
    Σ a (x - x̂) ≤ `slack` for all feasible powers. Adding that to the delay parts the links.
    """

    def __init__(self, model: Multihop, anchor: Array, powers: Array, ceiling: float) -> None:
        radio, busy = model.radio, anchor > 0
        sinr = radio.sinr(powers)[busy]
        self.pull, self.level = np.zeros(busy.size), np.zeros(busy.size)
        self.pull[busy], self.level[busy] = anchor[busy] * delay_slope(sinr), np.log(sinr)
        # A link with any traffic has at least one request's, and alone it may not pass the ceiling.
        rate = model.loads[model.loads > 0].min()
        self.highest = np.log(radio.lone_snr)
        self.lowest = np.minimum(math.log(rate * math.log(2) / ceiling), self.highest)
        gradient = log_gradient(radio, self.pull, powers)
        down, up = busy & (gradient > 0), busy & (gradient < 0)
        least = np.exp(self.lowest) * radio.noise / radio.direct
        shares = gradient[up] / radio.totals(gradient * up)[radio.sender[up]]
        self.slack = float(
            gradient[down] @ np.log(powers[down] / least[down])
            + gradient[up] @ np.log(powers[up] / (shares * radio.budget[radio.sender[up]]))
        )

    def terms(self, links: Array, traffic: Array) -> Array:
        """Return min over x of w φ(x) + a (x - x̂), for each link and its traffic w.

        The wireless delay is at least their sum over all links, less `slack`. A link that is busy
        at the anchor and idle here gives -∞.
        """
        pull, low, high = self.pull[links], self.lowest[links], self.highest[links]
        for _ in range(56):
            middle = (low + high) / 2
            rising = pull > traffic * delay_slope(np.exp(middle))
            low, high = np.where(rising, low, middle), np.where(rising, middle, high)
        value = traffic * delay_at(np.exp(high)) + pull * (low - self.level[links])
        return np.where((traffic > 0) | (pull == 0), value, -np.inf)

    def chords(self, least: Array, most: Array) -> tuple[float, Array]:
        """Return a constant and a price for each link's traffic, valid from `least` to `most`."""
        links = np.arange(least.size)
        first, rise = self.terms(links, least), self.terms(links, most)
        rise -= first
        varies = most - least > 1e-9 * most
        prices = np.divide(rise, most - least, out=np.zeros(links.size), where=varies)
        prices = np.maximum(prices, 0)
        return float(first.sum() - prices @ least) - self.slack, prices


def traffic_range(model: Multihop) -> tuple[Array, Array]:
    """Return limits on each wireless link's traffic over all placements.

    The caches behind a link save at most their own top items each, and at most the top items
    that would fill one cache with room for as many as all of them.
    """
    paths, count = model.paths, len(model.wireless)
    rates, nodes = paths.rates[:count], paths.capacity.size
    most = np.asarray(rates.sum(axis=1), dtype=float)
    if not count or not paths.node.size:
        return most, most

    def saved(table: sparse.coo_array, shelves: Shelves) -> Array:
        return np.bincount(table.row, table.data * shelves.in_part(table.data), count)

    by_slot = (rates @ paths.cover).tocoo()
    pairs, owner = np.unique(
        by_slot.row.astype(int) * nodes + paths.node[by_slot.col], return_inverse=True
    )
    alone = saved(by_slot, Shelves(owner, paths.size[by_slot.col], paths.capacity[pairs % nodes]))
    stretches = np.arange(paths.slot.size)
    grouping = sparse.csr_array((np.ones(stretches.size), (stretches, paths.item[paths.slot])))
    by_item = (rates[:, 1:] @ grouping).tocoo()
    fitting = np.bincount(paths.node, paths.shelves.in_part(np.ones(paths.node.size)) == 1, nodes)
    pooled = np.bincount(pairs // nodes, fitting[pairs % nodes], count)
    together = saved(by_item, Shelves(by_item.row, np.ones(by_item.nnz), pooled))
    least = most - np.minimum(alone, together)
    return np.where(least > 1e-12 * most, least, 0.0), most


def least_traffic(
    model: Multihop, least: Array, attained: Array, remaining: Callable[[], float]
) -> Array:
    """Raise each limit that is below a known placement's traffic, by that link's own program."""
    least = least.copy()
    for link in np.flatnonzero(attained > least * (1 + 1e-9)):
        paths = model.paths.behind(int(link))
        rates = paths.rates.toarray()[0]
        bound = whole_bound(relaxed_caching(paths, rates, remaining, gap=1e-2), remaining)
        if bound > 1e-9 * rates.sum():  # then some stretch misses, and it misses whole
            least[link] = max(least[link], bound, rates[rates > 0].min())
    return least
