"""From a relaxation's solution back to points: its rank, an eigenvector, and random draws."""

from collections.abc import Iterator

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.prototype.relaxation.semidefinite import Block
from cvxcache.prototype.symbolic.program import Program
from cvxcache.prototype.symbolic.scaling import State

_NEGLIGIBLE = 1e-5
"""An eigenvalue this small beside the largest does not count toward the rank."""


class Moments:
    """A block's solution, over the user's entries: complex where they are.

    Attributes
    ----------
    matrix
        What stands for v vᴴ; or for [v; 1] times its conjugate, unless the mean of v is 0.
    """

    def __init__(self, block: Block, values: Array, partner: Array) -> None:
        x = block.coordinates
        self.block, (self._mean, self._covariance) = block, block.moments(values)
        first = np.flatnonzero(partner[x] >= x)
        self._pairing: Array = np.eye(len(x))[first] + 0j
        paired = np.flatnonzero(partner[x[first]] != x[first])
        self._pairing[paired, np.searchsorted(x, partner[x[first[paired]]])] = 1j
        if not len(paired):
            self._pairing = self._pairing.real
        mean = self._pairing @ self._mean
        self.matrix = self._pairing @ values[block.columns] @ self._pairing.conj().T
        self.centred = np.vdot(mean, mean).real <= _NEGLIGIBLE * np.trace(self.matrix).real
        if not self.centred:
            self.matrix = np.block([[self.matrix, mean[:, None]], [mean.conj(), np.ones(1)]])

    @property
    def products(self) -> Array:
        """What stands for x xᴴ, in the user's units."""
        scale = self.block.scale
        mean = self.block.centre + scale * self._mean
        second = self._covariance * np.outer(scale, scale) + np.outer(mean, mean)
        return self._pairing @ second @ self._pairing.conj().T

    @property
    def rank(self) -> int:
        """The rank of the matrix."""
        values = np.linalg.eigvalsh(self.matrix)
        return max(int((values > _NEGLIGIBLE * max(values[-1], 1e-3)).sum()), 1)

    def leading(self) -> Array:
        """Return the coordinates of the nearest matrix of rank one."""
        values, vectors = np.linalg.eigh(self.matrix)
        v = vectors[:, -1] * np.sqrt(max(values[-1], 0))
        if not self.centred:
            v = v[:-1] * np.exp(-1j * np.angle(v[-1]))
        return self.block.centre + self.block.scale * (self._pairing.conj().T @ v).real

    def drawn(self, rng: np.random.Generator, count: int) -> Array:
        """Return coordinates from the Gaussian that has the solution's mean and covariance."""
        values, vectors = np.linalg.eigh(self._covariance)
        noise = rng.normal(size=(count, len(values))) * np.sqrt(np.maximum(values, 0))
        return self.block.centre + self.block.scale * (self._mean + noise @ vectors.T)


def candidates(
    program: Program, x: Array, moments: list[Moments], rng: np.random.Generator, draws: int
) -> Iterator[tuple[str, State]]:
    """Yield points with the way that each was made, the likeliest first. Few are feasible."""
    whole, (low, high) = program.layout.whole, program.box
    leading, table = x.copy(), np.tile(x, (draws, 1))
    for part in moments:
        leading[part.block.coordinates] = part.leading()
    if moments:
        yield "leading eigenvector", _stretched(program, leading)
    if whole.any():
        yield "rounding", State(program, np.clip(np.where(whole, x.round(), x), low, high))
    if not any(part.centred for part in moments):
        yield "relaxed point", State(program, np.clip(x, low, high))
    fractional = np.abs(x - x.round())[whole].max(initial=0) > _NEGLIGIBLE
    if not (fractional or any(part.rank > 1 for part in moments)):
        return
    table[:, whole] += rng.random((draws, int(whole.sum()))) - 0.5
    for part in moments:
        table[:, part.block.coordinates] = part.drawn(rng, draws)
    table[:, whole] = table[:, whole].round()
    drawn = [_stretched(program, row) for row in table]
    way = "Gaussian randomisation" if moments else "randomised rounding"
    usable = [state for state in drawn if np.isfinite(state.value)]
    for state in sorted(usable, key=_merit):
        yield way, state


def _merit(state: State) -> tuple[bool, float]:
    feasible = state.violation <= 1e-6
    return not feasible, state.value if feasible else state.violation


@np.errstate(all="ignore")
def _stretched(program: Program, x: Array) -> State:
    """Scale a point along its ray until a constraint is just met, as for beams.

    Each row is taken for a constant plus a power of the factor, as a quadratic form or a norm is.
    """
    state, under = State(program, np.clip(x, *program.box)), program.where("<=")
    if program.layout.whole.any() or len(program.where("==")):
        return state
    base, one, two = (program.evaluate(s * x)[1][under] for s in (0, 1, 2))
    factors = (base / (base - one)) ** (1 / np.log2((two - base) / (one - base)))
    known = np.isfinite(factors) & (factors > 0)
    found = [state]
    for rows, pick in ((known & (base > 0), np.max), (known & (base < 0), np.min)):
        if rows.any():
            found.append(state.moved(pick(factors[rows]) * x))
    return min(found, key=_merit)
