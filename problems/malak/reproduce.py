"""Figures 2 to 4 of Malak et al., "Transmission Delay Minimization via Joint Power Control and
Caching in Wireless HetNets". Figure 1 is a drawing."""

from time import process_time
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import cvxcache as cc
from cvxcache.core.fields import Array
from cvxcache.core.run import Iterate
from problems.kit import Study, main

POLICIES = ("LRU", "LFU", "FIFO")
STYLES = {"ALT": "C0o-", "SUB": "C1x--", "LRU": "C2s-", "LFU": "C3^-", "FIFO": "C4v-"}
REDRAWN = {"demand.requests": 3000, "demand.rate": 0.01}
"""Each of the 30 users spreads its rate of 1 over 100 draws: it asks for a new item each time."""


def delay(result: cc.Result) -> dict[str, float]:
    """Return a replacement policy's mean delay over time, or a fixed placement's delay."""
    return {"delay": result.metrics.get("replay_delay", result.objective)}


def means(study: Study, vary: dict[str, Any], methods: dict[str, Any]) -> dict[str, Array]:
    """Return each method's mean delay at each level of the one key in `vary`, and all the gaps."""
    table = study.sweep("multihop", vary, methods=methods, seeds=study.size(1, 15), measure=delay)
    found = {name: table.where(method=name).summary("delay")["mean"] for name in methods}
    return found | {"gap": table["gap"]}


def curves(study: Study, vary: dict[str, Any]) -> dict[str, Array]:
    """Return the `means` of every method, on kept and on redrawn requests."""
    replay = {"options.draws": study.size(1000, 20_000)}
    methods: dict[str, dict[str, Any]] = {
        "optimum": {"method": "best"},
        "ALT": {"method": "alternating"},
        "SUB": {"method": "subgradient", "max_iterations": study.size(100, 2000)},
        "selective LFU": {"method": "lfu", "options.selective": True} | replay,
        "ALT, redrawn": {"method": "alternating"} | REDRAWN,
    }
    for name in POLICIES:
        methods[name] = {"method": name.lower()} | replay
        methods[f"{name}, redrawn"] = methods[name] | REDRAWN
    return means(study, vary, methods)


def draw(axes: list[Axes], levels: list[int], found: dict[str, Array], label: str) -> None:
    """Draw the policies on the same requests as ours, and beside that on redrawn requests."""
    left, right = axes
    for name, style in STYLES.items():
        left.plot(levels, found[name], style, label=name, markersize=4)
        if name != "SUB":
            name = f"{name}, redrawn"
            right.plot(levels, found[name], style, label=name, markersize=4)
    left.plot(levels, found["optimum"], "k:", label="best")
    right.plot(levels, found["ALT"], "C0o--", label="ALT, one snapshot", markersize=4)
    right.sharey(left)
    right.autoscale()
    for ax, title in zip(axes, ("Each user keeps its item", "Users redraw items"), strict=True):
        ax.set(xlabel=label, ylabel="total delay", title=title)
        ax.legend()


def gain(found: dict[str, Array], ours: str, policy: str) -> Array:
    """Return how much less delay we have than a policy, in per cent."""
    return np.asarray(100 * (1 - found[ours] / found[policy]))


def spans(found: dict[str, Array], ours: str, suffix: str = "") -> tuple[str, Array]:
    """Return the range of our gain over each policy in words, and all the gains."""
    gains = np.array([gain(found, ours, name + suffix) for name in POLICIES])
    words = (f"{n} {g.min():z.1f} to {g.max():z.1f}%" for n, g in zip(POLICIES, gains, strict=True))
    return ", ".join(words), gains


