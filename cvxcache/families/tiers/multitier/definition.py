"""The registration of `multitier`."""

from pathlib import Path

from cvxcache.families.tiers.baselines import BASELINES
from cvxcache.families.tiers.comparisons import comparisons, draw_multitier
from cvxcache.families.tiers.methods import METHODS, builders
from cvxcache.families.tiers.model import MultiTier
from cvxcache.families.tiers.narrowed import DROPPABLE, narrowed
from cvxcache.families.tiers.plots import PLOTS
from cvxcache.families.tiers.scenario import MultiTierScenario
from cvxcache.families.tiers.simulate import simulate
from cvxcache.prototype.narrowing import Extensible

DEFINITION = Extensible(
    model=MultiTier,
    summary="Random caching in a multi-tier network, for a known popularity",
    methods=METHODS | BASELINES,
    builders=builders,
    joint=("surrogate",),
    narrowed=narrowed,
    droppable=DROPPABLE,
    scenario=MultiTierScenario,
    preset=Path(__file__).with_name("preset.toml"),
    plots=PLOTS,
    simulate=simulate,
    draw=draw_multitier,
    comparisons=comparisons,
)
