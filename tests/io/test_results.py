"""Saved results load again."""

import json

import numpy as np
import pytest

import cvxcache as cc
from cvxcache.core.registry import definition, problem_names
from cvxcache.core.storage import plain


@pytest.fixture
def saved(tmp_path, scenario):
    scenario["popularity"]["names"] = ["=1+1", "007", "é"]
    result = cc.solve(cc.load(scenario), seed=3)
    result.save(tmp_path / "result.json")
    return result, json.loads((tmp_path / "result.json").read_text())


def test_a_result_comes_back_whole(tmp_path, saved):
    result, loaded = saved[0], cc.load_result(tmp_path / "result.json")
    assert loaded.to_dict() == result.to_dict()
    assert (loaded.history, loaded.seed, loaded.versions) == (result.history, 3, result.versions)
    assert np.array_equal(loaded.variables["placement"], result.variables["placement"])
    assert cc.solve(loaded.model, seed=3).objective == result.objective
    assert cc.load(loaded.scenario).names() == result.model.names()


@pytest.mark.parametrize("name", problem_names())
def test_every_problem_saves_to_the_same_file_again(tmp_path, name):
    model = definition(name).draw(np.random.default_rng(1), 3)
    cc.solve(model, max_iterations=2).save(tmp_path / "first.json")
    loaded = cc.load_result(tmp_path / "first.json")
    assert type(loaded.model) is type(model)
    loaded.save(tmp_path / "second.json")
    assert (tmp_path / "second.json").read_text() == (tmp_path / "first.json").read_text()


def test_without_a_model_the_numbers_are_still_there(write, saved):
    result, data = saved
    for content in (result.to_dict(), data | {"problem": "mine", "added_later": 1}):
        loaded = cc.load_result(write(json.dumps(content).encode("utf-16")))
        assert (loaded.model, loaded.objective, loaded.gap) == (None, result.objective, result.gap)
        assert np.array_equal(loaded.variables["placement"], result.variables["placement"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "has format_version 2.*upgrade"),
        ({"format_version": None}, "is not a cvxcache result"),
        ({"status": "fine"}, "is damaged: status: expected 'converged'"),
        ({"objective": "high"}, "is damaged: objective: expected a number"),
        ({"variables": {"placement": [[1]]}}, "is damaged: variables: placement: expected shape"),
        ({"model": {"colour": 1}}, "is damaged: its model is not that of 'multitier'"),
        ({"history": {"objective": [1.0]}}, "is damaged: history: its lists differ"),
    ],
)
def test_a_changed_file_is_refused(write, saved, change, message):
    with pytest.raises(cc.InputError, match=f"r.json: {message}"):
        cc.load_result(write(json.dumps(saved[1] | change), "r.json"))


def test_a_broken_file_is_refused(write, saved):
    broken = {json.dumps(saved[1])[:-40]: "cut short", "": "is empty", "[" * 10**5: "nested"}
    for text, message in broken.items():
        with pytest.raises(cc.InputError, match=message):
            cc.load_result(write(text))


def test_the_variables_of_an_unregistered_problem_are_arrays(write, saved):
    variables = {
        "power": np.array([[1.5, np.nan]]),
        "rate": np.array(2.0),
        "beam": np.array([1 + 2j, -3j]),
        "gain": np.array(1j),
    }
    data = saved[1] | {"problem": "mine", "variables": plain(variables | {"cached": [["a"]]})}
    loaded = cc.load_result(write(json.dumps(data))).variables
    assert loaded["cached"] == (("a",),)
    for name, array in variables.items():
        assert type(loaded[name]) is np.ndarray
        np.testing.assert_array_equal(loaded[name], array, strict=True)
