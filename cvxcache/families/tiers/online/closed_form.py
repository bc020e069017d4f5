"""The hand-derived maximiser of one slot's surrogate: Lemma 3 of Ye et al., corrected."""

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.families.tiers.closed_form import block
from cvxcache.families.tiers.model import TierProblem


def maximise_slot(network: TierProblem, placement: Array, demand: Array, memory: Array) -> Array:
    """Return (33) for every tier, with `demand` for ρ·ξ and `memory` for (1 - ρ)·f."""
    rows = []
    for tier in range(len(placement)):
        gain, slope, offset, cost = block(network.success, demand, placement, tier)
        rows.append(network.region.fill(placement, tier, gain, slope, offset, cost - memory[tier]))
    return np.array(rows)
