"""How quickly Algorithms 1 to 4 converge."""

from time import process_time
from typing import Any

import numpy as np

import cvxcache as cc
from problems.kit import Study
from problems.wang.designs import HYBRID, caches

NEAR = 1e-4
"""A run has settled once its objective stays within this fraction of its last value."""


def algorithms(steps: list[int], equal: bool) -> dict[str, dict[str, Any]]:
    """Return the paper's algorithms by label, Algorithm 1 once for each step constant c."""
    gradient = {"method": "gradient-projection", "max_iterations": 1000}
    return {
        **{f"Algorithm 1, c = {c}": gradient | {"options.step": c} for c in steps},
        "Algorithm 2": {"method": "bsum"},
        **({"Algorithm 3": {"method": "equal-cache"}} if equal else {}),
        "Algorithm 4": {"method": "best-response", "problem": "game"},
    }


def settling(result: cc.Result) -> int:
    """Return the iteration from which the objective stays near its last value."""
    history = np.array(result.history.objective)
    return int(np.flatnonzero(np.abs(history / history[-1] - 1) > NEAR).max(initial=0)) + 1


def progress(result: cc.Result) -> dict[str, Any]:
    """Return the history in the paper's iterations, in which only one tier moves at a time."""
    stride = 2 if result.method in ("bsum", "best-response") else 1
    return {"history": list(result.history), "stride": stride, "settled": stride * settling(result)}


def cost(result: cc.Result) -> dict[str, float]:
    """Return the least processor time, of three runs, until the method has settled."""
    assert result.model is not None
    times, ticks, settled = [], list[float](), settling(result)
    for _ in range(3):
        began = process_time()
        cc.solve(
            result.model,
            result.method,
            options=result.settings.get("options"),
            max_iterations=None if result.problem == "game" else settled,
            callback=lambda it: ticks.append(process_time()),
        )
        # A game goes on to solve the joint design, which is no part of Algorithm 4.
        ended = ticks[settled - 1] if result.problem == "game" else process_time()
        times.append(ended - began)
        ticks.clear()
    return {"milliseconds": 1e3 * min(times)}


def figure_3(study: Study) -> None:
    """The distance to the bound against iterations, from the uniform placement."""
    steps = study.size([500, 2500], [500, 1000, 1500, 2000, 2500])
    with study.figure(panels=2) as axes:
        for ax, first in zip(axes, (55, 35), strict=True):
            methods = algorithms(steps, equal=first == 35)
            fixed = caches(first, 35)
            table = study.sweep("multicast", fixed=fixed, methods=methods, measure=progress)
            bound = study.sweep("multicast", fixed=fixed)["bound"][0]
            for row in table:
                name, short = row["method"], 1 - np.array(row["history"]) / bound
                if name == "Algorithm 3":
                    ax.axhline(1 - row["objective"] / bound, color="black", ls=":", label=name)
                else:
                    across = row["stride"] * np.arange(short.size)
                    ax.semilogy(across, short, linewidth=1 if "c =" in name else 2.2, label=name)
            ax.set(xlim=(0, 150), title=f"caches {first} and 35")
            ax.set(xlabel="iteration", ylabel="relative distance to the proven bound")
            gradient = table["settled"][: len(steps)]
            bsum, game = (table.where(method=f"Algorithm {n}").rows[0] for n in (2, 4))
            study.claim(
                f"Algorithm 1's rate depends on its step, at K1 = {first}",
                f"It settles in {gradient.min()} to {gradient.max()} iterations",
                gradient.max() > gradient.min(),
            )
            study.claim(
                f"Algorithm 2 is typically faster, at K1 = {first}",
                f"It settles in {bsum['settled']} iterations, against {np.median(gradient):.0f} at "
                f"the median step; Algorithm 4 settles in {game['settled']}",
                bsum["settled"] < np.median(gradient),
            )
            study.claim(
                f"Condition (29) is met, at K1 = {first}",
                f"Its left side is {game['condition']:.3g}, against 4",
                game["condition_holds"],
            )
        ax.figure.legend(handles=ax.lines, loc="outside upper center", ncols=4, fontsize="small")


def figure_4(study: Study) -> None:
    """Computing time against the cache size and the Zipf exponent."""
    steps = study.size([1500], [500, 1000, 1500, 2000, 2500])
    sizes, exponents = (
        study.size([35], [15, 35, 55, 75, 95]),
        study.size([1], [0.2, 0.4, 0.6, 0.8, 1]),
    )
    times: dict[str, list[Any]] = {}
    with study.figure(panels=4) as axes:
        for ax, (more, x) in zip(
            axes, [(m, x) for m in (20, 0) for x in ("K2", "zipf")], strict=True
        ):
            levels: dict[float, Any] = {k: caches(k + more, k) for k in sizes}
            if x == "zipf":
                levels = {z: caches(35 + more, 35) | {"popularity.zipf": z} for z in exponents}
            methods = algorithms(steps, equal=not more) | {HYBRID: {"method": "hybrid"}}
            table = study.sweep("multicast", {x: levels}, methods=methods, measure=cost)
            for name in ("Algorithm 1", *list(methods)[len(steps) :]):
                runs = [
                    table.where(method=m)["milliseconds"] for m in methods if m.startswith(name)
                ]
                times.setdefault(name, []).append(np.min(runs, axis=0))
                colour = f"C{list(times).index(name)}"
                ax.semilogy(list(levels), times[name][-1], "o-", color=colour, label=name)
            ax.set(
                xlabel="Zipf exponent" if x == "zipf" else x,
                ylabel="processor time, ms",
                title=f"K1 = K2 + {more}".removesuffix(" + 0"),
            )
            ax.legend(fontsize="small")
    swing = {name: max(t.max() / t.min() for t in panels) for name, panels in times.items()}
    study.observe(
        "Computing times change little with the cache size or Zipf exponent",
        "Largest over least in a panel: " + ", ".join(f"{n} {s:.1f}" for n, s in swing.items()),
        "a timing",
    )
    ratios = {n: np.divide(times[HYBRID], times[f"Algorithm {n}"]) for n in (2, 4)}
    study.observe(
        "The proposed algorithms take less time than Baseline 3",
        "`hybrid` takes "
        + " and ".join(
            f"{r.min():.1f} to {r.max():.0f} times Algorithm {n}'s" for n, r in ratios.items()
        ),
        "a timing of a stand-in",
    )
    ratio = np.divide(times["Algorithm 2"][2:], times["Algorithm 3"])
    study.observe(
        "Algorithm 3 costs much less than Algorithm 2",
        f"Algorithm 2 takes {ratio.min():.1f} to {ratio.max():.1f} times as long",
        "a timing",
    )
