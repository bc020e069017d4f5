"""Any bytes give a result or our own error, and any names survive being written and read."""

import csv
import gzip
import io
import json
import unicodedata
from collections import Counter
from contextlib import suppress

import networkx as nx
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import cvxcache as cc
from cvxcache.core.registry import definition
from cvxcache.core.storage import plain
from cvxcache.io.arrays import read_arrays
from cvxcache.io.files import Files
from cvxcache.schema.tables import PositionsTable

many = settings(max_examples=80, suppress_health_check=[HealthCheck.function_scoped_fixture])

PIECES = [
    *(bytes([byte]) for byte in b",;\t| \n\r\"'#.-=[]{}<>\\\x00\xff\xe9"),
    *b"item count size time x y lat lon 0 1 007 1,5 1.234 1e308 nan -1 2024-03-01 1/2/2024".split(),
    *[b"# ", b"sep=", b"Total", b"\xef\xbb\xbf", b"\xff\xfe", b"\x1f\x8b", b"null", b"9" * 30],
]
pieces = st.lists(st.sampled_from(PIECES), max_size=30).map(b"".join)


def saved(save, *arguments, **arrays):
    stream = io.BytesIO()
    save(stream, *arguments, **arrays)
    return stream.getvalue()


def read_log(path):
    demand = cc.read_popularity(path, size_unit="B", stream=True)
    assert demand.popularity.sum() == pytest.approx(1)
    assert len(set(demand.names)) == len(demand.popularity) == len(demand.sizes)
    assert np.array_equal(np.bincount(demand.stream, minlength=len(demand.names)), demand.counts)


def read_positions(path):
    _, points = Files(path.parent).positions(at=PositionsTable(file=path.name))["at"]
    assert np.isfinite(points).all()


def read_graph(path):
    assert all(isinstance(node, str) for node in Files(path.parent).graph("graph", path.name))


def read_result(path):
    assert repr(cc.load_result(path))


def result_file():
    result = cc.solve(definition("multitier").draw(np.random.default_rng(0), 2), method="uniform")
    return json.dumps(result.to_dict() | {"model": plain(result.model.to_data())})


LOG = b'time,item,size\n2024-03-01T10:00:00,"a, b",1.5\n1709287202,007,2\n3,NA,4\n'
RING = nx.cycle_graph(3)
READERS = {
    "log": (read_log, lambda: LOG),
    "packed log": (read_log, lambda: gzip.compress(LOG, mtime=0)),
    "names": (cc.read_popularity, lambda: b"a\nb\na\n"),
    "counts": (lambda path: cc.read_popularity(path, count=2), lambda: b"a;1,5\nb;2\n"),
    "metres": (read_positions, lambda: b"id,x (km),y\na,1,2\nb,3,4\n"),
    "degrees": (read_positions, lambda: b"lat lon\n1.5 2\n3 4\n"),
    "edge list": (read_graph, lambda: b"a b 1\nb c 2\n"),
    "gml": (read_graph, lambda: "\n".join(nx.generate_gml(RING)).encode()),
    "graphml": (read_graph, lambda: "\n".join(nx.generate_graphml(RING)).encode()),
    "npy": (read_arrays, lambda: saved(np.save, np.eye(2))),
    "npz": (read_arrays, lambda: saved(np.savez_compressed, a=np.eye(2))),
    "scenario": (cc.load, lambda: definition("buffer").preset.read_bytes()),
    "result": (read_result, lambda: result_file().encode()),
}


@st.composite
def damaged(draw, sample):
    for _ in range(draw(st.integers(1, 3))):
        at, lost = draw(st.integers(0, len(sample))), draw(st.integers(0, 6))
        sample = sample[:at] + draw(st.sampled_from([b"", *PIECES])) + sample[at + lost :]
    return sample


@pytest.mark.parametrize("kind", READERS)
def test_any_bytes(write, kind):
    read, sample = READERS[kind][0], READERS[kind][1]()
    read(write(sample))

    @many
    @given(damaged(sample) | pieces | st.binary())
    def check(content):
        with suppress(cc.InputError):
            read(write(content))

    check()


names = st.text(st.characters(exclude_categories=["Cs", "Cc", "Cf"]) | st.sampled_from(',;"#. \n'))


@many
@given(
    st.lists(names.map(str.strip).filter(bool), min_size=1, max_size=12),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_names_written_as_csv_come_back(write, items, separator, encoding):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([("item", "count"), *((i, 2) for i in items)])
    demand = cc.read_popularity(write(text.getvalue().encode(encoding)))
    expected = Counter(unicodedata.normalize("NFC", item) for item in items * 2)
    assert list(zip(demand.names, demand.counts, strict=True)) == list(expected.items())
