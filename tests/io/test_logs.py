"""Logs and count tables as people save them."""

import bz2
import gzip
import lzma
import tracemalloc

import numpy as np
import pytest

import cvxcache as cc
from cvxcache.core import memory

LOG = """\
time,item,size
2024-03-01T10:00:00,007,1500
2024-03-01T10:00:02,NA,2500.5
2024-03-02T10:00:01,#x,12000
2024-03-14T10:00:05,007,1500
2024-03-14T10:00:06,café,7
"""
HEADER, *ROWS = LOG.splitlines(keepends=True)
BODY = "".join(ROWS)
TIMES = [1709287200, 1709287202, 1709373601, 1710410405, 1710410406]


def timed(spell):
    rows = (f"{spell(at, row[:19])}{row[19:]}" for at, row in zip(TIMES, ROWS, strict=True))
    return HEADER + "".join(rows)


VARIANTS = {
    "clean": LOG,
    "byte-order mark": LOG.encode("utf-8-sig"),
    "utf-16": LOG.encode("utf-16"),
    "utf-16, no mark": LOG.encode("utf-16-le"),
    "utf-16 big-endian, no mark": LOG.encode("utf-16-be"),
    "utf-32": LOG.encode("utf-32"),
    "windows-1252": LOG.encode("cp1252"),
    "decomposed accent": LOG.replace("é", "e\u0301"),
    "crlf": LOG.replace("\n", "\r\n"),
    "cr": LOG.replace("\n", "\r"),
    "no last line end": LOG.rstrip(),
    "tabs": LOG.replace(",", "\t"),
    "semicolons": LOG.replace(",", ";"),
    "bars": LOG.replace(",", "|"),
    "spaces": LOG.replace(",", "   "),
    "space after separator": LOG.replace(",", ", "),
    "quoted": '"' + LOG.replace(",", '","').replace("\n", '"\n"')[:-1],
    "separator line": "sep=;\n" + LOG.replace(",", ";"),
    "decimal comma": LOG.replace(",", ";").replace(".", ","),
    "thousands": LOG.replace("1500", '"1,500"').replace("2500.5", '"2,500.5"'),
    "european thousands": LOG.replace(",", ";")
    .replace("2500.5", "2.500,5")
    .replace("1500", "1.500"),
    "title": "Requests in March 2024\n\n" + LOG,
    "padded title": "Requests,,\nExported,2024-04-01,3\n,,\n" + LOG,
    "comments": "# by a script\n" + HEADER + "# the first day, in full\n" + BODY,
    "commented header": "# " + LOG.replace(",", " "),
    "units row": HEADER + ",,(bytes)\n" + BODY,
    "blank rows": "\n" + LOG.replace("\n", "\n\n  \n,,\n"),
    "trailing columns": LOG.replace("\n", ",,\n"),
    "ragged": LOG.replace("1500\n", "1500,,a note\n"),
    "header case": " Time , ITEM ,Size (bytes)\n" + BODY,
    "other titles": "Timestamp,object_id,bytes\n" + BODY,
    "files joined": HEADER + "".join(ROWS[:2]) + "\ufeff" + HEADER + "".join(ROWS[2:]),
    "total": LOG + "Total,,17507.5\n",
    "gzip": gzip.compress(LOG.encode("utf-16")),
    "bzip2": bz2.compress(LOG.encode()),
    "xz": lzma.compress(LOG.encode()),
    "out of order": HEADER + "".join(reversed(ROWS)),
    "epoch": timed(lambda at, _: at),
    "epoch milliseconds": timed(lambda at, _: at * 10**3),
    "epoch nanoseconds": timed(lambda at, _: at * 10**9),
    "epoch and iso": timed(lambda at, iso: at if at % 2 else iso),
    "zones": timed(lambda at, iso: iso + "Z" if at % 2 else iso.replace("T10", " 12") + "+02:00"),
    "day first": timed(lambda _, iso: f"{iso[8:10]}/03/2024 {iso[11:]}"),
    "month first": timed(lambda _, iso: f"3/{iso[8:10]}/2024 {iso[11:]}"),
}


