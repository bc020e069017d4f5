"""Added constraints and terms, on every built-in problem."""

import tomllib
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize

import cvxcache as cc
from cvxcache.io.scenario import preset_path


def floor(level):
    return {"floor": lambda v: v["placement"] >= level}


def small(name):
    """Return a preset, cut down to solve in a moment."""
    table = tomllib.loads(preset_path(name).read_text())
    if name == "cran":
        table["channels"] |= {"samples": 1, "transmit_antennas": 4}
        table["clusters"] = table["clusters"][:1]
    elif name == "multihop":
        table["layout"] |= {"stations": 2, "users": 6}
    else:
        table["popularity"]["files"] = 12
    for tier, cache in zip(table.get("tiers", ()), (4, 3, 2), strict=False):
        tier["cache"] = cache
    for pico in table.get("picos", ()):
        pico["storage"] = 5e7
    if name == "online":
        table["observations"]["slots"] = 10
    return cc.load(table)


def slsqp(model, low, penalty=lambda x: 0.0):
    found = minimize(
        lambda x: penalty(x.reshape(2, 12)) - model.objective({"placement": x.reshape(2, 12)}),
        cc.solve(model).variables["placement"].ravel(),
        method="SLSQP",
        bounds=[(low, 1)] * 24,
        constraints={"type": "eq", "fun": lambda x: x.reshape(2, 12).sum(axis=1) - model.cache},
        options={"ftol": 1e-14, "maxiter": 500},
    )
    return -found.fun


def test_a_floor_matches_a_general_solver_and_keeps_a_valid_bound(small_tiers):
    result = cc.solve(cc.extend(small_tiers, constraints=floor(0.1)))
    assert result.objective == pytest.approx(slsqp(small_tiers, 0.1), rel=1e-6)
    assert result.gap < 1e-3 and result.bound < cc.solve(small_tiers).objective


def test_a_term_counts_in_the_objective_and_voids_the_bound(small_tiers):
    spread = {"spread": lambda v: -0.01 * cp.sum_squares(v["placement"])}
    result = cc.solve(cc.extend(cc.extend(small_tiers, constraints=floor(0.1)), terms=spread))
    wanted = slsqp(small_tiers, 0.1, lambda x: 0.01 * np.sum(x**2))
    assert result.objective == pytest.approx(wanted, rel=1e-6)
    assert result.bound is None and "no bound" in result.notes[-1]
    assert result.problem == "multitier (extended)"


@pytest.mark.parametrize(
    ("name", "variable", "share"),
    [(name, "placement", 0.6) for name in ("robust", "online", "multicast", "game", "buffer")]
    + [("buffer", "bandwidth", 0.9), ("multihop", "powers", 0.5), ("cran", "cache", 0.9)],
)
def test_every_problem_respects_a_cap(name, variable, share):
    problem = small(name)
    free = cc.solve(problem)
    cap = share * problem.decode(free.variables)[variable].max()
    capped = cc.extend(problem, constraints={"cap": lambda v: v[variable] <= cap})
    result = cc.solve(capped, max_iterations=40)
    assert capped.decode(result.variables)[variable].max() == pytest.approx(cap, rel=0.05)
    assert cc.check(capped, result.variables, best=False).feasible
    assert not cc.check(capped, free.variables, best=False).feasible


def test_the_closed_forms_refuse_what_they_cannot_reach(small_tiers):
    ball = {"ball": lambda v: cp.sum_squares(v["placement"]) <= 4}
    with pytest.raises(cc.InputError, match="closed-form engine ignores the added"):
        cc.solve(cc.extend(small_tiers, constraints=ball), engine="closed-form")


