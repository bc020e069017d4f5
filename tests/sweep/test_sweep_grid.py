"""Each row of a sweep is what solving that scenario alone gives."""

import tomllib
from itertools import product

import numpy as np
import pytest

import cvxcache as cc
from cvxcache.core.registry import definition
from cvxcache.io.scenario import read_scenario


def sweep(*arguments, **settings):
    return cc.sweep(*arguments, workers=0, **settings)


def alone(scenario, method="best", *, zipf=0.6, caches=(4, 2), **settings):
    table = tomllib.loads(scenario.read_text())
    table["popularity"]["zipf"] = zipf
    for tier, cache in zip(table["tiers"], caches, strict=True):
        tier["cache"] = cache
    return cc.solve(cc.load(table), method, **settings)


def test_rows_match_separate_solves_in_the_grids_order(scenario):
    vary = {"popularity.zipf": np.array([0.2, 1.0]), "tiers[1].cache": range(1, 3)}
    table = sweep(scenario, vary, methods=["best", "iid"], seeds=[3, 5])
    points = list(product([0.2, 1.0], [1, 2], [3, 5], ["best", "iid"]))
    assert [tuple(row[k] for k in (*vary, "seed", "method")) for row in table] == points
    for row, (zipf, cache, seed, method) in zip(table, points, strict=True):
        result = alone(scenario, method, zipf=zipf, caches=(4, cache), seed=seed)
        assert (row["objective"], row["bound"]) == pytest.approx((result.objective, result.bound))
        assert row["success_by_tier[1]"] == pytest.approx(result.metrics["success_by_tier"][1])


@pytest.mark.parametrize(
    ("vary", "caches"),
    [
        ({"tiers[*].cache": [3]}, (3, 3)),
        ({"tiers[pico].cache": [5]}, (4, 5)),
        ({"tiers[m*].cache": [5]}, (5, 2)),
        ({"tiers[-1].cache": [1]}, (4, 1)),
        ({"tiers.0.cache": [1]}, (1, 2)),
        ({("tiers[0].cache", "tiers[1].cache"): [(6, 5)]}, (6, 5)),
        ({"size": {"large": {"tiers[*].cache": 7, "tiers[1].cache": 3}}}, (7, 3)),
    ],
)
def test_keys_reach_the_places_they_name(scenario, vary, caches):
    (objective,) = sweep(scenario, vary, methods="iid")["objective"]
    assert objective == pytest.approx(alone(scenario, "iid", caches=caches).objective)


def test_varied_keys_win_over_a_methods_which_win_over_fixed_ones(scenario):
    table = sweep(
        scenario,
        {"tiers[*].cache": [3]},
        fixed={"tiers[*].cache": 9, "popularity.zipf": 2.0},
        methods={"flat": {"method": "iid", "popularity.zipf": 0.1, "tiers[0].cache": 8}, "iid": {}},
    )
    expected = [alone(scenario, "iid", zipf=zipf, caches=(3, 3)).objective for zipf in (0.1, 2.0)]
    assert list(table["method"]) == ["flat", "iid"]
    assert table["objective"] == pytest.approx(expected)


def test_none_removes_a_key(scenario):
    fixed = {"popularity.zipf": None, "popularity.files": None, "popularity.values": [1] * 12}
    (objective,) = sweep(scenario, fixed=fixed, methods="iid")["objective"]
    assert objective == pytest.approx(alone(scenario, "iid", zipf=0.0).objective)


def test_engines_and_solver_go_only_to_methods_that_have_them(scenario):
    table = sweep(
        scenario,
        methods=["bsum", "uniform"],
        engines=["closed-form", "cvxpy"],
        fixed={"solver": "SCS", "max_iterations": 1},
    )
    assert [
        (row["method"], row["engine"], row["conic_solves.SCS"] is not None) for row in table
    ] == [
        ("bsum", "closed-form", False),
        ("bsum", "cvxpy", True),
        ("uniform", "closed-form", False),
    ]
    assert list(table["iterations"]) == [1, 1, 0]


def test_options_go_only_to_methods_that_have_them(scenario):
    def measure(result):
        return {"given": dict(result.settings.get("options", {}))}

    methods = ["gradient-projection", "uniform"]
    table = sweep(
        scenario,
        {"options.step": [0.5, 2.0]},
        methods=methods,
        measure=measure,
        fixed={"max_iterations": 1},
    )
    assert list(table["given"]) == [{"step": 0.5}, {}, {"step": 2.0}, {}]


def test_a_function_makes_each_model_from_the_keys_and_the_seed(scenario):
    def drawn(cache, seed):
        table = tomllib.loads(scenario.read_text())
        table["popularity"]["zipf"] = np.random.default_rng(seed).uniform()
        table["tiers"][0]["cache"] = cache
        return table if seed else cc.load(table)

    table = sweep(drawn, {"cache": [1, 3]}, seeds=2, methods="iid")
    expected = [
        alone(scenario, "iid", zipf=np.random.default_rng(seed).uniform(), caches=(cache, 2))
        for cache, seed in product([1, 3], [0, 1])
    ]
    assert table["objective"] == pytest.approx([result.objective for result in expected])


