"""A sheet of an Excel or OpenDocument workbook, through Calamine, as delimited text."""

import csv
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path
from typing import Any

from cvxcache.core.errors import InputError, unknown
from cvxcache.io.extras import require_library
from cvxcache.io.isolated import copied, read_isolated

AS_WRITTEN = {"encoding": "utf-8", "separator": "\t", "quotes": True}
"""The format of the text."""
LARGEST_WORKBOOK = 2e9

_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def is_workbook(stream: BufferedReader) -> bool:
    """Tell whether a stream starts as a workbook does."""
    return stream.peek(4).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


@contextmanager
def workbook_text(stream: BufferedReader, sheet: str | int | None) -> Iterator[BufferedReader]:
    """Yield a sheet as a line for each of its rows. Formulas give their saved values."""
    require_library("python_calamine", "a workbook or a zip archive")
    with copied(stream) as path:
        target = path.with_suffix(".tsv")
        read_isolated(_convert, path, sheet, target, remedy="save the workbook again, or as CSV")
        with target.open("rb") as text:
            yield text


def _convert(path: Path, choice: str | int | None, target: Path) -> None:
    from python_calamine import CalamineWorkbook, PasswordError

    if zipfile.is_zipfile(path):
        _check_archive(path)
    with path.open("rb") as stream:
        try:
            sheet = _chosen(CalamineWorkbook.from_filelike(stream), choice)
        except PasswordError:
            raise InputError("has a password; save the workbook without one") from None
    with target.open("w", encoding="utf-8-sig", newline="") as text:
        if sheet.height:
            rows = (
                map(_cell, row) if row.count("") < len(row) else () for row in sheet.iter_rows()
            )
            csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)


def _check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if _PARTS.isdisjoint(archive.namelist()):
            raise InputError("is a zip archive and not a workbook; unpack it")
        if sum(member.file_size for member in archive.infolist()) > LARGEST_WORKBOOK:
            limit = f"{LARGEST_WORKBOOK / 1e9:g} GB"
            raise InputError(f"unpacks to over the limit of {limit} for a workbook; save it as CSV")


def _chosen(book: Any, choice: str | int | None) -> Any:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    names = book.sheet_names
    if choice is None:
        shown = [
            book.get_sheet_by_name(about.name)
            for about in book.sheets_metadata
            if (about.typ, about.visible) == (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
        ]
        filled = [sheet for sheet in shown if sheet.height]
        if len(filled) > 1:
            listed = ", ".join(repr(sheet.name) for sheet in filled)
            raise InputError(f"has the sheets {listed}; choose one with `sheet`")
        if not filled:
            raise InputError("is empty")
        return filled[0]
    if str(choice) in names:
        return book.get_sheet_by_name(str(choice))
    if isinstance(choice, int) and choice <= len(names):
        return book.get_sheet_by_index(choice - 1)
    raise unknown("sheet", str(choice), names)


def _cell(value: Any) -> Any:
    if type(value) is float:
        if value.is_integer():
            return int(value)
        return f"{value}0" if repr(value)[-4:-3] == "." else value  # 1.234 could mark thousands
    if type(value) is str and not value.isprintable():
        return " ".join(value.split())  # so that each row is one line
    return value
