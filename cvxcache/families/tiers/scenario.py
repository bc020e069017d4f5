"""The parts of a scenario file that the tier problems share."""

from collections.abc import Sequence
from typing import Any

from pydantic import Field

from cvxcache.blocks.popularity import Demand
from cvxcache.core import fields
from cvxcache.families.tiers.model import MultiTier
from cvxcache.schema.tables import DataFiles, PopularityTable, Scenario, Table
from cvxcache.schema.units import Count, Number, PerSquareMetre, Ratio, Watts


class Tier(Table):
    """`[[tiers]]`: one tier of stations."""

    name: str | None = Field(None, description="A name for results and plots.")
    density: PerSquareMetre = Field(gt=0, description="Stations per square metre.")
    power: Watts = Field(gt=0, description="Transmit power, in watts.")
    cache: Count = Field(description="Files that each station stores.")


class ThresholdTier(Tier):
    """`[[tiers]]`: one tier of stations, with its SIR threshold."""

    sir_threshold: Ratio = Field(gt=0, description="The SIR at which a file is decoded.")


class TiersScenario(Scenario):
    """What every tier scenario states."""

    path_loss_exponent: Number = Field(gt=2, description="Above 2, or interference is infinite.")
    popularity: PopularityTable = Field(description="The demand for each file.")
    tiers: Sequence[Tier] = Field(min_length=1, description="The tiers of stations.")

    def network(self, demand: Demand) -> dict[str, Any]:
        """Return the model's arguments that come from the tiers and the demand."""
        names = [tier.name or f"tier {m}" for m, tier in enumerate(self.tiers, 1)]
        keys = type(self.tiers[0]).model_fields.keys() - {"name"}
        return {key: [getattr(tier, key) for tier in self.tiers] for key in keys} | {
            "popularity": demand.popularity,
            "path_loss_exponent": self.path_loss_exponent,
            "tier_names": fields.labels("tiers.name", names, len(names)),
            "file_names": demand.names,
        }


class ThresholdScenario(TiersScenario):
    """A tier scenario whose SIR thresholds are given."""

    tiers: Sequence[ThresholdTier] = Field(min_length=1, description="The tiers of stations.")


class MultiTierScenario(ThresholdScenario):
    """`problem = "multitier"`."""

    def build(self, files: DataFiles) -> MultiTier:
        return MultiTier(**self.network(files.demand(self.popularity)))
