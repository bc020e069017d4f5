"""The best powers for a given traffic, by Newton's method in their logarithms.

With p = log S the delay is Σ w φ(x), where x = log SINR is concave in p, and
φ(x) = 1 / log₂(1 + eˣ) is convex and decreasing. So the problem is convex at every SINR.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.optimize import nnls

from cvxcache.core.errors import SolverError
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.families.multihop.model.radio import Radio

_LONGEST_STEP = 8.0
_MOST_STEPS = 300


def delay_slope(sinr: Array) -> Array:
    """Return -φ', the delay that one more unit of log SINR saves."""
    return np.asarray(math.log(2) * sinr / (1 + sinr) / np.log1p(sinr) ** 2)


def log_gradient(radio: Radio, pull: Array, powers: Array) -> Array:
    """Return the gradient of -Σ pull × log SINR in log powers."""
    harm = pull / radio.interference(powers)
    own = harm * radio.direct
    return np.asarray(
        powers * ((harm @ radio.cross + radio.totals(own))[radio.sender] - own) - pull
    )


def best_powers(
    radio: Radio, traffic: Array, start: Array, tick: Callable[[], None] = lambda: None
) -> Array:
    """Return the powers of least delay. Idle links get none. `tick` is called at each step."""
    busy = traffic > 0
    powers = np.zeros(busy.size)
    if count := int(busy.sum()):
        require_memory(48 * count**2, f"power control of {count:,} links", "use fewer links")
        begin = radio.revived(np.where(busy, start, 0.0), traffic)
        powers[busy] = _newton(radio.part(busy), traffic[busy], begin[busy], tick)
    return powers


def _newton(radio: Radio, traffic: Array, powers: Array, tick: Callable[[], None]) -> Array:
    prices, last = np.zeros(radio.budget.size), math.inf
    for _ in range(_MOST_STEPS):
        tick()
        weights = traffic / (traffic @ radio.delays(powers))  # the delay is now 1
        gradient, hessian = _derivatives(radio, weights, powers)
        step, prices = _direction(radio, powers, gradient, hessian, prices)
        promised = -float(gradient @ step)
        size = _LONGEST_STEP / max(abs(step).max(), _LONGEST_STEP)
        for _ in range(50):
            trial = radio.within_budget(powers * np.exp(size * step))
            if weights @ radio.delays(trial) <= 1 - 1e-4 * size * promised + 1e-14:
                powers = trial
                break
            size /= 2
        if promised < 1e-15 or last / 2 < promised < 1e-12:  # done, or down to rounding error
            return powers
        last = promised
        prices = prices / (weights @ radio.delays(powers))
    raise SolverError(f"power control did not settle in {_MOST_STEPS} Newton steps")


def _derivatives(radio: Radio, weights: Array, powers: Array) -> tuple[Array, Array]:
    """Return the delay's gradient and Hessian in log powers."""
    sinr, diagonal = radio.sinr(powers), np.diag_indices(powers.size)
    pull = weights * delay_slope(sinr)
    bend = pull * (2 * sinr / np.log1p(sinr) - 1) / (1 + sinr)  # w φ''
    shares = radio.gain[:, radio.sender] * powers / radio.interference(powers)[:, None]
    shares[diagonal] = 0  # the Jacobian of log SINR is I - shares
    harm, mixed = pull @ shares, bend[:, None] * shares
    hessian = shares.T @ ((bend - pull)[:, None] * shares) - mixed - mixed.T
    hessian[diagonal] += bend + harm
    return harm - pull, hessian


def _direction(
    radio: Radio, powers: Array, gradient: Array, hessian: Array, prices: Array
) -> tuple[Array, Array]:
    """Minimise the quadratic model within the linearised budgets; return the step and prices.

    The dual of that program has a variable for each transmitter, and is a non-negative least
    squares problem.
    """
    totals, diagonal = radio.totals(powers), np.diag_indices(powers.size)
    split = powers / totals[radio.sender]
    normals = (radio.sender[:, None] == np.arange(totals.size)) * split[:, None]
    hessian -= (normals * prices) @ normals.T
    hessian[diagonal] += prices[radio.sender] * split
    scale = np.sqrt(np.maximum(hessian[diagonal], 1e-300))
    hessian /= np.outer(scale, scale)
    factor = _damped_factor(hessian)
    sides = np.column_stack([gradient, normals]) / scale[:, None]
    whitened = solve_triangular(factor, sides, lower=True, check_finite=False)
    slope, lengths = whitened[:, 0], np.linalg.norm(whitened[:, 1:], axis=0)
    walls = whitened[:, 1:] / lengths
    room = np.log(radio.budget / totals) / lengths
    root = _damped_factor(walls.T @ walls)
    target = solve_triangular(root, -(slope @ walls + room), lower=True, check_finite=False)
    duals = nnls(root.T, target, maxiter=50 * totals.size)[0]
    step = solve_triangular(factor, slope + walls @ duals, lower=True, trans=1, check_finite=False)
    return -step / scale, duals / lengths


def _damped_factor(matrix: Array) -> Array:
    """Return the Cholesky factor of a matrix with a unit diagonal, damped as little as will do.

    Where interference swamps the noise, scaling all powers together changes almost nothing.
    """
    for damping in (1e-13, 1e-10, 1e-7, 1e-4, 1.0):
        try:
            damped = matrix + damping * np.eye(len(matrix))
            return np.asarray(cholesky(damped, lower=True, overwrite_a=True, check_finite=False))
        except LinAlgError:
            continue
    raise SolverError("power control met a Hessian that is not positive")
