"""Drawn requests, replayed logs, and what the methods may see of them."""

from dataclasses import replace

import numpy as np
import pytest

import cvxcache as cc

each_method = pytest.mark.parametrize("method", ["best", "stochastic-sca", "estimate-then-solve"])


@pytest.fixture
def replay(tmp_path):
    """Load a log of six requests that is out of order, with these `[observations]`."""
    log = tmp_path / "log.csv"

    def load(timed=True, **observations):
        rows = ["time,item", "35,c", "0,a", "1,b", "12,a", "38,c", "39,a"]
        log.write_text("\n".join(rows if timed else [row.split(",")[1] for row in rows]))
        popularity = {"requests": str(log), "item": "item"}
        tier = {"density": 1e-5, "power": 1, "sir_threshold": 1, "cache": 1}
        network = {"problem": "online", "path_loss_exponent": 4, "tiers": [tier]}
        return cc.load(network | {"popularity": popularity, "observations": observations})

    return load


def slots_of(model):
    names = np.array(model.file_names)
    return ["".join(sorted(np.repeat(names, counts))) for counts in model.observations()]


@each_method
def test_no_method_sees_the_true_popularity(small, method):
    log = replace(small, stream=[1, 3, 1, 0, 4, 1], slot_sizes=[2, 0, 3, 1])
    ours, theirs = (
        cc.solve(model, method) for model in (log, replace(log, popularity=[9, 1, 8, 0, 0]))
    )
    assert np.array_equal(ours.variables["placement"], theirs.variables["placement"])
    assert ours.objective > theirs.objective


@each_method
def test_the_order_of_the_files_does_not_betray_it(small, method):
    # With one request for file 0, the rest tie: a method must not favour the next in the list.
    model = replace(small, popularity=np.ones(40), file_names=None, cache=[10, 10])
    model = replace(model, stream=[0], slot_sizes=[1])
    options = {"method": "most-popular"} if method == "estimate-then-solve" else {}
    placement = cc.solve(model, method, options=options).variables["placement"]
    assert 10 < placement.sum(axis=0)[1:] @ np.arange(1, 40) / placement[:, 1:].sum() < 30


@each_method
def test_no_request_leaves_the_start_and_says_so(small, method):
    result = cc.solve(replace(small, activity=0), method)
    assert result.objective == small.objective(small.start())
    assert "no request was observed" in result.notes[0]


def test_drawn_requests_follow_the_users_the_popularity_and_the_seed(small):
    slots = np.array(list(small.observations(slots=4000)))
    assert slots.mean(axis=0) == pytest.approx(10 * 0.5 * small.popularity, abs=0.07)
    assert slots.sum(axis=1).var() == pytest.approx(10 * 0.5 * 0.5, rel=0.1)
    assert np.array_equal(list(small.observations()), slots[:5])
    assert not np.array_equal(list(small.observations(seed=1)), slots[:5])


def test_a_request_is_scored_before_it_is_learnt_from(small):
    result = cc.solve(replace(small, stream=[1, 1], slot_sizes=[2]))
    uniform = small.objective(small.start())
    assert result.metrics["success_on_arrival"] == pytest.approx(uniform)


def test_unproven_steps_are_noted(small):
    result = cc.solve(small, "stochastic-sca", options={"step_exponent": 0.6})
    assert "convergence is proven only for" in result.notes[0]


@pytest.mark.parametrize(
    ("observations", "expected"),
    [
        ({"slot_length": 10}, ["ab", "a", "", "acc"]),
        ({"slot_length": "10 s", "slots": 2}, ["ab", "a"]),
        ({"users": 4}, ["aabc", "ac"]),
        ({"slots": 3}, ["ab", "ac", "ac"]),
        ({}, list("abacca")),
        ({"timed": False}, list("cabaca")),
    ],
)
def test_a_log_is_cut_into_slots_in_time_order(replay, observations, expected):
    assert slots_of(replay(**observations)) == expected


def test_idle_users_stretch_a_log_and_lose_none_of_it(replay):
    slots = slots_of(replay(users=1, activity=0.2))
    assert "" in slots and "".join(slots) == "abacca"


def test_a_log_ends_where_it_ends_and_says_what_was_left(replay):
    assert cc.solve(replay(users=4), "stochastic-sca", max_iterations=50).iterations == 2
    assert "replay 2 of the log's 6" in replay(users=1, slots=2).remarks[-1]
    assert len(slots_of(replay(replay=False, slots=50))) == 50


@pytest.mark.parametrize(
    ("observations", "message"),
    [
        ({"slot_length": 10, "timed": False}, "slot_length: needs a replayed log with times"),
        ({"slot_length": 10, "users": 2}, "users or slot_length, not both"),
        ({"slot_length": 1e-15}, "use fewer, longer slots"),
        ({"activity": 0.5}, "it needs observations.users"),
        ({"users": 0}, "must be positive"),
        ({"activity": 2}, "observations.activity"),
    ],
)
def test_bad_observations_are_named(replay, observations, message):
    with pytest.raises(cc.InputError, match=message):
        replay(**observations)


@pytest.mark.parametrize(
    ("log", "message"),
    [
        ({"stream": [0]}, "needs both"),
        ({"stream": [5], "slot_sizes": [1]}, "stream"),
        ({"stream": [0, 1], "slot_sizes": [1]}, "must sum to the 2 requests"),
    ],
)
def test_a_bad_stream_is_named(small, log, message):
    with pytest.raises(cc.InputError, match=message):
        replace(small, **log)
