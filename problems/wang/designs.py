"""The joint and competitive designs against the baselines."""

from typing import Any

import numpy as np

import cvxcache as cc
from problems.kit import Study

HYBRID = "hybrid (stand-in)"
DESIGNS = {
    "joint": {"method": "best"},
    "competitive": {"method": "best-response", "problem": "game"},
    HYBRID: {"method": "hybrid"},
}
BASELINES = {name: {"method": name} for name in ("most-popular", "iid")}
STYLES = {
    "joint": ("C0o-", 11),
    "Algorithm 2": ("kx:", 5),
    "competitive": ("C1s--", 7),
    HYBRID: ("C2^-.", 7),
    "most-popular": ("C3v-", 6),
    "iid": ("C4D-", 5),
}


def caches(first: int, second: int) -> dict[str, Any]:
    """Return the scenario keys for caches K1 and K2."""
    return {"tiers[0].cache": first, "tiers[1].cache": second}


def figure_5(study: Study) -> None:
    """Success against the cache size and the Zipf exponent."""
    sizes = study.size([5, 35, 215], [5, 15, 35, 65, 95, 125, 155, 185, 215])
    exponents = study.size([0.2, 2.0], [0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4, 1.7, 2.0])
    axes = {"K2": {k: caches(k + 20, k) for k in sizes}, "popularity.zipf": exponents}
    methods = DESIGNS | BASELINES | {"Algorithm 2": {"method": "bsum"}}
    tables = [study.sweep("multicast", {x: axes[x]}, methods=methods) for x in axes]
    by_size, by_zipf = ({m: t.where(method=m)["objective"] for m in methods} for t in tables)
    bounds = [table.where(method="joint")["bound"] for table in tables]
    with study.figure(panels=4) as panels:
        columns = ("K2", sizes, by_size), ("Zipf exponent", exponents, by_zipf)
        for column, (label, x, curves) in enumerate(columns):
            top, gap = panels[column::2]
            for name, (look, size) in STYLES.items():
                style: dict[str, Any] = {"label": name, "markersize": size, "fillstyle": "none"}
                top.plot(x, curves[name], look, **style)
                gap.semilogy(x, np.maximum(1 - curves[name] / bounds[column], 1e-9), look, **style)
            top.set(xlabel=label, ylabel="success probability")
            gap.set(xlabel=label, ylabel="relative distance to the proven bound")
        top.figure.legend(handles=top.lines, loc="outside upper center", ncols=len(STYLES))
    value = {m: np.append(by_size[m], by_zipf[m]) for m in methods}
    rise = min(
        np.diff(each[m]).min() for each in (by_size, by_zipf) for m in methods if m != HYBRID
    )
    study.claim(
        "Every scheme improves with the cache size and the Zipf exponent",
        f"The least rise between neighbouring points is {rise:+.4f}",
        rise > 0,
    )
    for design in ("joint", "competitive"):
        lead = value[design] / np.max([value[m] for m in BASELINES], axis=0) - 1
        study.claim(
            f"The {design} design beats Baselines 1 and 2",
            f"{lead.min():+.2%} to {lead.max():+.2%} against the better of them",
            lead.min() > 0,
        )
    ratios = {design: value[design] / value[HYBRID] - 1 for design in ("joint", "competitive")}
    study.observe(
        "Both beat Baseline 3, and are like it at a small K2 or Zipf exponent",
        "Against `hybrid`: "
        + "; ".join(
            f"{design} {r.min():+.1%} to {r.max():+.1%}, with {r[0]:+.1%} at K2 = {sizes[0]} and "
            f"{r[len(sizes)]:+.1%} at exponent {exponents[0]}"
            for design, r in ratios.items()
        ),
        "a stand-in",
    )
    for name, curves, at in (("K2", by_size, sizes), ("Zipf exponent", by_zipf, exponents)):
        leads = np.max([curves[m] / curves["most-popular"] - 1 for m in ratios], axis=0)
        study.claim(
            f"At a large {name} both designs tend to most-popular",
            f"Their lead goes from {leads[0]:.1%} at {at[0]} to {leads[-1]:.2%} at {at[-1]}",
            leads.argmin() == leads.size - 1,
        )
    bound = np.concatenate(bounds)
    study.observe(
        "How near Algorithm 2's stationary point is to the optimum",
        f"It ends within {np.max(bound / value['Algorithm 2'] - 1):.1e} of the proven bound, and "
        f"`best` within {np.max(bound / value['joint'] - 1):.1e}",
        "not claimed",
    )


def placement(result: cc.Result) -> dict[str, Any]:
    """Return the placement as a column of the sweep."""
    return {"placement": result.variables["placement"].tolist()}


def figure_6(study: Study) -> None:
    """The caching probabilities, where the first tier is strong and where it is weak."""
    cases = [(k, *pair) for k in (55, 35) for pair in ((1.3e-6, 2.2e-6), (9e-9, 3.5e-6))]
    top = []
    files: dict[str, list[int]] = {design: [] for design in DESIGNS}
    with study.figure(panels=4) as axes:
        for ax, (first, *density) in zip(axes, cases, strict=True):
            fixed = caches(first, 35) | {f"tiers[{m}].density": d for m, d in enumerate(density)}
            table = study.sweep("multicast", fixed=fixed, methods=DESIGNS, measure=placement)
            for index, row in enumerate(table):
                design, rows = row["method"], np.array(row["placement"])
                style: dict[str, Any] = {
                    "color": f"C{index}",
                    "linewidth": (6, 3, 1.2)[index],
                    "alpha": (0.45, 0.8, 1)[index],
                }
                for tier, dash in enumerate(("-", "--")):
                    label = f"{design}, tier {tier + 1}"
                    ax.plot(np.arange(1, 501), rows[tier], dash, label=label, **style)
                files[design].append(row["files_cached"])
                if design == "joint":
                    top.append(rows[int(density[0] < 1e-6), [0, 4]])
            ax.set(xlabel="file", ylabel="caching probability", xlim=(0, 300))
            ax.set_title(f"caches {first} and 35, densities {density[0]:g} and {density[1]:g}")
        ax.figure.legend(handles=ax.lines, loc="outside upper center", ncols=3)
    most, fifth = np.min(top, axis=0)
    study.claim(
        "In the joint design, the tier with the higher received power stores the top files",
        f"With chance {most:.2f} for file 1 and {fifth:.2f} or more for file 5, in every panel",
        np.isclose(most, 1),
    )
    study.observe(
        "The joint and competitive designs offer much more file diversity than Baseline 3",
        "Files stored anywhere, by panel: "
        + "; ".join(f"{design} {', '.join(map(str, counts))}" for design, counts in files.items()),
        "a stand-in",
    )
