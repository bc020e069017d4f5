"""A file with two readings names both, and damaged rows are counted."""

import json
import multiprocessing
import os
import struct
import time

import numpy as np
import pytest
from scipy.io import savemat

import cvxcache as cc
from cvxcache.io import isolated
from cvxcache.io.arrays import read_array
from cvxcache.io.files import Files
from cvxcache.schema.tables import LinksFormat, PopularityTable, PositionsTable


def counts(demand):
    return dict(zip(demand.names, demand.counts, strict=True))


@pytest.mark.parametrize(
    ("text", "keys", "choice"),
    [("url,num\n/a,4\n/b,2\n", {}, "num"), ("/a 4\n/b 2\n", {"item": 1}, 2)],
)
def test_a_count_table_given_as_a_log(write, text, keys, choice):
    with pytest.raises(cc.InputError, match=f"count = {json.dumps(choice)} .* or count = false"):
        cc.read_popularity(write(text), **keys)
    assert counts(cc.read_popularity(write(text), count=choice, **keys)) == {"/a": 4, "/b": 2}
    assert counts(cc.read_popularity(write(text), count=False, **keys)) == {"/a": 1, "/b": 1}


@pytest.mark.parametrize("separator", ",\t")
def test_stray_quotes(write, separator):
    log = write('url,note\n/a,"open\n/b,fine\n/a,12"\n/c,fine\n'.replace(",", separator))
    with pytest.raises(cc.InputError, match=r"lines 2 to 4 .* quotes = true .* quotes = false"):
        cc.read_popularity(log)
    assert counts(cc.read_popularity(log, quotes=False)) == {"/a": 2, "/b": 1, "/c": 1}
    assert counts(cc.read_popularity(log, quotes=True)) == {"/a": 1, "/c": 1}


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        ("date,time,url\n", {"time": "time"}),
        ("date,time,url\n", {"time": "date"}),
        ("day,clock,url\n", {"time": 2, "time_format": "%Y-%m-%d %H:%M"}),
        ("", {}),
    ],
)
def test_a_date_and_a_time_sort_together(write, header, keys):
    log = write(header + "2024-03-01,23:58,/a\n2024-03-02,00:01,/b\n2024-03-01,23:57,/c\n")
    assert cc.read_popularity(log, **keys).names == ("/c", "/a", "/b")


@pytest.mark.parametrize(
    "rows", ["45352,23:58,/a\n45353,00:01,/b\n", "2024-03-01,0.9,/a\n2024-03-02,0.1,/b\n"]
)
def test_a_time_of_day_is_never_sorted_without_its_date(write, rows):
    demand = cc.read_popularity(write("date,time,url\n" + rows))
    assert demand.names == ("/a", "/b")


ROWS = {
    "csv": ("{0},/{1},5\n", ["soon,/0,5\n", "7,/0,much\n", '7,"/0,5\n']),
    "json": ('{{"time": {0}, "url": "/{1}", "size": 5}}\n', ['{"url": "/0\n', "[1]\n", "text\n"]),
    "apache": (
        'h - - [01/Mar/2024:10:00:00 +0000] "GET /{1} HTTP/1.1" 200 5\n',
        ["text\n", 'h - - [01/Mar/2024:10:00:00 +0000] "GET /0\n', "\xff\xfe\n"],
    ),
    "w3c": ("{0} /{1} 5\n", ["7 /0\n", "7 /0 5 5\n", "7 /0 much\n"]),
}
HEADERS = {"csv": "time,url,size\n", "w3c": "#Fields: time cs-uri-stem sc-bytes\n"}


def log_of(kind, rows):
    return [HEADERS.get(kind, "\n"), *(ROWS[kind][0].format(at, at % 2) for at in range(rows))]


@pytest.mark.parametrize("kind", ROWS)
def test_a_few_damaged_rows_are_skipped_and_many_are_an_error(write, kind):
    lines = log_of(kind, 5000)
    for line, damaged in zip((3, 4097, 4500), ROWS[kind][1], strict=True):
        lines.insert(line - 1, damaged)
    demand = cc.read_popularity(write("".join(lines)), size_unit="B", stream=True)
    assert counts(demand) == {"/0": 2500, "/1": 2500}
    assert demand.remarks == ("skipped 3 damaged rows (lines 3, 4097, 4500)",)
    with pytest.raises(cc.InputError, match=r"line 3.* 301 of 5,\d+ \(lines 3, 4097, .*\.\.\.\)"):
        cc.read_popularity(
            write("".join(lines + ROWS[kind][1][:1] * 298)), size_unit="B", stream=True
        )


