"""Problems typed in plain CVXPY: the gallery, each kind of structure, and the ways in and out."""

import pickle
import subprocess
import sys
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from latex2mathml.converter import convert

import cvxcache as cc
from examples import gallery


@pytest.mark.parametrize("make", gallery.GALLERY)
def test_the_gallery_reaches_its_reference(make, reference):
    typed, name = make(), make.__name__
    result = cc.solve(typed, options={"starts": 2 if name == "drone_path" else 6})
    behind = (1 - result.objective / reference["gallery"][name]["best"]) * (
        1 if result.sense == "max" else -1
    )
    assert result.status == "converged" and behind < (5e-3 if name == "drone_path" else 1e-4)
    assert all(x.value is None for x in typed.variables())
    for x in typed.variables():
        x.value = result.variables[x.name()]
    assert typed.objective.value == pytest.approx(result.objective, rel=1e-9)


def solved(goal, *constraints, **settings):
    result = cc.solve(cp.Problem(goal, list(constraints)), "sca", **settings)
    assert result.status == "converged", result
    return result


def test_a_bilinear_equality():
    x, y = cp.Variable(name="x", nonneg=True), cp.Variable(name="y", nonneg=True)
    result = solved(cp.Minimize(1e9 * x + 4e-6 * y), (x * y == 1e-3).set_label("area"))
    assert result.objective == pytest.approx(4, rel=1e-6)
    assert cc.multipliers(result)["area"] == pytest.approx(-2e3, rel=1e-3)


def test_unit_modulus_holds_where_the_objective_pulls_inward():
    z, target = cp.Variable(3, complex=True), np.array([0.3j, -0.5, 2 + 2j])
    result = solved(cp.Minimize(cp.sum_squares(z - target)), cp.abs(z) == 1)
    assert result.variables[z.name()] == pytest.approx(target / np.abs(target), abs=1e-3)


def test_complementarity():
    x = cp.Variable(2, nonneg=True)
    result = solved(
        cp.Minimize(cp.sum_squares(x - [1, 2])), x[0] * x[1] <= 0, options={"starts": 6}
    )
    assert result.objective == pytest.approx(1, rel=1e-5)


def test_an_indefinite_form_in_tiny_units_is_not_taken_for_convex():
    x, form = cp.Variable(2), 1e-14 * np.array([[1, 2], [2, -1.0]])
    result = solved(cp.Minimize(cp.quad_form(x, form)), cp.norm(x) <= 1)
    assert result.objective == pytest.approx(-np.sqrt(5) * 1e-14, rel=1e-6, abs=0)


def test_a_matrix_rate_with_precoders():
    rng = np.random.default_rng(0)
    h, v = gallery.rayleigh(rng, 2, 2), cp.Variable((2, 2), complex=True)
    result = solved(
        cp.Maximize(cp.log_det(np.eye(2) + (h @ v) @ (h @ v).H)), cp.norm(v, "fro") <= 2
    )
    gains = np.linalg.svd(h)[1] ** 2
    capacity = max(np.log1p(gains * [p, 4 - p]).sum() for p in np.linspace(0, 4, 4001))
    assert result.objective == pytest.approx(capacity, rel=1e-5)


@pytest.mark.parametrize("gain", [1e-9, 1, 1e12])
def test_water_filling_at_any_signal_to_noise_ratio(gain):
    p, gains = cp.Variable(2, nonneg=True), gain * np.array([1, 4])
    result = solved(cp.Maximize(cp.sum(cp.log(1 + cp.multiply(gains, p)))), cp.sum(p) <= 1)
    weak = max(0, (1 - 0.75 / gain) / 2)
    assert result.objective == pytest.approx(
        np.log1p(gains * [weak, 1 - weak]).sum(), rel=1e-6, abs=0
    )


def test_an_entry_held_by_a_tiny_floor_can_still_grow():
    x = cp.Variable(2, value=[1e-14, 1.0])
    rules = x[0] + 1e-15 * x[1] >= 1e-14, x >= 0, cp.sum(x) <= 1
    assert solved(cp.Maximize(2 * x[0] + x[1]), *rules).objective == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize(
    ("goal", "optimum"),
    [
        (lambda x: cp.sum_squares(x), 0),
        (lambda x: cp.sum_squares(x - [1, 2]), 0),
        (lambda x: cp.norm1(x - [1, 2]), 0),
        (lambda x: cp.sum(x - cp.log(x)) - 2, 0),
        (lambda x: cp.sum_squares(x - 1e6) + 1, 1),
        (lambda x: cp.sum_squares(x - 1) + 1e9, 1e9),
        (lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + 1, 1),
    ],
)
def test_objectives_that_vanish_or_hide_under_an_offset(goal, optimum):
    x = cp.Variable(2, value=[3.0, -1.0])
    assert solved(cp.Minimize(goal(x))).objective == pytest.approx(optimum, abs=1e-6)


