"""The walk over CVXPY's trees, and the surrogates that the rules derive from them."""

import cvxpy as cp
import numpy as np
import pytest

import cvxcache as cc
from cvxcache.prototype.symbolic import rules

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(2, 3, 3))
H = A + 1j * B
P = A @ A.T + np.eye(3)

# Each is convex in a positive vector x, and bounded below on its box.
CONVEX = {
    "exp": lambda x: cp.sum(cp.exp(A @ x)),
    "log": lambda x: -cp.sum(cp.log(P @ x + 9)) - cp.sum(cp.log1p(x)),
    "entr": lambda x: -cp.sum(cp.entr(x)),
    "kl_div": lambda x: cp.kl_div(x[0], x[1] + 1) + cp.rel_entr(x[1], x[2]),
    "logistic": lambda x: cp.sum(cp.logistic(A @ x)),
    "log_sum_exp": lambda x: cp.sum(cp.log_sum_exp(cp.vstack([A @ x, B @ x]), axis=0)),
    "xexp": lambda x: cp.sum(cp.xexp(x)),
    "huber": lambda x: cp.sum(cp.huber(A @ x - 1, 0.4)),
    "powers": lambda x: cp.sum(x**3 + x**-1.5 - x**0.3 - cp.sqrt(x) + (A @ x) ** 4 + cp.inv_pos(x)),
    "abs": lambda x: cp.norm1(A @ x - 1) + cp.norm_inf(B @ x) + cp.sum(cp.abs(H @ x - 1j)),
    "norm": lambda x: cp.norm(A @ x - 1) + cp.pnorm(B @ x, 3) + cp.norm(H @ x + 1),
    "concave norm": lambda x: -cp.pnorm(x, 0.5) - cp.harmonic_mean(x),
    "max": lambda x: cp.max(A @ x) - cp.min(B @ x) + cp.sum(cp.maximum(x, 1) - cp.minimum(x, 0.7)),
    "sum_largest": lambda x: cp.sum_largest(A @ x, 2) + cp.dotsort(x, np.arange(3.0)),
    "cummax": lambda x: cp.sum(cp.cummax(A @ x)) + cp.sum_squares(cp.cumsum(x) - 2),
    "quad_form": lambda x: cp.quad_form(x - 1, P) + cp.quad_form(H @ x, H @ H.conj().T) / 50,
    "quad_over_lin": lambda x: cp.quad_over_lin(A @ x - 1, x[0]),
    "geo_mean": lambda x: -cp.geo_mean(x, [1, 2, 1]) + cp.inv_prod(x),
    "log_det": lambda x: -cp.log_det(P + A @ cp.diag(x) @ A.T),
    "complex log_det": lambda x: -cp.log_det(np.eye(3) + H @ cp.diag(x) @ H.conj().T),
    "lambda_max": lambda x: cp.lambda_max(P - A @ cp.diag(x) @ A.T) - cp.lambda_min(P + cp.diag(x)),
    "sigma_max": lambda x: cp.sigma_max(A @ cp.diag(x) - B) + cp.normNuc(H @ cp.diag(x) - B),
    "matrix_frac": lambda x: cp.matrix_frac(x - 2, P + cp.diag(x)) + cp.tr_inv(P + cp.diag(x)),
    "linear": lambda x: (
        cp.sum_squares(cp.kron(A, cp.reshape(x, (3, 1), "F")) - 1)
        + cp.sum_squares(cp.convolve(A[0], x))
        + cp.tv(x)
        + cp.sum(cp.upper_tri(cp.outer(x, A[0])))
    ),
}


def boxed():
    return cp.Variable(3, name="x", bounds=[0.1, 2], nonneg=True)


