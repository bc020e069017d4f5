"""Figs. 3 to 10 of Yang et al., "Cache Placement in Two-Tier HetNets with Limited Storage
Capacity: Cache or Buffer?". The `buffer` preset is the setting of its Section VI, but for the
noise, which the paper leaves open.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

import cvxcache as cc
from problems.kit import Study, main

Curves = dict[str, NDArray[Any]]

METHODS = {"OCEB": "equal-bandwidth", "OCFBOB": "half-buffer", "ICP": "icp", "SACP": "annealing"}
STYLES = {"OCEB": ("C0s-", 10), "OCFBOB": ("C1^--", 7), "ICP": ("C2o-", 7), "SACP": ("kx:", 5)}
NOISE = 10**-9.4
"""-64 dBm, in watts."""
DELAY = "fronthaul plus buffer delay, s"
ZIPF = "Zipf exponent ν"
STORAGE = "storage C, Mbit"
ROUNDING = 1e-9


def figure_3(study: Study) -> None:
    """One file at one pico, with both links at 1 Mbit/s."""
    one = np.ones(1)
    model = cc.Buffer(
        popularity=one,
        sizes=1e6 * one,
        storage=0.5e6 * one,
        bandwidth=1e6,
        buffer_delay=0.1,
        fronthaul_cost=one,
        access_cost=one,
    )
    parts = np.linspace(0, 0.48, 97)
    points = ({"placement": np.array([[part]]), "bandwidth": 1e6 * one} for part in parts)
    delays = np.array([model.metrics(point)["total_delay"] for point in points])
    result = cc.solve(model)
    chosen, least = result.variables["placement"].item(), result.metrics["total_delay"]
    with study.figure() as (ax,):
        ax.plot(parts, delays)
        ax.plot(chosen, least, "o", label="optimum")
        ax.set(xlabel="part of the file cached", ylabel="total delay, s")
        ax.legend()
    study.claim(
        "The delay falls below a cached part of 0.2 and rises above 0.3",
        f"Least at {chosen:.3f}, where it is {least:.3f} s",
        _falls(delays[parts <= 0.2]) and _falls(-delays[parts >= 0.3]),
    )


def figure_4(study: Study) -> None:
    """The convergence of ICP."""
    table = study.sweep(
        "buffer",
        {"popularity.zipf": [0.4, 0.8, 1.2]},
        fixed={"noise": NOISE},
        methods=["icp", "best"],
        measure=lambda result: {"history": list(result.history)},
    )
    histories = [np.array(row["history"]) for row in table.where(method="icp")]
    optima = table.where(method="best")
    gaps = [1 - row["bound"] / history for row, history in zip(optima, histories, strict=True)]
    with study.figure(panels=2) as (left, right):
        for row, history, gap in zip(optima, histories, gaps, strict=True):
            left.plot(history, "o-", label=f"ν = {row['popularity.zipf']}")
            right.semilogy(gap, "o-", fillstyle="none")
        ticks = range(max(map(len, histories)))
        left.set(xlabel="iteration", ylabel=DELAY, xticks=ticks)
        right.set(xlabel="iteration", ylabel="relative distance to the proven bound", xticks=ticks)
        left.legend()
    left_over = [max(gap[: steps + 1][-1] for gap in gaps) for steps in (2, 3)]
    gained = max(1 - history[-1] / history[:4][-1] for history in histories)
    study.claim(
        "ICP falls monotonically, and converges in two or three iterations",
        "Monotone; within {:.0e} of the proven bound after two, and {:.0e} after three".format(
            *left_over
        ),
        gained <= ROUNDING and all(map(_falls, histories)),
    )


def figures_5_and_6(study: Study) -> None:
    """Delay and hit ratio against the skew of the popularity."""
    zipf = np.linspace(0.2, 1.6, study.size(3, 8))
    delay, hits = _compare(study, "popularity.zipf", zipf)
    _delay_figure(study, "figure_5", zipf, ZIPF, delay)
    with study.figure("figure_6", panels=2) as (left, right):
        _draw(left, zipf, hits, xlabel=ZIPF, ylabel="hit ratio")
        above_icp = {name: curve - hits["ICP"] for name, curve in hits.items()}
        _draw(right, zipf, above_icp, xlabel=ZIPF, ylabel="hit ratio, less ICP's")
    _claim_icp_leads(study, delay)
    largest = delay["OCEB"] >= delay["OCFBOB"]
    study.claim(
        "OCEB has the largest delay",
        f"At ν = {_where(zipf, largest)}",
        largest.all(),
        matters="the range of ν. It is reproduced up to the paper's default, 0.8",
    )
    gain = np.max(1 - delay["SACP"] / delay["ICP"])
    gap = np.max(1 - delay["bound"] / delay["ICP"])
    study.claim(
        "SACP improves on ICP",
        f"It gains at most {gain:.2g}; ICP is within {gap:.0e} of the global bound",
        gain > ROUNDING,
        matters="none that we found, as ICP is at the global optimum",
    )
    above = np.minimum(hits["ICP"], hits["OCEB"]) > hits["OCFBOB"]
    study.claim("ICP and OCEB hit more than OCFBOB", f"At ν = {_where(zipf, above)}", above.all())
    ahead = hits["ICP"] - hits["OCEB"]
    study.claim(
        "ICP hits slightly more than OCEB",
        f"The difference runs from {ahead.min():+.1e} to {ahead.max():+.1e}",
        np.all(ahead > 0),
    )


def figure_7(study: Study) -> None:
    """Delay against bandwidth."""
    megahertz = np.array(study.size([2, 10, 20], [1, 2, 4, 6, 8, 10, 15, 20]))
    delay, _ = _compare(study, "bandwidth", 1e6 * megahertz)
    _delay_figure(study, "figure_7", megahertz, "bandwidth W, MHz", delay)
    _claim_trend(study, "falls with the bandwidth", delay, 1)
    _claim_icp_leads(study, delay)
    behind = _behind(delay, "OCEB")
    study.claim(
        "ICP gains most on OCEB at a small bandwidth",
        f"OCEB is {behind[0]:.1f}% behind at {megahertz[0]} MHz, and {behind[-1]:.1f}% at "
        f"{megahertz[-1]} MHz",
        behind[0] == behind.max() > 0,
    )


def figure_8(study: Study) -> None:
    """Delay against the buffer's delay."""
    seconds = np.array(study.size([1, 50, 200], [1, 5, 10, 25, 50, 100, 150, 200]))
    delay, _ = _compare(study, "buffer_delay", seconds)
    _delay_figure(study, "figure_8", seconds, "buffer delay D, s", delay)
    _claim_trend(study, "rises with D", delay, -1)
    _claim_icp_leads(study, delay)
    behind = _behind(delay, "OCFBOB", "SACP")
    study.claim(
        "SACP gains greatly on OCFBOB at a large D",
        f"OCFBOB is {behind[-1]:.1f}% behind at {seconds[-1]:g} s, and least, {behind.min():.1f}%, "
        f"at {seconds[behind.argmin()]:g} s",
        behind[-1] > behind[-2] > 0,
    )


