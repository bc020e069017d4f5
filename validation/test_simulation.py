"""The simulated network against the formulas, known constants and a literal second simulator."""

from dataclasses import replace

import numpy as np
import pytest

import cvxcache as cc
from cvxcache.families.tiers.comparisons import draw_multitier
from cvxcache.families.tiers.multicast import load
from cvxcache.families.tiers.multicast.comparisons import draw_multicast

ONE_TIER = {"density": [1e-6], "power": [1], "path_loss_exponent": 4}


@pytest.fixture(scope="module")
def solved():
    return cc.solve(cc.load("multitier"))


def test_equation_8_at_exponent_3(solved):
    found = cc.simulate(solved, samples=200_000)
    total = found["success probability"]
    assert total.predicted == pytest.approx(solved.objective)
    assert total.high - total.low < 0.007
    assert found.agrees


def test_the_classical_coverage():
    model = cc.MultiTier(popularity=[1], cache=[1], sir_threshold=[1], **ONE_TIER)
    total = cc.simulate(model, model.start(), samples=50_000).estimates[0]
    assert total.low < 1 / (1 + np.pi / 4) < total.high


@pytest.mark.parametrize("stations", [1, 3, 10])
def test_the_intervals_hold_however_near_the_edge_is(solved, stations):
    assert cc.simulate(solved, samples=200_000, options={"stations": stations}).agrees


def test_far_interference_is_counted_at_exponent_3():
    """Ten stations and nothing beyond them overstate the success; ours does not."""
    model = cc.MultiTier(
        popularity=[1], cache=[1], sir_threshold=[1], **ONE_TIER | {"path_loss_exponent": 3}
    )
    rng = np.random.default_rng(0)
    powers = rng.exponential(size=(50_000, 10)).cumsum(axis=1) ** -1.5
    powers *= rng.exponential(size=powers.shape)
    truncated = np.mean(powers[:, 0] >= powers[:, 1:].sum(axis=1))
    total = cc.simulate(model, model.start(), samples=50_000, options={"stations": 10}).estimates[0]
    assert total.agrees
    assert truncated > total.high + 0.05


def test_intervals_cover_as_often_as_they_claim(solved):
    runs = [cc.simulate(solved, samples=400, confidence=0.8, seed=seed) for seed in range(200)]
    assert 0.8 <= np.mean([run.agrees for run in runs]) < 0.98


@pytest.mark.parametrize("seed", range(10))
def test_random_and_degenerate_networks(seed):
    rng = np.random.default_rng(seed)
    quiet = draw_multicast(rng, seed + 1)
    strength = np.pi * quiet.density @ quiet.power ** (2 / quiet.path_loss_exponent)
    noisy = replace(quiet, noise=strength ** (quiet.path_loss_exponent / 2))
    for model in (draw_multitier(rng, 3 * seed + 1), noisy, replace(noisy, user_density=0)):
        assert cc.simulate(model, model.start(rng), samples=4000, confidence=0.9999).agrees


def test_the_load_follows_the_area_of_the_cell_around_a_user():
    """Its mean area is 1.280 typical cells (Gilbert), which (8) of Wang et al. takes as 1."""
    model = cc.Multicast(
        popularity=np.ones(200), cache=[200], bandwidth=1, rate=0.1, user_density=1e-6, **ONE_TIER
    )
    found = cc.simulate(model, model.start(), samples=15_000)["mean load of tier 1"]
    assert found.low < 1 + 1.280 * 199 / 200 < found.high
    assert found.predicted == pytest.approx(2, abs=0.01)
    assert found.predicted < found.low - 0.2


def literal_network(model, placement, rng, side=9e3):
    """Draw every station and user of a square; return the central user's tier, load and success."""
    laws = [(list(law), list(law.values())) for law in model.combinations(placement).values()]
    tier = np.repeat([0, 1], rng.poisson(model.density * side**2))
    holds = np.zeros((tier.size, model.popularity.size), dtype=bool)
    for m, (caches, chances) in enumerate(laws):
        rows = np.flatnonzero(tier == m)
        holds[rows[:, None], rng.choice(caches, rows.size, p=chances)] = True
    stations = rng.uniform(-side / 2, side / 2, (tier.size, 2)) @ [1, 1j]
    others = rng.uniform(-side / 2, side / 2, (rng.poisson(model.user_density * side**2), 2))
    users = np.append(0, others @ [1, 1j])
    files = rng.choice(model.popularity.size, users.size, p=model.popularity)
    mean = model.power[tier] / np.square(np.square(np.abs(users[:, None] - stations)))
    server = np.argmax(mean * holds.T[files], axis=1)
    sent = np.unique(files[server == server[0]]).size
    heard = mean[0] * rng.exponential(size=tier.size)
    sinr = heard[server[0]] / (heard.sum() - heard[server[0]] + model.noise)
    return tier[server[0]], sent, model.bandwidth / sent * np.log2(1 + sinr) >= model.rate


@pytest.fixture(scope="module")
def crowded():
    return cc.Multicast(
        popularity=[6, 5, 4, 3, 2, 1],
        density=[5e-7, 1.5e-6],
        power=[8, 1],
        cache=[4, 3],
        path_loss_exponent=4,
        bandwidth=1e6,
        rate=2e5,
        user_density=3e-6,
        noise=1e-12,
    )


def test_multicast_against_a_network_drawn_whole(crowded):
    rng, point = np.random.default_rng(0), crowded.start()
    draws = np.array([literal_network(crowded, point["placement"], rng) for _ in range(3000)])
    found = cc.simulate(crowded, point, samples=20_000)
    columns = {
        "success probability": draws[:, 2],
        "mean load of tier 1": draws[draws[:, 0] == 0, 1],
        "mean load of tier 2": draws[draws[:, 0] == 1, 1],
    }
    for name, values in columns.items():
        error = values.std() / np.sqrt(values.size)
        assert found[name].mean == pytest.approx(values.mean(), abs=3.5 * error)


def test_loads_that_the_edge_leaves_in_doubt_widen_the_interval(crowded, monkeypatch):
    def mean_load():
        found = cc.simulate(crowded, crowded.start(), samples=10_000, options={"stations": 6})
        return found["mean load of tier 1"]

    grown = mean_load()
    monkeypatch.setattr(load, "_MOST_STATIONS_A_BATCH", 0)
    cramped = mean_load()
    assert cramped.low < grown.mean < cramped.high
    assert cramped.high - cramped.low > 2 * (grown.high - grown.low)


def test_theorem_1_overstates_the_success_of_sparse_users():
    model = replace(cc.load("multicast"), user_density=1e-5, rate=4e5)
    found = cc.simulate(model, cc.solve(model, "most-popular"), samples=30_000)
    assert found["mean load of macro"].predicted < found["mean load of macro"].low
    total = found["success probability"]
    assert total.high < total.predicted < 1.15 * total.mean
    assert "approximation" in found.notes[-1]
