"""The scenario file of `online`."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictBool

from cvxcache.blocks.popularity import Demand
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.families.tiers.online.model import Online
from cvxcache.families.tiers.scenario import ThresholdScenario
from cvxcache.schema.tables import DataFiles, Table
from cvxcache.schema.units import Count, Ratio, Seconds


class Observations(Table):
    """`[observations]`: the slots of requests that the methods see."""

    users: Count | None = Field(
        None, description="Users observed in a slot. For drawn requests, 200 by default."
    )
    activity: Annotated[Ratio, Field(ge=0, le=1)] = Field(
        1.0, description="The chance that a user makes a request in a slot."
    )
    slots: Count | None = Field(
        None, description="Slots observed: by default 200, or as many as a log fills."
    )
    slot_length: Annotated[Seconds, Field(gt=0)] | None = Field(
        None, description="In place of `users`, cuts a log by its times into slots this long."
    )
    replay: StrictBool = Field(
        True, description="False draws requests from a log's frequencies, and ignores its order."
    )


class OnlineScenario(ThresholdScenario):
    """`problem = "online"`."""

    seed: Count = Field(0, description="Seeds the drawn requests.")
    observations: Observations = Field(
        Observations.model_validate({}), description="The slots of requests that the methods see."
    )

    def build(self, files: DataFiles) -> Online:
        seen = self.observations
        demand = self.demand(files, stream=seen.replay)
        network: dict[str, Any] = self.network(demand) | {"seed": self.seed}
        if seen.slot_length is not None and (demand.stream is None or demand.times is None):
            raise InputError(
                "observations.slot_length: needs a replayed log with times; set "
                "popularity.requests and popularity.time, or use observations.users"
            )
        if demand.stream is None:
            given = seen.model_dump(include={"users", "activity", "slots"}, exclude_none=True)
            return Online(**network, **given)
        sizes = self._slot_sizes(demand, demand.stream.size)[: seen.slots]
        if (replayed := int(sizes.sum())) < demand.stream.size:
            files.remark(
                f"the {sizes.size:,} slots replay {replayed:,} of the log's {demand.stream.size:,} "
                "requests; remove observations.slots to replay them all"
            )
        return Online(**network, stream=demand.stream[:replayed], slot_sizes=sizes)

    def _slot_sizes(self, demand: Demand, requests: int) -> Array:
        """Return how many of the log's next requests each slot takes."""
        seen = self.observations
        if seen.users is None and "activity" in seen.model_fields_set:
            raise InputError("observations.activity: with a log, it needs observations.users")
        if seen.slot_length is not None and demand.times is not None:
            if seen.users is not None:
                raise InputError("observations: give users or slot_length, not both")
            elapsed = demand.times - demand.times[0]
            count = self._affordable(float(elapsed[-1]) // seen.slot_length + 1)
            slot = elapsed[elapsed < (count + 1) * seen.slot_length] // seen.slot_length
            return np.bincount(slot.astype(int), minlength=count)[:count]
        if seen.users is None:
            count = self._affordable(min(requests, 200) if seen.slots is None else seen.slots)
            return np.diff(np.linspace(0, requests, count + 1).round().astype(int))
        rate = seen.users * seen.activity
        if not rate:
            raise InputError("observations: users and activity must be positive to replay a log")
        count = self._affordable((2 * requests + 100) / rate + 1)  # more than the log can fill
        drawn = np.random.default_rng(self.seed).binomial(seen.users, seen.activity, count)
        ends = np.minimum(np.cumsum(np.minimum(drawn, requests)), requests)
        return np.diff(ends[: np.searchsorted(ends, requests) + 1], prepend=0)

    def _affordable(self, count: float) -> int:
        """Return `count` slots, or fewer if the scenario stops sooner."""
        if self.observations.slots is not None:
            count = min(count, self.observations.slots)
        require_memory(300.0 * count, f"observations: {count:.3g} slots", "use fewer, longer slots")
        return int(count)
