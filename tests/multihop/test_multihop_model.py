"""The model from NetworkX graphs: delays worked by hand, routing, and bad input."""

import json
from math import log2

import networkx as nx
import numpy as np
import pytest

import cvxcache as cc
from cvxcache.core.storage import to_json

PATH = ["user", "relay", "macro", "origin"]


def line(kind=nx.Graph, **changes):
    graph = kind()
    graph.add_node("origin", source=True)
    graph.add_node("macro", position=(0, 0), cache=1, power=10)
    graph.add_node("relay", position=(2, 0), cache=1, power=4)
    graph.add_node("user", position=(2.5, 0))
    graph.add_edge("origin", "macro", delay=3)
    graph.add_edges_from([("macro", "relay"), ("relay", "user")])
    for name, data in changes.items():
        graph.add_node(name, **data)
    return graph


def model(graph=None, **route):
    route = route or {"path": PATH}
    requests = [
        {"item": item, "rate": rate} | route for item, rate in zip("abc", (3, 2, 1), strict=True)
    ]
    return cc.Multihop(graph=graph or line(), requests=requests, path_loss_exponent=3, noise=0.5)


def design(cached, backhaul=8.0, access=2.0):
    powers = [
        {"from": "macro", "to": "relay", "power": backhaul},
        {"from": "relay", "to": "user", "power": access},
    ]
    return {"cached": cached, "powers": powers}


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("route", [{"path": PATH}, {"user": "user"}])
def test_delay_by_hand_with_capped_gain_and_no_self_interference(kind, route):
    problem = model(line(kind), **route)
    access = 1 / log2(1 + 2 / (0.5 + 8 / 2.5**3))
    backhaul = 1 / log2(1 + 8 / 2**3 / 0.5)
    point = problem.decode(design({"relay": ["a"], "macro": ["b"]}))
    assert problem.objective(point) == pytest.approx(6 * access + 3 * backhaul + 1 * 3)
    assert max(problem.violations(point).values()) == 0


def test_an_idle_link_costs_nothing_and_a_busy_one_needs_power():
    problem = model(line(relay={"cache": 3}))
    idle = problem.decode(design({"relay": ["a", "b", "c"]}, backhaul=0))
    assert problem.objective(idle) == pytest.approx(6 / log2(1 + 2 / 0.5))
    starved = problem.decode(design({"relay": ["a"]}, backhaul=0))
    assert problem.objective(starved) == np.inf
    assert problem.violations(starved)["busy links powered"] == 1
    assert [entry["power"] for entry in cc.solve(problem).variables["powers"]] == pytest.approx(
        [0, 4]
    )


def test_violations_are_labelled():
    problem = model()
    found = problem.violations(problem.decode(design({"user": ["a"]}, backhaul=15, access=-1)))
    assert (found["cache capacity"], found["power budget"], found["power sign"]) == (1, 0.5, 0.25)


def test_shortest_paths_go_to_the_nearest_source_by_the_fastest_wire():
    graph = nx.MultiGraph()
    graph.add_weighted_edges_from([(0, 1, 9), (0, 1, 1), (1, 2, 1), (0, 2, 3), (2, 3, 1)], "delay")
    graph.add_nodes_from([(3, {"source": True}), (1, {"source": [7]})])
    requests = [{"item": 7, "user": 0}, {"item": 8, "user": 0}, {"item": 7, "path": [0, 1, 2, 3]}]
    problem = cc.Multihop(graph=graph, requests=[*requests, {"item": 8, "user": 3}])
    assert ["".join(request["path"]) for request in problem.requests] == ["01", "0123", "01", "3"]
    for engine in ("closed-form", "cvxpy"):
        assert cc.solve(problem, "alternating", engine=engine).objective == 5


