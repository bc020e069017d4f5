"""The hand-derived maximiser of one slot's surrogate: Lemma 3 of Ye et al., corrected."""

import numpy as np

from cvxcache.blocks.water_filling import water_fill
from cvxcache.core.fields import Array
from cvxcache.families.tiers.closed_form import block
from cvxcache.families.tiers.model import TierProblem


def maximise_slot(network: TierProblem, placement: Array, demand: Array, memory: Array) -> Array:
    """Return (33) for every tier, with `demand` for ρ·ξ and `memory` for (1 - ρ)·f."""
    rows = []
    for tier, total in enumerate(network.stored):
        gain, slope, offset, cost = block(network.success, demand, placement, tier)
        rows.append(water_fill(gain, slope, offset, cost - memory[tier], total))
    return np.array(rows)
