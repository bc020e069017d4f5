"""The worst case with each file's success linearised: Problem 4 of Ye et al., a linear program."""

import math

import numpy as np
from scipy import sparse

from cvxcache.blocks.linear_program import maximise_linear
from cvxcache.core.errors import SolverError
from cvxcache.core.fields import Array
from cvxcache.families.tiers.model import TierProblem


class Linearised:
    """Moves all tiers at once, which can follow a kink where one tier at a time cannot."""

    def __init__(self, model: TierProblem) -> None:
        self._model, files = model, model.popularity.size
        rows, self._limits, equal = model.region.flattened().shared()
        self._rows = sparse.hstack([rows, sparse.csr_array((rows.shape[0], files + 1))], "csr")
        self._equal, self._box = np.append(equal, np.zeros(files, bool)), model.region.box()

    def maximise(
        self,
        placement: Array,
        reach: float | Array = 1.0,
        error: float | Array = 0.0,
        time_limit: float = math.inf,
    ) -> tuple[Array, float]:
        """Return the maximiser within `reach` of a placement, and its value.

        `error` is added to each file's linearised success.
        """
        success, (lower, upper) = self._model.success, self._model.popularity_limits
        values, files = success(placement), lower.size
        unit = float(values.max()) or 1.0
        slope = success.gradient(placement) / unit
        rest = (values + error) / unit - np.sum(slope * placement, axis=0)
        # The variables are T, each file's shortfall below the threshold, and the threshold.
        gain = np.concatenate([(lower * slope).ravel(), lower - upper, [1 - lower.sum()]])
        entries = np.concatenate([-slope.ravel(), -np.ones(files), np.ones(files)])
        columns = np.minimum(np.arange(entries.size), gain.size - 1)
        shortfall = sparse.csr_array((entries, (np.arange(entries.size) % files, columns)))
        near = np.transpose([(placement - reach).ravel(), (placement + reach).ravel()])
        box = [
            np.clip(near, self._box[:, :1], self._box[:, 1:]),
            [[0, np.inf]] * files,
            [[-1, 2 / unit]],
        ]
        scale = 100.0 * files  # the solver's tolerance is absolute
        rows, limits = sparse.vstack([self._rows, shortfall]), np.append(self._limits, rest)
        found = maximise_linear(scale * gain, rows, limits, self._equal, np.vstack(box), time_limit)
        if found is None:
            raise SolverError("the linearised problem has no feasible point")
        value = unit * float(lower @ rest + found.value / scale)
        return found.x[: placement.size].reshape(placement.shape), value
