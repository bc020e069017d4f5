"""The panels of a `buffer` result."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, cast

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.result import Result
from cvxcache.families.buffer.model import Buffer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED = 10
"""With more picos than this, they go unnamed and only this many curves are drawn."""


def placement(ax: "Axes", result: Result) -> None:
    """The part of each file that each pico caches."""
    model, picos = cast(Buffer, result.model), _sample(result)
    rows = result.variables["placement"][picos]
    order = np.lexsort((-rows.max(axis=0), -model.popularity))
    shown = order[: int(1.2 * np.flatnonzero(rows.max(axis=0)[order] > 1e-3).max(initial=0)) + 5]
    edges = np.arange(shown.size + 1) + 0.5
    lines = [
        ax.plot(edges, np.append(row, row[-1]), drawstyle="steps-post", linewidth=width)[0]
        for row, width in zip(rows[:, shown], np.linspace(3, 1.2, len(rows)), strict=True)
    ]
    ax.legend(lines, _labels(result, picos), loc="upper right", fontsize="small")
    ax.set(xlabel=f"file, by popularity rank (of {order.size:,})", ylabel="part cached")
    ax.set(ylim=(-0.03, 1.03), title="Placement")


def split(ax: "Axes", result: Result) -> None:
    """Each pico's storage, as cache and buffer."""
    _stack(ax, result, {part: np.asarray(result.metrics[part]) for part in ("cache", "buffer")})
    ax.set(ylabel="storage, bits", title="Cache or buffer")


def delay(ax: "Axes", result: Result) -> None:
    """Each pico's fronthaul and buffer delay."""
    fronthaul, buffer = cast(Buffer, result.model).delays(result.variables)
    _stack(ax, result, {"fronthaul": fronthaul, "buffer": buffer})
    ax.set(ylabel="delay, s", title="Delay")


def tradeoff(ax: "Axes", result: Result) -> None:
    """Each pico's delay against the size of its cache, at its bandwidth, and the size chosen."""
    model, picos = cast(Buffer, result.model), _sample(result)
    shares = np.linspace(0, 1, 400, endpoint=False)
    curves = []
    for share in shares:
        cached = np.minimum(share * model.storage, model.catalogue.volume)
        missed = model.catalogue.missed(cached)
        fronthaul = model.fronthaul_delays(missed, result.variables["bandwidth"])
        curves.append((fronthaul + model.buffer_delays(missed, cached))[picos])
    lines = ax.plot(100 * shares, np.where(np.isfinite(curves), curves, np.nan))
    chosen, reached = (
        result.metrics["cache"] / model.storage,
        np.sum(model.delays(result.variables), axis=0),
    )
    for pico, line in zip(picos, lines, strict=True):
        ax.plot(100 * chosen[pico], reached[pico], "o", color=line.get_color())
    if 0 < (top := reached[picos].max()) < np.inf:
        ax.set_ylim(0.8 * reached[picos].min(), 2 * top)
    ax.legend(lines, _labels(result, picos), loc="upper center", ncols=1 + len(lines) // 6)
    ax.set(xlabel="cache, % of the storage", ylabel="delay, s", title="The trade-off")


def _sample(result: Result) -> Array:
    picos = len(result.names["picos"])
    return np.linspace(0, picos - 1, min(picos, _NAMED)).round().astype(int)


def _labels(result: Result, picos: Array) -> list[str]:
    return [result.names["picos"][pico][:24] for pico in picos]


def _stack(ax: "Axes", result: Result, parts: Mapping[str, Array]) -> None:
    picos = np.arange(len(result.names["picos"]))
    base = np.zeros(picos.size)
    for label, heights in parts.items():
        ax.bar(picos + 1, heights, bottom=base, label=label)
        base = base + heights
    if picos.size <= _NAMED:
        ax.set_xticks(picos + 1, _labels(result, picos), rotation=30, ha="right")
    else:
        ax.set_xlabel("pico")
    ax.set_ylim(0, 1.2 * base.max() or 1)
    ax.legend(loc="upper center", ncols=2)


PLOTS = {"placement": placement, "split": split, "delay": delay, "tradeoff": tradeoff}
