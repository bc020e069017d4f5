"""Each format gives the facts that were written into it, and any damage gives our own error."""

import datetime as dt
import io
import json
import random
import struct
import sys
import zipfile

import h5py
import networkx as nx
import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy.io import savemat

import cvxcache as cc
from cvxcache.io import packing
from cvxcache.io.arrays import read_array
from cvxcache.io.files import Files
from cvxcache.io.packing import zstd
from cvxcache.schema.tables import PositionsTable


def saved(save):
    stream = io.BytesIO()
    save(stream)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def parquet_file(columns, **settings):
    return saved(lambda stream: parquet.write_table(pa.table(columns), stream, **settings))


# Requests, across midnight and out of order: seconds, item, bytes.
REQUESTS = [(1709337598, "7", 512), (1709337601, "12", 80), (1709337597, "3", 9000)]
REQUESTS += [(1709337602, "7", 512), (1709337603, "7", 100), (1709337604, "12", 80)]
TIMES, ITEMS, SIZES = map(list, zip(*REQUESTS, strict=True))


def moment(seconds, hours=0):
    return dt.datetime.fromtimestamp(seconds, dt.timezone(dt.timedelta(hours=hours)))


def lines(form, rows=REQUESTS):
    return "".join(form(*row) + "\n" for row in rows)


def apache(at, item, size, before="192.0.2.1 - -", after="", protocol=" HTTP/1.1"):
    time = moment(at, at % 3 - 1)
    return f'{before} [{time:%d/%b/%Y:%H:%M:%S %z}] "GET {item}{protocol}" 200 {size}{after}'


def squid(at, item, size):
    return f"{at}.000     45 192.0.2.1 TCP_MISS/200 {size} GET {item} - DIRECT/192.0.2.9 text/html"


def w3c(at, item, size):
    return f"{moment(at):%Y-%m-%d %H:%M:%S} {item} - {size}"


def caddy(at, item, size):
    return json.dumps({"ts": at, "request": {"uri": item, "tags": []}, "size": size, "x": None})


FIELDS = "#Version: 1.0\n#Fields: date time cs-uri-stem cs-uri-query sc-bytes\n"
CSV = "time,item,size\n" + lines("{},{},{}".format)
TRACE = b"".join(struct.pack("<IQIq", at, int(item), size, -1) for at, item, size in REQUESTS)
LOCAL = [moment(at).replace(tzinfo=None) for at in TIMES]
LOGS = {
    "common": lines(apache),
    "combined": lines(lambda *row: apache(*row, after=r' "-" "an \"odd\" 200 1 agent"')),
    "virtual hosts": lines(lambda *row: apache(*row, before="example.org:443 2001:db8::1 - a b")),
    "ipv6": lines(lambda *row: apache(*row, before="[::1]:80 - -", protocol=" HTTP/1.0 ")),
    "no protocol": lines(lambda *row: apache(*row, protocol="")),
    "squid": lines(squid),
    "w3c": FIELDS + lines(w3c),
    "w3c, fields changed": FIELDS
    + lines(w3c, REQUESTS[:2])
    + "#Fields: sc-bytes cs(User-Agent) cs-uri-stem date time\n"
    + lines(lambda t, i, s: f'{s}\t"a b"\t{i}\t{moment(t):%Y-%m-%d\t%H:%M:%S}', REQUESTS[2:]),
    "json lines": lines(
        lambda t, i, s: json.dumps({"time": t, "id": [int, float][t % 2](i), "bytes": s})
    ),
    "json lines, nested": lines(caddy).replace("\n", "\r\n\r\n"),
    "json lines of nginx": lines(
        lambda t, i, s: json.dumps(
            {
                "time_local": f"{moment(t, 2):%d/%b/%Y:%H:%M:%S %z}",
                "request": f"GET {i} HTTP/2.0",
                "request_time": "0.004",
                "body_bytes_sent": str(s),
            }
        )
    ),
    "oracleGeneral": TRACE,
    "oracleGeneral in zstd": zstd.compress(TRACE[:50]) + zstd.compress(TRACE[50:]),
    "zstd": zstd.compress(CSV.encode()),
    "date and time": "time;url;date;bytes\n"
    + lines(lambda t, i, s: f"{moment(t):%H:%M:%S};{i};{moment(t):%d.%m.%Y};{s}"),
    "parquet": parquet_file(
        {
            "time": pa.array(TIMES, pa.timestamp("s", "Asia/Tokyo")),
            "item": pa.array(ITEMS).dictionary_encode(),
            "tags": [[1]] * 6,
            "size": SIZES,
        },
        row_group_size=4,
    ),
    "workbook": workbook(
        log=[
            ["Requests in March"],
            [],
            [None, "Date", "Time", "Item", "Size"],
            *(
                [None, at.date(), at.time(), int(item), size]
                for at, item, size in zip(LOCAL, ITEMS, SIZES, strict=True)
            ),
        ]
    ),
}


