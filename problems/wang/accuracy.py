"""Theorem 1 and its limit, against the simulated network."""

from collections.abc import Mapping
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import cvxcache as cc
from problems.kit import Study

TEN_FILES = {
    "popularity.files": 10,
    "popularity.zipf": 1,
    "tiers[0].cache": 3,
    "tiers[1].cache": 2,
    "tiers[0].power": 10**1.5,
    "rate": 35e4,
}
EVERY_COMBINATION = {
    "macro": list(combinations(range(10), 3)),
    "pico": list(combinations(range(10), 2)),
}


def simulated(result: cc.Result, samples: int, options: Mapping[str, Any]) -> dict[str, float]:
    """Return the success probability and the macro's mean load, simulated and by Theorem 1."""
    found = cc.simulate(result, samples=samples, confidence=0.95, options=options)
    rows = {"success": found["success probability"], "load": found["mean load of macro"]}
    parts = ("mean", "low", "high", "predicted")
    return {f"{name} {part}": getattr(row, part) for name, row in rows.items() for part in parts}


def draw(ax: Axes, table: cc.SweepTable, x: str, name: str, colour: str, label: str) -> None:
    """Draw Theorem 1 as a line, and the simulation as points with their intervals."""
    mean, low, high = (table[f"{name} {part}"] for part in ("mean", "low", "high"))
    ax.plot(table[x], table[f"{name} predicted"], color=colour, label=label)
    ax.errorbar(table[x], mean, [mean - low, high - mean], fmt="o", color=colour, ms=4, capsize=3)


def figure_2(study: Study) -> None:
    """Success against SNR and user density, for ten files and equally likely combinations."""
    levels = study.size([100, 120], [80, 90, 100, 110, 120, 140])
    densities = study.size([3e-5], [3e-6, 1e-5, 3e-5])
    table = study.sweep(
        "multicast",
        {"snr": {db: {"noise": 10 ** (-db / 10)} for db in levels}, "user_density": densities},
        fixed=TEN_FILES,
        methods=["uniform"],
        measure=partial(
            simulated,
            samples=study.size(5000, 100_000),
            options={"combinations": EVERY_COMBINATION},
        ),
    )
    limit = table["objective"][0]
    with study.figure() as (ax,):
        for index, users in enumerate(densities):
            rows = table.where(user_density=users)
            draw(ax, rows, "snr", "success", f"C{index}", f"{users:g} users per square metre")
        ax.axhline(limit, color="black", linestyle="--", linewidth=1, label="Corollary 1")
        ax.set(xlabel="P/N0, dB", ylabel="success probability")
        ax.set_title("Theorem 1 (lines) and simulation (points)")
        ax.legend()
    error = np.abs(table["success predicted"] - table["success mean"]).max()
    half = np.max(table["success high"] - table["success low"]) / 2
    study.claim(
        "Theorem 1 matches the simulation",
        f"It differs by at most {error:.4f}; the intervals are up to ±{half:.4f}",
        error < half,
        matters="the size of the simulation",
    )
    excess = table.where(snr=120, user_density=3e-5)["success mean"][0] / limit - 1
    study.observe(
        "Corollary 1 is good from 120 dB and 3e-5 users per square metre",
        f"The simulated success there is {excess:.1%} above it",
        "the paper gives no number",
    )


def theorem_1_error(study: Study) -> None:
    """The same comparison for the optimal design of Section VI, which the paper does not make."""
    table = study.sweep(
        "multicast",
        {"user_density": study.size([3e-5, 1e-3], [3e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3])},
        fixed={"noise": 1e-12},
        measure=partial(simulated, samples=study.size(2000, 100_000), options={}),
    )
    limit = table["objective"][0]
    with study.figure(panels=2) as (left, right):
        for ax, name in ((left, "success"), (right, "load")):
            draw(ax, table, "user_density", name, "C0", "Theorem 1 (points: simulation)")
            ax.set(xscale="log", xlabel="users per square metre")
        left.axhline(limit, color="black", linestyle="--", linewidth=1, label="Corollary 1")
        left.set_ylabel("success probability")
        right.set_ylabel("files that a serving macro sends")
        left.legend()
    error = table["success predicted"] - table["success mean"]
    half = (table["success high"] - table["success low"]) / 2
    columns = {
        "users per m²": [f"{users:g}" for users in table["user_density"]],
        "simulated": [
            f"{m:.4f} ± {h:.4f}" for m, h in zip(table["success mean"], half, strict=True)
        ],
        "Theorem 1": [f"{value:.4f}" for value in table["success predicted"]],
        "error": [f"{value:+.4f}" for value in error],
        "macro load, simulated": [f"{value:.2f}" for value in table["load mean"]],
        "macro load, Theorem 1": [f"{value:.2f}" for value in table["load predicted"]],
    }
    study.table(list(columns), zip(*columns.values(), strict=True))
    study.observe(
        "Theorem 1 with 500 files",
        f"It differs from the simulation by at most {np.abs(error).max():.4f}, or "
        f"{np.abs(error / table['success mean']).max():.1%}",
        "not claimed",
    )
    excess = table.where(user_density=3e-5)["success mean"][0] / limit - 1
    study.observe(
        "Corollary 1 with 500 files",
        f"At 3e-5 users per square metre the simulated success is {excess:.0%} above it",
        "not claimed",
    )
