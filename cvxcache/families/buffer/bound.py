"""The global lower bound: the Lagrangian dual of the bandwidth constraint."""

import numpy as np

from cvxcache.families.buffer.closed_form import cache_at_price
from cvxcache.families.buffer.model import Buffer

_ROUNDING = 1e-12


def lower_bound(model: Buffer, price: float) -> float:
    """Return Σ min_t (2√(χ b r(t)) + D r(t)/(C - t)) - χW, for a price χ > 0.

    No feasible delay is less, because b r/w + χw ≥ 2√(χ b r) and Σw ≤ W. At the clearing price it
    equals the optimum. It is lowered by a margin for rounding.
    """
    cached = cache_at_price(model, price)
    missed = model.catalogue.missed(cached)
    paid = 2 * np.sqrt(price * model.cost * missed) + model.buffer_delays(missed, cached)
    return max(float(paid.sum()) * (1 - _ROUNDING) - price * model.bandwidth, 0.0)
