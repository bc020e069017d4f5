"""Joint power control and caching: engines against each other, brute force and simulation."""

import math
from itertools import combinations, pairwise, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import cvxcache as cc
from cvxcache.core.run import Run
from cvxcache.families.multihop.bound import Floor, least_traffic, traffic_range
from cvxcache.families.multihop.closed_form import caching
from cvxcache.families.multihop.closed_form.powers import best_powers
from cvxcache.families.multihop.comparisons import draw_multihop
from cvxcache.families.multihop.methods.steps import Steps

seeds = st.integers(0, 10**6)


def drawn(seed, largest=12):
    rng = np.random.default_rng(seed)
    return draw_multihop(rng, int(rng.integers(1, largest + 1))), rng


def triangles(seed):
    """Users who each reach two of several caches: the relaxation is seldom whole."""
    rng = np.random.default_rng(seed)
    graph = nx.complete_graph(int(rng.integers(3, 6)))
    caches = list(graph)
    nx.set_node_attributes(graph, 1, "cache")
    nx.set_edge_attributes(graph, 0.01, "delay")
    graph.add_node("origin", source=True)
    graph.add_edges_from((node, "origin", {"delay": 1}) for node in caches)
    requests = [
        {"item": item, "rate": rng.uniform(0.8, 1.2), "path": [*pair, "origin"]}
        for pair in combinations(caches, 2)
        for item in "ab"
    ]
    return cc.Multihop(graph=graph, requests=requests), rng


def placements(problem):
    """Yield every way to fill the caches, from the requests alone."""
    passing = {}
    for request in problem.requests:
        for node in request["path"][:-1]:
            passing.setdefault(node, set()).add(request["item"])
    options = [
        combinations(sorted(items), min(len(items), problem.graph.nodes[node].get("cache", 0)))
        for node, items in passing.items()
    ]
    return (dict(zip(passing, choice, strict=True)) for choice in product(*options))


def walked(problem, cached):
    """Return each link's traffic, by following each request."""
    traffic = {}
    for request in problem.requests:
        for here, there in pairwise(request["path"]):
            if request["item"] in cached[here]:
                break
            traffic[there, here] = traffic.get((there, here), 0) + request["rate"]
    return traffic


def least_delay(problem, traffic):
    """Minimise over the powers with a general solver, and formulas written out again."""
    graph, node = problem.graph, problem.graph.nodes
    links = [link for link in traffic if "delay" not in graph.edges[link]]
    wired = sum(rate * graph.edges[link].get("delay", 0) for link, rate in traffic.items())
    if not links:
        return wired
    apart = [
        [math.dist(node[a]["position"], node[b]["position"]) for a, _ in links] for _, b in links
    ]
    deaf = [[a != b for a, _ in links] for _, b in links]
    gain = np.maximum(apart, 1) ** -problem.path_loss_exponent * deaf
    same = np.unique([[a == b for a, _ in links] for b, _ in links], axis=0)
    budget, rates = np.array([node[a]["power"] for a, _ in links]), [traffic[x] for x in links]

    def log_delay(logs):
        heard = gain * budget * np.exp(logs)
        sinr = np.diag(heard) / (problem.noise + heard.sum(axis=1) - np.diag(heard))
        return np.log(np.sum(rates / np.log2(1 + sinr)))

    within = {"type": "ineq", "fun": lambda logs: 1 - same @ np.exp(logs)}
    start, box = np.full(len(links), -2.0), [(-15, 0)] * len(links)
    found = minimize(log_delay, start, bounds=box, constraints=within, tol=1e-12)
    return wired + np.exp(found.fun)


@pytest.mark.parametrize("seed", range(16))
def test_exact_and_best_against_brute_force(seed):
    problem = draw_multihop(np.random.default_rng(seed), 2 + seed % 4)
    loads = {tuple(walked(problem, cached).items()) for cached in placements(problem)}
    optimum = min(least_delay(problem, dict(load)) for load in loads)
    for method in ("exact", "best"):
        result = cc.solve(problem, method)
        assert result.objective == pytest.approx(optimum, rel=1e-6)
        assert result.gap < 1e-7


@settings(max_examples=25)
@given(seeds)
def test_the_bound_for_any_size_never_passes_the_optimum(seed):
    problem, _ = drawn(seed)
    optimum = cc.solve(problem, "exact").objective
    result = cc.solve(problem, options={"enumerate_small": False, "starts": 1})
    assert result.bound <= optimum * (1 + 1e-9) <= result.objective * (1 + 2e-9)


@given(seeds)
def test_each_part_of_the_bound_holds_from_unconverged_powers(seed):
    problem, rng = drawn(seed)
    point = problem.start(rng)
    traffic, wired = problem.load(point)
    point["powers"] = best_powers(problem.radio, traffic, point["powers"])
    delay = problem.objective(point) - wired
    least, most = traffic_range(problem)
    least = least_traffic(problem, least, most, lambda: math.inf)
    assert np.all(least <= traffic + 1e-9)
    assert np.all(traffic <= most + 1e-9)
    near = best_powers(problem.radio, least, point["powers"]) * rng.uniform(0.98, 1, least.size)
    for powers in (near, problem.start(rng)["powers"]):
        constant, prices = Floor(problem, least, powers, 2 * delay + 1).chords(least, most)
        assert constant + prices @ traffic <= delay + 1e-9 * (1 + wired + delay)


