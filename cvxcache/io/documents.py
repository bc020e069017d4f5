"""TOML and JSON files, within limits on size and nesting."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.core.storage import PathLike
from cvxcache.io.text import naming, read_text

LARGEST_TOML = 32e6
DEEPEST = 32

_TOO_DEEP = f"is nested more than {DEEPEST} levels deep"
# tomllib takes time and memory quadratic in the parts of a dotted key.
_LONG_KEY = re.compile(
    rf"""(?:^|[\[{{,])[ \t]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{DEEPEST}}}""",
    re.MULTILINE,
)
_TOML_SLIPS = {
    r"^\s*\{": "this looks like JSON, and a scenario is TOML",
    "[“”‘’]": 'use straight quotes (")',
    "[\xa0\u2000-\u200b\u202f\u3000]": "it has a no-break or invisible space; type it again",
    r'"[^"]*\\': "write a path with / or in single quotes",
    r"=\s*[-+]?\d+,\d": "write a decimal point, not a comma",
    r"=\s*[-+]?\.\d|=\s*[-+]?\d+\.(?!\d)": "write a digit on each side of the point",
    r"=\s*(True|False)\b": "write true or false in lower case",
    r"=\s*[-+]?\d[\d.]*\s*[A-Za-df-z/]": 'put a quantity in quotes, as in "46 dBm"',
    r"=\s*(?!true|false|inf|nan)[A-Za-z]": "put text in quotes",
    r"^\s*\w+\s*:": "write key = value",
}


def read_toml(path: PathLike) -> dict[str, Any]:
    """Return the table in a TOML file. A syntax error shows its line."""
    text = read_text(path, limit=LARGEST_TOML)
    with naming(path):
        if _LONG_KEY.search(text):
            raise InputError(_TOO_DEEP)
        try:
            table = tomllib.loads(text)
        except RecursionError:
            raise InputError(_TOO_DEEP) from None
        except ValueError as error:
            raise InputError(_toml_error(text, str(error))) from None
        return document(table)


def read_json(path: PathLike) -> Any:
    """Return the value in a JSON file. NaN and Infinity are read, for the caller to refuse."""
    text = read_text(path)
    with naming(path):
        return parse_json(text)


def parse_json(text: str) -> Any:
    """Return the value in JSON text."""
    if not text.strip():
        raise InputError("is empty")
    try:
        value = json.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except json.JSONDecodeError as error:
        ended = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        reason = "the file is cut short" if ended else error.msg.removesuffix(" at")
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({reason})"
        ) from None
    except ValueError:
        raise InputError("holds a number with too many digits") from None
    return document(value)


def document(value: Any, depth: int = 0) -> Any:
    """Return a copy of `value` as a file would hold it: dictionaries, lists, text and numbers."""
    if depth > DEEPEST:
        raise InputError(_TOO_DEEP)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): document(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        if set(map(type, value)) <= {float, int, str}:
            return list(value)
        return [document(item, depth + 1) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _toml_error(text: str, message: str) -> str:
    reason, _, place = message.partition(" (at ")
    lines = text.rstrip().split("\n")
    if not place:
        return "holds a number with too many digits"
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1][:120]
    code = line.split(" #")[0]
    hint = next((f"; {hint}" for slip, hint in _TOML_SLIPS.items() if re.search(slip, code)), "")
    if reason.startswith(("Cannot overwrite", "Cannot declare")):
        hint = "; give each key once"
    return f"line {number}: not valid TOML ({reason}) in `{line.strip()}`{hint}"
