"""The registration of `online`."""

from pathlib import Path

from cvxcache.core.registry import Definition
from cvxcache.families.tiers.online.comparisons import comparisons, draw_online
from cvxcache.families.tiers.online.methods import METHODS, builders
from cvxcache.families.tiers.online.model import Online
from cvxcache.families.tiers.online.scenario import OnlineScenario
from cvxcache.families.tiers.plots import PLOTS
from cvxcache.families.tiers.simulate import simulate

DEFINITION = Definition(
    model=Online,
    summary="Random caching in a multi-tier network, learnt from requests slot by slot",
    methods=METHODS,
    builders=builders,
    joint=("surrogate",),
    amendable=("stochastic-sca",),
    scenario=OnlineScenario,
    preset=Path(__file__).with_name("preset.toml"),
    plots=PLOTS,
    simulate=simulate,
    draw=draw_online,
    comparisons=comparisons,
)
