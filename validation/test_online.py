"""`online`: how near the learners come to perfect knowledge, and their two engines."""

from dataclasses import replace

import numpy as np
import pytest

import cvxcache as cc


@pytest.fixture(scope="module")
def model(scenarios):
    return cc.load(scenarios / "online.toml")


def test_stochastic_sca_reaches_96_percent_and_keeps_rising(model, reference):
    result = cc.solve(model, "stochastic-sca", max_iterations=800)
    assert result.bound >= reference["multitier"]["best"] - 5e-9
    reached = np.array(result.history.objective)[[model.slots, 400, 800]] / result.bound
    assert reached[0] >= 0.96
    assert np.all(np.diff(reached) > 0.002)


def test_best_reaches_99_percent_and_an_early_estimate_does_not(model):
    result = cc.solve(model)
    assert result.iterations == model.slots
    assert result.objective >= 0.99 * result.bound
    assert cc.solve(model, "estimate-then-solve").objective < 0.9 * result.bound


def test_the_preset_is_the_shared_scenario(model):
    np.testing.assert_equal(cc.load("online").to_data(), model.to_data())


@pytest.mark.parametrize("method", ["stochastic-sca", "best", "estimate-then-solve"])
def test_the_engines_follow_the_same_path(method):
    small = replace(cc.load("online"), popularity=1 / np.arange(1, 9), cache=[3, 2, 2], slots=4)
    ours, theirs = (cc.solve(small, method, engine=engine) for engine in ("closed-form", "cvxpy"))
    assert theirs.metrics["conic_solves"]
    assert ours.history.objective == pytest.approx(theirs.history.objective, rel=1e-4)


def test_a_public_log_is_replayed_to_the_optimum_of_its_counts(shared, reference):
    scenario = cc.load(shared / "scenarios" / "multitier-weblog.toml").scenario
    log = {"requests": str(shared / "data" / "cache2k_web07.txt")}
    model = cc.load(
        {**scenario, "problem": "online", "popularity": log, "observations": {"slots": 3}}
    )
    result = cc.solve(model)
    assert result.metrics["requests"] == 76_118
    assert result.objective == pytest.approx(reference["multitier-weblog"]["best"], rel=1e-3)
    assert result.metrics["success_on_arrival"] < result.objective