def test_the_model_is_a_copy_and_survives_json():
    graph = line(nx.DiGraph, relay={"source": ["c"], "noise": 2})
    problem = model(graph)
    graph.nodes["macro"]["power"] = 1
    again = cc.Multihop.from_data(json.loads(to_json(problem.to_data())))
    point = problem.start(np.random.default_rng(1))
    assert again.graph.is_directed()
    assert again.graph.nodes["macro"]["power"] == 10
    assert again.objective(again.decode(problem.encode(point))) == problem.objective(point)


@pytest.mark.parametrize(
    ("changes", "route", "message"),
    [
        (
            {},
            {"path": ["user", "relay", "user", *PATH[1:]]},
            r"requests\[0\].*loops through 'user'",
        ),
        ({}, {"path": ["user", "rely", "origin"]}, "unknown node 'rely'.*'relay'"),
        ({}, {"user": "nobody"}, "unknown node 'nobody'"),
        ({}, {"path": PATH[:3]}, "no source of item 'a'"),
        ({}, {"path": ["user", "macro", "origin"]}, "no edge.*'macro' to 'user'"),
        ({}, {"path": "user"}, "must list nodes"),
        ({}, {"path": PATH, "user": "user"}, "either a path or a user"),
        ({}, {"path": PATH, "rate": -1}, r"requests\[0\].*at least 0"),
        ({}, {"path": PATH, "rat": 1}, "did you mean 'rate'"),
        ({"origin": {"source": ["a", "b"]}}, {}, "item 'c' has no source"),
        ({"island": {}}, {"user": "island"}, "item 'a' has no source that can reach 'island'"),
        ({"user": {"position": None}}, {}, "node 'user' has no position"),
        ({"relay": {"position": None}}, {"user": "user"}, "node 'relay' has no position"),
        ({"relay": {"power": 0}}, {}, "node 'relay' has no power"),
        ({"relay": {"cache": 1.5}}, {}, "node 'relay': cache.*whole"),
        ({"relay": {"source": "a"}}, {}, "node 'relay': source"),
        ({"user": {"position": (np.nan, 0)}}, {}, "node 'user': position"),
        ({"user": {"position": (1e200, 0)}}, {}, "'relay', 'user'.*units"),
    ],
)
def test_bad_input_is_named(changes, route, message):
    with pytest.raises(cc.InputError, match=message):
        model(line(**changes), **route)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"powers": []}, "cached: missing"),
        ({"cached": {}}, "powers: missing"),
        (design({"relay": ["z"]}), "unknown item 'z'"),
        (design({"relay": "a"}), "list of item names"),
        (design({}, access=np.nan), r"powers\[1\].power"),
        ({"cached": np.zeros((2, 2)), "powers": [1, 1]}, r"shape \(4, 3\)"),
        ({"cached": {}, "powers": [{"from": "user", "to": "relay", "power": 1}]}, "no reply"),
    ],
)
def test_bad_variables_are_named(variables, message):
    with pytest.raises(cc.InputError, match=message):
        model().decode(variables)


@pytest.mark.parametrize("seed", range(12))
def test_routes_break_ties_as_networkx_does(seed):
    rng = np.random.default_rng(seed)
    drawn = nx.connected_watts_strogatz_graph(40, 4, 0.3, seed=seed)
    graph = nx.relabel_nodes(drawn.to_directed() if seed % 2 else drawn, str)
    for edge in graph.edges.values():
        edge["delay"] = rng.choice([[1.0], [0.0, 1.0, 2.0], [0.1, 0.2, 0.3]][seed % 3])
    sources = sorted(rng.choice(list(graph), 1 + seed // 6, replace=False))
    nx.set_node_attributes(graph, dict.fromkeys(sources, True), "source")
    model = cc.Multihop(graph=graph, requests=[{"item": "a", "user": n} for n in list(graph)[::3]])
    paths = nx.multi_source_dijkstra_path(model.graph, sources, weight="delay")
    assert all(list(r["path"]) == paths[r["path"][0]][::-1] for r in model.requests)
