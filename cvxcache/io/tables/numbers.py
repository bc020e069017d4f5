"""Numbers written with a decimal point or a decimal comma, and with or without thousands."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from cvxcache.core.fields import Array

_OTHER = {".": ",", ",": "."}
_WRITTEN = {
    mark: re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}(?:[{group} '’\xa0\u202f]\d{{3}})+|\d*)"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, group in _OTHER.items()
}


def marks_of(cell: str) -> list[str]:
    """Return the decimal marks with which a cell is a number: both, for 12 and for 1,234."""
    return [mark for mark, form in _WRITTEN.items() if form.fullmatch(cell.replace("−", "-"))]


def parse_numbers(cells: Sequence[str], mark: str) -> Array:
    """Return cells as floats, with NaN for each that is not a number."""
    text = "".join(cells)
    if "_" not in text and _OTHER[mark] not in text:
        with suppress(ValueError):
            plain = [cell.replace(",", ".") for cell in cells] if mark == "," else cells
            return np.fromiter(map(float, plain), float, len(cells))
    return np.array([_number(cell.replace("−", "-"), mark) for cell in cells])


def _number(cell: str, mark: str) -> float:
    if _WRITTEN[mark].fullmatch(cell):
        with suppress(ValueError):
            return float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))
    return np.nan