@pytest.mark.parametrize("kind", ROWS)
def test_a_log_that_is_still_being_written(write, kind):
    text = "".join(log_of(kind, 5))
    demand = cc.read_popularity(write(text[: text.rindex("/0") + 1]))
    assert counts(demand) == {"/0": 2, "/1": 2}
    assert demand.remarks == ("skipped 1 row that the file's end cuts short (line 6)",)


def test_a_trace_that_has_lost_a_byte_is_refused(write):
    trace = b"".join(struct.pack("<IQIq", 1700000001, at % 9, 512, at + 9) for at in range(900))
    assert cc.read_popularity(write(trace[:-5])).counts.sum() == 899
    with pytest.raises(cc.InputError, match=r"record 401: .* 499 of 899"):
        cc.read_popularity(write(trace[:9600] + trace[9601:]))


def test_rows_too_short_for_their_time_are_no_items(write):
    demand = cc.read_popularity(write("url,time\n/a,1\n/a,2\n(2 rows)\n"))
    assert (counts(demand), demand.remarks) == ({"/a": 2}, ("skipped 1 damaged row (line 4)",))
    with pytest.raises(cc.InputError, match=r"line 3: has fewer than 2 cells.* 50 of 100"):
        cc.read_popularity(write("url,time\n" + "/a,1\nnoise\n" * 50))


def test_a_date_past_the_last_column_is_not_the_day(write):
    demand = cc.read_popularity(write("time,url\n10:00:00,/a,2024-03-01\n10:00:01,/a\n"))
    assert counts(demand) == {"/a": 2}


def test_a_url_goes_before_an_id(write):
    demand = cc.read_popularity(write("trace_id,url\n1,/a\n2,/a\n"))
    assert (counts(demand), demand.remarks) == ({"/a": 2}, ("took the items from column 'url'",))


def test_a_line_of_very_many_cells_is_refused(write):
    with pytest.raises(cc.InputError, match="cannot tell which column is item"):
        cc.read_popularity(write("1 " * 100_000))


def test_no_row_of_counts_is_skipped(write):
    table = "item,count\n" + "a,1\n" * 500 + "b,many\n"
    with pytest.raises(cc.InputError, match="line 502"):
        cc.read_popularity(write(table))


def test_sizes_of_zero_stop_only_a_problem_that_needs_sizes(write):
    files = Files(write("url,size\n/a,0\n/b,5\n/c,-\n/b,5\n/d,1\n").parent)
    keys = {"requests": "data.csv", "size": "size", "size_unit": "B"}
    assert files.demand(PopularityTable(**keys)).counts.tolist() == [1, 2, 1, 1]
    with pytest.raises(cc.InputError, match=r"'/a' has no usable size.*skip_unsized.*2 of 4"):
        files.demand(PopularityTable(**keys), sizes=True)
    demand = files.demand(PopularityTable(**keys, skip_unsized=True), sizes=True, stream=True)
    assert (demand.names, demand.stream.tolist()) == (("/b", "/d"), [0, 0, 1])


LINKS = [("s", "a", 9.0), ("a", "b", 1.0), ("b", "c", 4.0), ("s", "c", 30.0)]


@pytest.fixture
def links(write):
    def read(header, row, **keys):
        text = header + "".join(row.format(at, *link) + "\n" for at, link in enumerate(LINKS))
        files = Files(write(text).parent)
        graph = files.graph("topology", "data.csv", LinksFormat(**keys))
        found = {frozenset(ends): weight for *ends, weight in graph.edges(data="weight")}
        return [found[frozenset(link[:2])] for link in LINKS], "".join(files.remarks)

    return read


