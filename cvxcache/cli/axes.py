"""How a sweep's grid is written on the command line."""

import re
from decimal import Decimal
from typing import Any

from cvxcache.cli.terminal import assignments
from cvxcache.core.errors import InputError
from cvxcache.sweeps.grid import require_rows

_NUMBER = r"\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?)\s*"
_RANGE = re.compile(f"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?")
_ITEM = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)


def read_axes(arguments: list[str]) -> dict[Any, list[Any]]:
    """Return the axes that `--vary` arguments state."""
    axes: dict[Any, list[Any]] = {}
    for argument in arguments:
        left, *right = _split(argument, "=")
        if not right:
            raise InputError(f"--vary {argument}: expected KEY=VALUES, as popularity.zipf=0.4,0.8")
        names = tuple(name.strip() for name in _split(left, ","))
        name = names if len(names) > 1 else names[0]
        if name in axes:
            raise InputError(f"--vary {left}: is given twice; list its values once, with commas")
        axes[name] = _values(f"--vary {left}", "=".join(right))
    return axes


def _values(flag: str, text: str) -> list[Any]:
    """Read items between commas: each a TOML value, plain text, or FIRST:LAST[:STEP]."""
    values: list[Any] = []
    for item in filter(None, map(str.strip, _split(text, ","))):
        if not (match := _RANGE.fullmatch(item)):
            values.append(assignments([f"value={item}"])["value"])
            continue
        first, last, step = map(Decimal, match.groups("1"))  # so that 0.1:0.3:0.1 ends on 0.3
        if not step or (last - first) / step < 0:
            raise InputError(f"{flag}: {item} has no values; write FIRST:LAST:STEP")
        count = (last - first) / step + 1
        require_rows(float(count))
        kind = float if re.search("[.eE]", item) else int
        values += [kind(first + index * step) for index in range(int(count))]
    return values


def _split(text: str, separator: str) -> list[str]:
    """Split at each separator that is outside brackets and quotes."""
    parts, depth = [""], 0
    for item in _ITEM.findall(text):
        depth += (item in ("[", "{")) - (item in ("]", "}"))
        if item == separator and depth <= 0:
            parts.append("")
        else:
            parts[-1] += item
    return parts


def read_names(arguments: list[str] | None) -> list[str] | None:
    """Return names that were given one by one, or with commas."""
    return [name.strip() for text in arguments for name in text.split(",")] if arguments else None


def read_seeds(text: str) -> Any:
    """Return a lone number as a count of seeds, and anything else as the seeds themselves."""
    values = _values("--seeds", text)
    return values[0] if len(values) == 1 and not re.search("[,:]", text) else values
