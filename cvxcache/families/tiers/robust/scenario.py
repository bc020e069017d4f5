"""The scenario file of `robust`."""

from typing import Annotated

from pydantic import Field

from cvxcache.core.errors import InputError
from cvxcache.families.tiers.robust.model import Robust
from cvxcache.families.tiers.scenario import ThresholdScenario
from cvxcache.schema.tables import DataFiles, Table
from cvxcache.schema.units import Number, Ratio

Share = Annotated[Ratio, Field(ge=0)]


class Uncertainty(Table):
    """`[uncertainty]`: one of `relative`, `absolute`, `confidence`, or `lower` and `upper`."""

    relative: Share | list[Share] | None = Field(
        None, description="The largest error, as a fraction of the estimate: one, or one a file."
    )
    absolute: Share | list[Share] | None = Field(
        None, description="The largest error in a probability: one, or one a file."
    )
    lower: Share | list[Share] | None = Field(
        None, description="The least that a probability can be: one, or one a file. By default 0."
    )
    upper: Share | list[Share] | None = Field(
        None, description="The most that a probability can be: one, or one a file. By default 1."
    )
    confidence: Annotated[Ratio, Field(gt=0, lt=1)] | None = Field(
        None, description="The chance that the set holds the popularity behind a log or counts."
    )
    requests: Annotated[Number, Field(ge=1)] | None = Field(
        None, description="With `confidence`: the requests seen. By default the log's or table's."
    )


class RobustScenario(ThresholdScenario):
    """`problem = "robust"`."""

    uncertainty: Uncertainty = Field(description="How far the popularity may be from its estimate.")

    def build(self, files: DataFiles) -> Robust:
        demand = self.demand(files)
        network, stated = self.network(demand), self.uncertainty.model_dump(exclude_none=True)
        if "confidence" in stated and demand.counts is not None:
            network["popularity"] = demand.counts
        elif "confidence" in stated and "requests" not in stated:
            raise InputError(
                "uncertainty.confidence: needs to know how many requests were seen; give a log or "
                "a count table in [popularity], or set uncertainty.requests"
            )
        try:
            return Robust(**network, **stated)
        except InputError as error:
            if str(error).startswith(tuple(stated)):
                raise InputError(f"uncertainty.{error}") from None
            raise
