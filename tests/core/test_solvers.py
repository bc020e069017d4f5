"""Every installed solver, whatever it lacks: duals, cones, or a look at the clock."""

import _thread
import signal
import threading
import time

import cvxpy as cp
import highspy
import numpy as np
import pytest

import cvxcache as cc
from cvxcache.core import conic
from cvxcache.core.alarm import Expired, alarm
from cvxcache.core.registry import definition, problem_names

SOLVERS = cp.installed_solvers()


def small(name):
    if name == "multitier":  # with more files than the solver is shown at first
        return cc.MultiTier(
            popularity=np.arange(1.0, 25) ** -0.8,
            density=[1e-6, 2e-5],
            power=[40, 1],
            sir_threshold=[0.5, 0.1],
            cache=[2, 1],
            path_loss_exponent=3.5,
        )
    return definition(name).draw(np.random.default_rng(5), 3)


@pytest.mark.parametrize("name", [name for name in problem_names() if definition(name).draw])
def test_every_solver_takes_the_same_steps(name):
    problem, methods = small(name), definition(name).methods
    method = next(key for key, m in methods.items() if "cvxpy" in m.engines)
    found = {s: cc.solve(problem, method, solver=s, max_iterations=2) for s in SOLVERS}
    for solver, result in found.items():
        assert result.status != "solver_failed", (solver, result.notes)
        assert result.objective == pytest.approx(found["CLARABEL"].objective, rel=1e-3), solver


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_multiplier_is_right_or_absent_and_never_that_of_an_earlier_solve(solver):
    problem = cc.define(
        "linear",
        sense="max",
        objective=lambda x: 3 * x["x"][0] + x["x"][1],
        surrogate=lambda v, at: 3 * v["x"][0] + v["x"][1],
        constraints={"sign": lambda v: v["x"] >= 0, "budget": lambda v: cp.sum(v["x"]) <= 2},
        start={"x": np.full(2, 0.5)},
    )
    step = cc.subproblem(problem)
    step.solve()
    solution = step.solve(solver=solver, time_limit=60, fall_back=False)
    assert solution.objective == pytest.approx(6, rel=1e-6)
    if solver == "SCIP":
        assert not solution.multipliers
    else:
        assert solution.multipliers["budget"] == pytest.approx(3, rel=1e-5)


@pytest.fixture(scope="module")
def market_split():
    """An integer program that takes any solver hours (Cornuéjols and Dawande)."""
    pytest.importorskip("pyscipopt")
    weights, x = np.random.default_rng(0).integers(100, size=(6, 50)), cp.Variable(50, boolean=True)
    return cp.Problem(cp.Minimize(cp.norm1(weights @ x - weights.sum(axis=1) // 2)))


@pytest.mark.parametrize("solver", ["SCIP", "HIGHS", "SCIPY"])
def test_the_time_limit_reaches_an_integer_solver(market_split, solver):
    try:
        assert not conic.solve(market_split, solver, time_limit=0.5).accurate
    except cc.SolverError as error:  # a busy machine leaves it no time for a first point
        assert solver in str(error)


def test_the_time_limit_ends_the_long_hand_over_to_scip():
    pytest.importorskip("pyscipopt")
    x = cp.Variable(20_000)
    problem = cp.Problem(cp.Maximize(cp.sum(cp.sqrt(x))), [cp.sum(x) <= 1])
    with pytest.raises(cc.SolverError, match="at the time limit"):
        conic.solve(problem, "SCIP", time_limit=0.3)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="sends a POSIX signal")
def test_ctrl_c_inside_scip_is_not_taken_for_a_failure(market_split, monkeypatch):
    import pyscipopt

    class Pressed(pyscipopt.Eventhdlr):
        def eventinitsol(self):
            signal.pthread_kill(threading.get_ident(), signal.SIGINT)

    class Model(pyscipopt.Model):
        def optimize(self):
            self.includeEventhdlr(Pressed(), "pressed", "")
            super().optimize()

    monkeypatch.setattr(pyscipopt.scip, "Model", Model)
    with pytest.raises(KeyboardInterrupt):
        conic.solve(market_split, "SCIP")


def test_ctrl_c_stops_an_integer_program_in_highs(market_split, monkeypatch):
    class Pressed(highspy.Highs):
        def run(self):
            threading.Timer(0.2, _thread.interrupt_main).start()
            status = super().run()
            ended.append(self.getModelStatus())
            return status

    ended, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(highspy, "Highs", Pressed)
    try:
        with pytest.raises(KeyboardInterrupt):
            conic.solve(market_split, "HIGHS", time_limit=100)
    finally:
        signal.signal(signal.SIGINT, before)
    assert ended == [highspy.HighsModelStatus.kInterrupt] and highspy.Highs is Pressed


def test_an_alarm_ends_a_loop_that_swallows_errors_and_only_within_its_block():
    with pytest.raises(Expired), alarm(0.01):
        while True:
            try:
                time.sleep(0.001)
            except Exception:
                continue
    with alarm(0.2):
        pass
    time.sleep(0.3)
