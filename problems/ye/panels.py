"""One panel of Figs. 4 to 6: its sweep, its drawing, and the claims that all three share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from problems.kit import Study

CACHES = ("tiers[0].cache", "tiers[1].cache", "tiers[2].cache")
STAND_IN = "per tier (stand-in)"
STYLES = {
    "Alg. 1": "C0o-",
    "Alg. 2": "C3D--",
    "Alg. 3": "C3D--",
    "most popular": "C1s-",
    "i.i.d.": "C2^-",
    STAND_IN: "C4v-.",
    "best": "kx:",
}


@dataclass(frozen=True)
class Axis:
    """The scenario's keys that a panel varies, and their values."""

    key: str | tuple[str, ...]
    values: Sequence[Any]
    label: str
    scale: str = "linear"


@dataclass(frozen=True)
class Panel:
    """Each of the paper's schemes along an axis, its proposal first, and `best` with its bound."""

    axis: Axis
    curves: Mapping[str, NDArray[Any]]
    best: NDArray[Any]
    bound: NDArray[Any]

    @property
    def x(self) -> NDArray[Any]:
        return np.reshape(self.axis.values, (self.best.size, -1))[:, -1]

    @property
    def proposed(self) -> str:
        return next(iter(self.curves))

    def leads(self) -> dict[str, NDArray[Any]]:
        """Return how far the proposal is above each other scheme but the stand-in."""
        top, skipped = self.curves[self.proposed], (self.proposed, STAND_IN)
        return {name: top - curve for name, curve in self.curves.items() if name not in skipped}


def setting(study: Study) -> dict[str, Any]:
    """Return the files and the caches of Fig. 3, which at quick size are a tenth as many."""
    keys = ("popularity.files", *CACHES)
    return dict(zip(keys, study.size((50, 8, 6, 4), (500, 80, 60, 40)), strict=True))


def compare(
    study: Study,
    problem: str,
    axis: Axis,
    methods: Mapping[str, Mapping[str, Any]],
    *,
    seeds: int | None = None,
    fixed: Mapping[str, Any] | None = None,
) -> Panel:
    """Return each method's objective along the axis, as a mean over the seeds."""
    table = study.sweep(
        problem,
        {axis.key: axis.values},
        fixed=setting(study) | dict(fixed or {}),
        methods={**methods, "best": {"method": "best"}},
        seeds=seeds,
    )

    def mean(name: str, column: str = "objective") -> NDArray[Any]:
        return table.where(method=name)[column].reshape(len(axis.values), -1).mean(axis=1)

    return Panel(axis, {name: mean(name) for name in methods}, mean("best"), mean("best", "bound"))


def draw(study: Study, panels: Sequence[Panel], quantity: str) -> None:
    """Draw the paper's figure, and a second one of each scheme's distance from the bound."""
    with (
        study.figure(panels=len(panels)) as values,
        study.figure(f"{study.name}_gaps", panels=len(panels)) as gaps,
    ):
        for panel, ax, gap in zip(panels, values, gaps, strict=True):
            for name, curve in {**panel.curves, "best": panel.best}.items():
                style: dict[str, Any] = {"label": name, "fillstyle": "none"}
                style["markersize"] = 10 if name == "Alg. 1" else 6  # others often lie on it
                ax.plot(panel.x, curve, STYLES[name], **style)
                gap.semilogy(panel.x, 100 * (1 - curve / panel.bound), STYLES[name], **style)
            gap.yaxis.set_major_formatter("{x:g}")
            for each, label in [(ax, quantity), (gap, "% below the proven bound")]:
                each.set(xlabel=panel.axis.label, ylabel=label, xscale=panel.axis.scale)
                each.xaxis.set_major_formatter("{x:g}")
        for ax in (values[0], gaps[0]):
            ax.figure.legend(handles=ax.lines, loc="outside upper center", ncols=len(ax.lines))


def claim_rises(
    study: Study, panels: Sequence[Panel], *, falls: bool = False, but: str | None = None
) -> None:
    """Test that every scheme, `but` one and the stand-in, is monotone along each axis."""
    for panel in panels:
        curves = {n: curve for n, curve in panel.curves.items() if n not in (but, STAND_IN)}
        steps = {name: np.diff(-curve if falls else curve) for name, curve in curves.items()}
        against = [name for name, step in steps.items() if step.min() <= 0]
        first = next(iter(curves))
        study.claim(
            f"Every scheme{f' but {but}' if but else ''} {'falls' if falls else 'rises'} with the "
            f"{panel.axis.label}",
            f"{first} goes from {curves[first][0]:.3f} to {curves[first][-1]:.3f}"
            + "".join(f"; {n} turns back by {-steps[n].min():.5f}" for n in against),
            not against,
            matters=f"the range. It is reproduced up to {panel.x[_first_miss(steps.values())]:g}",
        )


def claim_leads(study: Study, panels: Sequence[Panel], matters: str = "") -> None:
    """Test that the paper's proposal is above every other scheme, at every point."""
    proposed, losses = panels[0].proposed, []
    margins: dict[str, list[float]] = {}
    for panel in panels:
        for name, lead in panel.leads().items():
            margins.setdefault(name, []).extend(100 * lead / panel.curves[name])
            if np.any(lead <= 0):
                where = ", ".join(f"{x:g}" for x in panel.x[lead <= 0])
                losses.append(f"behind {name} at {panel.axis.label.split()[-1]} = {where}")
    spans = [f"{min(m):.1f} to {max(m):.1f}% ({name})" for name, m in margins.items()]
    short = max(np.max(1 - panel.curves[proposed] / panel.bound) for panel in panels)
    symbols = ", ".join(panel.axis.label.split()[-1] for panel in panels)
    study.claim(
        f"{proposed} beats the other schemes, along {symbols}",
        "; ".join([f"By {', '.join(spans)}", *losses, f"at most {short:.2%} below the bound"]),
        not losses,
        matters=matters,
    )


def observe_stand_in(study: Study, panels: Sequence[Panel]) -> None:
    """Report the proposal's lead over our stand-in for Baseline 3."""
    leads = np.concatenate([p.curves[p.proposed] / p.curves[STAND_IN] - 1 for p in panels])
    study.observe(
        f"{panels[0].proposed} beats Baseline 3",
        f"It leads `per-tier` by {leads.min():.1%} to {leads.max():.1%}",
        "a stand-in",
    )


def _first_miss(steps: Iterable[NDArray[Any]]) -> int:
    return int(np.argmax(np.min(list(steps), axis=0) <= 0))
