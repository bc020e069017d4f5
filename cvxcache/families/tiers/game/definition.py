"""The registration of `game`."""

from pathlib import Path

from cvxcache.core.registry import BOTH, Definition, Method
from cvxcache.families.tiers.game.comparisons import comparisons, draw_game
from cvxcache.families.tiers.game.methods import best_response, builders
from cvxcache.families.tiers.game.model import Game
from cvxcache.families.tiers.game.plots import utilities
from cvxcache.families.tiers.game.scenario import GameScenario
from cvxcache.families.tiers.multicast.simulate import simulate
from cvxcache.families.tiers.plots import PLOTS

DEFINITION = Definition(
    model=Game,
    summary="Random caching with multicast, as a game among the tiers' operators",
    methods={"best-response": Method(best_response, BOTH, ("response",))},
    builders=builders,
    joint=("responses",),
    scenario=GameScenario,
    preset=Path(__file__).with_name("preset.toml"),
    plots=PLOTS | {"utilities": utilities},
    simulate=simulate,
    draw=draw_game,
    comparisons=comparisons,
)
