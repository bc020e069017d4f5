"""The learners as objects: one slot at a time, saved and resumed."""

import json
from dataclasses import replace

import numpy as np
import pytest

import cvxcache as cc
from cvxcache.families.tiers.online import learners

both = pytest.mark.parametrize("kind", [cc.StochasticSca, cc.RunningCounts])


@pytest.mark.parametrize(
    ("kind", "settings"),
    [(cc.StochasticSca, {"step_exponent": 1}), (cc.RunningCounts, {"forgetting": 0.1, "seed": 3})],
)
def test_a_learner_resumed_after_every_slot_is_the_same(small, tmp_path, kind, settings):
    kept, resumed = kind(small, **settings), kind(small, **settings)
    for requests in ([], ["b", "né", "b", "d"], [], ["a"], ["e", "e", "b"]):
        resumed.save(tmp_path / "learner.json")
        resumed = cc.load_learner(tmp_path / "learner.json")
        assert np.array_equal(resumed.observe(requests), kept.observe(requests))
    assert (type(resumed), resumed.slots, resumed.requests) == (kind, 5, 8)
    assert resumed.network.popularity == pytest.approx(np.full(5, 0.2))


@both
def test_solve_is_the_learner_fed_with_the_observations(small, kind):
    learner = kind(small)
    for counts in small.observations():
        learner.observe(counts=counts)
    assert np.array_equal(cc.solve(small, kind.method).variables["placement"], learner.placement)


@both
def test_names_indices_and_counts_are_one_slot(small, kind):
    named = kind(small).observe(["d", "b", "d"])
    assert np.array_equal(named, kind(small).observe(counts=[0, 1, 0, 2, 0]))
    assert np.array_equal(named, kind(replace(small, file_names=None)).observe([3, 1, 3]))


def test_an_accent_may_be_spelt_either_way(small):
    apart = replace(small, file_names=["a", "b", "ne\u0301", "d", "e"])
    for model, name in [(small, "ne\u0301"), (apart, "né")]:
        assert cc.StochasticSca(model).observe([name])[1].argmax() == 2


@pytest.mark.parametrize(
    ("slot", "message"),
    [
        ({"requests": ["a", "z"]}, "'z' is not among the files' names"),
        ({"requests": "ab"}, "expected a list"),
        ({"requests": {"a": 3}}, "expected a list"),
        ({"counts": [1, 2]}, "counts: expected shape"),
        ({"counts": [1, -1, 0, 0, 0]}, "counts"),
        ({"counts": [1, np.nan, 0, 0, 0]}, "counts"),
        ({"requests": ["a"], "counts": [1, 0, 0, 0, 0]}, "not both"),
    ],
)
def test_a_bad_slot_is_refused_and_changes_nothing(small, slot, message):
    learner = cc.StochasticSca(small)
    before = learner.observe(["a"])
    with pytest.raises(cc.InputError, match=message):
        learner.observe(**slot)
    assert learner.slots == 1 and np.array_equal(learner.placement, before)


def test_ctrl_c_within_a_slot_changes_nothing(small, monkeypatch):
    def interrupt(*arguments, **settings):
        raise KeyboardInterrupt

    learner = cc.RunningCounts(small)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(learners.methods, "best", interrupt)
        learner.observe(["a"] * 9)
    assert np.array_equal(learner.observe(["b"]), cc.RunningCounts(small).observe(["b"]))


def test_forgetting_follows_a_change_of_taste(small):
    new = small.with_popularity([0, 0, 0, 1, 1])

    def reached(forgetting):
        learner = cc.RunningCounts(small, forgetting=forgetting)
        for requests in [["a", "b"] * 50] + [["d", "e"]] * 4:
            learner.observe(requests)
        return new.objective({"placement": learner.placement}) / cc.solve(new).bound

    assert reached(0) < 0.5 and reached(0.9) > 0.99


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda m: cc.StochasticSca("online"), "network: expected a tier model"),
        (lambda m: cc.StochasticSca(m, step_exponent=2), "step_exponent"),
        (lambda m: cc.RunningCounts(m, forgetting=-1), "forgetting"),
        (lambda m: cc.RunningCounts(m, engine="fast"), "engine"),
        (lambda m: cc.RunningCounts(m, start=np.ones((2, 5))), "start: violates 'capacity'"),
    ],
)
def test_a_bad_setting_is_named(small, make, message):
    with pytest.raises(cc.InputError, match=message):
        make(small)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.pop("learner"), "is not a saved learner"),
        (lambda d: d.update(format_version=2), "upgrade cvxcache"),
        (lambda d: d.update(format_version="one"), "format_version"),
        (lambda d: d.update(learner="other"), "damaged.*other"),
        (lambda d: d.update(state=[]), "state: expected an object"),
        (lambda d: d["state"].pop("gradient"), "state.gradient: missing"),
        (lambda d: d["state"].update(updates=-1), "state.updates"),
        (lambda d: d["state"].update(placement=[[1] * 5] * 2), "state.placement: violates"),
        (lambda d: d["settings"].update(speed=1), "not a learner's"),
        (lambda d: d["network"].update(power=[1]), "power"),
    ],
)
def test_a_damaged_file_is_named(small, tmp_path, damage, message):
    path = tmp_path / "learner.json"
    cc.StochasticSca(small).save(path)
    data = json.loads(path.read_text(encoding="utf-8"))
    damage(data)
    path.write_text(json.dumps(data))
    with pytest.raises(cc.InputError, match=rf"learner\.json.*{message}"):
        cc.load_learner(path)
