"""Figures: the one place that makes and saves them, with users' text kept as text."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from cvxcache.core.errors import InputError, unknown
from cvxcache.core.registry import definition_of
from cvxcache.core.result import Result
from cvxcache.core.storage import PathLike, check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg")


def plot(
    result: Result, path: PathLike | None = None, *, panels: Sequence[str] | str | None = None
) -> "Figure":
    """Draw a result, and save it if given a `path`. By default, every panel that it has."""
    check_plot(path)
    known = {} if result.model is None else dict(definition_of(result.model).plots)
    if panels is None:
        panels = [*known, "convergence"] if len(result.history) > 1 or not known else [*known]
    known["convergence"] = convergence
    names = [panels] if isinstance(panels, str) else panels
    for name in names:
        if name not in known:
            raise unknown("panel", name, known)
    with new_figure(len(names)) as (figure, axes):
        for name, ax in zip(names, axes, strict=True):
            known[name](ax, result)
        gap = "" if result.gap is None else f", proven gap {result.gap:.1e}"
        figure.suptitle(f"{result.problem}, {result.method}: {result.objective:.6g}{gap}")
    if path is not None:
        save_figure(figure, path)
    return figure


def convergence(ax: "Axes", result: Result) -> None:
    """The true objective of each iterate, broken between phases, beside the bound."""
    from matplotlib.ticker import MaxNLocator

    values, first = np.array(result.history.objective, dtype=float), 0
    marker = "o" if values.size <= 60 else ""
    for _, members in groupby(result.history.phase):
        steps = first + np.arange(len(list(members)))
        style = {"marker": marker if steps.size > 1 else "o", "label": None if first else "iterate"}
        ax.plot(steps, values[steps], color="C0", markersize=4, **style)  # type: ignore[arg-type]
        first += steps.size
    if (outside := np.flatnonzero(~np.array(result.history.feasible, dtype=bool))).size:
        ax.plot(outside, values[outside], "x", color="C3", label="infeasible")
    if result.bound is not None:
        ax.axhline(result.bound, color="black", linestyle="--", linewidth=1, label="proven bound")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.ticklabel_format(axis="y", useOffset=False)
    quantity = result.model.quantity if result.model else "objective"
    ax.set(xlabel="iterate", ylabel=quantity, title="Convergence")
    ax.legend()


def check_plot(path: PathLike | None = None) -> None:
    """Refuse, before any work is done, a figure that could not be drawn or saved."""
    if find_spec("matplotlib") is None:
        raise InputError("plots need Matplotlib: pip install matplotlib")
    if path is not None and check_writable(path).suffix[1:].lower() not in FORMATS:
        raise InputError(f"{path}: not a known image format; end it in .{', .'.join(FORMATS)}")


@contextmanager
def plain_text() -> Iterator[None]:
    """Within this, Matplotlib reads no text as mathematics, and needs none for its own ticks."""
    check_plot()
    import matplotlib

    settings = {"text.parse_math": False, "text.usetex": False}
    with matplotlib.rc_context(settings):  # type: ignore[arg-type]
        yield


@contextmanager
def new_figure(panels: int = 1) -> Iterator[tuple["Figure", list["Axes"]]]:
    """Yield a figure and its axes, in rows of up to three. Text added within stays text."""
    with plain_text():
        from matplotlib.figure import Figure

        columns = 2 if panels == 4 else min(max(panels, 1), 3)
        rows = max(math.ceil(panels / columns), 1)
        figure = Figure(figsize=(5.0 * columns + 0.5, 3.9 * rows), layout="constrained")
        axes = [figure.add_subplot(rows, columns, index + 1) for index in range(panels)]
        for ax in axes:
            ax.grid(alpha=0.25)
        yield figure, axes
        for ax in figure.axes:
            plain_ticks(ax)


def plain_ticks(ax: "Axes") -> None:
    """Write a logarithmic axis's ticks as plain numbers: the usual ones are mathematics."""
    from matplotlib.ticker import LogFormatter, LogFormatterMathtext

    class Plain(LogFormatter):
        def __call__(self, x: float, pos: int | None = None) -> str:
            return f"{x:g}" if super().__call__(x, pos) else ""

    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
            axis.set_major_formatter(Plain())
        if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
            axis.set_minor_formatter(Plain(labelOnlyBase=False))


def save_figure(figure: "Figure", path: PathLike, dpi: int = 130) -> None:
    """Write a figure atomically, in the format that its name gives."""
    check_plot(path)
    with plain_text(), warnings.catch_warnings(), replacing(path) as scratch:
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script the font lacks
        figure.savefig(scratch, dpi=dpi)
