"""Figs. 3 to 6 of Ye et al., "Optimal Caching Designs for Perfect, Imperfect and Unknown File
Popularity Distributions in Large-Scale Multi-Tier Wireless Networks". The presets `multitier`,
`robust` and `online` are the setting of its Section VI.
"""

from typing import Any

import numpy as np

import cvxcache as cc
from problems.kit import Study, main
from problems.ye.panels import (
    CACHES,
    STAND_IN,
    Axis,
    Panel,
    claim_leads,
    claim_rises,
    compare,
    draw,
    observe_stand_in,
    setting,
)

BASELINES = {"most popular": "most-popular", "i.i.d.": "iid", STAND_IN: "per-tier"}
ALGORITHM_1: dict[str, Any] = {"method": "parallel-sca", "max_iterations": 20}
USUAL = "Alg. 3, U = 200"
PERFECT = {"Alg. 1": ALGORITHM_1} | {name: {"method": m} for name, m in BASELINES.items()}


def figure_3(study: Study) -> None:
    """The convergence of the three algorithms, all from the uniform placement."""
    fixed, users = setting(study), study.size([20, 200], [50, 200, 800])

    def histories(problem: str, method: dict[str, Any], vary: Any = None, **more: Any) -> Any:
        table = study.sweep(problem, vary, methods={"": method}, measure=_history, **more)
        return np.array([row["history"] for row in table])

    first = histories("multitier", ALGORITHM_1 | {"tolerance": 0}, fixed=fixed)[0]
    second = histories("robust", _algorithm_2(study), fixed=fixed)[0]
    third = histories(
        "online",
        {"method": "stochastic-sca"},
        {"observations.users": users},
        fixed=fixed | {"observations.slots": _slots(study)},
        seeds=_seeds(study),
    )
    third = third.reshape(len(users), _seeds(study), -1).mean(axis=1)
    known, worst = (study.sweep(p, fixed=fixed)["bound"][0] for p in ("multitier", "robust"))
    curves = {"Alg. 1": (first, known), "Alg. 2": (second, worst)}
    curves |= {f"Alg. 3, U = {u}": (row, known) for u, row in zip(users, third, strict=True)}
    with study.figure(panels=2) as (left, right):
        for name, (history, bound) in curves.items():
            left.plot(history, label=name)
            right.semilogy(100 * (1 - history / bound))
        left.set(ylabel="success probability, or its worst case")
        right.set(ylabel="% below the proven bound")
        right.yaxis.set_major_formatter("{x:g}")
        for ax in (left, right):
            ax.set_xscale("symlog", linthresh=1, linscale=0.3)
            ax.set(xlabel="iteration, or slot", xlim=(0, None))
            ax.xaxis.set_major_formatter("{x:g}")
        left.legend()
    short = {n: 100 * (1 - curves[n][0] / curves[n][1]) for n in ("Alg. 1", "Alg. 2", USUAL)}
    study.observe(
        "The algorithms end in a few iterations",
        "Below the bound: "
        + "; ".join(
            f"{name} by {s[:11][-1]:.2f}% after 10 and {s[-1]:.2f}% after {s.size - 1}"
            for name, s in short.items()
        ),
        "the paper gives no number",
    )
    last = curves[USUAL][0][-1]
    study.claim(
        "Algs. 1 and 3 end alike, and above Alg. 2",
        f"{first[-1]:.4f} and {last:.4f} with U = 200, against {second[-1]:.4f}",
        abs(first[-1] - last) < min(last, first[-1]) - second[-1],
    )
    study.claim(
        "Alg. 3 converges faster with more users",
        ", ".join(f"{row[-1]:.4f} with U = {u}" for u, row in zip(users, third, strict=True)),
        np.all(np.diff(third[:, 1:], axis=0) > 0),
    )


def figure_4(study: Study) -> None:
    """A known popularity: against the caches and the Zipf exponent."""
    panels = [compare(study, "multitier", axis, PERFECT) for axis in _axes(study)]
    draw(study, panels, "success probability")
    claim_rises(study, panels)
    claim_leads(study, panels)
    observe_stand_in(study, panels)
    model = cc.load("multitier")
    bound, rng = cc.solve(model).bound, np.random.default_rng(0)
    starts = [model.start(rng) for _ in range(study.size(2, 50))]
    ends = np.array([cc.solve(model, start=start, **ALGORITHM_1).objective for start in starts])
    short = 100 * (1 - ends / bound)
    rivals = max(cc.solve(model, method).objective for method in ("most-popular", "iid"))
    study.claim(
        "An arbitrary start does better than the baselines",
        f"From {ends.size} random starts, Alg. 1 ends {short.min():.2f} to {short.max():.2f}% "
        "below the bound",
        ends.min() > rivals,
    )


