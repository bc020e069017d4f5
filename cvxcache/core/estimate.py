"""A Monte Carlo estimate beside the value that the model predicts."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A simulated quantity, with a confidence interval from `low` to `high`."""

    name: str
    mean: float
    low: float
    high: float
    predicted: float

    @property
    def agrees(self) -> bool:
        """Whether the prediction lies in the interval."""
        return self.low <= self.predicted <= self.high