@given(seeds)
def test_rounding_never_raises_the_delay(seed):
    problem, rng = drawn(seed)
    mixed = np.mean([problem.start(rng)["cached"] for _ in range(3)], axis=0) * rng.choice([1, 0.7])
    point = problem.start(rng) | {"cached": mixed}
    steps = Steps(problem, Run(problem=problem))
    held = steps.rounded(problem.paths.held(mixed), steps.weights(point))
    rounded = point | {"cached": problem.placement(held)}
    assert max(problem.violations(rounded).values()) <= 1e-12
    assert problem.objective(rounded) <= problem.objective(point) * (1 + 1e-12)


@given(seeds, st.booleans())
def test_the_guarantee_holds_against_the_exact_optimum(seed, wireless):
    problem, rng = drawn(seed, 5) if wireless else triangles(seed)
    powers = problem.start(rng)["powers"]
    empty = problem.start() | {"powers": powers}
    points = ({"cached": cached, "powers": powers} for cached in placements(problem))
    optimum = min(problem.objective(problem.decode(variables)) for variables in points)
    steps = Steps(problem, Run(problem=problem))
    held = steps.relaxed(empty)
    relaxed = problem.relaxed_delay(empty | {"cached": problem.placement(held)})
    whole = problem.placement(steps.rounded(held, steps.weights(empty)))
    delay, uncached = problem.objective(empty | {"cached": whole}), problem.objective(empty)
    assert relaxed <= optimum * (1 + 1e-9) <= delay * (1 + 2e-9)
    assert uncached - delay >= (1 - 1 / math.e) * (uncached - optimum) - 1e-9 * uncached


@settings(max_examples=20)
@given(seeds, st.sampled_from([1e-6, 1e-2, 1.0, 1e3, 1e6]))
def test_the_power_solvers_agree_from_any_start_at_any_sinr(seed, noise):
    base, rng = drawn(seed, 8)
    problem = cc.Multihop(graph=base.graph, requests=base.requests, noise=noise)
    held = problem.paths.held(problem.start(rng)["cached"])
    delays = []
    for engine in ("closed-form", "cvxpy"):
        start = problem.start(rng)["powers"] * 1e-3 ** rng.random(len(problem.wireless))
        point = Steps(problem, Run(problem=problem, engine=engine)).powered(held, start)
        assert max(problem.violations(point).values()) <= 1e-12
        delays.append(problem.objective(point) - problem.load(point)[1])
    assert delays[0] == pytest.approx(delays[1], rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_alternating_is_the_same_on_both_engines(seed):
    problem = draw_multihop(np.random.default_rng(seed), 3 + 2 * seed)
    fast, conic = (cc.solve(problem, "alternating", engine=e) for e in ("closed-form", "cvxpy"))
    assert conic.objective == pytest.approx(fast.objective, rel=1e-5)


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
def test_conic_solvers_reach_the_reference(scenarios, reference, solver):
    problem = cc.load(scenarios / "multihop-small.toml")
    result = cc.solve(problem, "alternating", solver=solver)
    assert result.objective == pytest.approx(reference["multihop-small"]["best"], rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_screening_slots_loses_nothing(seed, monkeypatch):
    problem = triangles(seed)[0] if seed % 2 else draw_multihop(np.random.default_rng(seed), 30)
    optimum = cc.subproblem(problem, "caching").solve().objective
    weights = problem.paths.weights(problem.link_prices(problem.start()))
    monkeypatch.setattr(caching, "_FEW_SLOTS", 0)
    monkeypatch.setattr(caching, "_ROUND_STEPS", 3)
    found = caching.relaxed_caching(problem.paths, weights, gap=1e-9)
    point = problem.start() | {"cached": problem.placement(found.held)}
    assert (found.bound, problem.relaxed_delay(point)) == pytest.approx((optimum, optimum))


@pytest.mark.parametrize("seed", range(4))
def test_the_integer_programs_are_exact_where_the_relaxation_is_not(seed):
    problem, _ = triangles(seed)
    optimum = min(least_delay(problem, walked(problem, cached)) for cached in placements(problem))
    assert cc.subproblem(problem, "caching").solve().objective < 0.5 * optimum
    assert cc.subproblem(problem, "integer-caching").solve().objective == pytest.approx(optimum)
    result = cc.solve(problem, options={"enumerate_small": False})
    assert (result.objective, result.bound) == pytest.approx((optimum, optimum))


def test_exact_takes_the_integer_program_where_there_are_too_many_to_list():
    layout, popularity = {"small_backhaul": 2.0, "cache": 5}, {"zipf": 0.6, "files": 60}
    keys = {"layout": layout, "popularity": popularity, "demand": {"requests": 500}}
    problem = cc.load({"problem": "multihop"} | keys)
    result = cc.solve(problem, "exact")
    program = cc.subproblem(problem, "integer-caching", at=result.variables)
    assert result.gap < 1e-8
    assert program.solve().objective == pytest.approx(result.objective)


@pytest.mark.parametrize("seed", range(8))
def test_simulation_agrees(seed):
    problem, rng = drawn(seed)
    variables = problem.encode(problem.start(rng))
    estimate = cc.simulate(problem, variables, samples=10**8, confidence=0.9999).estimates[0]
    assert estimate.agrees
    assert estimate.high - estimate.low <= 0.01 * estimate.mean
