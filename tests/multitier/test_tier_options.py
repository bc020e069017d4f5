"""Empty slots and files of unequal size. Quoted values are of feasible points that IPOPT found."""

from dataclasses import replace

import numpy as np
import pytest

import cvxcache as cc

PAPER = [
    (3.2e-7, 1000, 1, "80 MB"),
    (8e-6, 10**1.4, 10**-0.6, "60 MB"),
    (8e-4, 1, 10**-1.4, "40 MB"),
]
HARMFUL = [(1e-6, 600, 0.02, 8), (3e-6, 0.3, 2, 7), (3e-7, 300, 9, 31)]
SIZES = 1e6 * (1 + np.arange(12) % 5)


def network(alpha, tiers, files, zipf, size=None, **keys):
    names = ("density", "power", "sir_threshold", "cache")
    return {
        "problem": "multitier",
        "path_loss_exponent": alpha,
        "popularity": {"zipf": zipf, "files": files} | ({} if size is None else {"size": size}),
        "tiers": [dict(zip(names, tier, strict=True)) for tier in tiers],
        **keys,
    }


def small(caches=("1.5 MB", "1 MB"), **keys):
    tiers = [(1e-6, 40, 0.5, caches[0]), (2e-5, 1, 0.1, caches[1])]
    return network(3.5, tiers, 12, 0.8, SIZES.tolist(), **keys)


@pytest.mark.parametrize("engine", ["closed-form", "cvxpy"])
def test_slots_may_stay_empty(engine):
    result = cc.solve(cc.load(network(4, HARMFUL, 40, 0.6, fill=False)), engine=engine)
    assert result.objective >= 0.5239441 * (1 - 1e-6) and result.gap <= 1e-4
    assert result.metrics["cache_used"][2] < 30 and min(result.metrics["cache_prices"]) >= 0


def test_a_negative_price_brings_a_note_of_what_empty_slots_would_gain():
    result = cc.solve(cc.load(network(4, HARMFUL, 40, 0.6)))
    assert result.objective == pytest.approx(0.49262, abs=1e-5)
    assert "with fill = false, the success probability would reach 0.524" in result.notes[-1]
    assert not cc.solve(cc.load("multitier")).notes


def test_files_of_unequal_size():
    sizes = 2e6 * (1 + np.arange(500) % 7)
    result = cc.solve(cc.load(network(3, PAPER, 500, 0.55, sizes.tolist())))
    assert result.objective >= 0.3908648 * (1 - 1e-6) and result.gap <= 1e-4
    assert result.variables["placement"] @ sizes == pytest.approx([6.4e8, 4.8e8, 3.2e8])
    assert "on average" in result.notes[0]


def test_equal_sizes_are_the_papers_model(small_tiers):
    sized = replace(small_tiers, sizes=np.full(12, 8e6), cache=small_tiers.cache * 8e6)
    ours, papers = cc.solve(sized), cc.solve(small_tiers)
    assert (ours.objective, ours.bound) == pytest.approx((papers.objective, papers.bound))
    assert np.multiply(ours.metrics["cache_prices"], 8e6) == pytest.approx(
        papers.metrics["cache_prices"], rel=1e-3
    )


@pytest.mark.parametrize("caches", [("1.5 MB", "1 MB"), (4, "1 MB")])
@pytest.mark.parametrize(
    "keys",
    [{}, {"fill": False}, {"problem": "robust", "uncertainty": {"relative": 0.3}}],
    ids=["full", "empty slots", "robust"],
)
def test_the_engines_agree_under_the_bound(caches, keys):
    problem = cc.load(small(caches, **keys))
    closed = cc.solve(problem)
    conic = cc.solve(problem, engine="cvxpy", options={"starts": 2})
    assert conic.objective == pytest.approx(closed.objective, rel=1e-4)
    assert conic.objective <= closed.bound and closed.gap < 5e-3
    weights = np.ones(12) if caches[0] == 4 else SIZES / 3e6
    assert closed.variables["placement"][0] @ weights == pytest.approx(4)


def test_a_bits_price_is_a_finite_difference():
    problem = cc.load(small())
    less, more = (cc.solve(replace(problem, cache=[12e6, k])).objective for k in (7.99e6, 8.01e6))
    assert cc.multipliers(cc.solve(problem))["capacity"][1] == pytest.approx(
        (more - less) / 2e4, rel=1e-2
    )


