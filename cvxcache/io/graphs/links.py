"""Lists of links: a row for each, with its two nodes and any attributes."""

import re
from collections.abc import Iterable
from itertools import combinations
from typing import Any

from cvxcache.core.errors import InputError
from cvxcache.io.graphs.parsed import Link, Parsed
from cvxcache.io.tables.batch import Batch
from cvxcache.io.tables.cells import word
from cvxcache.io.tables.columns import Columns, header_words, words
from cvxcache.io.tables.notes import Notes
from cvxcache.io.tables.opening import text_sheet
from cvxcache.io.tables.sheet import Sheet
from cvxcache.io.text import naming
from cvxcache.schema.tables import LinksFormat

_ENDS = ("source", "target")
_TITLES = {
    "source": words("source from src node1 nodea", "id", "node", "nodeid"),
    "target": words("target to dst dest destination node2 nodeb", "id", "node", "nodeid"),
    "delay": words("delay latency", "ms", "s", "us"),
    "weight": words("weight cost", "ms", "s"),
    "other": words("link edge", "id", "name")
    | words("id index capacity bandwidth length distance"),
}
_PERCENT = re.compile(r"^%.*", re.MULTILINE)
_MATRIX_MARKET_SIZES = re.compile(r"\A(%%MatrixMarket.*\n(?:%.*\n|\n)*+).*")
_WITH_DATA = re.compile(r"""^([^{\n]*+)(?<=[ \t,;])\{((?:['"].*)?)\}[\s,;]*+""")
# A key, and a value that is text, a NumPy number, a bracket or a plain word.
_ENTRY = re.compile(
    r"""(?:^|, *+)['"]([^'"]*+)['"]: (?:np\.\w++\()?"""
    r"""(?:'([^']*+)'|"([^"]*+)"|(\{[^{}]*+\}|\[[^\[\]]*+\]|[^,)]*+))"""
)


def text_links(text: str, form: LinksFormat, notes: Notes) -> Parsed:
    """Read delimited links, with `%` comments, or with the dictionaries that NetworkX writes."""
    text = _PERCENT.sub("", _MATRIX_MARKET_SIZES.sub(r"\1", text))
    written: dict[int, dict[str, Any]] = {}
    lines = text.split("\n")
    for at, line in enumerate(lines):
        if found := _WITH_DATA.fullmatch(line):
            lines[at] = found[1][:-1]
            entries = _ENTRY.findall(found[2])
            written[at + 1] = {key: _value("".join(value)) for key, *value in entries}
        elif "{'" in line and not line.startswith("#"):
            raise InputError(f"line {at + 1}: expected two nodes and then {{'key': value, ...}}")
    if written and form.header is None:
        form = form.model_copy(update={"header": False})
    known = header_words(_TITLES, _chosen(form))
    return links_in(text_sheet(iter(["\n".join(lines) + "\n"]), known, form, notes), form, written)


def links_in(
    sheet: Sheet, form: LinksFormat, written: dict[int, dict[str, Any]] | None = None
) -> Parsed:
    """Return a table's links. `written` gives further attributes, by line."""
    if sheet.layout.width < 2:
        raise InputError("is no known format, nor a list of links with two nodes on each line")
    with naming("ends"):
        columns = Columns(sheet, _TITLES, _chosen(form))
    rows = sheet.whole()
    _find_ends(columns, rows)
    ends = [rows.names(columns.found[key]) for key in _ENDS]
    for names in ends:
        if "" in names:
            place = sheet.notes.place(rows.lines[names.index("")])
            raise InputError(f"{place}: a link needs two nodes")
    if written and columns.free():
        raise InputError(
            "has more than two names before a link's attributes; write it with "
            'networkx.write_edgelist(graph, path, delimiter="\\t")'
        )
    titles = {at: _title(sheet, at) for at in columns.free()}
    attributes: dict[str, Iterable[Any]] = {x: rows.column(at) for at, x in titles.items() if x}
    if (at := _delay_column(columns, titles, form.delay)) is not None:
        gaps = [at] if sheet.layout.header else []
        found = sheet.numbers(rows, [at], optional=gaps)[0].tolist()
        delays = [delay if delay == delay else None for delay in found]
        attributes = {"weight": delays} | attributes | {titles[at]: delays}
        if word(titles[at]) in _TITLES["delay"]:
            attributes["delay"] = delays
    links: list[Link] = [
        (one, other, dict(zip(attributes, values, strict=True)) | (written or {}).get(line, {}))
        for line, one, other, *values in zip(rows.lines, *ends, *attributes.values(), strict=True)
    ]
    return Parsed.of_links(links)


