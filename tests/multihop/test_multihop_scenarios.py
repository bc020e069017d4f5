"""Scenario files, the public data, and the command line."""

import json
import subprocess
import sys
from functools import lru_cache

import numpy as np
import pytest

import cvxcache as cc
from cvxcache.families.multihop.scenario.layout import lloyd

ZIPF = {"zipf": 0.8, "files": 30}


def load(**keys):
    return cc.load({"problem": "multihop"} | keys)


@pytest.mark.parametrize("method", ["exact", "best"])
@pytest.mark.parametrize("name", ["multihop-small", "multihop"])
def test_reference_values_are_proven_optimal(cli, scenarios, reference, name, method):
    done = cli("solve", scenarios / f"{name}.toml", "--method", method, "--json")
    result = json.loads(done.out)
    assert result["objective"] == pytest.approx(reference[name]["best"], rel=5e-8)
    assert result["gap"] < 1e-9
    assert set(result["variables"]["powers"][0]) == {"from", "to", "power"}
    assert len(result["variables"]["cached"]["sc1"]) == (1 if "small" in name else 2)


def test_the_bound_for_any_size_is_tight_on_the_reference(scenarios, reference):
    result = cc.solve(cc.load(scenarios / "multihop.toml"), options={"enumerate_small": False})
    assert result.bound <= reference["multihop"]["best"] * (1 + 5e-8)
    assert result.gap < 1e-6


@pytest.mark.parametrize(
    ("file", "nodes", "users", "delay"),
    [
        ("zoo_Abilene.gml", 11, 11, None),
        ("zoo_Geant2012.graphml", 40, 40, "distance"),
        ("zoo_Cogentco.gml", 197, 197, None),
        ("rocketfuel_1221_latencies.intra", 108, 104, None),
    ],
)
def test_public_topologies_run_as_they_are(shared, file, nodes, users, delay):
    topology = {"file": str(shared / "data" / file)} | ({"delay": delay} if delay else {})
    problem = load(topology=topology, popularity=ZIPF, demand={"requests": 800})
    assert len(problem.nodes) == nodes
    assert len({request["path"][0] for request in problem.requests}) == users
    assert any("cut off" in remark for remark in problem.remarks) == (users < nodes)
    result = cc.solve(problem)
    assert result.gap < 1e-3
    assert result.objective < cc.solve(problem, "lru", options={"draws": 5000}).objective


def test_distance_is_the_great_circle(shared):
    topology = {"file": str(shared / "data/zoo_Abilene.gml"), "delay": "distance"}
    graph = load(topology=topology, popularity=ZIPF).graph
    assert graph.edges["New York", "Chicago"]["delay"] == pytest.approx(1146 / 200, rel=0.01)


def melbourne(shared, **keys):
    files = {"stations": "eua_site-optus-melbCBD.csv", "users": "eua_users-melbcbd-generated.csv"}
    layout = {key: str(shared / "data" / file) for key, file in files.items()}
    layout |= {"power": "30 dBm"} | keys
    return load(noise="-100 dBm", layout=layout, popularity=ZIPF)


def test_melbourne_with_wired_stations_is_solved_to_optimality(shared):
    problem = melbourne(shared, small_backhaul=2.319)
    assert (len(problem.nodes), len(problem.wireless)) == (1 + 125 + 816, 816)
    assert cc.solve(problem).gap < 1e-8


def test_melbourne_with_radio_relays(shared):
    problem = melbourne(shared)
    result = cc.solve(problem, "alternating", max_iterations=1)
    assert len(problem.wired) == 1
    assert cc.simulate(result).agrees


def test_a_real_log_is_replayed_in_order(shared):
    log = shared / "data/cache2k_web07.txt"
    nodes = [{"name": "edge", "cache": 500}, {"name": "origin", "source": True}]
    wired = [{"between": ["edge", "origin"], "delay": 1}]
    problem = load(nodes=nodes, wired=wired, popularity={"requests": str(log)})
    fetch = lru_cache(500)(str)
    for item in log.read_text().split():
        fetch(item)
    replayed = cc.solve(problem, "lru", options={"warm_up": 0.0})
    assert replayed.metrics["replay_delay"] == pytest.approx(fetch.cache_info().misses)


def test_lloyd_points_are_the_centroids_of_their_regions():
    sites = lloyd(4)
    points = np.random.default_rng(0).uniform(-1, 1, (100_000, 2))
    points = points[np.hypot(*points.T) < 1]
    region = np.linalg.norm(points[:, None] - sites, axis=2).argmin(axis=1)
    assert not sites[0].any()
    for k in range(1, 5):
        assert points[region == k].mean(axis=0) == pytest.approx(sites[k], abs=0.015)


