import json
from dataclasses import replace

import numpy as np
import pytest

import cvxcache as cc

CYCLING = cc.Game(
    popularity=[5, 3],
    density=[1e-7, 1e-6],
    power=[4, 10],
    cache=[1, 1],
    path_loss_exponent=4,
    bandwidth=1e7,
    rate=1e3,
)


def test_best_responses_can_cycle_and_the_run_says_so():
    with pytest.warns(cc.MethodWarning, match="not an equilibrium.*step=0.5"):
        result = cc.solve(CYCLING)
    assert result.status == "iteration_limit"
    assert result.history[-1] == pytest.approx(result.history[-3], rel=1e-12)
    assert not result.metrics["condition_holds"]
    assert not result.metrics["equilibrium"]
    assert result.metrics["deviation_gains"].max() > 0.01


def test_shorter_steps_settle_the_cycle():
    result = cc.solve(CYCLING, options={"step": 0.5})
    assert result.status == "converged"
    assert result.metrics["deviation_gains"].max() < 1e-12


@pytest.mark.parametrize(
    ("flag", "value", "status"),
    [("--max-iterations", 1, "iteration_limit"), ("--time-limit", 0, "time_limit")],
)
def test_a_run_cut_short_says_so(cli, flag, value, status):
    printed = json.loads(cli("solve", "game", flag, value, "--json").out)
    assert printed["status"] == status
    assert printed["metrics"]["equilibrium"] is False
    assert "not an equilibrium" in printed["notes"][0]


def test_the_last_point_is_returned_although_an_earlier_sum_was_higher():
    game = cc.load("game")
    joint = cc.solve(game.joint())
    result = cc.solve(game, start=joint.variables)
    assert result.metrics["equilibrium"]
    assert result.objective < joint.objective
    assert result.metrics["joint_loss"] == pytest.approx(1 - result.objective / joint.objective)


def test_a_lone_player_loses_nothing_and_has_no_condition():
    metrics = cc.solve(replace(CYCLING, density=[1e-6], power=[1], cache=[1])).metrics
    assert metrics["joint_loss"] == pytest.approx(0, abs=1e-12)
    assert "condition" not in metrics


def test_empty_caches_are_an_equilibrium():
    result = cc.solve(replace(CYCLING, cache=[0, 0]))
    assert (result.objective, result.metrics["equilibrium"]) == (0, True)


def test_a_saved_game_is_drawn(tmp_path):
    result = cc.solve(cc.load("game"))
    result.save(tmp_path / "game.json")
    bars = cc.plot(cc.load_result(tmp_path / "game.json"), panels="utilities").axes[0].patches
    heights = np.reshape([bar.get_height() for bar in bars], (2, 3))
    assert heights[:, 2] == pytest.approx([result.objective, result.metrics["joint_objective"]])
