"""The one place where files are opened and decoded."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from cvxcache.core.errors import InputError, suggest
from cvxcache.core.memory import require_memory
from cvxcache.core.storage import PathLike
from cvxcache.io.packing import DAMAGE, unpacked

Remark = Callable[[str], None]
"""Tells the user what was skipped, merged or assumed."""

LONGEST_LINE = 32_000_000
_BLOCK = 1 << 18

_BINARY = {
    b"PK\x03\x04": "a workbook or a zip archive, where text is expected",
    b"\xd0\xcf\x11\xe0": "a workbook, where text is expected",
    b"PAR1\x15": "a Parquet file, where text is expected",
    b"version https://git-lfs": "a Git LFS pointer; fetch the data with `git lfs pull`",
    b"```": "wrapped in a Markdown code fence; remove the ``` lines",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DECLARED = re.compile(rb"""<\?xml[^>]*encoding=["']((?!utf)[\w-]+)""", re.IGNORECASE)
_CONTROL = re.compile("[\x00-\x08\x0e-\x1a]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def ignore(text: str) -> None:
    """Drop a remark."""


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put a file's or a field's name in front of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@contextmanager
def open_bytes(path: PathLike) -> Iterator[io.BufferedReader]:
    """Open a file. Whatever then goes wrong with it is an `InputError` that names it."""
    with naming(path):
        try:
            if "\0" in str(path):
                raise InputError("is not the name of a file")
            if Path(path).is_dir():
                raise InputError("is a folder; give the name of a file")
            with Path(path).open("rb") as stream:
                yield stream
        except FileNotFoundError:
            raise InputError(f"no such file{_similar(Path(path))}") from None
        except DAMAGE as error:
            reason = getattr(error, "strerror", None)
            raise InputError(
                f"cannot be read ({reason})"
                if reason
                else f"is damaged or cut short ({error}); copy it again"
            ) from None


def decoded(stream: io.BufferedReader, encoding: str | None, remark: Remark) -> Iterator[str]:
    """Yield a stream's text in blocks, with every kind of line end as a line feed.

    The stream is read once, so it may be a pipe. A byte-order mark decides the encoding, then
    `encoding`. With neither, it is UTF-8, and bytes that are not are read as Windows-1252, with
    a remark: that changes no separator or number.
    """
    known = _encoding(stream.peek(4096)[:4096], encoding)
    errors = "strict" if known and (encoding or known != "utf-8") else "surrogateescape"
    try:
        text = io.TextIOWrapper(stream, known or "utf-8", errors)
    except (LookupError, ValueError):
        raise InputError(f'unknown encoding {known!r}; give one like "cp1251"') from None
    with text:
        yield from _blocks(text, remark)


def read_text(path: PathLike, *, limit: float = 4e9, remark: Remark = ignore) -> str:
    """Return the whole text of a document, packed or not, of at most `limit` characters."""
    with open_bytes(path) as stream:
        return joined(decoded(unpacked(stream), None, remark), limit)


def joined(blocks: Iterator[str], limit: float) -> str:
    """Return blocks as one text of at most `limit` characters."""
    parts, size = [], 0
    for block in blocks:
        size += len(block)
        if size > limit:
            raise InputError(f"is over the limit of {limit / 1e6:g} MB for such a file")
        require_memory(8 * size, "reading it", "keep large arrays in .npy files")
        parts.append(block)
    return "".join(parts)


def lines_of(blocks: Iterator[str]) -> Iterator[str]:
    """Yield each line, without its end, and refuse one longer than `LONGEST_LINE`."""
    rest = ""
    for block in blocks:
        if "\n" in block:
            *lines, rest = (rest + block).split("\n")
            yield from lines
        elif len(rest := rest + block) > LONGEST_LINE:
            raise InputError(f"has a line of over {LONGEST_LINE:,} characters; is it a table?")
    if rest:
        yield rest


def _encoding(start: bytes, given: str | None) -> str | None:
    for magic, kind in _BINARY.items():
        if start.startswith(magic):
            raise InputError(f"is {kind}")
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if given:
        return given
    if declared := _DECLARED.match(start):
        return declared[1].decode()
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(1, len(start) / 4, 10 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _blocks(text: io.TextIOWrapper, remark: Remark) -> Iterator[str]:
    line, guessed = 1, False
    while True:
        try:
            block = text.read(_BLOCK)
        except UnicodeError as error:
            reason = getattr(error, "reason", error)
            raise InputError(f"is not {text.encoding} text ({reason}); save it as UTF-8") from None
        if not block:
            return
        if line == 1 and len(_CONTROL.findall(block[:4096])) > 2 + len(block[:4096]) / 20:
            raise InputError("holds binary data, not text")
        if not block.isascii():
            if found := _UNDECODED.search(block):
                if not guessed:
                    at = line + block.count("\n", 0, found.start())
                    remark(
                        f"line {at} is not UTF-8 and was read as Windows-1252; if names look "
                        "wrong, save the file as UTF-8, or set `encoding`"
                    )
                block, guessed = block.translate(_WESTERN), True
            block = block.replace("\ufeff", "")  # files joined end to end keep their marks
        line += block.count("\n")
        yield block.replace("\0", "")


def _similar(path: Path) -> str:
    try:
        remedy = suggest(path.name, (entry.name for entry in path.parent.iterdir()))
    except OSError:
        return f"; the folder {path.parent} is missing too"
    return f"; {remedy}" if remedy.endswith("?") else ""