def figure_5(study: Study) -> None:
    """An estimated popularity: against the caches, the Zipf exponent and the error's limit."""
    methods = PERFECT | {"Alg. 1": {"method": "nominal"}}
    methods = {"Alg. 2": _algorithm_2(study), **methods}
    errors = study.size([0.25, 0.45], [0.05, 0.25, 0.45, 0.65])
    axes = [*_axes(study), Axis("uncertainty.relative", errors, "relative error ϵ")]
    *panels, error = (compare(study, "robust", axis, methods) for axis in axes)
    draw(study, [*panels, error], "worst-case success probability")
    claim_rises(study, panels)
    claim_rises(study, [error], falls=True)
    claim_leads(study, [*panels, error], "the ranges. It is reproduced at every other point")
    observe_stand_in(study, [*panels, error])
    _claim_lead_grows(study, error, "grows with ϵ", 1, "the range of ϵ. It is reproduced from 0.45")


def figure_6(study: Study) -> None:
    """An unknown popularity: against the caches, the Zipf exponent and the slots of an estimate."""
    estimate = {"method": "estimate-then-solve"}
    methods: dict[str, dict[str, Any]] = {"Alg. 3": {"method": "stochastic-sca"}}
    for name, known in PERFECT.items():
        methods[name] = known | estimate | {"options.method": known["method"]}
    counted = study.size([1, 10], [1, 2, 5, 10, 20, 50, 100, 200])
    axes = [*_axes(study), Axis("options.slots", counted, "estimate's slots L", "log")]
    fixed = {"observations.slots": _slots(study)}
    *panels, slots = (
        compare(study, "online", axis, methods, seeds=_seeds(study), fixed=fixed) for axis in axes
    )
    draw(study, [*panels, slots], "expected success probability")
    claim_rises(study, panels)
    claim_rises(study, [slots], but="Alg. 3")
    claim_leads(study, panels)
    claim_leads(study, [slots], "the range of L. It is reproduced up to 20")
    observe_stand_in(study, [*panels, slots])
    _claim_lead_grows(
        study, slots, "grows as L falls", -1, "the range of L. It is reproduced up to 100"
    )
    perfect = [compare(study, "multitier", panel.axis, PERFECT) for panel in panels]
    change = {
        name: max(
            np.max(np.abs(ours.curves[name] / theirs.curves[name.replace("3", "1")] - 1))
            for ours, theirs in zip(panels, perfect, strict=True)
        )
        for name in methods
        if name != STAND_IN
    }
    study.observe(
        "Each scheme is very close to its value in Fig. 4",
        "With L = 5 it differs by up to "
        + ", ".join(f"{value:.1%} ({name})" for name, value in change.items()),
        "the paper gives neither L nor a number",
    )
    usual = list(perfect[1].x).index(0.55)
    off = [slots.curves[n] / perfect[1].curves[n][usual] - 1 for n in PERFECT if n != STAND_IN]
    most = np.abs(off).max(axis=0)
    study.claim(
        "The schemes that use an estimate approach their values in Fig. 4",
        f"They differ by up to {most[0]:.1%} with L = 1, and {most[-1]:.1%} with L = {counted[-1]}",
        np.all(np.diff(most) < 0),
    )


def _axes(study: Study) -> list[Axis]:
    femto, step = study.size(([4, 8], 2), ([20, 40, 60, 80], 20))
    caches = [(k + 2 * step, k + step, k) for k in femto]
    zipf = study.size([0.55, 1.05], [0.3, 0.55, 0.8, 1.05])
    return [
        Axis(CACHES, caches, "smallest cache K₃"),
        Axis("popularity.zipf", zipf, "Zipf exponent γ"),
    ]


def _algorithm_2(study: Study) -> dict[str, Any]:
    return {"method": "cgp", "max_iterations": study.size(3, 30)}


def _slots(study: Study) -> int:
    return study.size(10, 200)


def _seeds(study: Study) -> int:
    return study.size(1, 3)


def _history(result: cc.Result) -> dict[str, list[float]]:
    return {"history": list(result.history)}


def _claim_lead_grows(study: Study, panel: Panel, trend: str, sign: int, matters: str) -> None:
    leads = panel.leads()
    study.claim(
        f"The lead of {panel.proposed} over each other scheme {trend}",
        f"From {panel.x[0]:g} to {panel.x[-1]:g}: "
        + ", ".join(f"{lead[0]:.4f} to {lead[-1]:.4f} ({name})" for name, lead in leads.items()),
        all(np.all(sign * np.diff(lead) > 0) for lead in leads.values()),
        matters=matters,
    )


if __name__ == "__main__":
    raise SystemExit(main(__file__, [figure_3, figure_4, figure_5, figure_6]))
