"""What a simulator reports: estimates beside the model's predictions, and a log."""

from collections.abc import Callable
from dataclasses import dataclass, field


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


@dataclass
class Log:
    """What a simulator reports besides estimates, if it takes the keyword-only argument `log`."""

    callback: Callable[[int], object] | None = None
    drawn: int | None = None
    notes: list[str] = field(default_factory=list)

    def reach(self, drawn: int) -> None:
        """Record how many samples the estimates rest on so far."""
        self.drawn = drawn
        if self.callback is not None:
            self.callback(drawn)
