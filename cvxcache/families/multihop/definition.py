"""The registration of `multihop`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cvxcache.core.registry import BOTH, Method
from cvxcache.families.multihop.baselines import fifo, lfu, lru
from cvxcache.families.multihop.comparisons import comparisons, draw_multihop
from cvxcache.families.multihop.methods.certified import best, exact
from cvxcache.families.multihop.methods.relaxed import alternating, subgradient
from cvxcache.families.multihop.model import Multihop
from cvxcache.families.multihop.narrowed import DROPPABLE, narrowed
from cvxcache.families.multihop.plots import PLOTS
from cvxcache.families.multihop.scenario.schema import MultihopScenario
from cvxcache.families.multihop.simulate import simulate
from cvxcache.prototype.narrowing import Extensible


def _builders() -> Mapping[str, Any]:
    from cvxcache.families.multihop.convex import BUILDERS

    return BUILDERS


DEFINITION = Extensible(
    model=Multihop,
    summary="Joint power control and caching over a graph of wireless and wired links",
    methods={
        "best": Method(best, BOTH, ("caching", "log-powers")),
        "alternating": Method(alternating, BOTH, ("caching", "log-powers")),
        "subgradient": Method(subgradient),
        "exact": Method(exact, subproblems=("integer-caching", "log-powers")),
        "lru": Method(lru, BOTH, ("log-powers",), baseline=True),
        "lfu": Method(lfu, BOTH, ("log-powers",), baseline=True),
        "fifo": Method(fifo, BOTH, ("log-powers",), baseline=True),
    },
    builders=_builders,
    joint=("integer-caching", "powers"),
    narrowed=narrowed,
    droppable=DROPPABLE,
    scenario=MultihopScenario,
    preset=Path(__file__).with_name("preset.toml"),
    plots=PLOTS,
    simulate=simulate,
    draw=draw_multihop,
    comparisons=comparisons,
)
