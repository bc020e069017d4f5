"""Items of unequal size: scenarios, every method, the policies, and outside solutions."""

import networkx as nx
import numpy as np
import pytest

import cvxcache as cc

LISTED = {
    "problem": "multihop",
    "nodes": [{"name": "edge", "cache": "4 MB"}, {"name": "origin", "source": True}],
    "wired": [{"between": ["edge", "origin"], "delay": 1}],
    "requests": [
        {"item": item, "rate": rate, "user": "edge"}
        for item, rate in {"a": 5, "b": 3, "c": 3, "d": 9}.items()
    ],
    "sizes": {"a": "3 MB", "b": "2 MB", "c": "2 MB", "d": "5 MB"},
}
DRAWN = {
    "problem": "multihop",
    "layout": {"cache": "3 MB", "users": 8, "stations": 2},
    "popularity": {"zipf": 0.5, "files": 6, "size": [1, 2, 3, 1, 2, 4], "size_unit": "MB"},
    "demand": {"requests": 40},
}


@pytest.mark.parametrize("method", ["best", "exact", "alternating"])
def test_two_small_items_beat_the_densest(method):
    result = cc.solve(cc.load(LISTED), method)
    assert result.variables["cached"]["edge"] == ("b", "c") and result.objective == 5 + 9


def test_delay_by_size_weighs_each_reply_by_its_bits():
    result = cc.solve(cc.load(LISTED | {"delay_by_size": True}))
    assert result.variables["cached"]["edge"] == ("a",)
    assert result.objective == pytest.approx(8e6 * (2 * 3 + 2 * 3 + 5 * 9))


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("best", {}),
        ("alternating", {"rounding": "randomised"}),
        ("subgradient", {}),
        *((policy, {"draws": 1000}) for policy in ("lru", "lfu", "fifo")),
    ],
)
def test_every_cache_fits_and_the_result_reloads(method, options, tmp_path):
    result = cc.solve(cc.load(DRAWN), method, options=options, max_iterations=30)
    sizes = {f"f{k}": size for k, size in enumerate(DRAWN["popularity"]["size"], 1)}
    used = {node: sum(map(sizes.get, held)) for node, held in result.variables["cached"].items()}
    assert 0 < used["mc"] <= 6 and max(used["sc1"], used["sc2"]) <= 3
    result.save(tmp_path / "saved.json")
    again = cc.load_result(tmp_path / "saved.json")
    assert cc.check(again.model, again.variables, best=False).objective == result.objective


def test_equal_sizes_are_a_count():
    popularity = DRAWN["popularity"] | {"size": 1.5}
    counted = cc.load(DRAWN | {"layout": DRAWN["layout"] | {"cache": 2}})
    assert "not used" in counted.remarks[0]
    equal = cc.solve(cc.load(DRAWN | {"popularity": popularity}))
    assert equal.objective == pytest.approx(cc.solve(counted).objective, rel=1e-9)


def test_one_byte_too_many_fails_a_check():
    problem = cc.load(LISTED | {"sizes": LISTED["sizes"] | {"c": "2000001 B"}})
    verdict = cc.check(problem, {"cached": {"edge": ["b", "c"]}})
    assert not verdict and "cache capacity" in verdict.message


@pytest.mark.parametrize(
    ("method", "options", "misses"),
    [("lru", {}, 6), ("fifo", {}, 6), ("lfu", {}, 6), ("lfu", {"selective": True}, 4)],
)
def test_a_large_item_evicts_several_and_one_too_large_none(method, options, misses):
    stream = [0, 1, 0, 3, 1, 0, 2, 0, 1]
    graph = nx.Graph([("edge", "origin", {"delay": 1})])
    graph.add_nodes_from([("edge", {"storage": 3}), ("origin", {"source": True})])
    requests = [{"item": k, "rate": n, "user": "edge"} for k, n in enumerate(np.bincount(stream))]
    problem = cc.Multihop(graph=graph, requests=requests, stream=stream, sizes=[1, 2, 3, 4])
    result = cc.solve(problem, method, options={"warm_up": 0.0} | options)
    assert result.metrics["replay_delay"] == pytest.approx(misses)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (LISTED | {"sizes": None}, "sizes: missing"),
        (LISTED | {"sizes": {"a": "1 MB"}}, "item 'b' has none"),
        (DRAWN | {"popularity": {"zipf": 1, "files": 3}}, "size"),
        (DRAWN | {"layout": {"cache": "3 mb"}}, "layout.cache.*did you mean"),
        (DRAWN | {"layout": {"cache": "-3 MB"}}, "layout.cache.*negative"),
        (DRAWN | {"layout": {"cache": 2.5}}, "layout.cache"),
    ],
)
def test_bad_sizes_are_named(scenario, message):
    with pytest.raises(cc.InputError, match=message):
        cc.load(scenario)
