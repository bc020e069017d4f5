"""Early stops, silent links, the replacement policies, and added constraints."""

import signal
import threading
from itertools import combinations

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import cvxcache as cc
from cvxcache.core.run import OutOfTime
from cvxcache.families.multihop.closed_form import caching, highs
from cvxcache.families.multihop.closed_form.program import Program

METHODS = ["best", "alternating", "subgradient", "exact", "lru", "lfu", "fifo"]


@pytest.fixture(scope="module")
def preset():
    return cc.load("multihop")


def one_cache(size, rates, stream=None):
    graph = nx.Graph([("edge", "origin", {"delay": 1})])
    graph.add_nodes_from([("edge", {"cache": size}), ("origin", {"source": True})])
    requests = [{"item": k, "rate": rate, "user": "edge"} for k, rate in enumerate(rates)]
    return cc.Multihop(graph=graph, requests=requests, stream=stream)


@pytest.mark.parametrize("method", METHODS[:4])
def test_no_time_still_fills_the_caches(preset, method):
    result = cc.solve(preset, method, time_limit=0)
    assert result.status == "time_limit"
    assert result.objective < preset.objective(preset.start())


def test_time_that_ends_within_the_linear_program_keeps_the_bound_so_far(monkeypatch):
    def late(program, seconds):
        raise OutOfTime

    monkeypatch.setattr(caching, "_FEW_SLOTS", 0)
    monkeypatch.setattr(Program, "relaxed", late)
    result = cc.solve(one_cache(2, [5, 3, 2, 1]), options={"enumerate_small": False})
    assert result.status == "time_limit"
    assert result.bound == pytest.approx(2 + 1)


@pytest.mark.parametrize("method", ["alternating", "subgradient"])
def test_ctrl_c_returns_whole_items(preset, method):
    def interrupt(iterate):
        raise KeyboardInterrupt

    result = cc.solve(preset, method, callback=interrupt)
    assert result.status == "interrupted"
    assert result.objective == preset.objective(preset.decode(result.variables))
    assert result.objective < preset.objective(preset.start())


def test_ctrl_c_stops_the_integer_program_and_keeps_its_bound(monkeypatch):
    graph, rng = nx.complete_graph(40), np.random.default_rng(0)
    nx.set_node_attributes(graph, 1, "cache")
    graph.add_edges_from((node, "origin") for node in range(40))
    nx.set_edge_attributes(graph, 1, "delay")
    graph.nodes["origin"]["source"] = True
    pairs = [pair for pair in combinations(range(40), 2) if rng.random() < 0.5]
    nx.set_edge_attributes(graph, dict.fromkeys(pairs, 0), "delay")
    requests = [{"item": x, "path": [*pair, "origin"]} for pair in pairs for x in "ab"]  # max cut
    work, workers = highs.Highs._work, []

    def pressed(self):
        if self.solver.getLp().integrality_.count(highs.highspy.HighsVarType.kInteger):
            workers.append(threading.current_thread())
            threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
        work(self)

    monkeypatch.setattr(highs.Highs, "_work", pressed)
    result = cc.solve(cc.Multihop(graph=graph, requests=requests), "exact", time_limit=120)
    workers[0].join(60)
    assert result.status == "interrupted" and not workers[0].is_alive()
    assert result.bound < result.objective <= len(pairs) / 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("size", "rates", "delay"), [(0, [1, 2], 3), (5, [1, 2], 0), (1, [0], 0)])
def test_nothing_to_choose(method, size, rates, delay):
    result = cc.solve(one_cache(size, rates), method)
    assert result.objective == delay
    assert result.bound in (None, delay)


@pytest.mark.parametrize("engine", ["closed-form", "cvxpy"])
def test_a_silent_link_comes_back(engine):
    graph = nx.Graph([("near", "hub"), ("near", "far", {"delay": 100})])
    graph.add_node("near", position=(0, 0), cache=1)
    graph.add_node("hub", position=(1, 0), power=3, source=["a"])
    graph.add_node("far", source=["b"])
    problem = cc.Multihop(graph=graph, requests=[{"item": x, "user": "near"} for x in "ab"])
    start = {"cached": {"near": ["a"]}, "powers": []}
    result = cc.solve(problem, "alternating", engine=engine, start=start)
    assert result.variables["cached"]["near"] == ("b",)
    assert result.objective == pytest.approx(1 / np.log2(1 + 3))


@pytest.mark.parametrize("method", ["alternating", "subgradient"])
@pytest.mark.parametrize("rounding", ["pipage", "randomised"])
def test_the_papers_methods_come_near_the_optimum(preset, method, rounding):
    result = cc.solve(preset, method, options={"rounding": rounding})
    assert result.status == "converged"
    assert result.objective == pytest.approx(cc.solve(preset, "exact").objective, rel=0.03)


