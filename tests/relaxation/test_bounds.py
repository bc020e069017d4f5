"""The bounds of `best` and `global`, and that none is false."""

import _thread
import sys
import threading

import cvxpy as cp
import numpy as np
import pytest

import cvxcache as cc
from benchmarks.false_bounds import ROUNDING, gaps
from benchmarks.random_problems import KINDS, case
from cvxcache.prototype.relaxation import scip
from cvxcache.prototype.typed.bounding import prover_of
from examples import gallery


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_no_bound_excludes_what_dense_search_finds(seed):
    found = gaps(case(seed), nodes=30)
    assert min(found.values()) >= -ROUNDING and found["relaxation"] < np.inf


@pytest.mark.parametrize("name", ["sum_rate", "multicast_beam", "femtocaching"])
def test_global_proves_the_gallery(name, reference):
    result = cc.solve(getattr(gallery, name)(), "global")
    assert result.status == "converged" and result.gap <= 1e-5
    assert result.objective == pytest.approx(reference["gallery"][name]["best"], rel=1e-6)


def convex_problems():
    rng, units = np.random.default_rng(0), np.array([1e-9, 1, 1e7])
    matrix, target = rng.normal(size=(6, 3)), rng.normal(size=6)
    x, t = cp.Variable(3), cp.Variable()
    fit = cp.Minimize(1e-12 * cp.sum_squares(matrix @ (x / units) - target))
    yield "free", cp.Problem(fit), 1e-12 * np.linalg.lstsq(matrix, target)[1][0]
    shifted = cp.Minimize(cp.abs(x[0] - x[1] - 1) + cp.abs(x[0] - x[1] - 4))
    yield "a line of optima", cp.Problem(shifted), 3
    gram = matrix.T @ matrix
    yield "matrix", cp.Problem(cp.Minimize(t), [t * np.eye(3) >> gram]), np.linalg.norm(gram, 2)
    q = cp.Variable((3, 3), PSD=True)
    volume = cp.Problem(cp.Maximize(cp.log_det(q)), [cp.trace(gram @ q) <= 3e-9])
    yield "log det", volume, 3 * np.log(1e-9) - np.linalg.slogdet(gram)[1]
    p = cp.Variable(2, nonneg=True)
    rate = cp.Maximize(cp.sum(cp.log(1e-13 + 1e-12 * p)))
    yield "watts", cp.Problem(rate, [cp.sum(p) <= 2]), 2 * np.log(1.1e-12)
    y = cp.Variable(2, pos=True)
    yield "geometric", cp.Problem(cp.Minimize(1e9 * y[0] + 4e-6 * y[1]), [y[0] * y[1] >= 1e-3]), 4
    area = cp.Problem(cp.Maximize(cp.minimum(y[0] * y[1], y[0] ** 3)), [1e3 * y[0] + y[1] <= 2e6])
    yield "geometric, maximised", area, 1e9


@pytest.mark.parametrize(
    ("typed", "optimum"), [pytest.param(*x, id=name) for name, *x in convex_problems()]
)
def test_best_proves_convex_and_geometric_optima(typed, optimum):
    result = cc.solve(typed)
    slack = (optimum - result.bound) / abs(optimum) * (1 if result.sense == "min" else -1)
    assert -1e-13 <= slack <= 1e-6


def test_a_tight_relaxation_ends_the_search_and_can_be_left_out():
    result = cc.solve(gallery.multicast_beam())
    assert result.gap < 1e-6 and result.metrics.get("starts", 1) <= 2
    assert cc.solve(gallery.multicast_beam(), options={"bound": False, "starts": 1}).bound is None


def test_no_box_is_invented():
    x = cp.Variable(name="speed", nonneg=True)
    result = cc.solve(cp.Problem(cp.Minimize(x**4 - x**3)), "global")
    assert (result.status, result.bound) == ("stalled", None)
    assert result.objective == pytest.approx(-27 / 256)
    assert any("speed has no upper limit" in note for note in result.notes)