def figures_9_and_10(study: Study) -> None:
    """Delay and hit ratio against storage, with a quick buffer and with a slow one."""
    megabits = np.array(study.size([200, 3000], [200, 400, 600, 1000, 1500, 2000, 3000]))
    delays, hits = {}, {}
    for seconds in (1, 10):
        found = _compare(study, "picos[*].storage", 1e6 * megabits, buffer_delay=seconds)
        delays[seconds], hits[seconds] = found
    for name, curves, label in [("figure_9", delays, DELAY), ("figure_10", hits, "hit ratio")]:
        with study.figure(name, panels=2) as axes:
            for ax, seconds in zip(axes, curves, strict=True):
                _draw(
                    ax,
                    megabits,
                    curves[seconds],
                    xlabel=STORAGE,
                    ylabel=label,
                    title=f"D = {seconds} s",
                )
    ends = "ICP, at D = 1 s: from {:.3f} to {:.3f}".format
    for trend, curves, sign in [("The delay falls", delays, 1), ("The hit ratio rises", hits, -1)]:
        holds = all(_falls(sign * each[name]) for each in curves.values() for name in METHODS)
        study.claim(f"{trend} with the storage", ends(*curves[1]["ICP"][[0, -1]]), holds)
    above = np.minimum(hits[1]["ICP"], hits[1]["OCEB"]) > hits[1]["OCFBOB"]
    study.claim(
        "At a small D, ICP and OCEB hit more than OCFBOB",
        f"With D = 1 s, at C = {_where(megabits, above)}",
        above.all(),
    )
    below = np.maximum(hits[10]["ICP"], hits[10]["OCEB"]) < hits[10]["OCFBOB"]
    study.claim(
        "At a large D and a small C, OCFBOB hits the most",
        f"With D = 10 s, at C = {_where(megabits, below)}",
        below[0],
    )


