"""Figures 2 to 4 of Malak et al., "Transmission Delay Minimization via Joint Power Control and
Caching in Wireless HetNets". Figure 1 is a drawing."""

from typing import Any

import numpy as np

from cvxcache.core.fields import Array
from problems.kit import Study, main
from problems.malak.analysis import figure_4, statements
from problems.malak.protocol import POLICIES, trial

STYLES = {"LRU": "C2s-", "LFU": "C3^--", "FIFO": "C4v:", "ALT": "C0o-", "SUB": "C1x--"}
SAME = "ALT, every slot"
WIRE_2, WIRE_3 = 0.678, 3.443
"""The delay of the macro's wire in Figs. 2 and 3, from the authors' code."""


def delays(study: Study, settings: list[tuple[int, float, float]]) -> dict[str, Array]:
    """Return each scheme's delay by (setting, layout). A setting is a cache, power and wire."""
    layouts, slots, steps = study.size((1, 5, 100), (10, 20, 2000))
    rows = [[study.keep(trial, k, *at, slots, steps) for k in range(layouts)] for at in settings]
    return {name: np.array([[one[name] for one in row] for row in rows]) for name in rows[0][0]}


def gains(found: dict[str, Array], ours: str) -> Array:
    """Return how much less mean delay `ours` has, in per cent, by (policy, setting)."""
    return np.array([100 * (1 - found[ours].mean(1) / found[name].mean(1)) for name in POLICIES])


def draw(study: Study, levels: list[int], found: dict[str, Array], label: str) -> None:
    """Draw the authors' protocol, the same demand on both sides, and the gain under each."""
    style: dict[str, Any] = {"fillstyle": "none"}
    with study.figure(panels=3) as (theirs, same, gain):
        for name, look in STYLES.items():
            theirs.plot(levels, found[name].mean(1), look, label=name, **style)
            if name != "SUB":
                curve = found[SAME if name == "ALT" else name]
                same.plot(levels, curve.mean(1), look, label=name, **style)
        for ours, face in (("ALT", "full"), (SAME, "none")):
            for name, curve in zip(POLICIES, gains(found, ours), strict=True):
                over = f"{name}, {'authors’ protocol' if ours == 'ALT' else 'equal demand'}"
                gain.plot(levels, curve, STYLES[name], label=over, fillstyle=face)
        same.sharey(theirs)
        theirs.set(xlabel=label, ylabel="total delay", title="The authors’ protocol")
        same.set(xlabel=label, ylabel="total delay", title="Equal demand")
        gain.set(xlabel=label, ylabel="less delay than the policy, %", title="ALT’s gain")
        gain.set_ylim(0, 1.45 * gain.get_ylim()[1])
        theirs.legend()
        same.legend()
        gain.legend(fontsize="x-small", ncols=2, loc="upper center")


def span(values: Array) -> str:
    """Return the range of percentages in words."""
    return f"{values.min():z.1f} to {values.max():z.1f}%"


def figure_2(study: Study) -> None:
    """Delay against cache size."""
    sizes = study.size([1, 4, 8], [1, 2, 3, 4, 5, 6, 7, 8])
    found = delays(study, [(size, 100, WIRE_2) for size in sizes])
    draw(study, sizes, found, "items in a small cell")
    gain = gains(found, "ALT")
    study.claim(
        "ALT has at least 15% less delay than the policies",
        f"{span(gain)}. Over LRU, by cache size: {', '.join(f'{g:.0f}' for g in gain[0])}%",
        gain.min() >= 15,
        matters="the layout and the number of slots",
    )
    at = sizes.index(4)
    each = 100 * (1 - found["ALT"][at] / np.max([found[name][at] for name in POLICIES], axis=0))
    study.claim(
        "It has up to 50% less at 4 items, read as a round figure",
        f"{gain[:, at].max():.1f}% in the mean, and {span(each)} by layout",
        round(each.max(), -1) >= 50,  # a run saved with their code has 46%
        matters="the layout and the number of slots",
    )
    fall = {name: 100 * (1 - d[-1].mean() / d[-2].mean()) for name, d in found.items()}
    policies = np.array([fall[name] for name in POLICIES])
    study.claim(
        "ALT and SUB level off with large caches, and the policies do not",
        f"From {sizes[-2]} to {sizes[-1]} items ALT falls by {fall['ALT']:z.1f}%, SUB by "
        f"{fall['SUB']:z.1f}% and the policies by {span(policies)}",
        max(fall["ALT"], fall["SUB"]) < policies.min(),
    )
    above = {name: 100 * (found[name] / found["bound"] - 1).max() for name in ("ALT", "SUB")}
    study.observe(
        "How near ALT and SUB come to the optimum",
        f"In every layout ALT is within {above['ALT']:.2f}% of the proven bound, and SUB within "
        f"{above['SUB']:.2f}%",
        "not claimed",
    )
    study.observe("ALT's gain with equal demand", span(gains(found, SAME)), "not claimed")


def figure_3(study: Study) -> None:
    """Delay against the power budget."""
    budgets = study.size([10, 120], [10, 20, 40, 60, 90, 120])
    found = delays(study, [(2, budget, WIRE_3) for budget in budgets])
    draw(study, budgets, found, "power budget of each station")
    curves = np.array([found[name].mean(1) for name in STYLES])
    study.claim(
        "Every method's delay falls alike with power",
        f"By {span(100 * (1 - curves[:, -1] / curves[:, 0]))} from {budgets[0]} to {budgets[-1]}",
        np.all(np.diff(curves) < 0),
    )
    gain = gains(found, "ALT")
    mean = {name: f"{found[name].mean():.0f}" for name in (*POLICIES, "selective LFU")}
    study.claim(
        "LFU is the best of the policies",
        "Mean delays: " + ", ".join(f"{name} {delay}" for name, delay in mean.items()),
        np.all(gain.argmin(axis=0) == 1),
        matters="LFU's rule for admitting an item",
    )
    study.claim("ALT has 25% less delay than LFU", span(gain[1]), gain[1].max() >= 25)
    study.observe("ALT's gain with equal demand", span(gains(found, SAME)), "not claimed")


if __name__ == "__main__":
    raise SystemExit(main(__file__, [figure_2, figure_3, figure_4, statements]))