def figure_2(study: Study) -> None:
    """Delay against cache size."""
    sizes = study.size([1, 4, 8], [1, 2, 3, 4, 5, 6, 7, 8])
    levels = {c: {"layout.cache": c, "layout.macro_cache": min(2 * c, 8)} for c in sizes}
    found = curves(study, {"cache": levels})
    with study.figure(panels=2) as axes:
        draw(axes, sizes, found, "items in a small cell")
    for reading, ours, suffix in (
        ("the same requests for all", "ALT", ""),
        ("redrawn requests for all", "ALT, redrawn", ", redrawn"),
        ("one snapshot for ALT, redrawn for the policies", "ALT", ", redrawn"),
    ):
        words, gains = spans(found, ours, suffix)
        at_four = gains[:, sizes.index(4)].max()
        claim = f"At least 15% less delay, and up to 50% at 4 items ({reading})"
        study.claim(claim, f"{words}; {at_four:.1f}% at 4", gains.min() >= 15 and at_four >= 45)
    last = max(gain(found, "ALT", name)[-1] for name in POLICIES)
    unlike = min(gain(found, "ALT", f"{name}, redrawn")[-1] for name in POLICIES)
    measured = (
        f"At {sizes[-1]} items ALT gains at most {last:z.1f}% on the same requests, "
        f"and at least {unlike:.1f}% for one snapshot against redrawn"
    )
    study.claim("Only SUB and ALT reach the least delay with large caches", measured, last > 1)
    behind = {name: gain(found, "optimum", name).max() for name in ("ALT", "SUB", "selective LFU")}
    measured = ", ".join(f"{name} {value:z.2f}%" for name, value in behind.items())
    measured = f"Most behind `best` (largest proven gap {np.nanmax(found['gap']):.1g}): {measured}"
    study.claim("SUB and ALT perform alike", measured, max(behind["ALT"], behind["SUB"]) < 1)


def figure_3(study: Study) -> None:
    """Delay against the power budget."""
    budgets = study.size([25, 400], [25, 50, 100, 200, 400])
    found = curves(study, {"layout.power": budgets})
    with study.figure(panels=2) as axes:
        draw(axes, budgets, found, "power budget of each station")
    names = ("ALT", "SUB", *POLICIES)
    falls = [100 * (1 - found[name][-1] / found[name][0]) for name in names]
    study.claim(
        "Every method's delay falls alike with power",
        f"By {min(falls):.0f} to {max(falls):.0f}% from {budgets[0]} to {budgets[-1]}",
        all(np.all(np.diff(found[name]) < 0) for name in names),
    )
    words, gains = spans(found, "ALT")
    study.claim("LFU is the best of the policies", words, np.all(gains.argmin(axis=0) == 1))
    study.claim(
        "25% less delay than LFU",
        "; ".join(
            f"{(g := gain(found, ours, policy)).min():.1f} to {g.max():.1f}% {reading}"
            for reading, ours, policy in (
                ("on the same requests", "ALT", "LFU"),
                ("on redrawn requests", "ALT, redrawn", "LFU, redrawn"),
                ("for one snapshot against redrawn", "ALT", "LFU, redrawn"),
            )
        ),
        gains[1].max() >= 22.5,
    )


def slow_backhaul(study: Study) -> None:
    """Not in the paper: the gain with Fig. 3's caches, against the wires' delay, which it omits."""
    factors = study.size([1, 100], [1, 3, 10, 30, 100, 300])
    replay = {"options.draws": study.size(1000, 20_000)}
    methods: dict[str, Any] = {"ALT": {"method": "alternating"}}
    methods |= {name: {"method": name.lower()} | replay for name in POLICIES}
    wirings = {
        "Small cells relay by radio": {"layout.backhaul": 0.678},
        "Small cells have wires": {"layout.backhaul": 0.678, "layout.small_backhaul": 2.319},
    }
    with study.figure(panels=2) as axes:
        for ax, (title, wires) in zip(axes, wirings.items(), strict=True):
            levels = {k: {key: k * d for key, d in wires.items()} for k in factors}
            found = means(study, {"factor": levels}, methods)
            for name in POLICIES:
                ax.semilogx(factors, gain(found, "ALT", name), STYLES[name], label=name)
            ax.axhspan(15, 50, color="0.9", label="the paper's gain")
            ax.set(xlabel="factor on the wires' delay", ylabel="ALT's gain, %", title=title)
            ax.legend()
            gains = spans(found, "ALT")[1]
            ends = (
                f"{name} {g[0]:z.1f} and {g[-1]:z.1f}%"
                for name, g in zip(POLICIES, gains, strict=True)
            )
            study.claim(
                f"At least 15% less delay, for some wire delay ({title.lower()})",
                f"At 1 and {factors[-1]} times our delays: {', '.join(ends)}",
                gains.min(axis=0).max() >= 15,
            )


