"""The panel that shows how far a design's success is from its dense limit."""

from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from cvxcache.core.result import Result
from cvxcache.families.tiers.multicast.model import MulticastProblem

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def user_density(ax: "Axes", result: Result) -> None:
    """Theorem 1 against the user density, beside the limit that the design is for."""
    model, placement = cast(MulticastProblem, result.model), result.variables["placement"]
    densities = model.density.sum() * np.geomspace(1, 100 * model.popularity.size, 16)
    own = model.user_density
    if own:
        densities = np.sort(np.append(densities, own))
    curve = [replace(model, user_density=d).general(placement).success for d in densities]
    ax.semilogx(densities, curve, label="Theorem 1")
    ax.axhline(result.objective, color="black", linestyle="--", linewidth=1, label="objective")
    if own:
        ax.plot(own, curve[np.searchsorted(densities, own)], "o", label="this scenario")
    ax.set(xlabel="users per square metre", ylabel="success probability", title="User density")
    ax.legend()
