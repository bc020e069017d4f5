import json

import numpy as np
import pytest
from cvxpy.reductions.dgp2dcp.dgp2dcp import Dgp2Dcp
from cvxpy.utilities.debug_tools import node_count

import cvxcache as cc


def test_no_uncertainty_is_the_plain_problem(network):
    robust, plain = cc.solve(cc.Robust(**network, relative=0)), cc.solve(cc.MultiTier(**network))
    assert robust.objective == pytest.approx(plain.objective, rel=1e-6)


def test_one_tier_that_knows_nothing_caches_uniformly(network):
    one = network | {"density": [1e-5], "power": [1], "sir_threshold": [1], "cache": [1]}
    result = cc.solve(cc.Robust(**one, lower=0))
    assert result.variables["placement"] == pytest.approx(np.full((1, 4), 0.25), abs=1e-6)


@pytest.mark.parametrize("cache", [0, 4])
def test_an_empty_or_full_cache_has_no_price(network, cache):
    network["cache"] = [cache, 1]
    robust, plain = cc.solve(cc.Robust(**network, relative=0)), cc.solve(cc.MultiTier(**network))
    assert robust.metrics["cache_prices"][0] is None
    assert robust.metrics["cache_prices"][1] == pytest.approx(plain.metrics["cache_prices"][1])


def test_both_forms_run_from_the_command_line(cli, scenario):
    command = ("solve", scenario("relative = 0.3"), "--method", "cgp", "--max-iterations", 2)
    log, gp = (
        json.loads(cli(*command, *form, "--json").out)["metrics"]["gp_objective"]
        for form in ([], ["--option", "form=gp"])
    )
    assert len(log) == 3 and gp == pytest.approx(log, rel=1e-4)
    assert cli(*command, "--option", "form=other").status == 2


def test_the_printed_form_is_a_gp_whose_compiled_size_is_linear_in_the_files(network):
    def size(files):
        model = cc.Robust(**network | {"popularity": np.ones(files)}, relative=0.3)
        program = cc.subproblem(model, "gp-form").problem
        assert program.is_dgp() and not program.is_dcp()
        return sum(map(node_count, Dgp2Dcp().apply(program)[0].constraints))

    assert size(12) <= 3 * size(4)


@pytest.mark.parametrize("method", ["best", "cgp", "nominal"])
def test_empty_caches_succeed_never(network, method):
    model = cc.Robust(**network | {"cache": [0, 0]}, relative=0.2)
    assert cc.solve(model, method).objective == 0


@pytest.mark.parametrize("method", ["best", "cgp"])
def test_no_time_still_gives_a_feasible_placement(network, method):
    model = cc.Robust(**network, relative=0.2)
    result = cc.solve(model, method, time_limit=0)
    assert result.status == "time_limit"
    assert max(model.violations(result.variables).values()) < 1e-12


def test_many_tiers_are_solved_without_a_bound(network):
    tiers = {key: [1] * 9 for key in ("density", "power", "sir_threshold", "cache")}
    model = cc.Robust(**network | tiers, relative=0.2)
    result = cc.solve(model, max_iterations=1, options={"starts": 1})
    assert result.bound is None and "no bound for more than 8 tiers" in result.notes[0]
    assert result.objective > cc.solve(model, "uniform").objective


def test_stationarity_vanishes_at_the_kink_of_the_optimum(network):
    model = cc.Robust(**network, relative=0.6)
    assert model.stationarity(cc.solve(model).variables) < 1e-5
    assert model.stationarity(model.start()) > 1e-2


def test_a_saved_result_draws_its_worst_popularity(network, tmp_path):
    result = cc.solve(cc.Robust(**network, absolute=0.1))
    result.save(tmp_path / "robust.json")
    figure = cc.plot(cc.load_result(tmp_path / "robust.json"), panels="popularity")
    estimate, worst = (line.get_ydata() for line in figure.axes[0].lines)
    assert estimate == pytest.approx([0.5, 0.3, 0.2, 0])
    assert worst == pytest.approx(np.array(result.metrics["worst_popularity"])[[1, 0, 3, 2]])


def test_five_tiers_and_wide_limits_reach_ipopts_value_with_a_proof():
    problem = cc.Robust(
        popularity=np.arange(1, 13) ** -0.8,
        density=[2e-5, 4e-4, 3e-4, 8e-4, 1e-7],
        power=[30, 0.07, 300, 200, 200],
        sir_threshold=[0.02, 0.4, 0.02, 0.2, 3],
        cache=[7, 3, 4, 5, 4],
        path_loss_exponent=4,
        relative=0.9,
    )
    result = cc.solve(problem)
    assert result.objective >= 0.5639117 * (1 - 1e-6) and result.gap <= 1e-2
