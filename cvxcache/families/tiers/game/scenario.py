"""The scenario file of `game`."""

from cvxcache.families.tiers.game.model import Game
from cvxcache.families.tiers.multicast.scenario import SharedBandScenario
from cvxcache.schema.tables import DataFiles


class GameScenario(SharedBandScenario):
    """`problem = "game"`. Each tier is a player."""

    def build(self, files: DataFiles) -> Game:
        return Game(**self.arguments(files))
