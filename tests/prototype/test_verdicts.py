"""What a defined or extended problem may call converged or feasible, and what it declares."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

import cvxcache as cc
from cvxcache.blocks import proximal, tangent
from cvxcache.prototype.symbolic.cones import Answer, Conic

BOX = {"x": cp.Variable(2, bounds=[0, 4])}


def convex(sense, truth, expression, start, **rest):
    return cc.define(
        "own",
        sense=sense,
        objective=truth,
        surrogate=lambda v, at: expression(v),
        start=start,
        **rest,
    )


def bowl(surrogate, **rest):
    return cc.define(
        "bowl",
        sense="min",
        objective=lambda p: 1 + np.sum((p["x"] - 2) ** 2),
        surrogate=surrogate,
        variables=BOX,
        start={"x": [0.5, 1.0]},
        **rest,
    )


def test_a_surrogate_that_barely_moves_has_not_converged():
    def timid(v, at):
        line = tangent(v["x"], at["x"], 1 + np.sum((at["x"] - 2) ** 2), 2 * (at["x"] - 2))
        return line + proximal(v["x"], at["x"], 1e16)

    result = cc.solve(bowl(timid), max_iterations=20)
    assert result.status in ("stalled", "iteration_limit")
    assert cc.check(result.model, result.variables, best=False).stationarity > 0.1


def test_the_fixed_point_of_a_wrong_surrogate_is_stalled():
    result = cc.solve(bowl(lambda v, at: 1 + cp.sum_squares(v["x"] - 1.9)))
    assert result.status == "stalled" and "not shown to be stationary" in result.notes[-1]


@pytest.mark.parametrize("typed", [False, True])
def test_a_solver_that_claims_the_iterate_is_optimal_is_not_believed(monkeypatch, typed):
    def idle(self, *arguments, **settings):
        return Answer("Solved", np.zeros(len(self.cost)), np.zeros(len(self.offset)))

    monkeypatch.setattr(Conic, "solve", idle)
    x = cp.Variable(2, bounds=[0, 4], value=[0.5, 1])
    problem = bowl(lambda v, at: 1 + cp.sum_squares(v["x"] - 2))
    result = cc.solve(
        cp.Problem(cp.Minimize(1 + cp.sum_squares(x - 2))) if typed else problem, "sca"
    )
    assert result.status == "stalled"


def test_a_kink_can_be_the_optimum():
    problem = convex(
        "max",
        lambda p: np.min(np.log1p([1e9, 3e9] * p["x"])),
        lambda v: cp.min(cp.log1p(cp.multiply([1e9, 3e9], v["x"]))),
        {"x": [1e-10, 1e-10]},
        constraints={"sign": lambda v: v["x"] >= 0, "sum": lambda v: cp.sum(v["x"]) <= 4e-9},
    )
    result = cc.solve(problem)
    assert result.status == "converged" and result.objective == pytest.approx(np.log(4), rel=1e-7)
    assert cc.multipliers(result)["sum"] == pytest.approx(0.75e9 / 4, rel=1e-3)


def blocks(objective, surrogate, **rest):
    return cc.define(
        "blocks",
        sense="max",
        objective=objective,
        surrogate={"a": surrogate, "b": surrogate},
        variables={"a": cp.Variable(bounds=[0, 3]), "b": cp.Variable(bounds=[0, 3])},
        start={"a": 1.0, "b": 1.0},
        **rest,
    )


def test_blocks_move_in_turn_and_each_is_audited():
    def truth(p, at=None):
        return p["a"] * p["b"] - (p["a"] - 1) ** 2 - p["b"] ** 2

    problem = blocks(truth, truth)
    result = cc.solve(problem)
    assert result.status == "converged" and result.objective == pytest.approx(1 / 3, rel=1e-6)
    assert cc.audit(problem).passed
    wrong = blocks(truth, lambda v, at: truth(v) + (v["b"] - at["b"]))
    assert "gradient" in [flaw.test for flaw in cc.audit(wrong).flaws]


def test_blocks_that_jam_under_a_minimum_have_not_converged():
    problem = blocks(
        lambda p: min(p["a"], p["b"]),
        lambda v, at: (
            cp.minimum(v["a"], v["b"]) - cp.abs(v["a"] - at["a"]) / 9 - cp.abs(v["b"] - at["b"]) / 9
        ),
    )
    result = cc.solve(problem)
    assert result.objective == pytest.approx(1) and result.status == "stalled"


def ratios(top):
    return cc.define(
        "fair",
        sense="max",
        objective=lambda p: np.min(1e6 * np.log1p(p["x"]) / (1 + p["x"] * [1, 2])),
        surrogate=lambda v, at: (top(v["x"], at["x"]), 1 + cp.multiply([1, 2], v["x"])),
        kind="dinkelbach",
        variables=BOX,
        start={"x": [3.0, 3.0]},
    )


def test_dinkelbachs_method_on_the_worst_of_two_ratios():
    problem, grid = ratios(lambda x, x0: 1e6 * cp.log1p(x)), np.linspace(0, 4, 400_001)
    result = cc.solve(problem)
    assert result.objective == pytest.approx(
        1e6 * np.max(np.log1p(grid) / (1 + 2 * grid)), rel=1e-7
    )
    assert result.status == "converged" and result.iterations < 15 and cc.audit(problem).passed
    wrong = ratios(lambda x, x0: 1e6 * tangent(x, x0, np.log1p(x0), 1 / (1 + x0)))
    (flaw,) = cc.audit(wrong).flaws
    assert flaw.test == "side" and "at the iterate\n" in repr(flaw) and "x = [" in repr(flaw)


def lifted(**rest):
    gram = np.outer(h := np.array([1 + 2j, 2 - 1j, 1j]), h.conj())
    return convex(
        "max",
        lambda x: np.real(np.trace(gram @ x["W"])),
        lambda v: cp.real(cp.trace(gram @ v["W"])),
        {"W": np.eye(3) / 3},
        constraints={
            "cone": lambda v: v["W"] >> 0,
            "power": lambda v: cp.real(cp.trace(v["W"])) <= 1,
        },
        **rest,
    )


def test_a_type_that_changes_the_answer_is_asked_for():
    with pytest.raises(cc.InputError, match=r"start\['W'\].*hermitian=True"):
        cc.solve(lifted())
    problem = lifted(variables={"W": cp.Variable((3, 3), hermitian=True)})
    assert cc.solve(problem).objective == pytest.approx(11, rel=1e-6)
    assert not cc.check(problem, {"W": np.triu(np.ones((3, 3))) / 3}, best=False).feasible
    for seed in range(3):
        start = problem.start(np.random.default_rng(seed))
        assert start["W"].imag.any() and cc.check(problem, start, best=False).feasible


def test_a_real_power_beside_complex_data_needs_no_declaration():
    h = 1e-6 * np.array([1 + 1j, 2j])
    problem = convex(
        "min",
        lambda x: np.linalg.norm(h * x["p"] - 1e-6),
        lambda v: cp.norm(cp.multiply(h, v["p"]) - 1e-6),
        {"p": np.ones(2)},
        constraints={"sign": lambda v: v["p"] >= 0},
    )
    assert cc.solve(problem).objective == pytest.approx(np.sqrt(1.5) * 1e-6, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("declared", "start", "best"),
    [
        ({}, np.zeros(3, bool), 7),
        ({"x": cp.Variable(3, integer=True, bounds=[0, 5])}, [9, 9, 9], 8),
    ],
)
def test_whole_numbers_stay_whole(declared, start, best):
    worth, size = np.array([4, 3, 5]), np.array([2e9, 2e9, 4e9])
    rules = {"room": lambda v: size @ v["x"] <= 5e9}
    problem = convex(
        "max",
        lambda x: worth @ x["x"],
        lambda v: worth @ v["x"],
        {"x": start},
        variables=declared,
        constraints=rules,
    )
    result = cc.solve(problem)
    assert (result.objective, result.status) == (best, "converged")
    assert not cc.check(problem, [0.5, 0, 0], best=False).feasible


def test_random_starts_have_any_sign():
    problem = convex(
        "min", lambda p: np.sum(p["x"] ** 2), lambda v: cp.sum_squares(v["x"]), {"x": np.ones(40)}
    )
    assert 10 < (problem.start(np.random.default_rng(0))["x"] < 0).sum() < 30


def test_an_unused_variable_is_noted_and_the_result_travels(tmp_path):
    problem = convex(
        "min",
        lambda x: (x["a"] - 1) ** 2 + 1,
        lambda v: cp.square(v["a"] - 1) + 1,
        {"a": 0.0, "b": [1j]},
    )
    result = cc.solve(problem)
    assert result.objective == pytest.approx(1) and "uses 'b'" in result.notes[0]
    result.save(tmp_path / "r.json")
    assert cc.load_result(tmp_path / "r.json").variables["b"].tolist() == [1j]
    assert pickle.loads(pickle.dumps(result)).model.objective(result.variables) == result.objective


def roots(start):
    def surrogate(v, at):
        return tangent(v["x"], at["x"], np.sqrt(at["x"]) @ [1, 2], [0.5, 1] / np.sqrt(at["x"]))

    rules = {"sum": lambda v: cp.sum(v["x"]) == 4}
    return cc.define(
        "roots",
        sense="min",
        objective=lambda p: np.sqrt(p["x"]) @ [1, 2],
        surrogate=surrogate,
        constraints=rules,
        variables=BOX,
        start={"x": start},
    )


def test_a_gradient_that_does_not_exist_is_named_at_the_start_and_avoided_later():
    with pytest.raises(cc.InputError, match=r"NaN or infinite.*edge of a domain"):
        roots([0.0, 4.0])
    assert cc.solve(roots([2.0, 2.0])).objective == pytest.approx(2, rel=1e-5)


def test_an_error_in_a_users_function_gives_its_line():
    with pytest.raises(cc.InputError, match=r"surrogate: test_verdicts.py, line \d+: ValueError"):
        bowl(lambda v, at: np.ones(3) @ v["x"])


def test_added_rows_each_have_their_own_scale(small_tiers):
    weights = np.array([[1e-13], [1e9]])
    plain, odd = (
        cc.extend(
            small_tiers,
            constraints={
                "floor": lambda v, w=w: cp.multiply(w, cp.sqrt(v["placement"])) >= w * 0.3
            },
        )
        for w in (1.0, weights)
    )
    result = cc.solve(odd)
    assert result.status == "converged" and result.variables["placement"].min() > 0.09 - 1e-7
    assert result.objective == pytest.approx(cc.solve(plain).objective, rel=1e-6)
    bare = np.vstack(
        [cc.solve(small_tiers).variables["placement"][0], result.variables["placement"][1]]
    )
    assert not cc.check(odd, bare, best=False).feasible


def test_an_added_term_is_scaled_inside_its_atom(small_tiers):
    def spread(unit):
        term = {
            "spread": lambda v: 1e-3 * cp.sum(cp.log(unit * (0.1 + v["placement"])) - np.log(unit))
        }
        return cc.solve(cc.extend(small_tiers, terms=term))

    assert spread(1e-13).objective == pytest.approx(spread(1).objective, rel=1e-6)


def test_an_inner_approximation_that_is_too_tight_is_not_a_constraint_of_the_problem():
    def surrogate(v, at):
        return {"cost": 1 + cp.sum_squares(v["x"] - 2), "far": cp.sum(v["x"]) <= 3}

    result = cc.solve(bowl(surrogate, constraints={"far": lambda v: cp.sum(v["x"]) <= 5}))
    assert result.objective == pytest.approx(1.5) and result.status == "stalled"


def test_a_surrogate_with_a_variable_of_its_own_converges_at_a_kink():
    def surrogate(v, at):
        least = cp.Variable()
        return {"least": least, "rates": least <= cp.log(1e-13 + 1e-10 * v["p"]) - np.log(1e-13)}

    problem = cc.define(
        "epigraph",
        sense="max",
        objective=lambda x: np.min(np.log1p(1e3 * x["p"])),
        surrogate=surrogate,
        constraints={"sum": lambda v: cp.sum(v["p"]) <= 2e-3, "sign": lambda v: v["p"] >= 0},
        start={"p": [1e-4, 2e-4]},
    )
    result = cc.solve(problem)
    assert result.status == "converged" and result.objective == pytest.approx(np.log(2), rel=1e-7)
    assert cc.audit(problem).passed
