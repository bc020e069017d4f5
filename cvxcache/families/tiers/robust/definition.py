"""The registration of `robust`."""

from functools import partial
from pathlib import Path

from cvxcache.families.tiers.narrowed import DROPPABLE, narrowed
from cvxcache.families.tiers.plots import PLOTS
from cvxcache.families.tiers.robust.comparisons import comparisons, draw_robust
from cvxcache.families.tiers.robust.methods import METHODS, builders, polish
from cvxcache.families.tiers.robust.model import Robust
from cvxcache.families.tiers.robust.plots import popularity
from cvxcache.families.tiers.robust.scenario import RobustScenario
from cvxcache.families.tiers.robust.simulate import simulate
from cvxcache.prototype.narrowing import Extensible

DEFINITION = Extensible(
    model=Robust,
    summary="Random caching in a multi-tier network, for the worst popularity in a set",
    methods=METHODS,
    builders=builders,
    joint=("surrogate",),
    narrowed=partial(narrowed, polish=polish),
    droppable=DROPPABLE,
    scenario=RobustScenario,
    preset=Path(__file__).with_name("preset.toml"),
    plots=PLOTS | {"popularity": popularity},
    simulate=simulate,
    draw=draw_robust,
    comparisons=comparisons,
)