def counts(demand):
    return dict(zip(demand.names, demand.counts, strict=True))


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_give_the_clean_result(write, variant):
    demand = cc.read_popularity(write(VARIANTS[variant]), size_unit="B", stream=True)
    assert demand.names == ("007", "NA", "#x", "café")
    assert demand.counts.tolist() == [2, 1, 1, 1]
    assert demand.popularity == pytest.approx([0.4, 0.2, 0.2, 0.2])
    assert demand.sizes.tolist() == [12000, 20004, 96000, 56]
    assert demand.stream.tolist() == [0, 1, 2, 0, 3]
    assert demand.times == pytest.approx(TIMES, abs=1e-6)


@pytest.mark.parametrize(
    ("variant", "remarks"),
    [
        ("clean", []),
        ("windows-1252", ["line 6 is not UTF-8 and was read as Windows-1252"]),
        ("padded title", ["skipped 2 title rows"]),
        ("ragged", ["cells past column 3 in 2 rows (the first on line 2)"]),
        ("files joined", ["1 row repeating the header (line 4)"]),
        ("total", ["1 row of totals (line 7)"]),
        ("out of order", ["were sorted"]),
    ],
)
def test_what_was_skipped_is_reported(write, variant, remarks):
    made = cc.read_popularity(write(VARIANTS[variant])).remarks
    assert all(part in remark for part, remark in zip(remarks, made, strict=True))


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("NA\n007\n7\n007\n#x\n7.0\n", {}, {"NA": 1, "007": 2, "7": 1, "#x": 1, "7.0": 1}),
        ("#x\n=1+1\n[red]\n$x_\n", {}, {"#x": 1, "=1+1": 1, "[red]": 1, "$x_": 1}),
        ("a\n", {}, {"a": 1}),
        ("Item\n1\n2\n1\n", {}, {"1": 2, "2": 1}),
        ("product_id\na\nb\na\n", {}, {"a": 2, "b": 1}),
        ("Web log\n\n1\n2\n1\n", {}, {"1": 2, "2": 1}),
        ("Web log\nurl\n/a\n/b\n/a\n", {}, {"/a": 2, "/b": 1}),
        ("video\naudio\nvideo\n", {}, {"video": 2, "audio": 1}),
        ("a,\nb\na\nb,,\n", {}, {"a": 2, "b": 2}),
        ("title\nToy Story\nToy Story\n", {}, {"Toy Story": 2}),
        ("Toy Story\nUp\nUp\nI, Robot\n", {}, {"Toy Story": 1, "Up": 2, "I, Robot": 1}),
        ("file 1\nfile 2\n", {"separator": "none"}, {"file 1": 1, "file 2": 1}),
        ("what\na\n", {"header": True}, {"a": 1}),
        ("item\na\n", {"header": False}, {"item": 1, "a": 1}),
        ("run,1\nwhat,2024\na,5\n", {"header": 2, "item": 1, "count": "2024"}, {"a": 5}),
        ("2024-03-01 10:00:00,a\n2024-03-01 10:00:01,a\n", {}, {"a": 2}),
        ("ann,video\nbob,audio\nbob,video\n", {"item": 2}, {"video": 2, "audio": 1}),
        ("who,what\nann,a\nbob,a\n", {"item": "WHAT"}, {"a": 2}),
        ("item,user\na\nb\na\nb,ann\n", {}, {"a": 2, "b": 2}),
        ("1::11::5::978300760\n2::11::3::978302109\n", {"item": 2, "time": 4}, {"11": 2}),
        ("ann,#x\nbob,007\nann,007\n", {"item": 2}, {"#x": 1, "007": 2}),
        ("item,count\na,1,new\nb,2,old\n", {}, {"a": 1, "b": 2}),
        ("user_id,url\n1,/a\n2,/a\n", {}, {"/a": 2}),
        (",item,count\n0,a,3\n1,b,0\n", {}, {"a": 3, "b": 0}),
        ("item,count\na,3\nb,1\na,2\nTotal,6\n", {}, {"a": 5, "b": 1}),
        ("item,n\nTotal,3\nb,1\n", {"count": "n"}, {"Total": 3, "b": 1}),
        ("Toy Story 2,3\nUp,1\n", {"count": 2}, {"Toy Story 2": 3, "Up": 1}),
        ('item,count\n"a, ""b""\nc",3\n5" disk,1\n', {}, {'a, "b"\nc': 3, '5" disk': 1}),
        ('item\tcount\n"Al" Yankovic\t3\n', {}, {'"Al" Yankovic': 3}),
        ("item;count\na;1.234\nb;12\n", {"decimal": ","}, {"a": 1234, "b": 12}),
        ("a;1,234,567\nb;2,000,000\n", {"count": 2}, {"a": 1234567, "b": 2e6}),
        ("item;count\na;1\u202f234\n", {}, {"a": 1234}),
        ("item\nЖук\n".encode("cp1251"), {"encoding": "cp1251"}, {"Жук": 1}),
        ("item|count\nポ|2\n".encode("cp932"), {"encoding": "cp932"}, {"ポ": 2}),
        ("café\n".encode() + "café\n".encode("cp1252"), {}, {"café": 2}),
        ('h - - [10/Oct/2000:13:55:36 -0700] "GET /a" 200 5\n' * 2, {"item": 6}, {"GET /a": 2}),
    ],
)
def test_readings(write, text, keys, expected):
    found = counts(cc.read_popularity(write(text), **keys))
    assert list(found.items()) == list(expected.items())


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("", {}, "is empty"),
        ("item,count\n", {}, "no rows of data"),
        ("1 0 68\n2 1 70\n", {}, r"set `item`.* 1 \('1'\), 2 \('0'\), 3 \('68'\)$"),
        ("id,title\n1,a\n", {}, "set `item`.* 1 'id' .* 2 'title'"),
        ("product_id,title\n1,a\n", {}, "set `item`"),
        ("file 1\nfile 2\n", {}, 'separator = "none"'),
        ("url,url\na,b\n", {"item": "url"}, "several columns are titled 'url'"),
        (LOG, {"item": "itemm"}, "item: there is no column 'itemm'; did you mean 'item'"),
        (LOG, {"item": 4}, "no column 4; the columns are 1 'time'"),
        (LOG, {"item": 0}, "item: must be at least 1"),
        (LOG, {"item": 2, "time": "item"}, "already `item`"),
        (LOG, {"size": "size"}, "size_unit: missing"),
        (LOG, {"size": 8000000}, 'write "8000000 bit"'),
        (LOG, {"size_unit": "mb"}, "did you mean 'MB' or 'Mb'"),
        (LOG, {"encoding": "klingon"}, "unknown encoding"),
        (LOG, {"encoding": "ascii"}, "is not ascii text"),
        (LOG, {"separator": "comma"}, "separator: expected one character"),
        ("item,size\na,1\nb,-\n", {"size_unit": "B"}, "item 'b' has no usable size"),
        ("item,count\na,1\n\nb,NaN\n", {}, "line 4, column 'count': 'NaN' is not a finite"),
        ('item,count\n"a\nb",1\nc,-2\n', {}, "line 4, column 'count': '-2' is negative"),
        ("item,count\na,1_0\n", {"header": True}, "'1_0' is not a finite"),
        ("item,count\na,1,200\nb,3\n", {}, "line 2: '1,200' may be one number or several cells"),
        ('{\n"item": "a"\n}\n', {}, "is JSON, not a table"),
        ("item,count\na,0\n", {}, "at least one positive"),
        ("item,count\na,1e308\na,1e308\n", {}, "finite"),
        ('item,count\na,"1,234"\n', {}, "'1,234' may mark decimals or thousands; set decimal"),
        ("item;count\na;1.234\nb;12\n", {}, "'1.234' may mark decimals or thousands"),
        ("item;count\na;1,5\nb;2.5\n", {}, "line 3.*decimal mark"),
        ('item,count\na,1\n"b,2\nc,3\n', {}, "line 3: a quote"),
        ("time item\n2024-03-01 10:00:00 a\n", {}, "more cells than the header"),
        ("time,item\n01/02/2024,a\n", {"stream": True}, "day or the month first; set time_format"),
        ("time,item\n1,a\nsoon,b\n", {"time": 1}, "line 3, column 'time': 'soon' is not a time"),
        ("item,count\na,0.5\n", {"stream": True}, "line 2: .* whole counts"),
        ("item,count\na,1e15\n", {"stream": True}, "would need about .* `counts`"),
        (b"PK\x03\x04" + bytes(40), {}, "workbook"),
        (bytes(range(256)) * 9, {}, "binary data"),
        (gzip.compress(LOG.encode(), mtime=0)[:-12], {}, "damaged or cut short"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_refusals_name_the_cause(write, text, keys, message):
    with pytest.raises(cc.InputError, match=message):
        cc.read_popularity(write(text), **keys)


@pytest.mark.parametrize(
    ("rule", "size"), [("largest", 9), ("smallest", 1), ("mean", 4), ("first", 4), ("last", 2)]
)
def test_size_rules_follow_time(write, rule, size):
    log = write("time,item,size\n5,a,9\n1,a,4\n1,a,1\n5,a,2\n7,a,-\n2,b,3\n")
    demand = cc.read_popularity(log, size_unit="kB", size_rule=rule)
    assert demand.sizes.tolist() == [8000 * size, 24000]
    assert f"1 item had several sizes; kept the {rule}" in demand.remarks
    assert "found no size in 1 row (line 6)" in demand.remarks


def test_rows_without_an_item_and_merged_rows_are_counted(write):
    demand = cc.read_popularity(write("item,count\na,1\n,5\na,2\n ,1\n"), count="count")
    assert demand.remarks == (
        "added 1 row to an earlier row of that item",
        "skipped 2 rows with no item (the first on line 3)",
    )


def test_unreadable_times_matter_only_where_they_are_needed(write):
    log = write("date,item\n02/01/2024,b\n01/02/2024,a\n")
    demand = cc.read_popularity(log)
    assert demand.names == ("b", "a")
    assert "day or the month first" in demand.remarks[0]
    assert cc.read_popularity(log, time_format="%m/%d/%Y").names == ("a", "b")
    assert cc.read_popularity(log, time_format="%d/%m/%Y").names == ("b", "a")


def test_a_count_table_keeps_its_order_whatever_its_dates(write):
    table = write("title,date,n\nb,2024-01-01,1\na,1999-01-01,2\n")
    assert cc.read_popularity(table, count="n").names == ("b", "a")


@pytest.mark.parametrize("rule", ["first", "last", "mean"])
def test_a_log_of_many_batches_agrees_with_sorting_it_whole(write, rule):
    rows = np.random.default_rng(0).integers(1, [300, 900, 50], (10_000, 3)).tolist()
    log = write("time,item,size\n" + "".join("{},{},{}\n".format(*row) for row in rows))
    demand = cc.read_popularity(log, size_unit="bit", size_rule=rule, stream=True)
    rows.sort(key=lambda row: row[0])
    sizes = {}
    for _, item, size in rows:
        sizes.setdefault(str(item), []).append(size)
    choose = {"first": lambda seen: seen[0], "last": lambda seen: seen[-1], "mean": np.mean}[rule]
    assert demand.names == tuple(sizes)
    assert demand.counts.tolist() == [len(seen) for seen in sizes.values()]
    assert demand.sizes == pytest.approx([choose(seen) for seen in sizes.values()])
    assert [demand.names[at] for at in demand.stream] == [str(row[1]) for row in rows]


def test_memory_does_not_grow_with_the_requests(write):
    peaks = []
    for repeats in (10_000, 40_000):
        log = write((("a" * 40 + "\n") + ("b" * 40 + "\n")) * repeats)
        tracemalloc.start()
        assert cc.read_popularity(log).counts.tolist() == [repeats, repeats]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_too_many_items_are_refused(write, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e6)
    with pytest.raises(cc.InputError, match=r"distinct items would need .* `item`"):
        cc.read_popularity(write("\n".join(map(str, range(9000)))))


def test_an_endless_line_is_refused(write):
    with pytest.raises(cc.InputError, match="a line of over 32,000,000 characters"):
        cc.read_popularity(write(gzip.compress(b"a" * 2**20) * 40))
