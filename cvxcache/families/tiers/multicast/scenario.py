"""The scenario file of `multicast`, whose keys `game` shares."""

from typing import Any

from pydantic import Field

from cvxcache.core.errors import InputError
from cvxcache.families.tiers.multicast.model import NEEDS_EQUAL_FILES, Multicast
from cvxcache.families.tiers.scenario import TiersScenario
from cvxcache.schema.tables import DataFiles
from cvxcache.schema.units import BitsPerSecond, Hertz, PerSquareMetre, Watts


class SharedBandScenario(TiersScenario):
    """A tier scenario whose stations share a band among the files that they send."""

    bandwidth: Hertz = Field(gt=0, description="The band that every station uses, in Hz.")
    rate: BitsPerSecond = Field(gt=0, description="The bit/s at which each file is sent.")
    user_density: PerSquareMetre | None = Field(
        None,
        ge=0,
        description="Users per square metre, for the metrics and the simulation only. "
        "Without it, every station sends its whole cache.",
    )
    noise: Watts = Field(
        0.0,
        ge=0,
        description="Noise power over the band, in watts, for the metrics and the simulation only.",
    )

    def arguments(self, files: DataFiles) -> dict[str, Any]:
        """Return the model's arguments."""
        if any(self.sized):
            raise InputError(f"tiers[{self.sized.index(True)}].cache: {NEEDS_EQUAL_FILES}")
        own = self.model_dump(include={"bandwidth", "rate", "user_density", "noise"})
        return self.network(files.demand(self.popularity)) | own


class MulticastScenario(SharedBandScenario):
    """`problem = "multicast"`."""

    def build(self, files: DataFiles) -> Multicast:
        return Multicast(**self.arguments(files))
