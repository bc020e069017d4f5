"""The scenario file of `game`."""

from cvxcache.blocks.schema import DataFiles
from cvxcache.families.tiers.game.model import Game
from cvxcache.families.tiers.multicast.scenario import SharedBandScenario


class GameScenario(SharedBandScenario):
    """`problem = "game"`. Each tier is a player."""

    def build(self, files: DataFiles) -> Game:
        return Game(**self.arguments(files))
