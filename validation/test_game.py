"""The game's equilibria against reference values, the other engine and a search for deviations."""

from dataclasses import replace

import numpy as np
import pytest

import cvxcache as cc
from cvxcache.families.tiers.game.comparisons import draw_game


@pytest.mark.parametrize("engine", ["closed-form", "cvxpy"])
def test_reference_values(scenarios, reference, engine):
    result = cc.solve(cc.load(scenarios / "game.toml"), engine=engine)
    metrics, joint = result.metrics, reference["multicast"]["best"]
    assert result.status == "converged"
    assert result.objective == pytest.approx(reference["game"]["best-response"], abs=1e-8)
    assert metrics["utilities"] == pytest.approx(reference["game"]["utilities"], abs=1e-8)
    assert metrics["deviation_gains"].max() < 1e-8
    assert metrics["condition_holds"]
    assert metrics["joint_objective"] == pytest.approx(joint, abs=1e-8)
    assert metrics["joint_bound"] >= joint


@pytest.mark.parametrize("seed", range(12))
def test_the_engines_reach_one_equilibrium(seed):
    game = draw_game(np.random.default_rng(seed), 2 * seed + 1)
    fast, conic = cc.solve(game), cc.solve(game, engine="cvxpy")
    assert fast.status == conic.status == "converged"
    assert conic.metrics["utilities"] == pytest.approx(fast.metrics["utilities"], abs=1e-5)
    assert max(*fast.metrics["deviation_gains"], *conic.metrics["deviation_gains"]) < 1e-8
    assert fast.metrics["joint_loss"] >= -1e-12


@pytest.mark.parametrize("seed", range(12))
def test_deviation_gains_equal_the_conic_optimum(seed):
    rng = np.random.default_rng(seed)
    game = draw_game(rng, 2 * seed + 2)
    point = game.start(rng)
    best = [
        cc.subproblem(game, at=point, options={"tier": player}).solve().objective
        for player in range(game.cache.size)
    ]
    gains = game.deviation_gains(point["placement"])
    assert gains == pytest.approx(best - game.utilities(point["placement"]), abs=1e-8)
    assert gains.sum() <= game.stationarity(point) * game.objective(point) + 1e-12


def test_no_point_of_a_grid_tempts_a_player():
    game = replace(cc.load("game"), popularity=[5, 4, 3], cache=[2, 1], rate=2e5)
    placement = cc.solve(game).variables["placement"]
    grid = [(i, j, 60 - i - j) for i in range(61) for j in range(61 - i)]
    for player, rows in enumerate([1 - np.array(grid) / 60, np.array(grid) / 60]):
        moved = np.repeat(placement[None], len(rows), axis=0)
        moved[:, player] = rows
        best = max(game.utilities(other)[player] for other in moved)
        assert 0 <= game.utilities(placement)[player] - best < 1e-4


def test_every_start_leads_to_the_same_equilibrium():
    game, rng = cc.load("game"), np.random.default_rng(0)
    found = [cc.solve(game, start=game.start(rng)).variables["placement"] for _ in range(3)]
    assert np.ptp(found, axis=0).max() < 1e-8


def test_an_iteration_is_one_move_by_each_player():
    game = replace(cc.load("game"), popularity=np.arange(1, 21) ** -0.55, cache=[5, 3])
    point = game.start()
    for player in (0, 1):
        point = cc.subproblem(game, at=point, options={"tier": player}).solve().point
    with pytest.warns(cc.MethodWarning, match="after round 1"):
        result = cc.solve(game, max_iterations=1)
    assert result.variables["placement"] == pytest.approx(point["placement"], abs=1e-3)
