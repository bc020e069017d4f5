"""The registration of `cran`."""

from pathlib import Path

from cvxcache.families.cran.baselines import BASELINES
from cvxcache.families.cran.comparisons import comparisons, draw
from cvxcache.families.cran.methods import METHODS, builders
from cvxcache.families.cran.model import Cran
from cvxcache.families.cran.narrowed import DROPPABLE, narrowed
from cvxcache.families.cran.plots import PLOTS
from cvxcache.families.cran.scenario import CranScenario
from cvxcache.families.cran.simulate import simulate
from cvxcache.prototype.narrowing import Extensible

DEFINITION = Extensible(
    model=Cran,
    summary="Cache sizes in a C-RAN whose clusters share a multicast MIMO backhaul",
    methods=METHODS | BASELINES,
    builders=builders,
    joint=("joint",),
    narrowed=narrowed,
    droppable=DROPPABLE,
    scenario=CranScenario,
    preset=Path(__file__).with_name("preset.toml"),
    plots=PLOTS,
    simulate=simulate,
    draw=draw,
    comparisons=comparisons,
)
