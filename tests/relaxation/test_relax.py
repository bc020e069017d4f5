"""`relax`: each kind against a relaxation written by hand, the way back, and the refusals."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import cvxcache as cc
from examples import gallery


def by_hand(channels):
    """Return the least trace, and the matrix, of the textbook multicast relaxation."""
    matrix = cp.Variable((channels.shape[1],) * 2, hermitian=True)
    heard = cp.real(cp.diag(channels @ matrix @ channels.conj().T))
    value = cp.Problem(cp.Minimize(cp.real(cp.trace(matrix))), [heard >= 1, matrix >> 0])
    return value.solve(solver="SCS", eps=1e-9), matrix.value


@pytest.mark.parametrize(("users", "tight"), [(3, True), (24, False)])
def test_multicast_is_the_textbook_relaxation(users, tight):
    channels = gallery.rayleigh(np.random.default_rng(2), users, 4)
    value, matrix = by_hand(channels)
    relaxation = cc.relax(gallery.multicast_beam(4, users))
    found = relaxation.solve(draws=20)
    assert found.bound == pytest.approx(1e-2 * value, rel=1e-6)
    assert found.matrices["beam"] == pytest.approx(1e-2 * matrix, abs=1e-5 * value)
    assert (found.tight, found.rank == 1, found.integral) == (tight, tight, None)
    assert (np.abs(channels @ found.variables["beam"]) ** 2).min() >= 1e-2 * (1 - 1e-6)
    assert found.objective == pytest.approx(np.linalg.norm(found.variables["beam"]) ** 2)
    assert relaxation.problem.is_dcp() and "semidefinite" in relaxation.explain()
    own = relaxation.problem.solve(solver="SCS", eps=1e-8) / relaxation.scale
    assert own == pytest.approx(found.bound, rel=1e-5)


def test_a_length_and_a_least_gain_give_the_same_relaxation():
    channels = gallery.rayleigh(np.random.default_rng(0), 12, 3)
    value, w = by_hand(channels)[0], cp.Variable(3, complex=True)
    heard = cp.abs(1e-6 * channels @ w)
    shortest = cp.Problem(cp.Minimize(5 * cp.norm(w)), [heard >= 1e-7])
    fairest = cp.Problem(cp.Maximize(cp.min(heard**2)), [cp.sum_squares(w) <= 40])
    for typed, bound in ((shortest, 0.5 * np.sqrt(value)), (fairest, 40e-12 / value)):
        found = cc.relax(typed, tighten=False).solve(draws=0, descend=False)
        assert found.bound == pytest.approx(bound, rel=1e-6)


def test_the_surface_gets_its_bound_with_the_beam_still_in_it():
    relaxation = cc.relax(gallery.reflecting_surface())
    assert "Cauchy-Schwarz" in relaxation.explain()
    found = relaxation.solve(draws=0, descend=False)
    assert found.bound == pytest.approx(2.493174e-11, rel=1e-6)


def test_a_large_matrix_goes_to_scs():
    channels = gallery.rayleigh(np.random.default_rng(2), 3, 20)
    found = cc.relax(gallery.multicast_beam(20, 3)).solve(descend=False)
    assert found.bound == pytest.approx(1e-2 * by_hand(channels)[0], rel=1e-4)


def test_the_cut_of_a_pentagon_has_its_known_bounds():
    x = cp.Variable(5, name="side", boolean=True)
    other = x[np.roll(np.arange(5), 1)]
    typed = cp.Problem(cp.Maximize(cp.sum(x + other - 2 * cp.multiply(x, other))))
    box, lifted = (cc.relax(typed, kind, tighten=False).solve() for kind in ("box", None))
    assert (box.bound, box.integral, box.objective) == (pytest.approx(5), False, 4)
    assert lifted.kind == "semidefinite" and lifted.objective == 4
    assert 4 <= lifted.bound <= 2.5 * (1 + np.cos(np.pi / 5)) + 1e-6


def test_mccormick_and_what_tightening_adds():
    x = cp.Variable(2, name="x", nonneg=True)
    typed = cp.Problem(cp.Maximize(x[0] * x[1]), [1e9 * x[0] + 1e-3 * x[1] <= 1])
    plain = cc.relax(typed, "envelopes", tighten=False)
    assert plain.solve().bound == pytest.approx(0.5e-6)
    assert "x[0] from 0 to 1e-09" in plain.explain() and "McCormick" in plain.explain()
    assert plain.variables["x"].value == pytest.approx([0.5e-9, 500], rel=1e-4)
    assert 0.25e-6 <= cc.relax(typed, "envelopes").solve().bound < 0.26e-6
    assert cc.relax(typed).solve().tight


def test_rounding_leads_to_a_whole_placement():
    found = cc.relax(gallery.femtocaching(3, 6, 4, 1), tighten=False).solve(draws=10)
    typed, values = gallery.femtocaching(3, 6, 4, 1), []
    for files in product(range(4), repeat=3):
        typed.variables()[0].value = np.eye(4)[list(files)]
        values.append(typed.objective.value)
    assert found.kind == "box" and set(found.variables["cached"].flat) <= {0, 1}
    assert 0.9 * max(values) <= found.objective <= max(values) + 1e-12 <= found.bound + 2e-12


def test_a_feasible_point_can_supply_the_missing_bounds():
    x = cp.Variable(2, name="x", nonneg=True)
    typed = cp.Problem(cp.Minimize(cp.sum(x)), [x[0] * x[1] >= 1])
    assert 1 < cc.relax(typed, "envelopes").solve().bound <= 2


def test_the_variable_or_the_term_in_the_way_is_named():
    x = cp.Variable(name="speed", nonneg=True)
    with pytest.raises(cc.InputError, match=r"speed has no upper limit, which .*speed.* needs"):
        cc.relax(cp.Problem(cp.Minimize(x**4 - x**3)))
    with pytest.raises(cc.InputError, match=r"log_det.* has no rule"):
        cc.relax(gallery.mimo_interference(), tighten=False)


def test_an_infeasible_problem_is_proven_so():
    w = cp.Variable(2, complex=True)
    typed = cp.Problem(cp.Minimize(0), [cp.abs(w[0] + w[1]) ** 2 >= 3, cp.sum_squares(w) <= 1])
    for attempt in (lambda: cc.relax(typed).solve(), lambda: cc.solve(typed)):
        with pytest.raises(cc.InputError, match="no point meets the constraints"):
            attempt()


@pytest.mark.parametrize(
    ("make", "kind", "message"),
    [
        (gallery.sum_rate, "semidefinite", "is not quadratic"),
        (gallery.sum_rate, "box", "there are none"),
        (gallery.sum_rate, "envelope", "envelopes"),
        (lambda: cc.load("multitier"), None, "expected a cvxpy.Problem"),
    ],
)
def test_a_kind_that_does_not_apply_is_refused(make, kind, message):
    with pytest.raises(cc.InputError, match=message):
        cc.relax(make(), kind)
