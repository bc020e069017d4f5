"""The parts of a scenario file that the tier problems share."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field, PlainSerializer, StrictBool, ValidatorFunctionWrapHandler, WrapValidator

from cvxcache.blocks.popularity import Demand
from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.families.tiers.model import MultiTier
from cvxcache.schema.tables import DataFiles, PopularityTable, Scenario, Table
from cvxcache.schema.units import SIZE, Count, Number, PerSquareMetre, Ratio, Watts


class _Size(float):
    """A cache that was written with a unit, in bits."""


def _files_or_size(value: object, as_count: ValidatorFunctionWrapHandler) -> Any:
    if not isinstance(value, str):
        return as_count(value)
    if (bits := SIZE.parse(value)) < 0:
        raise InputError(f"must not be negative, got {value!r}")
    return _Size(bits)


def _as_written(cache: Any) -> Any:
    return f"{cache!r} bit" if isinstance(cache, _Size) else cache


class Tier(Table):
    """`[[tiers]]`: one tier of stations."""

    name: str | None = Field(None, description="A name for results and plots.")
    density: PerSquareMetre = Field(gt=0, description="Stations per square metre.")
    power: Watts = Field(gt=0, description="Transmit power, in watts.")
    cache: Annotated[Count, WrapValidator(_files_or_size), PlainSerializer(_as_written)] = Field(
        description='Files that each station stores, or with a unit, as "80 MB", their size.'
    )


class ThresholdTier(Tier):
    """`[[tiers]]`: one tier of stations, with its SIR threshold."""

    sir_threshold: Ratio = Field(gt=0, description="The SIR at which a file is decoded.")


class TiersScenario(Scenario):
    """What every tier scenario states."""

    path_loss_exponent: Number = Field(gt=2, description="Above 2, or interference is infinite.")
    popularity: PopularityTable = Field(description="The demand for each file.")
    tiers: Sequence[Tier] = Field(min_length=1, description="The tiers of stations.")
    fill: StrictBool = Field(True, description="False lets a cache leave slots empty.")

    @property
    def sized(self) -> list[bool]:
        """By tier, whether its cache is a size and not a number of files."""
        return [isinstance(tier.cache, _Size) for tier in self.tiers]

    def demand(self, files: DataFiles, *, stream: bool = False) -> Demand:
        """Read `[popularity]`, with the sizes if a cache needs them."""
        demand = files.demand(self.popularity, sizes=any(self.sized), stream=stream)
        if self.popularity.size is not None and not any(self.sized):
            files.remark(
                "popularity.size is not used, as every cache counts files; to use it, give a "
                'cache a unit, as in cache = "80 MB"'
            )
        return demand

    def network(self, demand: Demand) -> dict[str, Any]:
        """Return the model's arguments that come from the tiers and the demand."""
        names = [tier.name or f"tier {m}" for m, tier in enumerate(self.tiers, 1)]
        keys = type(self.tiers[0]).model_fields.keys() - {"name"}
        sizes = {"sizes": demand.sizes, "sized": self.sized} if any(self.sized) else {}
        return {key: [getattr(tier, key) for tier in self.tiers] for key in keys} | {
            **sizes,
            "fill": self.fill,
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
        return MultiTier(**self.network(self.demand(files)))
