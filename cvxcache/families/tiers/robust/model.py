"""The robust model: the tier model's success probability, under the worst popularity in a set."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError, SolverError
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.families.tiers.model import ThresholdProblem
from cvxcache.families.tiers.robust.linearised import Linearised
from cvxcache.families.tiers.robust.uncertainty import Box, confidence_limits, nonempty


@dataclass(frozen=True, eq=False, kw_only=True)
class Robust(ThresholdProblem):
    """Maximise the worst-case success probability: Problem 3 of Ye et al.

    The network's fields are those of `MultiTier`, and `popularity` is the estimate â. State the
    uncertainty in one of four ways. All but `confidence` take one number, or one for each file.

    Parameters
    ----------
    relative
        ϵ: a file's popularity is within this fraction of its estimate.
    absolute
        ε: it is within this distance of its estimate.
    lower, upper
        It is between these limits. Either may be left out.
    confidence
        The set holds the true popularity with at least this chance, given independent requests.
    requests
        With `confidence`, how many requests the estimate came from. By default the sum of
        `popularity`, which must then be counts.

    Attributes
    ----------
    limits
        The set 𝒜, with the arrays `lower` and `upper`, however it was stated.
    """

    name = "robust"
    quantity = "worst-case success probability"

    relative: float | Array | None = None
    absolute: float | Array | None = None
    lower: float | Array | None = None
    upper: float | Array | None = None
    confidence: float | None = None
    requests: float | None = None
    limits: Box = field(init=False, repr=False)

    def __post_init__(self) -> None:
        weights = self.popularity
        super().__post_init__()
        keys = ("relative", "absolute", "confidence", "lower", "upper")
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) != 1 and given != ["lower", "upper"]:
            raise InputError(
                "uncertainty: give one of relative, absolute, confidence, or lower and upper; "
                f"got {' and '.join(given) or 'none'}"
            )
        if self.confidence is not None:
            lower, upper = self._confidence_limits(np.asarray(weights, dtype=float))
        elif self.requests is not None:
            raise InputError("requests: applies only with confidence; remove it")
        elif given[0] in ("relative", "absolute"):
            error = self._by_file(given[0]) * (1.0 if self.relative is None else self.popularity)
            lower, upper = self.popularity - error, self.popularity + error
        else:
            lower, upper = self._by_file("lower"), self._by_file("upper", default=1.0)
        limits = nonempty(np.maximum(lower, 0), np.minimum(upper, 1), self.file_names)
        limits.lower.flags.writeable = limits.upper.flags.writeable = False
        fields.freeze(self, limits=limits)

    @property
    def popularity_limits(self) -> tuple[Array, Array]:
        return self.limits.lower, self.limits.upper

    def worst_popularity(self, placement: Array) -> Array:
        """Return a popularity in the set under which the placement does worst."""
        return self.limits.worst(self.success(self.decode({"placement": placement})["placement"]))

    def objective(self, point: Point) -> float:
        """Return the worst-case success probability (11)."""
        values = self.success(point["placement"])
        return float(self.limits.worst(values) @ values)

    def gradient(self, placement: Array) -> Array:
        """Return the gradient under the worst popularity. Where files tie, (11) has a kink."""
        return self.worst_popularity(placement) * self.success.gradient(placement)

    def metrics(self, point: Point) -> dict[str, Any]:
        placement = point["placement"]
        worst, values = self.worst_popularity(placement), self.success(placement)
        shared = self.with_popularity(worst).metrics(point)
        del shared["stationarity"]  # for one popularity, it need not vanish at a kink
        return shared | {
            "nominal_success": float(self.popularity @ values),
            "threshold": self.limits.threshold(values),
            "worst_popularity": worst,
        }

    def stationarity(self, point: Point) -> float | None:
        """Return the most that a feasible move gains with each file's success linearised.

        It is relative to the objective, and takes a linear program: that of Problem 4.
        """
        try:
            _, most = Linearised(self).maximise(point["placement"])
        except SolverError:
            return None
        here = self.objective(point)
        return max(0.0, most - here) / (here or 1.0)

    def _by_file(self, key: str, default: float = 0.0) -> Array:
        """Check and store a field of one number or one a file, and return it for each file."""
        value = getattr(self, key)
        if value is not None:
            shape = () if np.isscalar(value) else self.popularity.shape
            most = 1 if key in ("lower", "upper") else None
            value = fields.array(key, value, shape, least=0, most=most)
            fields.freeze(self, **{key: value if shape else float(value)})
        return np.broadcast_to(default if value is None else value, self.popularity.shape)

    def _confidence_limits(self, weights: Array) -> tuple[Array, Array]:
        level = fields.number("confidence", self.confidence, above=0)
        if level >= 1:
            raise InputError(f"confidence: must be below 1, such as 0.95; got {level:g}")
        if self.requests is None and np.any(weights % 1):
            raise InputError(
                "confidence: needs to know how many requests the popularity came from; give a "
                "request log or whole counts, or set requests"
            )
        total = weights.sum() if self.requests is None else self.requests
        total = fields.number("requests", total, least=1, most=1e15)
        fields.freeze(self, confidence=level, requests=total)
        return confidence_limits(total * self.popularity, level)
