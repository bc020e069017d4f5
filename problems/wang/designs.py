"""The joint and competitive designs against the baselines."""

from typing import Any

import numpy as np

import cvxcache as cc
from problems.kit import Study

DESIGNS = {
    "joint": {"method": "best"},
    "competitive": {"method": "best-response", "problem": "game"},
    "hybrid": {"method": "hybrid"},
}
BASELINES = {name: {"method": name} for name in ("most-popular", "iid")}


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
    with study.figure(panels=2) as panels:
        for ax, table, x in zip(panels, tables, ("K2", "Zipf exponent"), strict=True):
            table.plot(ax=ax)
            ax.set(xlabel=x, ylabel="success probability")
    by_size, by_zipf = ({m: t.where(method=m)["objective"] for m in methods} for t in tables)
    value = {m: np.append(by_size[m], by_zipf[m]) for m in methods}
    rise = min(np.diff(curve).min() for curve in (*by_size.values(), *by_zipf.values()))
    study.claim(
        "Every scheme improves with the cache size and the Zipf exponent",
        f"the least rise between neighbouring points is {rise:+.4f}",
        rise > 0,
    )
    baseline = np.max([value[m] for m in ("hybrid", *BASELINES)], axis=0)
    places = np.array([f"K2 = {k}" for k in sizes] + [f"exponent {z}" for z in exponents])
    for design in ("joint", "competitive"):
        lead = value[design] / baseline - 1
        behind = ", ".join(places[lead < -1e-9])
        study.claim(
            f"The {design} design beats all three baselines",
            f"{lead.min():+.2%} to {lead.max():+.2%} against the best of them"
            + (f"; behind at {behind}" if behind else ""),
            not behind,
        )
    for end, size, rival in ((-1, "large", "most-popular"), (0, "small", "hybrid")):
        for name, curves, at in (("K2", by_size, sizes), ("Zipf exponent", by_zipf, exponents)):
            leads = [curves[m][end] / curves[rival][end] - 1 for m in ("joint", "competitive")]
            study.claim(
                f"At a {size} {name} both designs perform like {rival} (we take 2%)",
                f"at {at[end]}, joint is {leads[0]:+.1%} and competitive {leads[1]:+.1%} from it",
                np.abs(leads).max() < 0.02,
            )
    bound = np.concatenate([t.where(method="joint")["bound"] for t in tables])
    study.claim(
        "Algorithm 2 reaches a stationary point (no more is claimed)",
        f"it ends within {np.max(bound / value['Algorithm 2'] - 1):.1e} of the proven bound, and "
        f"`best` within {np.max(bound / value['joint'] - 1):.1e}",
        max(t.where(method="Algorithm 2")["stationarity"].max() for t in tables) < 1e-3,
    )


def placement(result: cc.Result) -> dict[str, Any]:
    """Return the placement as a column of the sweep."""
    return {"placement": result.variables["placement"].tolist()}


def figure_6(study: Study) -> None:
    """The caching probabilities, where the first tier is strong and where it is weak."""
    cases = [(k, *pair) for k in (55, 35) for pair in ((1.3e-6, 2.2e-6), (9e-9, 3.5e-6))]
    top: dict[str, list[Any]] = {"joint": [], "hybrid": []}
    files: dict[str, list[int]] = {design: [] for design in DESIGNS}
    with study.figure(panels=4) as axes:
        for ax, (first, *density) in zip(axes, cases, strict=True):
            fixed = caches(first, 35) | {f"tiers[{m}].density": d for m, d in enumerate(density)}
            table = study.sweep("multicast", fixed=fixed, methods=DESIGNS, measure=placement)
            for index, row in enumerate(table):
                design, rows = row["method"], np.array(row["placement"])
                style: dict[str, Any] = {"color": f"C{index}", "linewidth": 3.2 - index}
                for tier, dash in enumerate(("-", "--")):
                    label = f"{design}, tier {tier + 1}"
                    ax.plot(np.arange(1, 501), rows[tier], dash, label=label, **style)
                files[design].append(row["files_cached"])
                if design in top:
                    top[design].append(rows[int(density[0] < 1e-6), [0, 4]])
            ax.set(xlabel="file", ylabel="caching probability", xlim=(0, 300))
            ax.set_title(f"caches {first} and 35, densities {density[0]:g} and {density[1]:g}")
            ax.legend(fontsize="small")
    for design, chances in top.items():
        most, fifth = np.min(chances, axis=0)
        study.claim(
            f"In the {design} design, the tier with the higher received power stores the top files",
            f"with chance {most:.2f} for file 1 and {fifth:.2f} or more for file 5, in every panel",
            most > 0.99,
        )
    study.claim(
        "The joint and competitive designs offer much more file diversity than hybrid",
        "files stored anywhere, by panel: "
        + "; ".join(f"{design} {', '.join(map(str, counts))}" for design, counts in files.items()),
        np.all(np.minimum(files["joint"], files["competitive"]) > np.array(files["hybrid"])),
    )
