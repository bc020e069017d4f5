"""Fig. 4, and two statements of Section III tried on the smallest networks."""

from time import process_time

import networkx as nx
import numpy as np

import cvxcache as cc
from cvxcache.core.fields import Array
from cvxcache.core.run import Iterate
from problems.kit import Study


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
        right.semilogy(excess["SUB"], "C1")
        right.set(xlabel="iteration of SUB", ylabel="relative distance to the optimum")
    steps, seconds = runs["ALT"][1].size - 1, runs["ALT"][0][-1]
    then = excess["SUB"][np.searchsorted(runs["SUB"][0], seconds, "right") - 1]
    study.observe(
        "ALT falls more steeply at first, and both reach the minimum in similar times",
        f"ALT ends after {steps} iterations, {excess['ALT'][-1]:z.2%} above the optimum. "
        f"In the same time SUB comes within {then:.0%}",
        "a timing",
    )
    tenth = excess["SUB"].size // 10
    early, late = (excess["SUB"][a] / excess["SUB"][b] for a, b in ((0, tenth), (tenth, -1)))
    study.claim(
        "SUB converges at a linear rate (Lemma 2)",
        f"The distance falls {early:.0f}-fold in the first {tenth} iterations, "
        f"and {late:.1f}-fold in the next {excess['SUB'].size - 1 - tenth}",
        late >= early,
        matters="SUB's steps, and see (31) below",
    )


def statements(study: Study) -> None:
    """Every link has length 1 and positive power, and no node relays: (1) holds as printed."""
    graph = nx.Graph([("user", "a"), ("user", "b")])
    graph.add_node("user", position=(0, 0), cache=1)
    for name, x in (("a", -1), ("b", 1)):
        graph.add_node(name, position=(x, 0), power=1, source=[name])
    pair = cc.Multihop(graph=graph, requests=[{"item": x, "user": "user"} for x in "ab"], noise=0.1)
    one, other, middle = (
        pair.relaxed_delay(
            {
                "cached": pair.placement(np.array([y, 1 - y])),
                "powers": 1 - 0.99 * np.array([y, 1 - y]),
            }
        )
        for y in (0.0, 1.0, 0.5)
    )
    study.refute(
        "The relaxed delay is strictly quasi-convex (Proposition 2)",
        f"A user caches one of two items, and the other's source sends at full power. Either "
        f"choice has delay {one:.3f}, and their midpoint {middle:.3f}",
        middle > max(one, other),
    )

    graph = nx.Graph([("hub", "a"), ("hub", "b")])
    graph.add_node("hub", position=(0, 0), power=2, source=True)
    graph.add_nodes_from((name, {"position": (x, 0)}) for name, x in (("a", -1), ("b", 1)))
    hub = cc.Multihop(graph=graph, requests=[{"item": "f", "user": x} for x in "ab"])
    least = cc.solve(hub, "exact").objective
    rise = [
        hub.relaxed_delay(hub.start() | {"powers": np.array([1 + h, 1 - h])}) - least
        for h in (1e-1, 1e-2, 1e-3)
    ]
    study.refute(
        "The delay rises at least linearly from its minimum (31)",
        "One station serves two like users. Moving 0.1, 0.01 and 0.001 of power from one to the "
        f"other raises the delay by {rise[0]:.1e}, {rise[1]:.1e} and {rise[2]:.1e}",
        np.allclose(rise[1] / rise[2], 100, rtol=0.01),
    )