def _chosen(form: LinksFormat) -> dict[str, str | int | None]:
    return dict(zip(_ENDS, form.ends or (None, None), strict=True))


def _title(sheet: Sheet, column: int) -> str:
    return sheet.layout.header[column] if sheet.layout.header else f"column {column + 1}"


def _value(text: str) -> float | str | None:
    try:
        return float(text)
    except ValueError:
        return None if text == "None" else text


def _find_ends(columns: Columns, rows: Batch) -> None:
    """Take the ends by title, or else by position where nothing else fits."""
    sheet = columns.sheet
    for key in _ENDS:
        columns.infer(key)
    if not (missing := [key for key in _ENDS if key not in columns.found]):
        return
    free, top = columns.free(), set(map(str.casefold, sheet.layout.header)) - {""}
    sides = (map(str.casefold, rows.column(at)) for at in range(rows.width))
    if any(len(top.intersection(side)) > 1 for side in sides):
        raise InputError(
            "looks like an adjacency matrix whose names along the top are not those in its first "
            "column; make them the same, or set `ends` if it is a list of links"
        )
    if titles := [word(title) for title in sheet.layout.header]:
        others = {"", *_TITLES["delay"], *_TITLES["weight"], *_TITLES["other"]}
        free = [at for at in free if titles[at] not in others]
    if len(free) > len(missing) == 2:
        # The two ends name the same nodes, which an id or a number does not.
        cells = {at: set(rows.column(at)) for at in free[:6]}
        shared = {
            (one, other): len(cells[one] & cells[other]) / len(cells[one] | cells[other])
            for one, other in combinations(cells, 2)
        }
        first, best = (free[0], free[1]), max(shared, key=shared.__getitem__)
        numbering = len(cells[free[0]]) == len(rows) and free[0] in sheet.layout.values
        if best != first and numbering and (titles or len(free) > 3):
            choices = [f"ends = [{one + 1}, {other + 1}]" for one, other in (first, best)]
            raise InputError(
                f"cannot tell which columns hold the nodes; set {' or '.join(choices)}. "
                f"The columns are {columns.listing()}"
            )
    if len(free) < len(missing):
        raise InputError(f"needs two columns of nodes; set `ends`. It has {columns.listing()}")
    columns.found.update(zip(missing, free, strict=False))
    if titles and sheet.layout.width > 2:
        named = " and ".join(sheet.title(columns.found[key]) for key in _ENDS)
        sheet.remark(f"took the nodes from the columns {named}; `ends` chooses others")


def _delay_column(columns: Columns, titles: dict[int, str], choice: object) -> int | None:
    """Return the column that the user chose, or whose title says so, or that alone is left."""
    sheet = columns.sheet
    for at, title in titles.items():
        if isinstance(choice, str) and title.lower() == choice.lower():
            return at
    if choice is not None and str(choice).lower() not in ("weight", "delay"):
        return None
    numeric = [at for at in titles if at in sheet.layout.values and titles[at]]
    found = columns.titled("delay") or columns.titled("weight")
    if not sheet.layout.header:
        found = numeric if len(titles) > 1 and choice != "weight" else list(titles)[:1]
    keys = " or ".join(f'delay = "{titles[at][:40]}"' for at in (found or numeric)[:6])
    if len(found) > 1:
        raise InputError(
            f"cannot tell which column holds the delays; set {keys}, or delay = 1 to count hops. "
            f"The columns are {columns.listing()}"
        )
    if choice is None and found and not sheet.layout.header:
        sheet.remark(f"has no header, so column {found[0] + 1} was taken as the links' delays")
    elif choice is None and numeric and not found:
        sheet.remark(f"no column is titled as a delay, so each link counts 1; or set {keys}")
    return next(iter(found), None)
