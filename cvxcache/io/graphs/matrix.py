"""Adjacency matrices, with the nodes' names along the top and down the side."""

import re

import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.io.graphs.parsed import Parsed
from cvxcache.io.tables import cells
from cvxcache.io.tables.batch import Batch
from cvxcache.io.tables.layout import Layout, separators
from cvxcache.io.tables.notes import Notes
from cvxcache.io.tables.sheet import Sheet
from cvxcache.schema.tables import LinksFormat

_MOST_TITLES = 10
_ZERO = re.compile(r"0[0.,e+]*")
_NO_LINK = {"inf", "infinity", "∞"}


def adjacency_matrix(text: str, form: LinksFormat, notes: Notes) -> Parsed | None:
    """Return the topology, if the text is a matrix. 0, `inf` or an empty cell is no link."""
    if form.ends is not None:
        return None
    lines = [(at, line) for at, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;")]
    lines = [(at, line) for at, line in lines if not line.startswith("# ")]
    for separator in separators(form):
        widths = (len(cells.unquoted(line, separator)) for _, line in lines[: _MOST_TITLES + 1])
        if len(lines) > max(widths, default=0) + _MOST_TITLES:
            continue  # far longer than it is wide
        rows = [(at, cells.trimmed(row or [])) for at, row, _ in cells.split(lines, separator)]
        for top in range(min(_MOST_TITLES, len(rows) - 2)):
            titles, body = rows[top][1], rows[top + 1 :]
            if sorted(titles) == sorted("".join(row[len(titles) :]) for _, row in body):
                body = [(at, row[-1:] + row[:-1]) for at, row in body]  # the names come last
            names, corner = titles[-len(body) :], titles[: -len(body)]
            if (
                len(corner) <= 1
                and all(names)
                and not any(map(cells.is_value, corner))
                and sorted(names) == sorted("".join(row[:1]) for _, row in body)
                and any(len(row) > 1 for _, row in body)
            ):
                return _links(names, body, separator, form, notes)
        if len(rows) > 2 and all(
            len(row) == len(rows) and _ZERO.fullmatch(row[at]) for at, (_, row) in enumerate(rows)
        ):
            raise InputError(
                "may be an adjacency matrix with no names, or a list of links; put the nodes' "
                "names along the top and down the side of a matrix, or set ends = [1, 2] for a list"
            )
    return None


def _links(
    titles: list[str], body: list[cells.Row], separator: str, form: LinksFormat, notes: Notes
) -> Parsed:
    width, flat = len(titles) + 1, []
    for line, row in body:
        if len(row) > width or (len(row) < width and separator == cells.SPACES):
            raise InputError(f"{notes.place(line)}: expected a name and {len(titles)} numbers")
        flat += row[:1] + ["" if cell.lower() in _NO_LINK else cell for cell in row[1:]]
        flat += [""] * (width - len(row))
    layout = Layout(
        width=width, header=["", *titles], values=[], dates=[], example=[], separator=separator
    )
    batch, columns = Batch.of_cells(width, [line for line, _ in body], flat), range(1, width)
    sheet = Sheet(layout, iter(()), notes, form.decimal)
    weights = np.nan_to_num(sheet.numbers(batch, columns, optional=set(columns)).T)
    names, parsed = batch.names(0), Parsed({}, [])
    for name in names:
        parsed.add_node(name, {})
    place = {title: at for at, title in enumerate(titles)}
    weights = weights[:, [place[name] for name in batch.column(0)]]
    mirrored = np.tril(weights == weights.T)  # with the diagonal
    for one, other in np.argwhere((weights != 0) & ~mirrored).tolist():
        parsed.links.append((names[one], names[other], {"weight": float(weights[one, other])}))
    if form.delay is None:
        notes.remark("read an adjacency matrix, and took its entries as the links' delays")
    return parsed