@pytest.mark.parametrize(
    ("keys", "methods"),
    [
        ({}, ["parallel-sca", "bsum", "gradient-projection", "most-popular", "iid", "per-tier"]),
        ({"problem": "robust", "uncertainty": {"relative": 0.3}}, ["cgp", "nominal", "uniform"]),
        ({"problem": "online"}, ["best", "stochastic-sca", "estimate-then-solve"]),
    ],
)
def test_every_method_respects_the_sizes(keys, methods):
    problem = cc.load(small(**keys))
    for method in methods:
        result = cc.solve(problem, method, max_iterations=3)
        assert result.variables["placement"] @ SIZES == pytest.approx([12e6, 8e6]), method


def test_drawn_caches_have_the_marginals_and_miss_the_capacity_by_under_one_file():
    problem = cc.load(small())
    placement = problem.start(np.random.default_rng(1))["placement"]
    drawn = problem.draw_caches(placement, stations=4000)
    for caches, row, room in zip(drawn.values(), placement, problem.cache, strict=True):
        assert np.bincount(np.concatenate(caches), minlength=12) / 4000 == pytest.approx(
            row, abs=0.03
        )
        assert max(abs(SIZES[list(cache)].sum() - room) for cache in caches) < SIZES.max()


def test_a_cache_with_empty_slots_never_overflows(small_tiers):
    placement = np.outer([3.5, 0], np.ones(12) / 12)
    first, second = replace(small_tiers, fill=False).draw_caches(placement, stations=50).values()
    assert set(map(len, first)) == {3, 4} and set(second) == {()}


def test_simulation_check_and_saving(tmp_path):
    problem = cc.load(small(fill=False))
    half = {"placement": problem.start()["placement"] / 2}
    assert cc.simulate(problem, half, samples=5000).agrees
    assert cc.check(problem, half, best=False).feasible
    assert not cc.check(replace(problem, fill=True), half, best=False).feasible
    cc.solve(problem).save(tmp_path / "r.json")
    assert cc.load_result(tmp_path / "r.json").model.objective(half) == problem.objective(half)
    assert not cc.load_result(tmp_path / "r.json").model.fill


def test_a_sweep_varies_both():
    table = cc.sweep(
        small(), {"fill": [True, False], "tiers[1].cache": ["1 MB", "2 MB"]}, workers=1
    )
    full, larger, loose, _ = table["objective"]
    assert full < larger and loose >= full * (1 - 1e-5)


@pytest.mark.parametrize("kind", [cc.Multicast, cc.Game])
def test_multicast_with_empty_slots_matches_its_simulation(kind, small_tiers):
    fields = {k: v for k, v in small_tiers.to_data().items() if k != "sir_threshold"}
    problem = kind(**fields, bandwidth=2e7, rate=1e6, fill=False)
    half = problem.start()["placement"] * 0.6
    assert cc.simulate(problem, {"placement": half}, samples=5000).agrees
    crowded = replace(problem, user_density=1e-4)
    # Fewer files at a station share the band among fewer.
    assert crowded.general(half).success > problem.objective({"placement": half})
    assert set(map(len, crowded.combinations(half)["tier 1"])) == {2, 3}
    assert cc.solve(problem).status == "converged"


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (network(3, PAPER, 10, 1), "popularity.size: missing"),
        (small(("80 Mb/s", 1)), r"tiers\[0\].cache: .* not a unit for a size"),
        (small(("-1 MB", 1)), r"tiers\[0\].cache: must not be negative"),
        (small((1.5, 1)), r"tiers\[0\].cache"),
        (small(fill="no"), "fill"),
    ],
)
def test_a_wrong_key_is_named(scenario, message):
    with pytest.raises(cc.InputError, match=message):
        cc.load(scenario)


def test_multicast_refuses_sizes():
    scenario = small(problem="multicast", bandwidth=2e7, rate=1e6)
    for tier in scenario["tiers"]:
        del tier["sir_threshold"]
    with pytest.raises(cc.InputError, match=r"tiers\[0\].cache: .* use multitier"):
        cc.load(scenario)
