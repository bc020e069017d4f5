"""The panel that shows who gains and who loses by competing."""

from typing import TYPE_CHECKING

import numpy as np

from cvxcache.core.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def utilities(ax: "Axes", result: Result) -> None:
    """Each player's utility and their sum, beside those of the joint design."""
    designs = {"competing": "utilities", "joint design": "joint_utilities"}
    shown = {label: result.metrics[key] for label, key in designs.items() if key in result.metrics}
    names, width = [*result.names["tiers"], "all tiers"], 0.8 / len(shown)
    for number, (label, values) in enumerate(shown.items()):
        places = np.arange(len(names)) - 0.4 + width * (number + 0.5)
        ax.bar_label(ax.bar(places, [*values, sum(values)], width, label=label), fmt="%.4f")
    ax.set_xticks(range(len(names)), names)
    ax.set(ylabel="success probability", title="Utilities")
    ax.margins(y=0.1)
    ax.legend()
