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
_ROUNDING = 1e-15


def plot(
    result: Result, path: PathLike | None = None, *, panels: Sequence[str] | str | None = None
) -> "Figure":
    """Draw a result: its design, and how the method converged.

    Parameters
    ----------
    path
        Where to save the figure as well. The ending gives the format, such as .png or .pdf.
    panels
        One name or several. By default every panel of the problem, and "convergence".

    Returns
    -------
    matplotlib.figure.Figure
        With an axes for each panel. A notebook shows it as the value of a cell.

    Examples
    --------
    >>> result = cc.solve(cc.load("multitier"))
    >>> figure = cc.plot(result, "design.png", panels=["placement", "convergence"])
    >>> [ax.get_title() for ax in figure.axes]
    ['Placement', 'Convergence']
    """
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
    """Each iterate's distance to the bound, or else to the result, broken between phases."""
    from matplotlib.ticker import MaxNLocator

    target = result.objective if result.bound is None else result.bound
    distance = np.abs(np.array(result.history.objective, dtype=float) - target) / (abs(target) or 1)
    distance[~np.isfinite(distance)] = np.nan
    met = distance <= _ROUNDING  # a log axis has no zero: these lie a decade below the rest
    distance[met] = np.nanmin(distance[~met], initial=1) / 10
    first, marker = 0, "o" if distance.size <= 60 else ""
    for _, members in groupby(result.history.phase):
        steps = first + np.arange(len(list(members)))
        style = {"marker": marker if steps.size > 1 else "o", "label": None if first else "iterate"}
        ax.plot(steps, distance[steps], color="C0", markersize=4, **style)  # type: ignore[arg-type]
        first += steps.size
    outside = ~np.array(result.history.feasible, dtype=bool)
    for where, look, label in ((met, "C2v", "distance 0"), (outside, "C3x", "infeasible")):
        if where.any():
            ax.plot(np.flatnonzero(where), distance[where], look, label=label)
    if np.isnan(distance).all():
        ax.set_ylim(0.1, 1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    reference = "the returned value" if result.bound is None else "the proven bound"
    label = f"{'relative ' if target else ''}distance to {reference}"
    ax.set(yscale="log", xlabel="iterate", ylabel=label, title="Convergence")
    if met.any() or outside.any():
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

    from cvxcache.display.figure import PLAIN

    with matplotlib.rc_context(PLAIN):
        yield


@contextmanager
def new_figure(panels: int = 1) -> Iterator[tuple["Figure", list["Axes"]]]:
    """Yield a figure and its axes, in rows of up to three. Text added within stays text."""
    with plain_text():
        from cvxcache.display.figure import PlainFigure

        columns = 2 if panels == 4 else min(max(panels, 1), 3)
        rows = max(math.ceil(panels / columns), 1)
        figure = PlainFigure(figsize=(5.0 * columns + 0.5, 3.9 * rows), layout="constrained")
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