def read_log(path):
    return cc.read_popularity(path, size_unit="B", stream=True)


@pytest.mark.parametrize("kind", LOGS)
def test_logs(write, kind):
    demand = read_log(write(LOGS[kind]))
    assert (demand.names, demand.counts.tolist()) == (("3", "7", "12"), [1, 3, 2])
    assert demand.sizes.tolist() == [72000, 4096, 640]
    assert demand.stream.tolist() == [0, 1, 2, 1, 1, 2]
    assert demand.times.tolist() == sorted(TIMES)


@pytest.mark.parametrize("kind", ["common", "squid", "w3c", "oracleGeneral"])
def test_a_format_that_counts_bytes_needs_no_unit(write, kind):
    demand = cc.read_popularity(write(LOGS[kind]), skip_unsized=True)
    assert demand.sizes.tolist() == [72000, 4096, 640]


@pytest.mark.parametrize(
    "text",
    [
        lines(apache, [(1, "/a?v=1", 1), (2, "/a?v=2", 1), (3, "/a?v=1", 1)]),
        FIELDS + "".join(f"2024-03-01 10:00:00 /a v={v} 1\n" for v in (1, 2, 1)),
    ],
)
def test_a_query_is_part_of_the_item_unless_the_path_is_chosen(write, text):
    demand = cc.read_popularity(write(text))
    assert demand.names == ("/a?v=1", "/a?v=2")
    assert 'set item = "path"' in demand.remarks[0]
    assert cc.read_popularity(write(text), item="path").names == ("/a",)


def test_odd_requests_in_a_web_log(write):
    text = lines(apache, [(1, "/a b", 1), (2, r"/\"q\"", "-"), (3, "/a b", 1)])
    demand = cc.read_popularity(write(text + apache(4, "", 0).replace("GET  HTTP/1.1", "-") + "\n"))
    assert demand.names == ("/a b", r"/\"q\"")
    assert demand.remarks == ("skipped 1 row with no item (line 4)",)


def test_a_workbook_of_several_sheets(write):
    book = write(workbook(March=[["item"], ["007"], [7]], April=[["item"], ["a\nb"]]))
    with pytest.raises(cc.InputError, match="'March', 'April'; choose one with `sheet`"):
        cc.read_popularity(book)
    assert cc.read_popularity(book, sheet="March").names == ("007", "7")
    assert cc.read_popularity(book, sheet=3).names == ("a b",)
    with pytest.raises(cc.InputError, match="did you mean 'April'"):
        cc.read_popularity(book, sheet="Apirl")


def test_a_workbooks_numbers_are_exact_and_its_text_may_be_in_doubt(write):
    demand = cc.read_popularity(write(workbook(a=[["item", "count"], ["a", 1.234]])))
    assert demand.counts.tolist() == [1.234]
    with pytest.raises(cc.InputError, match="may mark decimals or thousands"):
        cc.read_popularity(write(workbook(a=[["item", "count"], ["a", "1.234"]])))


def test_a_workbooks_rows_keep_their_numbers(write):
    book = workbook(counts=[[], [], ["item", "count"], ["a", 1.234], ["b", -1]])
    with pytest.raises(cc.InputError, match="row 5, column 'count': '-1' is negative"):
        cc.read_popularity(write(book))