@pytest.mark.parametrize(
    ("header", "row", "keys", "remark"),
    [
        ("", "{1} {2} {3}", {}, "column 3 was taken as the links' delays"),
        ("", "{1} {2} 1000 {3}", {"delay": "column 4"}, ""),
        ("", "{0} {1} {2} {3}", {"ends": [2, 3], "delay": "column 4"}, ""),
        ("id,router1,router2,delay\n", "{0},{1},{2},{3}", {}, "'router1' and 'router2'"),
        (",from,to,cost,Delay (ms)\n", "{0},{1},{2},7,{3}", {}, ""),
        ("from;to;rtt\n", "{1};{2};{3}", {"delay": "RTT"}, ""),
    ],
)
def test_the_columns_of_a_list_of_links(links, header, row, keys, remark):
    delays, remarks = links(header, row, **keys)
    assert delays == [9, 1, 4, 30]
    assert remark in remarks


def test_a_capacity_is_no_delay(links):
    delays, remarks = links("source,target,capacity\n", "{1},{2},1000")
    assert delays == [None] * 4
    assert 'each link counts 1; or set delay = "capacity"' in remarks


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("", "{1} {2} 1000 {3}", 'delay = "column 3" or delay = "column 4"'),
        ("", "{0} {1} {2} {3}", r"ends = \[1, 2\] or ends = \[2, 3\]"),
        ("no,a,z,delay\n", "{0},{1},{2},{3}", r"ends = \[1, 2\] or ends = \[2, 3\]"),
        ("from,to,delay_ms,latency\n", "{1},{2},{3},1", '"delay_ms" or delay = "latency"'),
    ],
)
def test_a_list_of_links_with_two_readings(links, header, row, message):
    with pytest.raises(cc.InputError, match=message):
        links(header, row)


def test_a_matrix_with_a_row_of_totals_is_no_list_of_links(write):
    with pytest.raises(cc.InputError, match="names along the top are not those"):
        Files(write(",a,b\na,0,2\nb,2,0\nTotal,2,2\n").parent).graph("topology", "data.csv")


def test_a_scenario_chooses_the_columns_of_its_links(write):
    rows = "".join(
        f"{at} {one} {other} 1000 {delay}\n" for at, (one, other, delay) in enumerate(LINKS)
    )
    topology = {"file": write(rows), "cache": 0, "sources": ["s"], "users": ["c"]}
    topology |= {"ends": [2, 3], "delay": "column 5"}
    problem = cc.load({"problem": "multihop", "topology": topology, "popularity": {"values": [1]}})
    assert cc.solve(problem).metrics["mean_delay"] == pytest.approx(14)


def test_a_matrix_with_no_names(write):
    with pytest.raises(cc.InputError, match=r"adjacency matrix with no names.*ends = \[1, 2\]"):
        Files(write("0 1 1\n1 0 1\n1 1 0\n").parent).graph("topology", "data.csv")


@pytest.mark.parametrize("rows", ["144.9666,-37.815\n144.954,-37.811\n", "-0.12,51.5\n-0.2,51.4\n"])
def test_degrees_under_x_and_y(write, rows):
    def read(header, **keys):
        files = Files(write(header + rows).parent)
        return files.positions(at=PositionsTable(file="data.csv", **keys))["at"][1]

    with pytest.raises(cc.InputError, match=r'longitude = "X" and latitude = "Y" .* x = "X"'):
        read("X,Y\n")
    assert np.array_equal(read("X,Y\n", longitude="X", latitude="Y"), read("lon,lat\n"))
    metres = [[float(cell) for cell in row.split(",")] for row in rows.split()]
    assert read("X,Y\n", x="X", y="Y").tolist() == read("x_m,y_m\n").tolist() == metres


@pytest.mark.parametrize(
    ("read", "seconds"),
    [
        (lambda _: os.abort(), 10),
        (lambda _: sum(range(10**12)), 0.5),
        (lambda _: time.sleep(60), 0.02),
    ],
    ids=["crash", "loop", "wait"],
)
def test_a_reader_that_crashes_or_hangs_is_stopped(write, monkeypatch, capfd, read, seconds):
    monkeypatch.setattr(isolated, "SECONDS", seconds)
    with pytest.raises(cc.InputError, match="its reader crashed, or ran for over"):
        isolated.read_isolated(read, write(""), remedy="")
    assert capfd.readouterr() == ("", "")


def test_a_pools_worker_can_read_a_matlab_file(tmp_path):
    savemat(tmp_path / "h.mat", {"H": 3})
    pool = multiprocessing.get_context("spawn").Pool(1)
    assert pool.apply(read_array, [tmp_path / "h.mat"]).item() == 3
    pool.close()
    pool.join()
