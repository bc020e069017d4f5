"""Every file of the public data loads, with the counts that its SOURCES.md gives."""

import networkx as nx
import numpy as np
import pytest

import cvxcache as cc
from cvxcache.io.files import Files
from cvxcache.schema.tables import PositionsTable


@pytest.fixture
def data(shared):
    return shared / "data"


def test_cache2k_needs_no_keys(data):
    demand = cc.read_popularity(data / "cache2k_web07.txt")
    assert (demand.counts.sum(), len(demand.names), demand.remarks) == (76_118, 20_484, ())
    assert (demand.names[demand.counts.argmax()], demand.counts.max()) == ("107", 1_421)


def test_adaptsize(data):
    demand = cc.read_popularity(data / "adaptsize_request.txt", item=2, size=3, size_unit="B")
    assert (demand.counts.sum(), len(demand.names)) == (66_987, 36_815)
    assert demand.remarks == ("1,079 items had several sizes; kept the largest",)
    _, items, sizes = np.loadtxt(data / "adaptsize_request.txt", dtype=int).T
    largest = dict(sorted(zip(items.tolist(), sizes.tolist(), strict=True)))
    assert demand.sizes.tolist() == [8 * largest[int(name)] for name in demand.names]


def test_goodbooks(data):
    books = data / "goodbooks_books.csv"
    by_id = cc.read_popularity(books, item="book_id", count="ratings_count")
    by_title = cc.read_popularity(books, item="title", count="ratings_count")
    assert (len(by_id.names), len(by_title.names)) == (10_000, 9_964)
    assert by_id.counts.sum() == by_title.counts.sum()
    assert by_title.names[0] == "The Hunger Games (The Hunger Games, #1)"
    assert by_title.remarks == ("added 36 rows to an earlier row of that item",)
    with pytest.raises(cc.InputError, match=r"set `item`.*'book_id'.*'title'"):
        cc.read_popularity(books, count="ratings_count")


@pytest.mark.parametrize(
    ("name", "nodes", "links"),
    [
        ("zoo_Abilene.gml", 11, 14),
        ("zoo_Geant2012.graphml", 40, 61),
        ("zoo_Cogentco.gml", 197, 245),
        ("rocketfuel_1221_latencies.intra", 108, 153),
    ],
)
def test_topologies(data, name, nodes, links):
    graph = Files(data).graph("topology", name)
    assert (len(graph), graph.number_of_edges()) == (nodes, links)
    if "Geant" in name:
        assert sum(latitude is None for _, latitude in graph.nodes(data="Latitude")) == 3
    if "rocketfuel" in name:
        assert nx.number_connected_components(graph) == 3
        assert graph["Darwin,+Australia1837"]["Adelaide,+Australia1727"][0]["weight"] == 15


def test_melbourne(data):
    read = Files(data).positions(
        stations=PositionsTable(file="eua_site-optus-melbCBD.csv", name="SITE_ID"),
        users=PositionsTable(file="eua_users-melbcbd-generated.csv"),
    )
    (names, stations), (_, users) = read.values()
    assert (names[0], stations.shape, users.shape) == ("10003026", (125, 2), (816, 2))
    assert np.linalg.norm(users[:, None] - stations, axis=2).min(axis=1).max() < 300
