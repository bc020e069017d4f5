"""The verdict on one solution, in Python and on the command line."""

import json
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import cvxcache as cc


def test_a_known_point_is_measured():
    # One tier that stores the only file, at α = 4 and τ = 1, has the classical coverage.
    one = {"density": [1], "power": [1], "sir_threshold": [1], "cache": [1]}
    found = cc.check(cc.MultiTier(popularity=[1], path_loss_exponent=4, **one), [1], tolerance=0)
    assert found
    assert found.objective == pytest.approx(1 / (1 + np.pi / 4))
    assert (found.behind, found.stationarity) == (0, 0)


def test_a_poor_solution_fails_only_outside_a_given_tolerance(tiers, placement):
    best, found = cc.solve(tiers), cc.check(tiers, placement)
    assert found.passed
    assert found.behind == pytest.approx(1 - found.objective / best.objective)
    assert found.gap == pytest.approx(best.bound / found.objective - 1)
    assert found.stationarity > 1e-2
    assert cc.check(tiers, placement, tolerance=1.01 * found.behind, best=best)
    assert not cc.check(tiers, placement, tolerance=0.99 * found.behind, best=best)


def test_a_minimised_objective_is_behind_when_higher(buffer):
    found = cc.check(buffer, buffer.start())
    assert found.behind == pytest.approx(found.objective / found.best - 1)
    assert found.behind > 0.1


def test_the_text_says_what_each_distance_is_a_share_of(buffer):
    found = cc.check(buffer, buffer.start(), best=False)
    text = str(replace(found, objective=50, best=20, behind=1.5, bound=20, gap=0.6))
    assert "20 (yours is worse by 150% of this)" in text
    assert "20 (yours is worse by 60% of yours)" in text


def test_each_violation_is_reported(tiers):
    found = cc.check(tiers, [[1.5, 1, 0, 0], [1.25, -0.25, 0, 0]], best=False)
    assert (found.feasible, found.passed, found.best) == (False, False, None)
    assert found.violations == {"nonnegative": 0.25, "at most one": 0.5, "capacity": 0.25}


def test_rounding_and_a_square_transpose_are_named_as_causes(tiers, placement):
    assert "save more digits" in str(cc.check(tiers, placement + 1e-5, best=False))
    assert cc.check(tiers, placement + 1e-5, feasibility=1e-4)
    square = replace(tiers, popularity=[2, 1], file_names=None)
    assert "may be transposed" in str(cc.check(square, [[1, 0.7], [1, 0.3]], best=False))


def test_an_infinite_delay_does_not_pass(buffer):
    found = cc.check(buffer, {**buffer.start(), "bandwidth": [4, 0]})
    assert (found.feasible, found.passed, found.to_dict()["objective"]) == (True, False, None)


def test_a_point_past_the_bound_does_not_pass(tiers):
    best = cc.solve(tiers)
    found = cc.check(tiers, best, best=replace(best, bound=0.99 * best.objective))
    assert "past the proven bound" in found.message


def test_a_best_that_was_cut_short_is_no_reference(tiers):
    poor = replace(cc.solve(tiers, "uniform"), status="time_limit")
    assert cc.check(tiers, poor, best=poor, tolerance=1e-6).verdict == "inconclusive"


def test_a_game_is_judged_as_an_equilibrium():
    game = cc.load("game")
    assert cc.check(game, cc.solve(game), tolerance=1e-5)
    joint = cc.check(game, cc.solve(game.joint()), tolerance=1e-5)
    assert joint.behind < 0
    assert not joint.passed
    report = cc.check_solver(lambda game: cc.solve(game.joint()), game, raises=False)
    assert "no equilibrium" in report.failure.message


def test_added_constraints_are_checked(tiers, placement):
    fair = cc.extend(tiers, constraints={"floor": lambda v: v["placement"] >= 0.1})
    assert "'floor'" in cc.check(fair, placement, best=False).message
    assert cc.check_solver(cc.solve, fair)


def test_a_defined_problem_is_checked():
    bowl = cc.define(
        "bowl",
        sense="min",
        objective=lambda p: 1 + np.sum((p["x"] - 2) ** 2),
        surrogate=lambda v, at: 1 + cp.sum_squares(v["x"] - 2),
        start={"x": np.zeros(2)},
    )
    assert cc.check(bowl, [2, 3]).behind == pytest.approx(1)
    assert cc.check_solver(lambda model: [2, 3], bowl, raises=False).failure.reason == "suboptimal"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tolerance": -1}, "tolerance: must be at least 0"),
        ({"tolerance": 0.1, "best": False}, "cannot be skipped"),
        ({"feasibility": float("nan")}, "feasibility"),
        ({"best": 0.3}, "best: expected a result"),
    ],
)
def test_bad_settings(tiers, placement, settings, message):
    with pytest.raises(cc.InputError, match=message):
        cc.check(tiers, placement, **settings)


def test_the_best_of_another_model_is_refused(tiers, placement):
    other = cc.solve(replace(tiers, path_loss_exponent=3))
    with pytest.raises(cc.InputError, match="another problem"):
        cc.check(tiers, placement, best=other)


def test_the_command_and_its_exit_statuses(cli, scenario, placement):
    solved = cli("solve", scenario, "--json").out
    Path("ours.json").write_text(solved)
    ours = cli("check", scenario, "ours.json", "--tolerance", 1e-9, "--json")
    assert (ours.status, json.loads(ours.out)["feasible"]) == (0, True)
    assert json.loads(ours.out)["objective"] == json.loads(solved)["objective"]

    np.savetxt("poor.csv", placement, delimiter=",")
    assert cli("check", scenario, "poor.csv").status == 0
    strict = cli("check", scenario, "poor.csv", "--tolerance", 1e-3)
    assert (strict.status, "behind our best" in strict.out) == (1, True)

    np.savez("over.npz", placement=2 * placement)
    over = cli("check", scenario, "over.npz", "--json", "--no-best")
    assert (over.status, json.loads(over.out)["feasible"]) == (1, False)

    np.savez("turned.npz", placement=placement.T)
    for name, cause in (("turned.npz", "transposed"), ("absent.csv", "no such file")):
        bad = cli("check", scenario, name, "--json")
        assert (bad.status, bad.out, cause in bad.err) == (2, "", True)