def trace(problem: cc.Multihop, method: str, iterations: int) -> tuple[Array, Array]:
    """Return the processor seconds and the relaxed delay at each iterate."""
    steps = [(process_time(), problem.start())]

    def record(step: Iterate) -> None:
        steps.append((process_time(), step.point))

    tolerance = 0 if method == "subgradient" else None
    cc.solve(problem, method, callback=record, max_iterations=iterations, tolerance=tolerance)
    seconds, points = zip(*steps, strict=True)
    return np.array(seconds) - seconds[0], np.array([problem.relaxed_delay(p) for p in points])


def figure_4(study: Study) -> None:
    """The relaxed delay against time, on the preset's layout."""
    problem = cc.load("multihop")
    assert isinstance(problem, cc.Multihop)
    optimum, limit = cc.solve(problem, "exact").objective, study.size(400, 2000)
    runs = {
        "ALT": trace(problem, "alternating", limit),
        "SUB": trace(problem, "subgradient", limit),
    }
    excess = {name: np.minimum.accumulate(run[1]) / optimum - 1 for name, run in runs.items()}
    with study.figure(panels=2) as (left, right):
        for name, (seconds, delays) in runs.items():
            shown = seconds <= 10 * runs["ALT"][0][-1]
            left.plot(1000 * seconds[shown], delays[shown], ".-", label=name)
        left.axhline(optimum, color="black", linestyle=":", label="optimum")
        left.set(xlabel="processor time, ms", ylabel="relaxed delay")
        left.legend()
        right.plot(np.log10(excess["SUB"]), "C1")
        right.set(xlabel="iteration of SUB", ylabel="log10 of the least relative excess")
    near = {name: int(np.argmax(excess[name] <= 1e-3)) or -1 for name in runs}
    ratio = runs["SUB"][0][near["SUB"]] / runs["ALT"][0][near["ALT"]]
    study.claim(
        "SUB and ALT reach the minimum in similar times",
        f"To within 0.1%, ALT needs iteration {near['ALT']} and SUB {near['SUB']}, "
        f"which takes about {float(f'{ratio:.1g}'):g} times as long",
        1 / 3 <= ratio <= 3,
    )
    removed = {name: 1 - excess[name][1] / excess[name][0] for name in runs}
    longer = runs["ALT"][0][1] / runs["SUB"][0][1]
    study.claim(
        "ALT falls much more steeply at first",
        f"The first iteration of SUB removes {removed['SUB']:.0%} of the excess. That of ALT "
        f"removes {removed['ALT']:.0%}, and takes about {float(f'{longer:.1g}'):g} times as long",
        removed["ALT"] / longer > 2 * removed["SUB"],
    )
    tenth = excess["SUB"].size // 10
    early, late = (excess["SUB"][a] / excess["SUB"][b] for a, b in ((0, tenth), (tenth, -1)))
    study.claim(
        "SUB converges at a linear rate (Lemma 2)",
        f"The excess falls {early:.0f}-fold in the first {tenth} iterations, "
        f"and {late:.1f}-fold in the next {excess['SUB'].size - 1 - tenth}",
        late >= early,
    )


if __name__ == "__main__":
    raise SystemExit(main(__file__, [figure_2, figure_3, figure_4, slow_backhaul]))
