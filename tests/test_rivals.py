"""The rivals state the same problems as the toolkit, and the table reports what happened."""

from dataclasses import replace
from pathlib import Path
from time import perf_counter

import numpy as np
import pytest

import cvxcache as cc
from cvxcache.blocks.popularity import zipf

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).resolve().parent.parent)
    from benchmarks.rivals import contest, table
    from benchmarks.rivals.__main__ import RIVALS, main


@pytest.mark.parametrize("rival", ["IPOPT", "SCIP", "CVXPY loop"])
@pytest.mark.parametrize("name", ["multitier", "robust"])
def test_a_rival_reaches_the_proven_optimum_of_a_small_case(name, rival):
    pytest.importorskip(contest.PACKAGES[rival])
    problem = replace(cc.load(name), popularity=zipf(2.0, 2), cache=[1, 1, 1])
    answer, ours = RIVALS[name][rival](problem, perf_counter() + 60), cc.solve(problem)
    outcome, objective = contest.judge(problem, answer)
    assert outcome == "converged"
    assert objective == pytest.approx(ours.objective, rel=1e-5)
    if rival == "SCIP":
        assert answer.bound == pytest.approx(ours.objective, rel=1e-5)


def test_an_infeasible_point_has_no_objective():
    problem = cc.load("multitier")
    answer = contest.Answer({"placement": np.ones((3, 500))}, "converged")
    outcome, objective = contest.judge(problem, answer)
    assert objective is None and "infeasible: capacity" in outcome


def test_a_loss_is_bold_and_a_passed_bound_is_reported():
    problem = cc.load("buffer")
    ours, theirs = contest.Score("converged", 2.0, bound=1.5), contest.Score("converged", 1.0)
    assert "**+5.0e-01**" in table.row(problem, "IPOPT", theirs, ours)
    assert "| -5.0e-01 |" in table.row(problem, "IPOPT", ours, theirs)
    (fault,) = table.contradictions(problem, {table.OURS: ours, "IPOPT": theirs})
    assert "IPOPT has a feasible point of 1," in fault


def test_missing_packages_leave_a_line_each(monkeypatch, capsys):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parent.parent)
    for rival in contest.PACKAGES:
        monkeypatch.setitem(contest.PACKAGES, rival, "absent_solver")
    assert main(["--only", "buffer"]) == 0
    printed = capsys.readouterr().out
    assert "| `buffer` (min) | cvxcache | 0.5346623" in printed
    assert printed.count("absent_solver is not installed") == 4
