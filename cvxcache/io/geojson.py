"""GeoJSON points, as a table of their coordinates and properties."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from cvxcache.core.errors import InputError
from cvxcache.io.documents import parse_json
from cvxcache.io.tables.batch import Batch
from cvxcache.io.tables.jsonlines import column_of, keys_of
from cvxcache.io.tables.notes import Notes
from cvxcache.io.tables.sheet import Sheet, titled_sheet
from cvxcache.io.text import joined

LARGEST_GEOJSON = 256e6

_TYPE = re.compile(r'"type"\s*+:\s*+"Feature(?:Collection)?"')
_DEGREES = re.compile(r"CRS84|:4326\b|:4269\b|:4258\b|:4283\b|:7844\b")
_AXES = ("longitude", "latitude")


def geojson(head: list[str], lines: Iterator[str], notes: Notes) -> Sheet | None:
    """Return the sheet, if the text is a collection of features. Only points are read."""
    start = "\n".join(head).lstrip()
    if not start.startswith("{") or not _TYPE.search(start):
        return None
    data = parse_json(joined((line + "\n" for line in lines), LARGEST_GEOJSON))
    if (system := data.get("crs")) and not _DEGREES.search(str(system)):
        name = str(_member(_member(system, "properties"), "name"))[:60]
        raise InputError(f"is in the coordinate system {name!r}; export it in WGS 84 (EPSG:4326)")
    features = data.get("features", [data])
    if not isinstance(features, list):
        raise InputError("features: expected a list of points")
    notes.unit, records = "feature", {}
    for at, feature in enumerate(features, 1):
        geometry, about = _member(feature, "geometry"), _member(feature, "properties")
        kind, place = _member(geometry, "type"), _member(geometry, "coordinates")
        if kind == "MultiPoint" and isinstance(place, list) and len(place) == 1:
            kind, place = "Point", place[0]
        if kind != "Point":
            notes.note("skipped {} that held no single point", at)
        elif not isinstance(place, list) or len(place) < 2:
            raise InputError(f"feature {at}: a point needs a longitude and a latitude")
        else:
            own = {"id": feature["id"]} if "id" in feature else {}
            about = about if isinstance(about, dict) else {}
            records[at] = own | about | dict(zip(_AXES, place, strict=False))
    if not records:
        raise InputError("has no points; export the sites as features of type Point")
    keys = keys_of(records.values())
    batch = Batch(len(keys), list(records), partial(column_of, list(records.values()), keys))
    header = [".".join(way) for way in keys]
    return titled_sheet(header, iter([batch]), notes, {axis: axis for axis in _AXES})


def _member(value: Any, key: str) -> Any:
    return value.get(key) if isinstance(value, dict) else None
