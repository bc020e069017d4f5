"""The registration of `robust`."""

from pathlib import Path

from cvxcache.core.registry import Definition
from cvxcache.families.tiers.plots import PLOTS
from cvxcache.families.tiers.robust.comparisons import comparisons, draw_robust
from cvxcache.families.tiers.robust.methods import METHODS, builders
from cvxcache.families.tiers.robust.model import Robust
from cvxcache.families.tiers.robust.plots import popularity
from cvxcache.families.tiers.robust.scenario import RobustScenario
from cvxcache.families.tiers.robust.simulate import simulate

DEFINITION = Definition(
    model=Robust,
    summary="Random caching in a multi-tier network, for the worst popularity in a set",
    methods=METHODS,
    builders=builders,
    joint=("surrogate",),
    scenario=RobustScenario,
    preset=Path(__file__).with_name("preset.toml"),
    plots=PLOTS | {"popularity": popularity},
    simulate=simulate,
    draw=draw_robust,
    comparisons=comparisons,
)
