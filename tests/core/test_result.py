"""A result is immutable, and saving it never damages an earlier file."""

import dataclasses
import json
import os
import pickle

import numpy as np
import pytest

import cvxcache as cc


def test_nothing_in_a_result_can_be_changed(small_tiers):
    result = cc.solve(small_tiers)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.objective = 1
    with pytest.raises(TypeError, match="immutable"):
        result.metrics["files_cached"] = 0
    with pytest.raises(ValueError, match="read-only"):
        result.variables["placement"][0, 0] = 0


def test_it_saves_its_scenario_seed_and_versions(tmp_path):
    result = cc.solve(cc.load("multitier"), seed=7)
    result.save(tmp_path / "r.json")
    saved = json.loads((tmp_path / "r.json").read_text())
    assert saved["seed"] == 7 and saved["scenario"]["popularity"]["files"] == 500
    assert {"cvxcache", "numpy", "cvxpy", "clarabel"} <= set(saved["versions"])
    assert repr(cc.load_result(tmp_path / "r.json")) == repr(result)


def test_a_failed_save_leaves_the_old_file(small_tiers, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "r.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(cc.InputError, match="No space left"):
        cc.solve(small_tiers).save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_result_pickles_although_its_model_holds_lambdas(small_tiers):
    problem = cc.extend(small_tiers, constraints={"floor": lambda v: v["placement"] >= 0.01})
    result = cc.solve(problem, max_iterations=2)
    back = pickle.loads(pickle.dumps(result))
    assert back.to_dict() == result.to_dict()
    assert back.model.violations({"placement": np.zeros((2, 12))})["floor"] > 0