LINKS = [("1", "2", 9.0), ("2", "3", 1.5), ("3", "4", 4.0), ("1", "4", 30.0)]
RING = nx.Graph([(one, other, {"delay": delay}) for one, other, delay in LINKS])
MATRIX = [
    [node, *row]
    for node, row in zip(RING, nx.to_numpy_array(RING, weight="delay").tolist(), strict=True)
]
SNDLIB = (
    "?SNDlib native format; type: network; version: 1.0\n# a ring\nMETA (\n unit = MBIT\n)\n"
    "NODES (\n  1 ( 18.6 54.2 )\n  2 ( 14.5 53.4 )\n  3\n  4\n)\n\nLINKS (\n"
    + lines("  L{0}{1} ( {0} {1} ) 0.00 0.00 {2} 1.00 ( 155.00 156.00 )".format, LINKS)
    + ")\nDEMANDS (\n  D ( 1 3 ) 1 5.00 UNLIMITED\n)\nADMISSIBLE_PATHS (\n"
    "  D (\n P ( L12 )\n )\n)\n"
)
SNDLIB_XML = (
    '<?xml version="1.0"?>\n<network xmlns="http://sndlib.zib.de/network"><networkStructure>'
    '<nodes coordinatesType="geographical"><node id="1"><coordinates><x>18.6</x><y>54.2</y>'
    '</coordinates></node><node id="2"/><node id="3"/><node id="4"/></nodes><links>'
    + lines(
        "<link><source>{}</source><target>{}</target><routingCost>{}</routingCost></link>".format,
        LINKS,
    )
    + "</links></networkStructure><demands><demand><source>1</source><target>3</target>"
    "</demand></demands></network>"
)
GRAPHS = {
    "node-link": ("delay", json.dumps(nx.node_link_data(RING, edges="edges"), indent=1)),
    "node-link, both ways": (
        "delay",
        json.dumps(nx.node_link_data(nx.MultiDiGraph(RING), edges="links")),
    ),
    "d3": (
        "delay",
        json.dumps(
            {
                "nodes": [{"name": node} for node in RING],
                "links": [
                    {"source": int(a) - 1, "target": int(b) - 1, "delay": d} for a, b, d in LINKS
                ],
            }
        ),
    ),
    "networkx": (
        "delay",
        lines("{} {} {{'via': 'a, b', 'weight': 1000, 'delay': np.float64({})}}".format, LINKS),
    ),
    "konect": ("weight", "% sym posweighted\n% 4 4 4\n" + lines("{} {} {}".format, LINKS)),
    "matrix market": (
        "weight",
        "%%MatrixMarket matrix coordinate real general\n%\n4 4 4\n"
        + lines("{} {} {}".format, LINKS),
    ),
    "matrix": ("weight", ",1,2,3,4\n" + lines("{},{},{},{},{}".format, MATRIX)),
    "matrix of R": ("weight", '"1" "2" "3" "4"\n' + lines('"{}" {} {} {} {}'.format, MATRIX[::-1])),
    "matrix, names last": ("weight", "1,2,3,4,\n" + lines("{1},{2},{3},{4},{0}".format, MATRIX)),
    "triangle": ("weight", "Delays\n\nnode;1;2;3;4\n1;-;9;inf;30\n2;;;1,5\n3;;;;4\n4;;;;\n"),
    "matrix in a workbook": ("weight", workbook(net=[[None, 1, 2, 3, 4], *MATRIX])),
    "links in parquet": (
        "delay",
        parquet_file(dict(zip(("from", "to", "latency"), zip(*LINKS, strict=True), strict=True))),
    ),
    "sndlib": ("routing_cost", SNDLIB),
    "sndlib xml": ("routing_cost", SNDLIB_XML),
    "brite": (
        "delay",
        "Topology: ( 4 Nodes, 4 Edges )\nModel (1 - RTWaxman):  4 100 10 1\0\n\nNodes: ( 4 )\n"
        + "".join(f"{node}\t5\t7\t2\t2\t-1\tRT_NODE\n" for node in RING)
        + "\nEdges: (4):\n"
        + lines("0\t{}\t{}\t700.5\t{}\t10.0\t-1\t-1\tE_RT\tU".format, LINKS),
    ),
    "rocketfuel": (
        None,
        "1 @Old+Town,+XY + bb\t(2) &1 -> <2> <4> {-9} =a.example.net r0\n"
        "2 @? \t(2) -> <1> <3>  =192.0.2.2! r0\n3 @T  bb\t(2) -> <2> <4> =c r1\n"
        "4 @T + \t(2) -> <1> <3> =d r1\n-9 =192.0.2.9 r1\n",
    ),
}


def read_graph(path):
    return Files(path.parent).graph("topology", path.name)


@pytest.mark.parametrize("kind", GRAPHS)
def test_topologies(write, kind):
    attribute, content = GRAPHS[kind]
    found = read_graph(write(content)).edges(data=True)
    links = sorted((*sorted(ends), data.get(attribute)) for *ends, data in found)
    assert links == sorted((one, other, attribute and delay) for one, other, delay in LINKS)


@pytest.mark.parametrize("text", [SNDLIB, SNDLIB_XML])
def test_sndlib_places_its_nodes(write, text):
    assert read_graph(write(text)).nodes["1"] == {"longitude": 18.6, "latitude": 54.2}


