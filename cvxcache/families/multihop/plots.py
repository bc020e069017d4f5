"""The network, with its caches and powers."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import networkx as nx
import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.result import Result
from cvxcache.families.multihop.model import Multihop

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 15


def network(ax: "Axes", result: Result) -> None:
    """Each cache with its items, wireless links coloured by power, and wires as wide as busy."""
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LogNorm

    model = cast(Multihop, result.model)
    point, places = model.decode(result.variables), _places(model)
    powers, by_wire = point["powers"], model.traffic(point)[len(model.wireless) :]
    crowd = min(1.0, 8 / np.sqrt(len(places)))

    def lines(links: Sequence[Any], **style: Any) -> LineCollection:
        drawn = LineCollection([[places[a], places[b]] for a, b in links], zorder=1, **style)
        if len(links):
            ax.add_collection(drawn)
        return drawn

    lines(
        [(a, b) for a, b, d in model.graph.edges(data=True) if "delay" in d],
        color="0.8",
        linewidth=0.6,
    )
    widths = 0.6 + 3.5 * by_wire / (by_wire.max(initial=0) or 1)
    lines(model.wired, color="0.45", linewidth=widths, label="wire (width: traffic)")
    silent = [link for link, power in zip(model.wireless, powers, strict=True) if power <= 0]
    lines(silent, color="0.6", linestyle=":", linewidth=1, label="silent link")
    if powers.any():
        live = [link for link, power in zip(model.wireless, powers, strict=True) if power > 0]
        low, high = powers[powers > 0].min() / 1.1, powers.max() * 1.1
        norm = LogNorm(low, high)
        drawn = lines(live, array=powers[powers > 0], norm=norm, linewidth=0.5 + 1.7 * crowd)
        bar = ax.figure.colorbar(drawn, ax=ax, label="power, W", format="%.3g")
        bar.minorticks_off()
        bar.set_ticks(np.geomspace(low, high, 5).tolist())

    cached: Mapping[str, Sequence[str]] = result.variables["cached"]
    origins = [name for name, data in model.graph.nodes.items() if data.get("source") is True]
    caches = [name for name in cached if name not in origins]
    others = sorted(places.keys() - {*origins, *caches})
    groups = (others, "o", 14, "0.25", "no cache"), (caches, "^", 80, "C3", "cache")
    for names, marker, size, colour, label in (*groups, (origins, "s", 70, "C0", "origin")):
        if names:
            east, north = np.array([places[name] for name in names]).T
            ax.scatter(
                east, north, size * crowd**2 + 2, colour, marker=marker, label=label, zorder=2, lw=0
            )
    box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
    for name in caches if len(caches) <= _MOST_LABELS else ():
        items = cached[name]
        text = ", ".join(item[:12] for item in items[:4]) or "empty"
        text = f"{name[:20]}\n{text}" + (f" +{len(items) - 4}" if len(items) > 4 else "")
        style: dict[str, Any] = {"ha": "center", "fontsize": 7, "bbox": box, "parse_math": False}
        ax.annotate(text, tuple(places[name]), (0, 7), textcoords="offset points", **style)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, fontsize=8, frameon=False)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.08)
    ax.set(
        title="Caches and powers" if model.wireless else "Caches and traffic", xticks=[], yticks=[]
    )


def _places(model: Multihop) -> dict[str, Array]:
    """Return each node's position. One that has none goes beside its neighbours."""
    graph = model.graph.to_undirected(as_view=True)
    places = {
        n: np.array(data["position"]) for n, data in graph.nodes.items() if "position" in data
    }
    if len(places) < 2:
        used = nx.Graph(model.wired + model.wireless)
        part = nx.Graph(graph.subgraph(used).edges if len(used) else graph.edges)
        places = dict(nx.spring_layout(part, seed=0, iterations=200 if len(part) < 300 else 30))
    known = np.reshape(list(places.values()) or [np.zeros(2)], (-1, 2))
    span = np.ptp(known, axis=0).max() or 1.0
    layers = nx.bfs_layers(graph, list(places))
    waiting = [n for layer in layers for n in layer] + list(graph)
    for turn, name in enumerate(dict.fromkeys(n for n in waiting if n not in places)):
        near = [places[other] for other in graph[name] if other in places] or [known.min(axis=0)]
        angle = 2.4 * turn - 1.2
        reach = 0.12 if graph.nodes[name].get("source") is True else 0.03
        places[name] = np.mean(near, axis=0) + reach * span * np.array(
            [np.cos(angle), np.sin(angle)]
        )
    return places


PLOTS = {"network": network}