def test_a_root_on_its_wrong_side_goes_to_the_edge_of_its_domain():
    x = cp.Variable(3, nonneg=True)
    result = solved(cp.Minimize(np.array([1, 2, 3]) @ cp.sqrt(x)), cp.sum(x) == 4)
    assert result.objective == pytest.approx(2, rel=1e-5)


def test_a_geometric_program_is_solved_once():
    x = cp.Variable(3, pos=True)
    result = solved(cp.Minimize(1e-9 / cp.prod(x)), cp.sum(x) <= 3e-3)
    assert result.iterations == 1 and result.objective == pytest.approx(1, rel=1e-6)


def test_a_knapsack_is_exact():
    worth, size = np.array([6, 5, 8, 9, 6, 7, 3]), 1e9 * np.array([2, 3, 6, 7, 5, 9, 4])
    x = cp.Variable(7, boolean=True)
    best = max(worth @ k for k in product((0, 1), repeat=7) if size @ k <= 15e9)
    assert solved(cp.Maximize(worth @ x), size @ x <= 15e9).objective == best


def test_association_with_powers():
    gain = np.array([[9.0, 2, 1], [3, 4, 5]])
    x, p = cp.Variable((2, 3), boolean=True), cp.Variable(3, nonneg=True)
    rates = cp.log(1 + cp.multiply(cp.sum(cp.multiply(x, gain), axis=0), p))
    rules = [cp.sum(x, axis=0) == 1, cp.sum(x, axis=1) <= [2, 1], cp.sum(p) <= 3]
    result = cc.solve(cp.Problem(cp.Maximize(cp.sum(rates)), rules), "sca", options={"starts": 2})
    chosen = np.array([9, 2, 5])
    level = (3 + np.sum(1 / chosen)) / 3
    assert result.objective == pytest.approx(np.log(level * chosen).sum(), rel=1e-5)


def test_alternating_finds_the_blocks_and_takes_the_users():
    typed = gallery.reflecting_surface(elements=4)
    assert "are: beam; phase" in cc.subproblem(typed).explain()
    found, given = (
        cc.solve(cc.from_cvxpy(typed, blocks=b), "alternating")
        for b in (None, [["phase"], ["beam"]])
    )
    assert found.objective == pytest.approx(given.objective, rel=1e-5, abs=0)
    with pytest.raises(cc.InputError, match="did you mean 'phase'"):
        cc.from_cvxpy(typed, blocks=[["phse"]])


def efficiency(gain):
    p = cp.Variable(name="power", nonneg=True)
    return cp.Problem(cp.Maximize(cp.log(1 + gain * p) / (1 + p)), [(p <= 10).set_label("cap")])


def test_a_changed_parameter_is_read_and_solved_warm():
    gain = cp.Parameter(nonneg=True, value=1.0)
    problem = cc.from_cvxpy(efficiency(gain))
    first = cc.solve(problem, "sca")
    gain.value = 1.01
    second, cold = cc.solve(problem, "sca"), cc.solve(efficiency(1.01), "sca")
    assert second.objective == pytest.approx(cold.objective, rel=1e-7)
    assert second.history[0] == pytest.approx(second.objective, rel=1e-4)
    assert first.model.objective(first.variables) == pytest.approx(1 / np.e, rel=1e-7)
    again = pickle.loads(pickle.dumps(first))
    assert again.model.objective(again.variables) == first.objective


def test_cvxpys_own_solve_sets_values_duals_and_status():
    typed = efficiency(1)
    assert typed.solve(method="cvxcache") == typed.value == pytest.approx(1 / np.e, rel=1e-7)
    assert typed.var_dict["power"].value == pytest.approx(np.e - 1, rel=1e-3)
    assert typed.constraints[0].dual_value == pytest.approx(0, abs=1e-6)
    assert typed.status.startswith("optimal")


