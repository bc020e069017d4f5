import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvxcache as cc
from cvxcache.core import memory
from cvxcache.families.tiers.multicast.comparisons import draw_multicast


def small(**changes):
    data = {
        "popularity": [4, 3, 2, 1],
        "density": [5e-7, 3e-6],
        "power": [30, 1],
        "cache": [2, 1],
        "path_loss_exponent": 4,
        "bandwidth": 1e6,
        "rate": 2e5,
    }
    return cc.Multicast(**data | changes)


def test_one_bit_per_hertz_gives_the_classical_coverage():
    model = small(density=[1e-6], power=[1], cache=[4], rate=2.5e5)
    assert cc.solve(model).objective == pytest.approx(1 / (1 + np.pi / 4), rel=1e-12)


def test_a_cache_beyond_the_catalogue_sends_only_the_catalogue():
    assert small(cache=[9, 0]).thresholds[0] == pytest.approx(2**0.8 - 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bandwidth": 0}, "bandwidth: must be greater than 0"),
        ({"bandwidth": 20}, "rate: sending 2 files .* bandwidth in Hz"),
        ({"rate": 1e-300}, "rate: sending"),
        ({"noise": -1}, "noise: must be at least 0"),
        ({"user_density": float("inf")}, "user_density: must be a finite"),
    ],
)
def test_bad_fields_are_named(changes, message):
    with pytest.raises(cc.InputError, match=message):
        small(**changes)


@given(st.integers(0, 2**32), st.integers(1, 30))
def test_combinations_are_few_and_give_the_placement(seed, size):
    rng = np.random.default_rng(seed)
    model = draw_multicast(rng, size)
    placement = model.start(rng)["placement"]
    laws = model.combinations(placement).values()
    for law, row, stored in zip(laws, placement, model.stored, strict=True):
        assert len(law) <= size + 1
        assert {len(set(cache)) for cache in law} == {stored}
        marginals = [sum(p for cache, p in law.items() if n in cache) for n in range(size)]
        assert marginals == pytest.approx(row, abs=1e-9)


@given(st.integers(0, 2**32), st.integers(1, 30))
def test_fewer_users_help_and_noise_hurts(seed, size):
    rng = np.random.default_rng(seed)
    model = draw_multicast(rng, size)
    point = model.start(rng)

    def success(**changes):
        return replace(model, **changes).general(point["placement"]).success

    assert success() == pytest.approx(model.objective(point), rel=1e-12)
    chain = [success(noise=1e-9), success(), *(success(user_density=d) for d in (1e-3, 1e-5, 0))]
    assert np.all(np.diff(chain) >= -1e-12)


def test_named_combinations_are_read_back():
    model = small(user_density=1e-5, file_names=list("abcd"), tier_names=["big", "little"])
    placement = model.start()["placement"]
    laws = model.combinations(placement)
    assert laws["big"] == {("a", "c"): 0.5, ("b", "d"): 0.5}
    stated = model.general(placement, combinations=laws).success
    assert stated == pytest.approx(model.general(placement).success, rel=1e-12)


@pytest.mark.parametrize(
    ("combinations", "message"),
    [
        ([(0, 1)], "expected a dictionary"),
        ({"tier 3": []}, "unknown tier"),
        ({"tier 1": [0, 1]}, "each a tuple of files"),
        ({"tier 1": [(0, 7)]}, "no file 7"),
        ({"tier 1": [(0, 0)]}, "2 different files"),
        ({"tier 1": {(0, 1): -1}}, "at least 0"),
        ({"tier 1": [(0, 1)]}, "but the placement says 0.5"),
    ],
)
def test_bad_combinations_are_named(combinations, message):
    model = small(user_density=1e-5)
    with pytest.raises(cc.InputError, match=message):
        model.general(model.start()["placement"], combinations=combinations)


def test_an_infeasible_placement_is_not_evaluated():
    with pytest.raises(cc.InputError, match="capacity"):
        small().general(np.ones((2, 4)))


def test_a_solution_outlives_a_theorem_that_does_not_fit(monkeypatch):
    model = replace(cc.load("multicast"), user_density=1e-5)
    monkeypatch.setattr(memory, "memory_limit", lambda: 3e5)
    metrics = cc.solve(model, "uniform").metrics
    assert metrics["general_success"] is None
    assert "leave out user_density" in metrics["general_skipped"]


def test_a_scenario_with_users_and_noise_is_solved_saved_and_drawn(cli, tmp_path):
    scenario, saved = tmp_path / "noisy.toml", tmp_path / "noisy.json"
    scenario.write_text(
        'problem = "multicast"\npath_loss_exponent = 4\nbandwidth = "1 MHz"\nrate = "200 kbit/s"\n'
        'user_density = "10 /km2"\nnoise = "-90 dBm"\npopularity.values = [4, 3, 2, 1]\n'
        "tiers = [{density = 5e-7, power = 30, cache = 2}, {density = 3e-6, power = 1, cache = 1}]"
    )
    printed = json.loads(cli("solve", scenario, "--json", "--out", saved).out)
    expected = small(user_density=1e-5, noise=1e-12).general(printed["variables"]["placement"])
    assert printed["metrics"]["general_success"] == pytest.approx(expected.success)
    assert printed["objective"] == pytest.approx(cc.solve(small()).objective)
    lines = cc.plot(cc.load_result(saved), panels="user-density").axes[0].lines
    assert lines[-1].get_xydata()[0] == pytest.approx([1e-5, expected.success])


def test_equal_cache_names_the_unequal_caches(cli):
    for engine in ("closed-form", "cvxpy"):
        done = cli("solve", "multicast", "--method", "equal-cache", "--engine", engine)
        assert done.status == 2
        assert "unequal (macro 55, pico 35)" in done.err
    with pytest.raises(cc.InputError, match="unequal"):
        cc.subproblem(small(), "equal-cache")


def test_best_gives_equal_caches_the_same_falling_placement():
    model = replace(cc.load("multicast"), cache=[35, 35])
    result = cc.solve(model, options={"starts": 2})
    first, second = result.variables["placement"]
    assert first == pytest.approx(second, abs=1e-9)
    assert np.diff(first).max() < 1e-9
    assert result.gap < 1e-9


def test_hybrid_says_what_it_needs():
    with pytest.raises(cc.InputError, match="needs 5 files, and there are 4"):
        cc.solve(small(cache=[3, 2]), "hybrid")
    with pytest.raises(cc.InputError, match="exactly two"):
        cc.solve(small(density=[1e-6], power=[1], cache=[1]), "hybrid")