@pytest.mark.parametrize("name", CONVEX)
def test_a_convex_atom_is_solved_as_cvxpy_solves_it(name):
    x = boxed()
    typed = cp.Problem(cp.Minimize(CONVEX[name](x) + B[0] @ x))
    result = cc.solve(typed, "sca")
    assert (result.status, result.iterations) == ("converged", 1)
    assert result.objective == pytest.approx(typed.solve("CLARABEL"), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("name", CONVEX)
def test_a_convex_atom_on_its_wrong_side_has_a_surrogate(name):
    typed = cp.Problem(cp.Maximize(CONVEX[name](boxed())))
    assert cc.audit(typed, iterates=2, directions=1).passed


def tree(rng, depth, x, z, positive=False):
    """Return a random vector of length 3. With `positive`, it is so on the whole box."""

    def below(positive=positive):
        return tree(rng, depth - 1, x, z, positive)

    if not depth:
        choices = [lambda: rng.uniform(0.1, 1, (3, 3)) @ x, lambda: cp.abs(H @ z) ** 2 + 0.1]
        if not positive:
            choices += [lambda: rng.normal(size=(3, 3)) @ x - 1, lambda: cp.real(H @ z)]
        return choices[rng.integers(len(choices))]()
    choices = [
        lambda: below() + below(),
        lambda: cp.multiply(below(), below()),
        lambda: below() / below(True),
        lambda: cp.log(1 + below(True) / below(True)),
        lambda: cp.log(1 + 2 / below(True)),
        lambda: below(True) ** float(rng.choice([-1, -0.5, 0.5, 1.5])),
        lambda: below(False) ** 2 + 0.1,
        lambda: cp.exp(-below(True) / 9),
        lambda: cp.abs(below(False) + 1j * below(False)) + 0.1,
        lambda: cp.maximum(below(), below()),
        lambda: cp.minimum(below(), below()),
        lambda: cp.prod(below()) * np.ones(3),
        lambda: cp.logistic(below(False)) + cp.huber(below(False)) + 0.1,
        lambda: (cp.norm(below(False)) + cp.geo_mean(below(True))) * np.ones(3),
    ]
    if not positive:
        choices += [
            lambda: rng.normal(size=(3, 3)) @ below(),
            lambda: cp.log(below(True)),
            lambda: cp.entr(below(True)),
            lambda: cp.nlp.sin(below()),
            lambda: below() ** 3 - cp.square(x),
            lambda: cp.imag(cp.multiply(z, below() + cp.conj(H @ z))),
            lambda: cp.log_det(np.eye(3) + H @ cp.diag(below(True)) @ H.conj().T) * np.ones(3),
        ]
    return choices[rng.integers(len(choices))]()


def random_problem(seed):
    rng = np.random.default_rng(seed)
    x, z = boxed(), cp.Variable(3, name="z", complex=True)
    goal = rng.choice([cp.Minimize, cp.Maximize])(cp.sum(tree(rng, 1 + seed % 3, x, z)))
    row = tree(rng, 1, x, z)
    x.value, z.value = rng.uniform(0.3, 1.8, 3), rng.normal(size=3) * 0.3 + 0.2j
    return cp.Problem(goal, [cp.abs(z) <= 1, row <= row.value + 0.5])


@pytest.mark.parametrize("seed", range(24))
def test_the_surrogate_of_a_random_tree_touches_shares_the_slope_and_stays_on_its_side(seed):
    typed = random_problem(seed)
    problem = cc.from_cvxpy(typed)
    values = {x.name(): x.value for x in typed.variables()}
    assert problem.objective(values) == pytest.approx(typed.objective.value, rel=1e-10)
    assert cc.audit(problem, iterates=2, directions=2).passed


def test_an_atom_with_no_rule_is_refused_by_name_until_one_is_registered(monkeypatch):
    monkeypatch.setattr(rules, "RULES", [r for r in rules.RULES if r.name != "registered"])
    x = cp.Variable(name="x", bounds=[-1, 1], value=0.5)
    typed = cp.Problem(cp.Minimize(cp.nlp.sinh(x**2 - x) + 2 * x**2))
    with pytest.raises(cc.InputError, match=r"sinh has no rule.*sinh\(x\^2 - x\).*register_rule"):
        cc.from_cvxpy(typed)

    def above(a, a0):
        return np.sinh(a0) + cp.multiply(np.cosh(a0), a - a0) + 2 * cp.square(a - a0)

    cc.register_rule(cp.nlp.sinh, above=above, name="my descent lemma")
    grid = np.linspace(-1, 1, 200_001)
    best = np.min(np.sinh(grid**2 - grid) + 2 * grid**2)
    assert cc.solve(typed, "sca").objective == pytest.approx(best, rel=1e-6)
    assert "my descent lemma" in cc.subproblem(typed).explain()
    with pytest.raises(cc.InputError, match="log has rules already"):
        cc.register_rule(cp.log, above=above)