def test_positions_in_metres_route_by_the_nearest_station_and_short_hops(tmp_path):
    (tmp_path / "s.csv").write_text("name,x,y\nhub,0,0\nmid,10,0\nfar,20,0\n")
    (tmp_path / "u.csv").write_text("x,y\n22,1\n1,3\n")
    layout = {"stations": str(tmp_path / "s.csv"), "users": str(tmp_path / "u.csv")}
    problem = load(layout=layout | {"macros": ["hub"]}, popularity=ZIPF)
    paths = [request["path"] for request in problem.requests]
    assert paths == [("u1", "far", "mid", "hub", "origin"), ("u2", "hub", "origin")]


def test_the_seed_alone_decides_the_draw():
    def requests(seed, cache):
        return load(seed=seed, layout={"cache": cache}, popularity=ZIPF).requests

    assert requests(1, 1) == requests(1, 3) != requests(2, 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"popularity": ZIPF}, "one of `nodes`, `layout`, `topology`"),
        ({"layout": {}}, "one of `requests`, `popularity`"),
        ({"layout": {"macros": ["sc9"]}, "popularity": ZIPF}, "macros: unknown station 'sc9'"),
        ({"layout": {"users": 10**12}, "popularity": ZIPF}, "GB"),
        ({"layout": {}, "popularity": ZIPF, "demand": {"requests": 10**13}}, "demand.requests"),
        ({"layout": {}, "popularity": ZIPF, "path_loss_exponent": 2}, "path_loss_exponent"),
        ({"nodes": [{"name": "a"}, {"name": "a"}], "popularity": ZIPF}, "'a' is used more"),
        (
            {
                "nodes": [{"name": "a"}],
                "wired": [{"between": ["a", "b"], "delay": 1}],
                "popularity": ZIPF,
            },
            r"wired\[0\]: unknown node 'b'",
        ),
    ],
)
def test_bad_scenarios_are_named(keys, message):
    with pytest.raises(cc.InputError, match=message):
        load(**keys)


def test_a_named_user_that_is_cut_off_is_an_error(tmp_path):
    (tmp_path / "net.txt").write_text("a b 1\nb c 2\nx y 1\n")
    topology = {"file": str(tmp_path / "net.txt"), "sources": ["a"], "users": ["c", "y"]}
    with pytest.raises(cc.InputError, match=r"item 'f\d+' has no source that can reach 'y'"):
        load(topology=topology, popularity=ZIPF)


@pytest.mark.parametrize(
    ("layout", "size"), [("", "placements"), ("small_backhaul = 1\n", "binary variables")]
)
def test_exact_refuses_a_large_case(cli, tmp_path, layout, size):
    path = tmp_path / "large.toml"
    path.write_text(
        f'problem = "multihop"\n[layout]\n{layout}[demand]\nrequests = 9000\n'
        "[popularity]\nzipf = 0.1\nfiles = 5000\n"
    )
    done = cli("solve", path, "--method", "exact")
    assert done.status == 2
    assert all(words in done.err for words in ("too large", size, "best"))


def test_a_result_is_saved_checked_and_plotted(cli, tmp_path):
    saved = tmp_path / "result.json"
    assert cli("solve", "multihop", "--out", saved).status == 0
    checked = json.loads(cli("check", "multihop", saved, "--json").out)
    assert checked["feasible"]
    assert checked["objective"] == pytest.approx(cc.load_result(saved).objective)
    assert cli("plot", saved, "--out", tmp_path / "network.png").status == 0


def test_names_stay_text_in_the_plot_of_a_graph_with_no_positions(tmp_path):
    nodes = [{"name": "$x_$", "cache": 1}, {"name": "origin", "source": True}]
    wired = [{"between": ["$x_$", "origin"], "delay": 1}]
    result = cc.solve(load(nodes=nodes, wired=wired, requests=[{"item": "$y^$", "user": "$x_$"}]))
    figure = cc.plot(result, tmp_path / "network.png")
    assert [text.get_text() for text in figure.axes[0].texts] == ["$x_$\n$y^$"]


def test_the_closed_form_engine_never_imports_cvxpy():
    script = (
        "import sys, cvxcache as cc; problem = cc.load('multihop');"
        "[cc.solve(problem, m, max_iterations=3) for m in ('best', 'alternating', 'subgradient')];"
        "sys.exit('cvxpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
