import json
from dataclasses import replace

import numpy as np
import pytest

import cvxcache as cc
from cvxcache.core import registry


@pytest.fixture(scope="module")
def result():
    return cc.solve(cc.load("multicast"), "per-tier")


def test_a_result_or_its_variables_give_the_same_seeded_estimates(result):
    calls = [(result,), (result.model, result), (result.model, dict(result.variables))]
    first, *others = (cc.simulate(*call, samples=500).estimates for call in calls)
    assert others == [first, first]
    assert cc.simulate(result, samples=500, seed=1).estimates != first


def test_ctrl_c_keeps_the_samples_so_far(result):
    seen = []

    def interrupt(drawn):
        seen.append(drawn)
        if len(seen) == 2:
            raise KeyboardInterrupt

    stopped = cc.simulate(result, samples=10**9, callback=interrupt)
    assert (stopped.status, stopped.samples) == ("interrupted", seen[-1])
    assert stopped.estimates == cc.simulate(result, samples=seen[-1]).estimates


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"samples": 0}, "samples: must be at least 100"),
        ({"confidence": 95}, "confidence: .* such as 0.95"),
        ({"seed": -1}, "seed"),
        ({"options": {"station": 3}}, "did you mean 'stations'"),
        ({"options": {"log": None}}, "unknown simulation option"),
        ({"options": {"stations": 0}}, "stations: must be at least 1"),
        ({"options": {"stations": 10**12}}, "fewer stations"),
    ],
)
def test_bad_settings_are_named(result, settings, message):
    with pytest.raises(cc.InputError, match=message):
        cc.simulate(result, **settings)


def test_bad_designs_are_named(result):
    with pytest.raises(cc.InputError, match="variables: expected a result"):
        cc.simulate(result.model)
    with pytest.raises(cc.InputError, match="'capacity'"):
        cc.simulate(result.model, {"placement": np.ones((2, 500))})
    with pytest.raises(cc.InputError, match="expected a model"):
        cc.simulate("multicast", result)
    with pytest.raises(cc.InputError, match="tiers: the result's differ"):
        cc.simulate(replace(result.model, tier_names=["pico", "macro"]), result)
    with pytest.raises(cc.InputError, match="unknown estimate"):
        cc.simulate(result, samples=100)["delay"]


@pytest.mark.parametrize("user_density", [None, 1e-5])
def test_empty_caches_never_succeed(result, user_density):
    model = replace(result.model, cache=[0, 0], user_density=user_density)
    total = cc.simulate(model, model.start(), samples=1000).estimates[0]
    assert total.mean == total.low == total.predicted == 0 < total.high < 0.01


def test_the_command_takes_a_scenario_or_a_saved_result(cli, result, tmp_path):
    result.save(tmp_path / "saved.json")
    common = ("--samples", 2000, "--seed", 3, "--json")
    solved = json.loads(cli("simulate", "multicast", "--method", "per-tier", *common).out)
    saved = json.loads(cli("simulate", tmp_path / "saved.json", *common).out)
    expected = cc.simulate(result, samples=2000, seed=3).to_dict()["estimates"]
    assert solved["estimates"] == saved["estimates"] == expected
    assert (saved["method"], saved["objective"]) == ("per-tier", result.objective)
    refused = cli("simulate", tmp_path / "saved.json", "--method", "best")
    assert (refused.status, refused.out) == (2, "")
    assert "already solved" in refused.err


def test_names_stay_text(cli, result, tmp_path):
    model = replace(result.model, tier_names=["[red]a", "b\x1b[2J"])
    cc.solve(model, "uniform").save(tmp_path / "saved.json")
    out = cli("simulate", tmp_path / "saved.json", "--samples", 100).out
    assert "success through [red]a" in out
    assert "\x1b" not in out


def test_other_families(cli):
    assert "hit ratio" in cli("simulate", "buffer", "--samples", 500).out


def test_a_problem_without_a_simulator_is_refused(cli, monkeypatch):
    bare = replace(registry.definition("multicast"), simulate=None)
    monkeypatch.setattr(cc.Multicast, "definition", bare, raising=False)
    refused = cli("simulate", "multicast")
    assert refused.status == 2
    assert "has no simulator" in refused.err