@pytest.mark.parametrize(
    ("method", "options", "misses"),
    [("lru", {}, 7), ("fifo", {}, 5), ("lfu", {}, 6), ("lfu", {"selective": True}, 5)],
)
def test_replacement_on_a_log_worked_by_hand(method, options, misses):
    stream = [0, 1, 0, 2, 1, 0, 2, 3]
    problem = one_cache(2, np.bincount(stream), stream)
    result = cc.solve(problem, method, options={"warm_up": 0.0} | options)
    assert result.metrics["replay_delay"] == pytest.approx(misses)


def test_lru_and_fifo_match_their_stationary_laws():
    shares = np.array([0.6, 0.3, 0.1])
    pairs = [(a, b) for a in range(3) for b in range(3) if a != b]
    laws = {
        "lru": [shares[a] * shares[b] / (1 - shares[a]) for a, b in pairs],
        "fifo": [shares[a] * shares[b] for a, b in pairs],
    }
    for method, law in laws.items():
        missed = np.average([1 - shares[a] - shares[b] for a, b in pairs], weights=law)
        stream = np.random.default_rng(0).choice(3, 300_000, p=shares)
        logged = cc.solve(one_cache(2, shares, stream), method)
        assert logged.metrics["replay_delay"] == pytest.approx(missed, abs=0.003)
        drawn = cc.solve(one_cache(2, shares), method)  # 200 moments: a standard error of 0.01
        assert drawn.metrics["replay_delay"] == pytest.approx(missed, abs=0.04)


def test_replies_are_stored_all_along_the_path():
    graph = nx.path_graph(3)
    nx.set_edge_attributes(graph, 1, "delay")
    graph.add_nodes_from([(0, {"cache": 1}), (1, {"cache": 2}), (2, {"source": True})])
    requests = [{"item": item, "rate": 2, "user": 0} for item in "ab"]
    problem = cc.Multihop(graph=graph, requests=requests, stream=[0, 1, 0, 1])
    result = cc.solve(problem, "fifo", options={"warm_up": 0.0})
    assert result.metrics["replay_delay"] == pytest.approx(2 + 2 + 1 + 1)


def test_a_cap_on_each_station_equals_a_smaller_budget(preset):
    senders = np.array([sender for sender, _ in preset.wireless])
    spent = 1.0 * (np.unique(senders)[:, None] == senders)
    capped = cc.extend(preset, constraints={"cap": lambda v: spent @ v["powers"] <= 20})
    smaller = cc.load(preset.scenario | {"layout": {"power": 20.0}})
    assert cc.solve(capped).objective == pytest.approx(cc.solve(smaller).objective, rel=1e-5)


def test_a_limit_on_copies_equals_a_smaller_cache(preset):
    row = preset.nodes.index("mc")
    limited = cc.extend(preset, constraints={"mc": lambda v: cp.sum(v["cached"][row]) <= 1})
    smaller = cc.load(preset.scenario | {"layout": {"macro_cache": 1}})
    assert cc.solve(limited).objective == pytest.approx(cc.solve(smaller).objective, rel=1e-5)


def test_a_larger_power_budget_can_replace_the_built_in_one():
    graph = nx.Graph([("user", "hub")])
    graph.add_node("user", position=(0, 0))
    graph.add_node("hub", position=(1, 0), power=1, source=True)
    problem = cc.Multihop(graph=graph, requests=[{"item": "a", "user": "user"}])
    more = {"more": lambda v: v["powers"] <= 15}
    result = cc.solve(cc.extend(problem, constraints=more, without=["power budget"]))
    assert result.objective == pytest.approx(1 / np.log2(1 + 15), rel=1e-6)


def test_one_budget_for_all_caches_replaces_their_capacities():
    budget = {"total": lambda v: cp.sum(v["cached"]) <= 3}
    pooled = cc.extend(one_cache(1, [5, 3, 2, 1]), constraints=budget, without=["cache capacity"])
    result = cc.solve(pooled)
    assert (result.objective, result.bound) == pytest.approx((1, 1))


@pytest.mark.parametrize(
    "rule", [lambda x: x[0] >= 1, lambda x: cp.sum(x) >= 3, lambda x: x == 0.5]
)
def test_constraints_that_no_placement_meets_are_named(rule):
    problem = cc.extend(one_cache(2, [5, 3, 2]), constraints={"odd": lambda v: rule(v["cached"])})
    with pytest.raises(cc.InputError, match="'odd': found no whole items"):
        cc.solve(problem)


@pytest.mark.parametrize("name", ["log-powers", "powers"])
def test_the_price_of_power_is_the_slope_of_the_delay(preset, name):
    best = cc.solve(preset)
    prices = cc.subproblem(preset, name, at=best.variables).solve().multipliers["power budget"]
    more = cc.solve(cc.load(preset.scenario | {"layout": {"power": 100.01}}))
    assert prices.sum() == pytest.approx((best.objective - more.objective) / 0.01, rel=1e-2)
