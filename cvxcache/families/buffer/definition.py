"""The registration of `buffer`."""

from pathlib import Path

from cvxcache.families.buffer.baselines import BASELINES
from cvxcache.families.buffer.comparisons import comparisons, draw_buffer
from cvxcache.families.buffer.methods import METHODS, builders
from cvxcache.families.buffer.model import Buffer
from cvxcache.families.buffer.narrowed import narrowed
from cvxcache.families.buffer.plots import PLOTS
from cvxcache.families.buffer.scenario import BufferScenario
from cvxcache.families.buffer.simulate import simulate
from cvxcache.prototype.narrowing import Extensible

DEFINITION = Extensible(
    model=Buffer,
    summary="Fronthaul bandwidth and placement, for picos whose storage is both cache and buffer",
    methods=METHODS | BASELINES,
    builders=builders,
    joint=("joint",),
    narrowed=narrowed,
    scenario=BufferScenario,
    preset=Path(__file__).with_name("preset.toml"),
    plots=PLOTS,
    simulate=simulate,
    draw=draw_buffer,
    comparisons=comparisons,
)