@pytest.mark.parametrize(
    ("kind", "message"), [("sndlib", "no whole LINKS"), ("brite", "lists 2 edges .* says 4")]
)
def test_a_topology_cut_between_lines_is_refused(write, kind, message):
    kept = GRAPHS[kind][1].splitlines(keepends=True)[: 15 if kind == "sndlib" else 12]
    with pytest.raises(cc.InputError, match=message):
        read_graph(write("".join(kept)))


SITES = [("hall", -37.815, 144.9666), ("007", -37.811, 144.954)]
FEATURES = [
    {
        "type": "Feature",
        "id": at,
        "properties": {"name": name, "x": 1, "y": 2},
        "geometry": {"type": "Point", "coordinates": [east, north, 30]},
    }
    for at, (name, north, east) in enumerate(SITES)
]
COLLECTION = {"features": [*FEATURES, {"geometry": None}], "type": "FeatureCollection"}
POSITIONS = {
    "geojson": json.dumps(COLLECTION),
    "indented geojson": json.dumps(COLLECTION, indent=2),
    "names last": "lat,lon,kind,place\n" + lines("{1},{2},macro,{0} ".format, SITES),
    "names between": "lat\tname\tlon\n" + lines("{1}\t{0}\t{2}".format, SITES),
    "sites in a workbook": workbook(sites=[["Site", "Lat", "Lon"], *SITES]),
}


def read_positions(path):
    return Files(path.parent).positions(at=PositionsTable(file=path.name))["at"]


@pytest.mark.parametrize("kind", POSITIONS)
def test_positions(write, kind):
    names, (hall, other) = read_positions(write(POSITIONS[kind]))
    east = 111_195 * np.cos(np.radians(37.813)) * (144.954 - 144.9666)
    assert names == ("hall", "007")
    assert other - hall == pytest.approx([east, 111_195 * 0.004], abs=0.1)


def test_projected_geojson_is_refused(write):
    system = {"crs": {"type": "name", "properties": {"name": "EPSG:3857"}}}
    with pytest.raises(cc.InputError, match=r"'EPSG:3857'; export it in WGS 84"):
        read_positions(write(json.dumps(COLLECTION | system)))


CHANNELS = np.arange(120).reshape(5, 3, 2, 4) * (1 + 2j)


def cells(array, shape):
    found = np.empty(shape, dtype=object)
    for index, cell in zip(np.ndindex(shape), array, strict=True):
        found[index] = cell
    return found


def version_5(value):
    return saved(lambda stream: savemat(stream, {"H": value}))


def version_73(value):
    """As MATLAB writes it: axes reversed, complex as a pair, and cells as references."""

    def put(group, name, value):
        if value.dtype == object:
            others = file.require_group("#refs#")
            links = [put(others, f"{name}_{at}", cell).ref for at, cell in enumerate(value.flat)]
            stored = np.array(links, h5py.ref_dtype).reshape(value.shape)
        else:
            stored = np.rec.fromarrays([value.real, value.imag], names="real,imag")
        node = group.create_dataset(name, data=stored.T)
        node.attrs["MATLAB_class"] = np.bytes_("cell" if value.dtype == object else "double")
        return node

    stream = io.BytesIO()
    with h5py.File(stream, "w", userblock_size=512) as file:
        put(file, "H", value)
        file.create_dataset("note", data=np.ones(6, "u4")).attrs["MATLAB_class"] = b"string"
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + stream.getvalue()[128:]