@pytest.mark.parametrize(("snr", "noise"), [(1e-9, 1), (1, 1e-18)])
def test_scip_is_not_trusted_beyond_its_resolution(snr, noise):
    p = cp.Variable(2, name="p", bounds=[0, 1])
    rate = cp.sum(cp.log(1 + snr * p / (noise + 3 * p[::-1])))
    problem = cc.from_cvxpy(cp.Problem(cp.Maximize(rate)))
    assert "resolve" in scip.Export(problem.program, problem.state(problem.usual)).unsafe


def test_scip_finds_what_the_descents_miss():
    x = cp.Variable(name="x", bounds=[0, 1e-6])
    well = cp.exp(-(((x - 0.8137e-6) / 2e-9) ** 2))
    result = cc.solve(cp.Problem(cp.Maximize(2 * well - 1e6 * x + 1)), "global")
    grid = np.linspace(0.81, 0.82, 100_001)
    top = (2 * np.exp(-(((grid - 0.8137) / 2e-3) ** 2)) - grid + 1).max()
    assert result.status == "converged" and result.objective == pytest.approx(top, rel=1e-6)


def test_ctrl_c_in_scip_leaves_a_valid_gap(monkeypatch):
    search = scip.Export.search

    def interrupted(*arguments, **settings):
        threading.Timer(0.3, _thread.interrupt_main).start()
        return search(*arguments, **settings)

    monkeypatch.setattr(scip.Export, "search", interrupted)
    monkeypatch.setattr("cvxcache.prototype.typed.branching._STARTS", 1)
    monkeypatch.setattr("cvxcache.prototype.relaxation.proof.Prover.tighten", lambda *_: None)
    result = cc.solve(gallery.broadcast(), "global")
    assert result.status == "interrupted" and result.bound >= 18.0168


def test_many_searches_share_their_threads(monkeypatch):
    """SCIP crashes the process in the 64th thread that uses it."""
    threads = set()

    class Watched(scip.library().Model):
        def optimizeNogil(self):
            threads.add(threading.current_thread())
            super().optimizeNogil()

    monkeypatch.setattr(scip.library(), "Model", Watched)
    x = cp.Variable(2, name="x", bounds=[0, 1])
    problem = cc.from_cvxpy(cp.Problem(cp.Maximize(x[0] * x[1]), [x[0] ** 3 + x[1] <= 1]))
    start = problem.drawn(np.random.default_rng(0))
    program = prover_of(problem, start, "envelopes").program
    for _ in range(70):
        bound = -scip.Export(program, start).search(5, 1e-3, incumbent=False).bound
        assert 0.75 / 4 ** (1 / 3) <= bound < 0.5
    assert 1 <= len(threads) <= 16


@pytest.mark.parametrize(
    "goal",
    [lambda u: u - 1e-3 * cp.log(u), lambda u: cp.minimum(1e-12 / u, 5) + u],
    ids=["unbounded", "best within 1e-12 of the pole"],
)
def test_no_bound_is_claimed_past_a_pole_that_gains(goal):
    """At u = 1 both have a local optimum near 1. Toward u = 0 both reach 5."""
    u = cp.Variable(name="u", bounds=[0, 1], value=1.0)
    result = cc.solve(cp.Problem(cp.Maximize(goal(u)), []), "global", time_limit=10)
    assert result.bound is None or result.bound >= 5
    assert result.status != "converged" or result.objective == pytest.approx(5)


def test_a_rate_without_noise_is_named_as_unbounded():
    p = cp.Variable(2, name="p", bounds=[0, 1])
    with pytest.raises(cc.InputError, match=r"p\[0\] / p\[1\]: grows without end"):
        cc.solve(cp.Problem(cp.Maximize(cp.log(1 + p[0] / p[1]))), "sca")


def test_the_time_limit_leaves_a_valid_gap():
    result = cc.solve(gallery.broadcast(), "global", time_limit=1)
    assert result.status == "time_limit" and (result.bound is None or result.bound >= 18.0168)


def test_without_scip_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    with pytest.raises(cc.InputError, match="pip install pyscipopt"):
        cc.solve(gallery.sum_rate(), "global")
