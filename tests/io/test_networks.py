"""Positions and topologies."""

import gzip
import itertools
import math

import networkx as nx
import numpy as np
import pytest

import cvxcache as cc
from cvxcache.io.files import Files
from cvxcache.schema.tables import PositionsTable


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


@pytest.fixture
def positions(write, files):
    def read(text, **keys):
        return files.positions(sites=PositionsTable(file=write(text).name, **keys))["sites"]

    return read


@pytest.fixture
def graph(write, files):
    return lambda text: files.graph("topology", write(text).name)


def haversine(one, other):
    (a, x), (b, y) = np.radians([one, other])
    half = math.sin((a - b) / 2) ** 2 + math.cos(a) * math.cos(b) * math.sin((x - y) / 2) ** 2
    return 2 * 6_371_008.8 * math.asin(math.sqrt(half))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("name,x,y\n007,1.5,-2000\nNA,0,4\n", {}),
        ("Sites\n\nY;X;Site ID;\n-2.000;1,5;007;\n4;0;NA;\n".encode("utf-16"), {}),
        ("id\tx (m)\ty_km\n007\t1.5\t−2\nNA\t0\t0.004\n", {}),
        ("007 1.5 -2e3\nNA 0 4\n", {"name": 1, "x": 2, "y": 3}),
        ("id,x,y,lat,lon\n007,1.5,-2000,1,1\nNA,0,4,1,1\n", {"x": "x"}),
    ],
)
def test_metres(positions, text, keys):
    names, points = positions(text, **keys)
    assert (names, points.tolist()) == (("007", "NA"), [[1.5, -2000], [0, 4]])


@pytest.mark.parametrize("centre", [(-37.8, 145.0), (0, 180), (70, -20), (89.3, 0)])
def test_two_files_of_degrees_share_a_plane_that_keeps_distances(write, files, centre):
    degrees = np.random.default_rng(0).uniform(-0.45, 0.45, (12, 2)) + centre
    degrees[:, 1] = (degrees[:, 1] + 180) % 360 - 180
    tables = {}
    for name, part in {"a": degrees[:3], "b": degrees[3:]}.items():
        write("Lat,Lng\n" + "".join(f"{lat},{lon}\n" for lat, lon in part), name)
        tables[name] = PositionsTable(file=name)
    plane = np.concatenate([points for _, points in files.positions(**tables).values()])
    for i, j in itertools.combinations(range(12), 2):
        distance = haversine(degrees[i], degrees[j])
        assert math.dist(plane[i], plane[j]) == pytest.approx(distance, rel=5e-5)


def test_x_is_east_and_y_is_north(positions):
    _, (origin, east, north) = positions("latitude,longitude\n0,0\n0,0.01\n0.01,0\n")
    assert east - origin == pytest.approx([1112, 0], abs=0.1)
    assert north - origin == pytest.approx([0, 1112], abs=0.1)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("1,2\n3,4\n", {}, "sites: .* set either `x` and `y`"),
        ("x,y,lat,lon\n1,2,3,4\n", {}, "set either `x` and `y`"),
        ("lat,lon\n144.9,-37.8\n", {}, "line 2: 144.9 is not a latitude"),
        ("x,y\n1,2\n3,\n", {}, "line 3, column 'y': an empty cell"),
        ("x (ft),y\n1,2\n", {}, "'ft' is not a unit for a length"),
        ("id,x,y\na,1,2\na,3,4\n", {"name": "id"}, "line 2: the name 'a' is used more than once"),
    ],
)
def test_bad_positions(positions, text, keys, message):
    with pytest.raises(cc.InputError, match=message):
        positions(text, **keys)


def test_metres_and_degrees_do_not_mix(write, files):
    write("x,y\n1,2\n", "a")
    write("lat,lon\n1,2\n", "b")
    with pytest.raises(cc.InputError, match="users is in latitude and longitude, and sites in"):
        files.positions(sites=PositionsTable(file="a"), users=PositionsTable(file="b"))


def test_a_far_point_and_unusable_names_are_remarked_on(positions, files):
    names, _ = positions("id,lat,lon\na,-37.8,145\na,0,0\n")
    assert names is None
    assert "'a' is used more than once" in files.remarks[0]
    assert "km from the centre" in files.remarks[1]


LINKS = [("007", "NA", 1.5), ("NA", "São", 2.0)]
WEIGHTED = nx.Graph([(one, other, {"weight": weight}) for one, other, weight in LINKS])
GRAPHML = "\n".join(nx.generate_graphml(WEIGHTED)).replace("&#227;", "ã")


@pytest.mark.parametrize(
    "text",
    [
        "007 NA 1.5\nNA São 2\n",
        "007 NA 1.5\nNA 007 1.5\nNA São 2\nSão NA 2\n",
        "# three nodes\n# FromNodeId\tToNodeId\tdelay\n007\tNA\t1.5\nNA\tSão\t2\n",
        "Latency;Source;Target\n1,5;007;NA\n2;NA;São\n".encode("utf-16"),
        "u,v,cost\n007,NA,1.5\nNA,São,2\n",
        "\n".join(nx.generate_edgelist(WEIGHTED)),
        "\n".join(nx.generate_gml(WEIGHTED)),
        "\n".join(nx.generate_gml(nx.MultiGraph(WEIGHTED))),
        "\n".join(nx.generate_gml(WEIGHTED.to_directed())),
        GRAPHML,
        gzip.compress(GRAPHML.encode("utf-8-sig")),
        ('<?xml version="1.0" encoding="cp850"?>' + GRAPHML).encode("cp850"),
    ],
    ids=range(12),
)
def test_every_format_gives_the_same_graph(graph, text):
    assert list(graph(text).edges(data="weight")) == LINKS


def test_parallel_links_repeated_labels_and_attributes_are_kept(graph, files):
    read = graph(
        'graph [\nnode [ id 0 label "a" Latitude 3.5 ] node [ id 1 label "a" ] node [ id 2 ]\n'
        "edge [ source 0 target 1 speed 1 ] edge [ source 1 target 0 speed 2 ] ]"
    )
    assert list(read.nodes(data="Latitude")) == [("a (0)", 3.5), ("a (1)", None), ("2", None)]
    assert [speed for *_, speed in read.edges(data="speed")] == [1, 2]
    assert "2 nodes share labels" in files.remarks[0]


def test_links_that_differ_by_direction_stay_parallel(graph):
    assert graph("a b 1\nb a 2\n").number_of_edges() == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\nb\n", "two nodes on each line"),
        ("a b 1\nc\nd e 2\ne f 3\n", "line 2: a link needs two nodes"),
        ("a b 1\nb c far\nc d 2\n", "line 2, column 3: 'far'"),
        ("graph [ node [ id 0 ] edge [ source 0 target 1 ] ]", "not valid GML .*target 1"),
        ("graph [" + " a [" * 5000, "not valid GML"),
        ("graph [ ]", "has no nodes"),
        (GRAPHML[:-30], "not valid GraphML"),
        ('<!DOCTYPE g [<!ENTITY a "b">]>' + GRAPHML, "XML entities"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_graphs(graph, text, message):
    with pytest.raises(cc.InputError, match=f"topology: .*data.csv: .*{message}"):
        graph(text)