def with_a_string(content):
    """Put an object of MATLAB's class system before the variables of a version 5 file."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    def numbers(kind, stored, count, data):
        shape = element(5, struct.pack("<ii", count, 1))
        return matrix(kind, shape, element(1, b""), element(stored, data))

    names = (element(1, name) for name in (b"note", b"MCOS", b"string"))
    string = matrix(17, *names, numbers(13, 6, 6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1)))
    return content[:128] + string + content[128:] + numbers(9, 2, 8, bytes(8))


BY_STATION = cells(CHANNELS.reshape(15, 2, 4), (5, 3))
NESTED = cells([cells(sample, (3, 1)) for sample in CHANNELS], (1, 5))
ARRAYS = {
    "cells": version_5(BY_STATION),
    "a list of cells": version_5(cells(CHANNELS, (1, 5))),
    "nested cells": version_5(NESTED),
    "beside a string": with_a_string(version_5(CHANNELS)),
    "7.3": version_73(CHANNELS),
    "7.3 cells": version_73(BY_STATION),
    "7.3 nested cells": version_73(NESTED),
}


@pytest.mark.parametrize("kind", ARRAYS)
def test_channels(write, kind):
    assert np.array_equal(read_array(write(ARRAYS[kind]), ndim=4), CHANNELS)


def test_a_sparse_matrix_in_version_73(write):
    path = write(ARRAYS["7.3"])
    with h5py.File(path, "r+") as file:
        matrix = file.create_group("S")
        matrix.attrs.update(MATLAB_class=b"double", MATLAB_sparse=2)
        matrix.update(data=[5.0, 7.0], ir=np.uint64([1, 0]), jc=np.uint64([0, 1, 1, 2]))
    assert read_array(path, "S").tolist() == [[0, 0, 7], [5, 0, 0]]


@pytest.mark.parametrize("version", [version_5, version_73])
def test_cells_of_different_shapes_are_refused(write, version):
    ragged = cells([CHANNELS[0, 0], CHANNELS[0, 0].T], (1, 2))
    with pytest.raises(cc.InputError, match=r"H has cells of the shapes \(2, 4\) and \(4, 2\)"):
        read_array(write(version(ragged)))


@pytest.mark.parametrize(
    ("module", "read", "content", "package"),
    [
        ("pyarrow", read_log, LOGS["parquet"], "pyarrow"),
        ("python_calamine", read_log, LOGS["workbook"], "python-calamine"),
        ("h5py", read_array, ARRAYS["7.3"], "h5py"),
    ],
    ids=["parquet", "excel", "matlab"],
)
def test_a_missing_library_gives_its_command(write, monkeypatch, module, read, content, package):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(cc.InputError, match=f"pip install {package}$"):
        read(write(content))


@pytest.mark.parametrize(
    "content",
    [
        zstd.compress(b"item\n" + b"a\n" * 10**7),
        parquet_file({"item": pa.repeat(1, 10**7)}, row_group_size=10**7, compression="zstd"),
    ],
    ids=["zstd", "parquet"],
)
def test_a_file_that_unpacks_without_end_is_refused(write, monkeypatch, content):
    monkeypatch.setattr(packing, "ALWAYS_UNPACKED", 1e5)
    monkeypatch.setattr(packing, "GREATEST_RATIO", 100)
    with pytest.raises(cc.InputError, match="unpacks to over 100 times its size"):
        cc.read_popularity(write(content))


def test_a_workbook_that_claims_too_much_is_refused(write):
    content = bytearray(LOGS["workbook"])
    at = content.index(b"PK\1\2") + 24
    content[at : at + 4] = struct.pack("<I", 3 * 10**9)
    with pytest.raises(cc.InputError, match="over the limit of 2 GB"):
        read_log(write(bytes(content)))


def test_a_zip_archive_is_not_taken_for_a_workbook(write):
    with zipfile.ZipFile(path := write(b""), "w") as archive:
        archive.writestr("log.csv", CSV)
    with pytest.raises(cc.InputError, match="zip archive and not a workbook; unpack it"):
        read_log(path)


SAMPLES = {kind: (read_log, content) for kind, content in LOGS.items()}
SAMPLES |= {kind: (read_graph, content) for kind, (_, content) in GRAPHS.items()}
SAMPLES |= {kind: (read_positions, content) for kind, content in POSITIONS.items()}
SAMPLES |= {kind: (read_array, ARRAYS[kind]) for kind in ("cells", "beside a string", "7.3")}
PIECES = [
    *b'" [ ] { } ( ) < > , : # - 0 -1 1e999 nan null true []'.split(),
    b"\n",
    b" ",
    b"\xff" * 4,
]


def damaged(content, rng):
    for _ in range(rng.randint(1, 3)):
        at, piece = rng.randrange(len(content) + 1), rng.choice([*PIECES, rng.randbytes(2)])
        content = rng.choice(
            [
                content[:at],
                content[:at] + content[at + rng.randint(1, 30) :],
                content[:at] + piece + content[at:],
                *[content[:at] + piece + content[at + len(piece) :]] * 3,
            ]
        )
    return content


@pytest.mark.parametrize("kind", SAMPLES)
def test_damage_gives_a_result_or_an_input_error(write, kind):
    read, content = SAMPLES[kind]
    content, rng = content if isinstance(content, bytes) else content.encode(), random.Random(kind)
    refused = 0
    for _ in range(30):
        try:
            read(write(damaged(content, rng)))
        except cc.InputError as error:
            assert "data.csv: " in str(error)
            refused += 1
    assert refused