def test_the_method_is_registered_whichever_is_imported_first():
    code = (
        "import cvxcache, sys; assert 'cvxpy' not in sys.modules; import cvxpy as cp; "
        "print(*cp.Problem.REGISTERED_SOLVE_METHODS)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "cvxcache" in done.stdout, done.stderr


def test_it_extends_saves_plots_and_stops_like_any_problem(tmp_path):
    problem = cc.from_cvxpy(efficiency(1))
    capped = cc.solve(
        cc.extend(problem, constraints={"cap": lambda v: v["power"] <= 1}, without=["cap"])
    )
    assert capped.objective == pytest.approx(np.log(2) / 2, rel=1e-7)
    assert cc.multipliers(capped)["cap"] == pytest.approx((1 - np.log(2)) / 4, rel=1e-3)
    capped.save(tmp_path / "r.json")
    assert cc.load_result(tmp_path / "r.json").variables["power"] == capped.variables["power"]
    assert len(cc.plot(capped).axes) == 2
    assert cc.solve(problem, "sca", max_iterations=1).status == "iteration_limit"
    assert cc.solve(gallery.multicast_beam(), time_limit=0).status == "time_limit"

    def press(iterate):
        raise KeyboardInterrupt

    assert cc.solve(problem, "sca", callback=press).status == "interrupted"


def test_the_subproblem_is_a_cvxpy_problem_with_the_same_optimum():
    for make in (gallery.energy_efficiency, gallery.mimo_interference, gallery.multicast_beam):
        step = cc.subproblem(make())
        own = step.solve()
        assert step.problem.is_dcp()
        value = step.problem.solve("CLARABEL") / step.formulation.scale
        assert value == pytest.approx(own.objective, rel=1e-6)
        for name, x in step.variables.items():
            assert x.value == pytest.approx(own.point[name], abs=1e-2 * np.abs(x.value).max())


def test_another_solver_gives_the_same_answer():
    result = cc.solve(efficiency(1), "sca", solver="SCS")
    assert (
        result.objective == pytest.approx(1 / np.e, rel=1e-6)
        and "SCS" in result.metrics["conic_solves"]
    )


def test_explain_names_each_rule_and_its_latex_renders():
    step = cc.subproblem(gallery.energy_efficiency())
    for words in ("quadratic transform", "difference of logarithms", "convex-concave procedure"):
        assert words in step.explain() and words in step.explain(latex=True)
    for formula in step.explain(latex=True).split(r"\begin{align*}")[1:]:
        assert "<m" in convert(formula.split(r"\end{align*}")[0].replace("&", ""))


X = cp.Variable(2, name="x")


@pytest.mark.parametrize(
    ("goal", "constraints", "message"),
    [
        (cp.sum(X), [], "x.*unbounded"),
        (-cp.sum_squares(X), [], "x.*unbounded"),
        (cp.sum(X), [X >= 1, (cp.sum(X) <= 1).set_label("room")], "found no point that meets it"),
        (cp.sum(X), [cp.norm(X) <= 1, X[0] * X[1] >= 1], "constraint .*found no point"),
        (np.array([1, np.inf]) @ X, [], "the objective: .*NaN or infinite"),
        (cp.sum(X), [X / np.array([1, 0]) >= 1], "constraint 'constraint 0': .*NaN or infinite"),
        (cp.Parameter(name="price") * cp.sum(X), [], "Parameter 'price' has no value"),
        (cp.sum(cp.ceil(X)), [X >= 0], r"ceil has no rule.*ceil\(x\)"),
        (0, [], "has no variable"),
    ],
)
def test_what_cannot_be_solved_is_named(goal, constraints, message):
    with pytest.raises(cc.InputError, match=message):
        cc.solve(cp.Problem(cp.Minimize(goal), constraints), "sca")


def test_an_infinite_limit_limits_nothing():
    result = solved(cp.Minimize(cp.sum_squares(X - 3)), np.array([1, np.inf]) >= X)
    assert result.objective == pytest.approx(4)


def test_a_start_at_a_saddle_does_not_stay_there():
    x = cp.Variable(2, value=np.zeros(2))
    assert solved(cp.Maximize(x[0] * x[1]), cp.norm(x) <= 1).objective == pytest.approx(0.5)


def test_each_kind_of_variable_and_cone_is_solved_as_cvxpy_solves_it():
    data, x, u = np.random.default_rng(0).normal(size=(3, 3)), cp.Variable(3), cp.Variable()
    kinds = {"diag": True}, {"NSD": True}, {"imag": True}, {"symmetric": True}
    fits = sum(cp.sum_squares(cp.Variable((3, 3), **kind) - data - 1j) for kind in kinds)
    cones = [
        cp.SOC(u, x - 1),
        cp.ExpCone(x[0], x[1], x[2]),
        cp.PowCone3D(x[1], x[2], x[0] + 1, 0.3),
    ]
    goal = cp.Minimize(fits + u + x[2] - x[0])
    found = solved(goal, *cones).objective
    assert found == pytest.approx(cp.Problem(goal, cones).solve("CLARABEL"), rel=1e-6)
