"""Every method returns a feasible point whose rate is (3), with any of its options."""

import numpy as np
import pytest

import cvxcache as cc

RUNS = [
    ("best", None),
    ("sca", "closed-form"),
    ("sca", "cvxpy"),
    ("uniform", None),
    ("time-division", None),
    ("no-interference", None),
]


@pytest.mark.parametrize("popularity", [None, [0.7, 0.3], [0.5, 0.3, 0.2]])
@pytest.mark.parametrize(("method", "engine"), RUNS)
def test_the_point_is_feasible_and_its_rate_is_3(small, printed_rate, method, engine, popularity):
    model = small(popularity=popularity)
    result = cc.solve(model, method, engine=engine, max_iterations=4)
    assert result.objective == pytest.approx(printed_rate(model, result.variables), rel=1e-10)
    assert result.objective == pytest.approx(sum(result.metrics["cluster_rates"]))
    assert result.objective == pytest.approx(result.metrics["sample_rates"].mean())
    assert result.bound is None


def test_best_leads_and_is_stationary(small):
    model = small()
    best, *others = (cc.solve(model, method, engine=engine) for method, engine in RUNS)
    assert best.status == "converged" and best.metrics["stationarity"] < 1e-5
    assert all(best.objective >= other.objective for other in others)
    assert model.metrics(model.start())["stationarity"] == model.stationarity(model.start()) > 0.01
    assert others[2].variables["cache"] == pytest.approx([10, 10, 10])


@pytest.mark.parametrize("stop", [{"max_iterations": 6}, {"time_limit": 0}])
@pytest.mark.parametrize("method", ["best", "sca", "uniform", "time-division"])
def test_whole_caches_fill_the_budget_even_after_an_early_stop(small, printed_rate, method, stop):
    model = small(cache_budget=31.7)
    result = cc.solve(model, method, options={"integer": True}, **stop)
    cache = result.variables["cache"]
    assert np.all(cache % 1 == 0) and cache.sum() == 31
    assert result.objective == pytest.approx(printed_rate(model, result.variables))


@pytest.mark.parametrize(("method", "engine"), RUNS[:3] + RUNS[4:])
def test_a_given_cache_is_held(small, method, engine):
    options = {"cache": np.array([3.0, 12.5, 0.0])}
    result = cc.solve(small(), method, engine=engine, options=options, max_iterations=3)
    assert result.variables["cache"].tolist() == [3.0, 12.5, 0.0]


def test_a_bad_cache_is_refused(small):
    with pytest.raises(cc.InputError, match="'cache budget'"):
        cc.solve(small(), options={"cache": [20, 20, 20]})
    with pytest.raises(cc.InputError, match=r"expected shape \(3\)"):
        cc.evaluate_cache(small(), [1, 2])


def test_fresh_channels_are_new_and_the_same_by_either_route(small):
    model = small()
    result = cc.solve(model, "sca", options={"fresh": 3})
    fresh = cc.evaluate_cache(model, result.variables["cache"], samples=3, method="sca")
    assert fresh.objective == pytest.approx(result.metrics["fresh_rate"])
    assert not np.isin(fresh.model.channels, model.channels).any()
    own = cc.evaluate_cache(model, result.variables["cache"], channels=model.channels, method="sca")
    assert own.objective == pytest.approx(result.objective, rel=0.01)
    with pytest.raises(cc.InputError, match="no path-loss law"):
        cc.solve(small(gains=None), options={"fresh": 3})


def test_ctrl_c_returns_the_best_point_so_far(small):
    def interrupt(state):
        if state.iteration == 3:
            raise KeyboardInterrupt

    result = cc.solve(small(), callback=interrupt)
    assert result.status == "interrupted" and result.objective == max(result.history)
    early = cc.solve(small(), "time-division", callback=interrupt)
    assert early.status == "interrupted" and early.metrics["switched_off"].tolist() == [0.5, 0.5]


def test_threads_do_not_change_the_answer(small, gaussian, monkeypatch):
    model, answers = small(channels=gaussian(1, 120, 3, 2, 30)), []
    for threads in "12":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        answers.append(cc.solve(model, max_iterations=3, options={"restarts": False}).objective)
    assert answers[0] == pytest.approx(answers[1], rel=1e-12)


def test_units_do_not_matter(small):
    model = small()
    scaled = small(
        channels=1e-6 * model.channels,
        power=1e3 * model.power,
        noise=1e-9 * model.noise,
        file_size=1e8 * model.file_size,
        cache_budget=3e9,
    )
    for method, engine in RUNS[:3]:
        rates = [cc.solve(m, method, engine=engine, max_iterations=3) for m in (model, scaled)]
        assert rates[0].objective == pytest.approx(rates[1].objective, rel=1e-4)


@pytest.mark.parametrize("noise", [1e-12, 1e9])
@pytest.mark.parametrize(("method", "engine"), RUNS[:3])
def test_extreme_snr_and_blocked_links_still_ascend(small, gaussian, method, engine, noise):
    channels = gaussian(2, 3, 3, 2, 6)
    channels[0, 1] = channels[1] = 0
    result = cc.solve(
        small(channels=channels, noise=noise), method, engine=engine, max_iterations=3
    )
    assert result.status != "solver_failed" and result.objective > result.history[0] > 0


def test_drawn_requests_follow_the_popularity(small, gaussian):
    popularity = np.array([[0.5, 0.0, 0.3, 0.2], [0.1, 0.2, 0.3, 0.4]])
    cases = small(channels=gaussian(0, 25, 3, 1, 2), popularity=popularity).cases
    assert cases.sampled and len(cases.requests) == 100
    counts = [np.bincount(column, minlength=4) for column in cases.requests.T]
    assert np.abs(counts - 100 * popularity).max() <= 1 and counts[0][1] == 0
    assert not small(popularity=popularity, tuples=12).cases.sampled


def test_a_users_constraint_binds(small):
    capped = cc.extend(small(), constraints={"cap": lambda v: v["cache"] <= 12})
    result = cc.solve(capped, "sca", max_iterations=8)
    assert result.variables["cache"].max() == pytest.approx(12, abs=1e-3)
