"""The registration of `multicast`."""

from dataclasses import replace
from pathlib import Path

from cvxcache.core.registry import BOTH, Method
from cvxcache.families.tiers.advice import advised
from cvxcache.families.tiers.baselines import BASELINES
from cvxcache.families.tiers.methods import METHODS
from cvxcache.families.tiers.multicast.baselines import hybrid
from cvxcache.families.tiers.multicast.comparisons import comparisons, draw_multicast
from cvxcache.families.tiers.multicast.methods import best, builders, equal_cache
from cvxcache.families.tiers.multicast.model import Multicast
from cvxcache.families.tiers.multicast.plots import user_density
from cvxcache.families.tiers.multicast.scenario import MulticastScenario
from cvxcache.families.tiers.multicast.simulate import simulate
from cvxcache.families.tiers.narrowed import DROPPABLE, narrowed
from cvxcache.families.tiers.plots import PLOTS
from cvxcache.prototype.narrowing import Extensible

DEFINITION = Extensible(
    model=Multicast,
    summary="Random caching with multicast, designed jointly for all tiers",
    methods={
        **METHODS,
        "best": replace(METHODS["best"], function=advised(best)),
        "equal-cache": Method(equal_cache, BOTH, ("pooled",)),
        **BASELINES,
        "hybrid": Method(hybrid, baseline=True),
    },
    builders=builders,
    joint=("surrogate",),
    narrowed=narrowed,
    droppable=DROPPABLE,
    scenario=MulticastScenario,
    preset=Path(__file__).with_name("preset.toml"),
    plots=PLOTS | {"user-density": user_density},
    simulate=simulate,
    draw=draw_multicast,
    comparisons=comparisons,
)
