"""Starting points at the right scale: inside the box and the cones, with any sign and phase."""

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.prototype.symbolic.scaling import State


def scattered(around: State, rng: np.random.Generator, spread: float = 1.0) -> Array:
    """Return random coordinates. With a small `spread` they lie near the middle of the box."""
    program, n = around.program, len(around.x)
    (low, high), scales = program.box, around.scales[:n] * np.exp(spread * rng.normal())
    below, above = np.isfinite(low), np.isfinite(high)
    share = 0.5 + spread * (rng.random(n) - 0.5)
    if spread == 1 and rng.random() < 0.5:  # many optima lie at corners, with some entries off
        share = np.where(rng.random(n) < rng.uniform(0.1, 0.7), share * 1e-3, share)
    inward = scales * rng.lognormal(0, spread, n)
    with np.errstate(invalid="ignore"):
        x = np.select(
            [below & above, below, above],
            [low + share * (high - low), low + inward, high - inward],
            scales * rng.normal(size=n),
        )
    planar = program.layout.partner != np.arange(n)
    with np.errstate(invalid="ignore"):
        radius = np.where(below & above, (high - low) / 4, scales)
    x = np.where(planar, radius * rng.normal(size=n), x)
    for variable in program.layout:
        if variable.structure in ("Hermitian", "symmetric") and len(variable.shape) == 2:
            order, sizes = variable.shape[0], variable.form.spread(around.scales)
            diagonal = variable.form.parts()[0].interval(program.low, program.high)[0][:: order + 1]
            if variable.cone or (diagonal >= 0).all():
                shape = order, order if spread < 1 else rng.integers(1, order + 1)
                factor = rng.normal(size=shape) + (
                    1j * rng.normal(size=shape) if variable.form.is_complex else 0
                )
                gram = spread * factor @ factor.conj().T / shape[1] + (1.001 - spread) * np.eye(
                    order
                )
                roots = np.sqrt(sizes[:: order + 1] / order)
                matrix = (variable.cone or 1) * gram * np.outer(roots, roots)
                x[variable.span] = program.layout.coordinates({variable.name: matrix})[
                    variable.span
                ]
    return np.clip(x, low, high)