def test_a_built_model_sweeps_over_methods_but_has_no_keys(scenario):
    model = cc.load(scenario)
    assert sweep(model)["objective"] == pytest.approx([alone(scenario).objective])
    with pytest.raises(cc.InputError, match="no keys to set"):
        sweep(model, {"popularity.zipf": [1]})


@pytest.mark.parametrize("written", [True, False])
def test_a_seed_reaches_a_scenario_that_draws_its_own_data(written):
    def document(seed):
        table, _ = read_scenario(definition("cran").preset)
        table["channels"] |= {"samples": 2, "seed": seed}
        return table

    def measure(result):
        return {"power": float(np.linalg.norm(result.model.channels))}

    fixed = {"max_iterations": 0} | ({} if written else {"channels.seed": None})
    start = document(9)
    if not written:
        del start["channels"]["seed"]
    settings = {"methods": "uniform", "measure": measure, "seeds": [1, 2]}
    expected = [np.linalg.norm(cc.load(document(seed)).channels) for seed in (1, 2, 7)]
    assert len(set(expected)) == 3
    assert list(sweep(start, fixed=fixed, **settings)["power"]) == expected[:2]
    pinned = sweep(start, fixed=fixed | {"channels.seed": 7}, **settings)
    assert list(pinned["power"]) == [expected[2]] * 2


def test_a_failed_point_has_its_reason_and_the_rest_go_on(scenario):
    def measure(result):
        return {"ratio": 1 / (result.scenario["popularity"]["zipf"] - 1)}

    with pytest.warns(UserWarning, match="2 of 3 points failed"):
        table = sweep(scenario, {"popularity.zipf": [-1, 1, 2]}, methods="iid", measure=measure)
    assert list(table["status"]) == ["failed", "failed", "converged"]
    assert "popularity.zipf" in table["error"][0]
    assert table["error"][1].startswith("ZeroDivisionError")
    assert table["ratio"][2] == 1 and np.isnan(table["objective"][:2]).all()


def test_a_measure_never_hides_a_results_column(scenario):
    (row,) = sweep(scenario, methods="iid", measure=lambda result: {"objective": np.inf})
    assert row["objective"] < 1 and row["metrics.objective"] == np.inf


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"vary": {"popularity.zipff": [1, 2]}}, "did you mean 'zipf'"),
        ({"vary": {"tier[0].cache": [1]}}, "did you mean 'tiers'"),
        ({"vary": {"tiers[2].cache": [1]}}, "only 2 entries"),
        ({"vary": {"tiers[pic].cache": [1]}}, "did you mean 'pico'"),
        ({"vary": {"tiers.cache": [1]}}, r"tiers\[\*\].cache"),
        ({"vary": {"tiers[0": [1]}}, "expected a key such as"),
        ({"vary": {"problem.x": [1]}}, "is a single value"),
        ({"vary": {"popularity.zipf": []}}, "has no values"),
        ({"vary": {"popularity.zipf": 0.5}}, "expected a list"),
        ({"vary": {"popularity.zipf": [1, 1.0]}}, "listed twice"),
        ({"vary": {"popularity.zipf": [1j]}}, "expected numbers"),
        ({"vary": {("a", "b"): [(1, 2, 3)]}}, "expected 2 values"),
        ({"vary": {("a", "b"): [(1, 2)], "a": [1]}}, "varied twice"),
        ({"vary": {"seed": [1]}}, "list the seeds"),
        ({"vary": {"size": {"small": 3}}}, "expected a dictionary"),
        ({"vary": ["popularity.zipf"]}, "vary: expected"),
        ({"vary": {"a": range(10**4), "b": range(10**4)}, "seeds": 10**6}, "coarser grid"),
        ({"methods": ["iid", "bets"]}, "did you mean 'best'"),
        ({"engines": "cvxpi"}, "did you mean 'cvxpy'"),
        ({"fixed": {"options.nothing": 1}}, "unknown option 'nothing'"),
        ({"fixed": {"time_limit": -1}}, "time_limit"),
        ({"seeds": 0}, "seeds"),
        ({"seeds": [1, -1]}, "seeds"),
        ({"measure": "gap"}, "expected a function"),
        ({"measure": lambda result: 1.0}, "must return a dictionary"),
        ({"scheduler": "tcp://127.0.0.1:0"}, "one or the other"),
    ],
)
def test_a_wrong_sweep_is_bad_input(scenario, settings, message):
    with pytest.raises(cc.InputError, match=message):
        sweep(scenario, **{"methods": "iid"} | settings)