def weak_fronthaul(study: Study) -> None:
    """Not in the paper: how the comparison depends on the noise, which the paper omits."""
    dbm = np.linspace(-104, -64, study.size(2, 9))
    delay, hits = _compare(study, "noise", 10 ** (dbm / 10 - 3))
    _delay_figure(study, "weak_fronthaul", dbm, "noise, dBm", delay)
    behind = _behind(delay, "OCEB")
    for at in (0, -1):
        study.observe(
            f"The ranking at the paper's defaults, with {dbm[at]:g} dBm of noise",
            f"Behind ICP: OCEB {behind[at]:.1f}%, OCFBOB {_behind(delay, 'OCFBOB')[at]:.1f}%. "
            + "Hit ratios: "
            + ", ".join(f"{name} {hits[name][at]:.4f}" for name in list(METHODS)[:3]),
            "not claimed",
        )


def _compare(
    study: Study, key: str, values: Iterable[float], **fixed: float
) -> tuple[Curves, Curves]:
    """Return each method's delay, with the proven bound, and each method's hit ratio."""
    vary = {key: [float(value) for value in values]}
    fixed = fixed if key == "noise" else fixed | {"noise": NOISE}
    table = study.sweep("buffer", vary, fixed=fixed, methods=[*METHODS.values(), "best"])
    delay, hits = (
        {label: table.where(method=method)[column] for label, method in METHODS.items()}
        for column in ("objective", "hit_ratio")
    )
    return delay | {"bound": table.where(method="best")["bound"]}, hits


def _draw(ax: Axes, x: NDArray[Any], curves: Curves, **labels: str) -> None:
    for name, (style, size) in STYLES.items():  # unlike sizes keep coinciding curves in view
        ax.plot(x, curves[name], style, label=name, fillstyle="none", markersize=size)
    ax.set(**labels)
    ax.legend()


def _delay_figure(study: Study, name: str, x: NDArray[Any], xlabel: str, delay: Curves) -> None:
    behind = {method: _behind(delay, method, "bound") for method in METHODS}
    with study.figure(name, panels=2) as (left, right):
        _draw(left, x, delay, xlabel=xlabel, ylabel=DELAY)
        _draw(right, x, behind, xlabel=xlabel, ylabel="% above the proven bound")


def _claim_icp_leads(study: Study, delay: Curves) -> None:
    behind = {name: _behind(delay, name) for name in ("OCEB", "OCFBOB")}
    study.claim(
        "ICP has less delay than OCEB and OCFBOB",
        "; ".join(
            f"{name} is {b.min():.2f} to {b.max():.2f}% behind" for name, b in behind.items()
        ),
        all(b.min() > 0 for b in behind.values()),
    )


def _claim_trend(study: Study, trend: str, delay: Curves, sign: int) -> None:
    study.claim(
        f"The delay of every method {trend}",
        f"ICP goes from {delay['ICP'][0]:.3f} to {delay['ICP'][-1]:.3f} s",
        all(_falls(sign * delay[name]) for name in METHODS),
    )


def _behind(delay: Curves, name: str, leader: str = "ICP") -> NDArray[Any]:
    return 100 * (delay[name] / delay[leader] - 1)


def _falls(values: NDArray[Any]) -> bool:
    return bool(np.all(np.diff(values) <= ROUNDING))


def _where(x: NDArray[Any], holds: NDArray[Any]) -> str:
    if holds.all() or not holds.any():
        return f"{x[0]:g} to {x[-1]:g}, {'at every point' if holds.all() else 'nowhere'}"
    return ", ".join(f"{value:g}" for value in x[holds]) + " only"


if __name__ == "__main__":
    figures = [figure_3, figure_4, figures_5_and_6, figure_7, figure_8, figures_9_and_10]
    raise SystemExit(main(__file__, [*figures, weak_fronthaul]))
