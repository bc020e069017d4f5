"""The data files that a scenario names."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from cvxcache.blocks.popularity import Demand
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.io.arrays import read_array
from cvxcache.io.demand import file_demand, stated_demand
from cvxcache.io.positions import Points, on_one_plane, read_points
from cvxcache.io.text import Remark, naming
from cvxcache.schema.tables import LinksFormat, PopularityTable, PositionsTable

if TYPE_CHECKING:
    import networkx as nx

T = TypeVar("T")

_MOST_KEPT = 8


class Files:
    """The `DataFiles` of scenarios whose paths start from `folder`.

    One object can serve many builds, and does not parse an unchanged file again.

    Attributes
    ----------
    paths
        Each file read so far, by the path that the scenario wrote.
    remarks
        What was skipped, merged or assumed.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.paths: dict[str, Path] = {}
        self.remarks: list[str] = []
        self._kept: dict[tuple[object, ...], tuple[Any, list[str]]] = {}

    def demand(
        self, table: PopularityTable, *, sizes: bool = False, stream: bool = False
    ) -> Demand:
        """Resolve `[popularity]`. `sizes` requires sizes; `stream` keeps a log's requests."""
        key = "counts" if table.requests is None else "requests"
        if (written := getattr(table, key)) is None:
            try:
                return stated_demand(table, sizes=sizes)
            except InputError as error:
                raise InputError(f"popularity.{error}") from None

        def read(path: Path, remark: Remark) -> Demand:
            return file_demand(path, table, sizes=sizes, stream=stream, remark=remark)

        return self._read(f"popularity.{key}", written, read, repr(table), sizes, stream)

    def positions(self, **tables: PositionsTable) -> dict[str, tuple[Sequence[str] | None, Array]]:
        """Return, by field, any names and the (point, 2) positions, in metres on one plane."""
        points = {field: self._points(field, table) for field, table in tables.items()}
        planes = on_one_plane(points, self.remark)
        return {field: (points[field].names, planes[field].copy()) for field in tables}

    def graph(self, field: str, path: str, form: LinksFormat | None = None) -> "nx.MultiGraph[str]":
        """Read a topology. A link's delay, where the file has one, is `delay` or `weight`."""
        from cvxcache.io.graphs import read_graph

        form = form or LinksFormat()
        keys = repr([getattr(form, key) for key in LinksFormat.model_fields])
        return self._read(field, path, lambda at, say: read_graph(at, form, say), keys).copy()

    def array(
        self, field: str, path: str, key: str | None = None, ndim: int | None = None
    ) -> Array:
        """Read the array `key`, or the only one, from .npy, .npz or .mat. It is read-only."""
        array = self._read(field, path, lambda found, _: read_array(found, key, ndim), key, ndim)
        array.flags.writeable = False
        return array

    def remark(self, text: str) -> None:
        """Tell the user what was skipped, merged or assumed."""
        self.remarks.append(text)

    def _points(self, field: str, table: PositionsTable) -> Points:
        def read(path: Path, remark: Remark) -> Points:
            return read_points(path, table, remark)

        return self._read(field, table.file, read, repr(table))

    def _read(
        self, field: str, written: str, read: Callable[[Path, Remark], T], *settings: object
    ) -> T:
        path = self.locate(written)
        key = (field, path, _stamp(path), *settings)
        if key not in self._kept:
            remarks: list[str] = []
            with naming(field):
                self._kept[key] = read(path, remarks.append), remarks
        value, remarks = self._kept[key] = self._kept.pop(key)
        if len(self._kept) > _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        self.paths[written] = path
        self.remarks += [f"{path.name}: {remark}" for remark in remarks]
        return value

    def locate(self, written: str) -> Path:
        """Return the file that a scenario means by a path."""
        # Path.expanduser, unlike this, fails on a name that starts with ~ and is no user's.
        path = self.folder / os.path.expanduser(written.replace("\0", "\\0"))  # noqa: PTH111
        from_windows = self.folder / written.replace("\\", "/")
        return from_windows if _stamp(from_windows) and not _stamp(path) else path


def _stamp(path: Path) -> tuple[int, ...] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns
