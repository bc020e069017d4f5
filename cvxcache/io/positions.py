"""Tables of positions, in metres or in degrees, put on one plane."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.storage import PathLike
from cvxcache.io.geojson import geojson
from cvxcache.io.tables.batch import Batch
from cvxcache.io.tables.cells import is_value
from cvxcache.io.tables.columns import Columns, header_words, words
from cvxcache.io.tables.opening import open_sheet
from cvxcache.io.tables.sheet import Sheet
from cvxcache.io.text import Remark, naming
from cvxcache.schema.tables import PositionsTable
from cvxcache.schema.units import LENGTH

EARTH_RADIUS = 6_371_008.8
"""The mean radius, in metres."""

_TITLES = {
    "name": words("site station node cell user bs", "id", "name") | words("id name label"),
    "x": words("x easting posx xpos xcoord", "m", "km"),
    "y": words("y northing posy ypos ycoord", "m", "km"),
    "latitude": words("latitude lat", "deg"),
    "longitude": words("longitude lon long lng", "deg"),
}
_METRES, _DEGREES = ("x", "y"), ("latitude", "longitude")


@dataclass(frozen=True)
class Points:
    """A file's points: rows of x and y in metres or, if `degrees`, of latitude and longitude."""

    names: tuple[str, ...] | None
    coordinates: Array
    degrees: bool


def read_points(path: PathLike, table: PositionsTable, remark: Remark) -> Points:
    """Return the points in a table of positions, or in GeoJSON."""
    chosen = {key: getattr(table, key) for key in _TITLES}
    with open_sheet(path, header_words(_TITLES, chosen), table, remark, text=[geojson]) as sheet:
        columns = Columns(sheet, _TITLES, chosen)
        axes = _axes(columns)
        rows = sheet.whole()
        found = [columns.found[key] for key in axes]
        coordinates = sheet.numbers(rows, found).T
        if axes == _DEGREES:
            _check_degrees(sheet, coordinates, rows)
        else:
            scales = [_metres(sheet, column) for column in found]
            if table.x is None and table.y is None and not any(scales):
                _check_not_degrees(sheet, coordinates, found)
            with np.errstate(over="ignore"):
                coordinates = coordinates * [scale or 1.0 for scale in scales]
        return Points(_names(sheet, columns, rows), coordinates, axes == _DEGREES)


def on_one_plane(files: Mapping[str, Points], remark: Remark) -> dict[str, Array]:
    """Return each file's positions in metres. Degrees become east and north of their centre.

    The projection is azimuthal equidistant: within 100 km of the centre, it keeps every
    great-circle distance to 1 part in 20,000.
    """
    degrees = [field for field, points in files.items() if points.degrees]
    if not degrees:
        return {field: points.coordinates for field, points in files.items()}
    if metres := [field for field in files if field not in degrees]:
        raise InputError(
            f"{degrees[0]} is in latitude and longitude, and {metres[0]} in metres; "
            "give both in the same way"
        )
    vectors = {field: _directions(points.coordinates) for field, points in files.items()}
    x, y, z = np.concatenate(list(vectors.values())).mean(axis=0)
    centre = np.degrees([[np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]])
    up, north = _directions(centre)[0], _directions(centre + np.array([90, 0]))[0]
    planes = {}
    for field, vector in vectors.items():
        flat = vector @ np.array([np.cross(north, up), north]).T
        angle = np.arctan2(np.hypot(*flat.T), vector @ up)
        bearing = np.arctan2(flat[:, 1], flat[:, 0])
        planes[field] = EARTH_RADIUS * (angle * [np.cos(bearing), np.sin(bearing)]).T
        if (reach := EARTH_RADIUS * angle.max()) > 1e6:
            remark(
                f"{field}: a point is {reach / 1e3:,.0f} km from the centre, where a plane "
                "distorts distances; check that row's coordinates"
            )
    return planes


def _directions(degrees: Array) -> Array:
    latitude, longitude = np.radians(degrees).T
    ring = np.cos(latitude)
    return np.array([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]).T


def _axes(columns: Columns) -> tuple[str, str]:
    pairs = [pair for pair in (_METRES, _DEGREES) if any(key in columns.found for key in pair)]
    pairs = pairs or [pair for pair in (_DEGREES,) if pair[0] in columns.sheet.layout.roles]
    pairs = pairs or [pair for pair in (_METRES, _DEGREES) if all(map(columns.titled, pair))]
    if len(pairs) != 1:
        raise InputError(
            "cannot tell which columns hold the positions; set either `x` and `y` (metres) or "
            f"`latitude` and `longitude` (degrees). The columns are {columns.listing()}"
        )
    for key in pairs[0]:
        columns.infer(key)
    columns.require(*pairs[0])
    return pairs[0]


def _check_degrees(sheet: Sheet, coordinates: Array, rows: Batch) -> None:
    for row, axis in np.argwhere(abs(coordinates) > [90, 360])[:1]:
        raise InputError(
            f"{sheet.notes.place(rows.lines[row])}: {coordinates[row, axis]:g} is not a "
            f"{_DEGREES[axis]}; check that the columns are in degrees and are not swapped"
        )


def _check_not_degrees(sheet: Sheet, coordinates: Array, columns: list[int]) -> None:
    """Stop at an x and y that look like a town on the globe, and remark on a continent."""
    reach = abs(coordinates).max(axis=0)
    if reach.max() > 180 or reach.min() > 90:
        return
    span = np.ptp(coordinates, axis=0).max()
    precise = not np.allclose(coordinates, coordinates.round(2), rtol=0, atol=1e-9)
    x, y = (f'"{sheet.layout.header[column][:40]}"' for column in columns)
    east, north = (x, y) if reach[1] <= 90 else (y, x)
    degrees = f"set longitude = {east} and latitude = {north} for degrees"
    if reach.max() > max(5, 3 * span) and (precise or 0 < span < 1):
        raise InputError(
            f"the positions may be in degrees or in metres; {degrees}, "
            f"or x = {x} and y = {y} for metres"
        )
    if precise and reach.max() > max(5, span):
        sheet.remark(f"took the positions as metres; {degrees}")


def _metres(sheet: Sheet, column: int) -> float | None:
    """Return any unit that a title such as "x (km)" or "x_km" states, in metres."""
    title = "".join(sheet.layout.header[column : column + 1])
    unit = re.search(r"[(\[]([^()\[\]]+)[)\]]$|(?:[_ ]|^[xy]|(?=km))(k?m)$", title.lower())
    if unit is None or unit[1] in ("metres", "meters"):
        return 1.0 if unit else None
    with naming(f"column {sheet.title(column)}"):
        return LENGTH.scale(unit[1] or unit[2])


def _names(sheet: Sheet, columns: Columns, rows: Batch) -> tuple[str, ...] | None:
    stated = "name" in columns.found
    columns.infer("name")
    if "name" not in columns.found:
        texts = [at for at in columns.free() if not all(map(is_value, rows.column(at)))]
        texts = [at for at in texts if len(set(filter(None, rows.column(at)))) == len(rows)]
        rivals = columns.titled("name") or texts
        if len(rivals) != 1:
            if titles := " or ".join(map(sheet.title, rivals)):
                sheet.remark(f"numbered the points; to name them, set `name` to {titles}")
            return None
        columns.infer("name", rivals)
        sheet.remark(f"took the names from column {sheet.title(rivals[0])}")
    names = rows.names(columns.found["name"])
    uses = Counter(names)
    for line, name in zip(rows.lines, names, strict=True):
        if not name or uses[name] > 1:
            fault = f"the name {name[:60]!r} is used more than once" if name else "has no name"
            if stated:
                raise InputError(f"{sheet.notes.place(line)}: {fault}; give each its own name")
            sheet.remark(f"numbered the points, because of {sheet.notes.place(line)}: {fault}")
            return None
    return tuple(names)