def test_a_constrained_game_ends_where_no_player_gains_alone():
    game = small("game")
    result = cc.solve(cc.extend(game, constraints=floor(0.1)))
    placement = result.variables["placement"]
    assert result.status == "converged" and "deviation_gains" not in result.metrics
    for player, total in enumerate(game.cache):

        def loss(row, player=player):
            return -game.utilities(np.where(np.arange(2)[:, None] == player, row, placement))[
                player
            ]

        alone = minimize(
            loss,
            np.full(12, total / 12),
            method="SLSQP",
            bounds=[(0.1, 1)] * 12,
            constraints={"type": "eq", "fun": lambda row, total=total: row.sum() - total},
            options={"ftol": 1e-14},
        )
        assert alone.fun == pytest.approx(loss(placement[player]), abs=1e-8)


def test_an_idle_constraint_leaves_a_learner_as_it_was():
    problem = small("online")
    steered = cc.solve(cc.extend(problem, constraints=floor(-1)))
    assert steered.objective == pytest.approx(cc.solve(problem, "stochastic-sca").objective, 1e-5)


def test_a_corner_that_the_surrogate_cannot_leave_is_not_called_infeasible():
    roomy = replace(small("buffer"), storage=[2e8, 5e7, 5e7])
    result = cc.solve(cc.extend(roomy, constraints={"cap": lambda v: v["placement"] <= 0.9}))
    assert result.variables["placement"].max() == pytest.approx(0.9, abs=1e-6)


def test_multipliers_are_finite_differences_in_the_users_units(small_tiers):
    def optimum(problem, **added):
        return cc.solve(cc.extend(problem, constraints=added), tolerance=1e-12)

    worth = cc.multipliers(optimum(small_tiers, **floor(0.1)))["floor"].sum()
    low, high = (optimum(small_tiers, **floor(x)).objective for x in (0.099, 0.101))
    assert worth == pytest.approx((low - high) / 0.002, rel=1e-3)

    buffer = cc.load("buffer")
    less, more = (cc.solve(replace(buffer, bandwidth=w)).objective for w in (9.99e6, 10.01e6))
    hertz = cc.multipliers(cc.solve(buffer))["bandwidth"]
    assert hertz == pytest.approx((less - more) / 2e4, rel=1e-3)

    tiers = cc.load("multitier")
    less, more = (cc.solve(replace(tiers, cache=[80, 60, k])).objective for k in (39, 41))
    slot = cc.multipliers(cc.solve(tiers))["capacity"][2]
    assert slot == pytest.approx((more - less) / 2, rel=1e-3)


def test_its_result_saves_loads_and_plots(small_tiers, tmp_path):
    result = cc.solve(cc.extend(small_tiers, constraints=floor(0.1)))
    result.save(tmp_path / "r.json")
    assert cc.load_result(tmp_path / "r.json").objective == result.objective
    assert len(cc.plot(result).axes) == 3


@pytest.mark.parametrize(
    ("added", "message"),
    [
        ({"constraints": floor(0.5)}, "constraint 'floor': found no point"),
        ({"constraints": {"c": lambda v: v["placment"] >= 0}}, "did you mean 'placement'"),
        ({"constraints": {"capacity": lambda v: v["placement"] >= 0}}, "already uses it"),
        ({"constraints": {"c": lambda v: [v["placement"] >= 0]}}, "one CVXPY constraint"),
        ({"constraints": [lambda v: 0]}, "expected functions by label"),
        (
            {"constraints": {"far": lambda v: cp.sum_squares(v["placement"]) >= 1}},
            "constraint 'far' is not DCP: its curvature is constant <= convex.*Hint",
        ),
        (
            {"terms": {"peak": lambda v: cp.max(v["placement"])}},
            "term 'peak' is not DCP: its curvature is convex.*must be concave.*Hint",
        ),
        ({"terms": {"all": lambda v: v["placement"]}}, "sum it to a scalar"),
    ],
)
def test_a_wrong_addition_is_named(small_tiers, added, message):
    with pytest.raises(cc.InputError, match=message):
        cc.solve(cc.extend(small_tiers, **added))


def test_a_method_that_would_ignore_the_additions_refuses(small_tiers):
    with pytest.raises(cc.InputError, match=r"bsum ignores the added.*use best or sca"):
        cc.solve(cc.extend(small_tiers, constraints=floor(0.1)), "bsum")
