"""`multihop` with sizes and with added constraints, against every placement of small cases."""

from dataclasses import replace
from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import cvxcache as cc
from cvxcache.families.multihop.closed_form import caching, responses
from cvxcache.families.multihop.closed_form.powers import best_powers
from cvxcache.families.multihop.comparisons import draw_multihop
from cvxcache.families.multihop.methods import certified
from cvxcache.families.multihop.model.packing import knapsack

SEEDS = range(8)


def sized(seed):
    """Return a small model in which most caches hold a size, and the rest count items."""
    rng = np.random.default_rng(seed)
    base = draw_multihop(rng, 4 + seed % 2)
    graph = base.graph.copy()
    for name, data in graph.nodes.items():
        if name.startswith("s") and rng.random() < 0.8:
            data.update(cache=None, storage=8e6 * rng.integers(2, 8))
        elif name.startswith("u"):
            data["cache"] = 0
    sizes = {item: 8e6 * rng.integers(1, 6) for item in base.catalogue}
    return replace(base, graph=graph, sizes=sizes, delay_by_size=seed % 3 == 0), rng


def every_point(problem):
    """Yield each whole placement that fits, by the graph's own numbers, with its best powers."""
    rows, powers = np.array(list(product([0, 1], repeat=len(problem.catalogue)))), {}
    fitting = [
        rows[rows @ problem.sizes <= data["storage"]]
        if "storage" in data
        else rows[rows.sum(axis=1) <= data.get("cache", 0)]
        for data in problem.graph.nodes.values()
    ]
    links = {link: k for k, link in enumerate(problem.wireless)}
    for choice in product(*fitting):
        cached, traffic, wired = dict(zip(problem.nodes, choice, strict=True)), [0] * len(links), 0
        for request in problem.requests:
            item, path = problem.catalogue.index(request["item"]), request["path"]
            load = request["rate"] * (problem.sizes[item] if problem.delay_by_size else 1)
            for link in zip(path[1:], path, strict=False):
                if cached[link[1]][item]:
                    break
                if link in links:
                    traffic[links[link]] += load
                else:
                    wired += load * problem.graph.edges[link]["delay"]
        if (key := tuple(traffic)) not in powers:
            found = best_powers(problem.radio, np.array(traffic), problem.start()["powers"])
            delays = np.where(found > 0, problem.radio.delays(found), 0)
            powers[key] = delays @ traffic
        yield np.array(choice), wired + powers[key]


@pytest.fixture(params=[False, True], ids=["small", "as if large"])
def scale(request, monkeypatch):
    """Send small cases down the routes of large ones too. Return how near they must come."""
    if request.param:
        monkeypatch.setattr(caching, "_FEW_ENTRIES", -1)
        monkeypatch.setattr(caching, "_MOST_ROUNDS", 3)
        monkeypatch.setattr(responses, "_FEW_SLOTS", 0)
        monkeypatch.setattr(certified, "_MOST_BINARIES", 0)
        monkeypatch.setattr(certified.enumeration, "is_listable", lambda paths: False)
    return 0.1 if request.param else 1e-6


@pytest.mark.parametrize("seed", SEEDS)
def test_sizes_against_brute_force(seed, scale):
    problem, _ = sized(seed)
    optimum = min(delay for _, delay in every_point(problem))
    result = cc.solve(problem, options={"starts": 1})
    assert result.bound <= optimum * (1 + 1e-9) <= result.objective * (1 + 2e-9)
    assert result.objective <= optimum * (1 + scale)
    assert cc.simulate(result, samples=10**7, confidence=0.9999).agrees


@pytest.mark.parametrize("seed", SEEDS)
def test_the_engines_agree_with_sizes(seed):
    problem, _ = sized(seed)
    exact = cc.solve(problem, "exact")
    program = cc.subproblem(problem, "integer-caching", at=exact.variables).solve()
    assert program.objective <= exact.objective * (1 + 1e-7)
    assert problem.violations(program.point)["cache capacity"] == 0
    fast, conic = (cc.solve(problem, "alternating", engine=e) for e in ("closed-form", "cvxpy"))
    assert conic.metrics["relaxed_delay"] == pytest.approx(fast.metrics["relaxed_delay"], rel=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_added_constraints_against_brute_force(seed, scale):
    problem, rng = sized(seed)
    placements, delays = map(np.array, zip(*every_point(problem), strict=True))
    known = placements[rng.integers(len(placements))]
    fixed, weights = rng.random(known.shape) < 0.15, rng.integers(-1, 3, known.shape)
    copies, cost = known.sum(axis=0), np.sum(weights * known)
    constraints = {
        "fixed": lambda v: cp.multiply(fixed, v["cached"] - known) == 0,
        "cost": lambda v: cp.vdot(weights, v["cached"]) <= cost,
        "copies": lambda v: cp.sum(v["cached"][:, 0]) == copies[0],
    }
    allowed = (placements == known).all(axis=(1, 2), where=fixed)
    allowed &= np.tensordot(placements, weights) <= cost
    optimum = delays[allowed & (placements[..., 0].sum(axis=1) == copies[0])].min()
    result = cc.solve(cc.extend(problem, constraints=constraints))
    assert (result.status, result.engine) == ("converged", "closed-form")
    assert result.bound <= optimum * (1 + 1e-9) <= result.objective * (1 + 2e-9)
    assert result.objective <= optimum * (1 + 2 * scale)
    if not problem.wireless and scale < 1e-3:
        assert result.gap < 1e-7


def test_the_knapsack_is_exact():
    rng, choices = np.random.default_rng(0), np.array(list(product([0, 1], repeat=9)))
    for trial in range(150):
        sizes = rng.integers(1, 9, 9) / 8 if trial % 2 else rng.random(9)
        values = [rng.random(9), sizes, sizes + 0.1][trial % 3] * (rng.random(9) < 0.9)
        room = rng.integers(1, 24) / 8
        chosen, bound = knapsack(values, sizes, room)
        optimum = (choices @ values)[choices @ sizes <= room].max()
        assert sizes @ chosen <= room and (values @ chosen, bound) == pytest.approx([optimum] * 2)
