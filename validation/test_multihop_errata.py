"""Each departure from Malak et al., demonstrated."""

import networkx as nx
import numpy as np
import pytest

import cvxcache as cc
from cvxcache.families.multihop.methods.relaxed import relaxed_subgradient


@pytest.fixture(scope="module")
def preset():
    return cc.load("multihop")


def interior(problem, rng):
    return {"cached": problem.placement(rng.uniform(0.05, 0.2, problem.paths.node.size))} | {
        "powers": problem.start(rng)["powers"]
    }


def two_links(noise):
    """Two hubs, each with one item, send to one user who can cache one of them."""
    graph = nx.Graph([("user", "a"), ("user", "b")])
    graph.add_node("user", position=(0, 0), cache=1)
    graph.add_nodes_from((x, {"position": (1, 0), "power": 1, "source": [x]}) for x in "ab")
    return cc.Multihop(
        graph=graph, requests=[{"item": x, "user": "user"} for x in "ab"], noise=noise
    )


def test_the_relaxation_is_below_the_delay(preset):
    point = interior(preset, np.random.default_rng(0)) | {"powers": preset.start()["powers"]}
    assert preset.relaxed_delay(point) < preset.objective(point) * (1 - 1e-5)


def test_the_subgradient_is_negative_below_the_kink(preset):
    rng = np.random.default_rng(0)
    point = interior(preset, rng)
    held, powers = preset.paths.held(point["cached"]), point["powers"]
    _, by_slot, by_power = relaxed_subgradient(preset, held, powers)
    assert np.all(by_slot < 0)
    for more, stronger in ((rng.random(held.size), 0 * powers), (0 * held, powers**2 / 10)):
        ends = [
            preset.relaxed_delay(
                {"cached": preset.placement(held + h * more), "powers": powers + h * stronger}
            )
            for h in (1e-6, -1e-6)
        ]
        slope = by_slot @ more + by_power @ stronger
        assert (ends[0] - ends[1]) / 2e-6 == pytest.approx(slope, rel=1e-4)


def test_the_powers_must_move(preset):
    seen = []
    result = cc.solve(preset, "subgradient", callback=lambda step: seen.append(step.point))
    frozen = min(preset.relaxed_delay(preset.start() | {"cached": p["cached"]}) for p in seen)
    assert result.metrics["relaxed_delay"] < 0.95 * frozen


def test_the_printed_stopping_test_stops_at_once(preset):
    delays = [preset.relaxed_delay(preset.start())]
    cc.solve(preset, "subgradient", callback=lambda s: delays.append(preset.relaxed_delay(s.point)))
    assert delays[1] - delays[0] < 0
    assert min(delays) < 0.95 * delays[1]


def test_empty_caches_are_feasible(preset):
    start = preset.start()
    assert not start["cached"].any()
    assert max(preset.violations(start).values()) < 1e-12


def test_the_delay_is_convex_in_log_powers_at_low_sinr(preset):
    rng = np.random.default_rng(0)
    for scale in (1e-6, 1e-2, 1.0):
        for _ in range(30):
            first, second = (scale * preset.start(rng)["powers"] for _ in range(2))
            ends = [first, second, np.sqrt(first * second)]
            a, b, middle = (preset.objective(preset.start() | {"powers": p}) for p in ends)
            assert middle <= (a + b) / 2


def test_condition_19_holds_under_the_papers_approximation():
    sinr = np.geomspace(3, 1e3, 12)
    h = 1e-3 * sinr

    def ratio(noise):
        """Return the left side of (19) over its right, for the delay 1/log₂(noise + SINR)."""
        below, f, above = (1 / np.log2(noise + sinr + step) for step in (-h, 0, h))
        first, second = (above - below) / (2 * h), (above - 2 * f + below) / h**2
        return (2 * first**2 / f * sinr - first) / (second * sinr)

    assert ratio(0) == pytest.approx(1, abs=1e-5)
    assert np.all(ratio(1) > 1) and np.all(np.diff(ratio(1)) < 0) and ratio(1)[-1] < 1.001


def test_the_relaxed_delay_is_not_quasi_convex():
    problem = two_links(noise=0.1)
    ends = [
        problem.decode(
            {"cached": {"user": [kept]}, "powers": [{"from": sent, "to": "user", "power": 1}]}
        )
        for kept, sent in ("ab", "ba")
    ]
    middle = {name: (ends[0][name] + ends[1][name]) / 2 for name in ends[0]}
    assert problem.relaxed_delay(middle) > 3 * max(map(problem.relaxed_delay, ends))


def test_the_minimum_is_not_sharp_and_the_rate_not_linear(preset):
    best = cc.solve(preset, "exact")
    point = preset.decode(best.variables)
    swap = np.zeros(point["powers"].size)
    swap[:2] = 1, -1  # two links of the macro
    rise = [
        preset.objective(point | {"powers": point["powers"] + h * swap}) - best.objective
        for h in (0.1, 0.01)
    ]
    assert rise[0] / rise[1] == pytest.approx(100, rel=0.05)  # (31) needs 10
    delays = []

    def record(step):
        delays.append(preset.relaxed_delay(step.point))

    cc.solve(preset, "subgradient", tolerance=0, max_iterations=1000, callback=record)
    excess = np.minimum.accumulate(delays) - best.objective
    assert excess[0] / excess[199] > 50
    assert excess[199] / excess[-1] < 10  # a linear rate would give 50⁴
