"""The tier model from arrays: its baselines, cache contents and edge cases."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import cvxcache as cc


def test_one_full_tier_has_the_classical_coverage():
    model = cc.MultiTier(
        popularity=[1], density=[1], power=[1], sir_threshold=[1], cache=[1], path_loss_exponent=4
    )
    assert cc.solve(model).objective == pytest.approx(1 / (1 + np.pi / 4), rel=1e-14)


def test_files_keep_the_users_order_and_names(small_tiers):
    order = np.random.default_rng(0).permutation(12)
    names = [f"00{n}" for n in order]
    mixed = cc.solve(
        replace(small_tiers, popularity=small_tiers.popularity[order], file_names=names)
    )
    expected = cc.solve(small_tiers).variables["placement"][:, order]
    assert mixed.variables["placement"] == pytest.approx(expected, abs=1e-6)
    assert list(mixed.names["files"]) == names


def test_drawn_caches_are_full_and_follow_the_placement(small_tiers):
    placement = cc.solve(small_tiers).variables["placement"]
    drawn = small_tiers.draw_caches(placement, stations=4000)
    for caches, row, size in zip(drawn.values(), placement, small_tiers.cache, strict=True):
        assert {len(set(cache)) for cache in caches} == {size}
        counts = Counter(file for cache in caches for file in cache)
        assert [counts[n] / 4000 for n in range(12)] == pytest.approx(row, abs=0.03)


def test_the_baselines_are_what_they_say(small_tiers):
    def placement(method, model=small_tiers):
        return cc.solve(model, method).variables["placement"]

    assert placement("most-popular").tolist() == [[1] * 4 + [0] * 8, [1] * 2 + [0] * 10]
    assert placement("uniform")[:, 5] == pytest.approx([4 / 12, 2 / 12])
    waits = -np.log1p(-placement("iid")) / small_tiers.popularity
    assert waits == pytest.approx(waits[:, :1] * np.ones(12))
    alone = replace(small_tiers, density=[1], power=[1], sir_threshold=[0.1], cache=[2])
    assert placement("per-tier")[1] == pytest.approx(placement("best", alone)[0], abs=1e-6)


def test_an_empty_or_boundless_cache_has_no_price(small_tiers):
    result = cc.solve(replace(small_tiers, cache=[0, 99]))
    assert result.variables["placement"].tolist() == [[0] * 12, [1] * 12]
    assert result.metrics["cache_prices"] == (None, None) and result.gap < 1e-6


def test_too_many_tiers_get_an_answer_and_no_bound(small_tiers):
    nine = np.linspace(1, 2, 9)
    model = replace(small_tiers, density=nine, power=nine, sir_threshold=nine, cache=[2] * 9)
    result = cc.solve(model, options={"starts": 1})
    assert result.bound is None and "more than 8 tiers" in result.notes[0]
    assert result.objective >= cc.solve(model, "bsum").objective


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"popularity": [1, np.nan]}, r"popularity\[1\]"),
        ({"popularity": [0, 0]}, "popularity"),
        ({"power": [1]}, r"power: expected shape \(2\)"),
        ({"cache": [1.5, 1]}, r"cache\[0\]: must be a whole number"),
        ({"path_loss_exponent": 2}, "path_loss_exponent: must be greater than 2"),
        ({"sir_threshold": [1, 1e300]}, r"sir_threshold.*at most 1e\+50"),
        ({"tier_names": ["a", "a"]}, "more than once"),
    ],
)
def test_a_wrong_array_is_named(small_tiers, change, message):
    with pytest.raises(cc.InputError, match=message):
        replace(small_tiers, **change)


def test_best_follows_a_ridge_that_plain_sweeps_crawl_along():
    """At a low threshold the two tiers nearly substitute for each other."""
    problem = cc.MultiTier(
        popularity=np.arange(1, 13) ** -0.55,
        density=[5e-7, 3e-6],
        power=[40, 1],
        sir_threshold=[0.0056, 0.0042],
        cache=[4, 3],
        path_loss_exponent=4,
    )
    plain, best = cc.solve(problem, "bsum"), cc.solve(problem, options={"starts": 1})
    assert best.objective >= plain.objective and best.iterations < plain.iterations / 3
