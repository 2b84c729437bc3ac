"""Rows from one sheet of an Excel workbook."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import IO, Any

from netopt import limits
from netopt.errors import InputError, suggestion
from netopt.formats.messages import FilePath, over_limit, quoted
from netopt.formats.rows import HEAD_ROWS, Row, Rows, matches, trimmed
from netopt.formats.text import too_large

_EXCEL_ROWS = 1 << 20
_RELEASED = {"worksheet": "row", "sst": "si"}
_NEVER_PARSED = re.compile(r"xl/(?:calcChain|pivot|drawings|media|comments|externalLinks)")
# Libraries write formulas without computing them. One that gave empty text is marked t="str".
_UNCOMPUTED = re.compile(
    rb'<c(?: (?!t="str")\w{1,9}="\w{0,12}"){0,6}><f[^<>]*+>[^<]*+</f>(?:<v ?/>|<v></v>)?</c>'
)


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def workbook_rows(
    content: bytes,
    path: FilePath,
    wanted: Sequence[str],
    sheet: str | int | None,
    decimal: str | None,
    notes: list[str],
) -> Rows:
    import openpyxl  # It parses through defusedxml, which refuses entities.

    try:
        _check_archive(content, path, notes)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions, never values.
            book = openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=True, keep_links=False
            )
            chosen = _choose_sheet(book.worksheets, path, wanted, sheet, notes)
            found = list(_sheet_rows(chosen, path, decimal))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part happens to raise.
        cause = quoted(str(error.__cause__ or error))
        raise InputError(f"{path}: the workbook is damaged ({cause}); save it again, or as CSV") from None
    rows = Rows(path, None, notes, sheet=chosen.title)
    return rows.start(_without_comments(found, rows))


def _without_comments(found: list[Row], rows: Rows) -> Iterator[Row]:
    for number, cells in found:
        if cells[0].startswith("# ") or (len(cells) == 1 and cells[0].startswith("#") and cells[0] != "#N/A"):
            rows.add_comment(number, trimmed([cells[0].lstrip("#"), *cells[1:]]))
        else:
            yield number, cells


def _check_archive(content: bytes, path: FilePath, notes: list[str]) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
        if not any(part.filename.startswith("xl/") and part.filename.endswith(".xml") for part in parts):
            raise InputError(f"{path}: this zip archive is not an .xlsx workbook; unpack it, or save as CSV")
        if sum(part.file_size for part in parts) > limits.XML_BYTES:
            raise too_large(path, limits.XML_BYTES)
        uncomputed = False
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("unusual compression")
            # A part that understates its size fails its checksum here, before it is unpacked in one piece.
            with archive.open(part) as stream:
                tags = 0
                while block := stream.read(limits.MIB):
                    uncomputed = uncomputed or bool(_UNCOMPUTED.search(block))
                    tags += block.count(b"<")
            if tags > limits.WORKBOOK_TAGS and not _NEVER_PARSED.match(part.filename):
                with archive.open(part) as stream:
                    _check_tags(stream, path)
    if uncomputed:
        notes.append(
            f"{path}: formulas with no saved result are read as empty; to compute them, "
            "open the workbook in a spreadsheet program and save it"
        )


def _check_tags(stream: IO[bytes], path: FilePath) -> None:
    """Count the elements that openpyxl would hold at once. It lets go of each row and shared string."""
    from xml.parsers import expat

    held, released, before = 0, "", []

    def opened(name: str, attributes: object) -> None:
        nonlocal held, released
        tag = name.rpartition(":")[2]
        released = released or _RELEASED.get(tag, "/")
        if tag == released:
            before.append(held)
        if (held := held + 1) > limits.WORKBOOK_TAGS:
            raise over_limit(path, limits.WORKBOOK_TAGS, "XML tags in one row or list of styles")

    def closed(name: str) -> None:
        nonlocal held
        if name.rpartition(":")[2] == released:
            held = before.pop()

    def declared(*entity: object) -> None:
        raise ValueError("it declares XML entities")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = opened, closed, declared
    parser.ParseFile(stream)


def _choose_sheet(
    sheets: list[Any], path: FilePath, wanted: Sequence[str], name: str | int | None, notes: list[str]
) -> Any:
    if name is not None:
        titles = [sheet.title for sheet in sheets]
        folded = [title.strip().casefold() for title in titles]
        key = str(name).strip().casefold()
        for known in (folded, [str(number + 1) for number in range(len(sheets))]):
            if key in known:
                return sheets[known.index(key)]
        raise InputError(f"{path}: no sheet {quoted(str(name))}{suggestion(str(name), titles)}")

    def fit(sheet: Any) -> tuple[int, bool]:
        head = [cells for _, cells in _sheet_rows(sheet, path, None, HEAD_ROWS)]
        found = max((matches(cells, wanted) for cells in head), default=-1)
        return found, any(len(cells) > 1 for cells in head)

    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(visible) == 1:
        return visible[0]
    fits = [fit(sheet) for sheet in visible]
    chosen = visible[fits.index(max(fits))]
    if (filled := sum(found >= 0 for found, _ in fits)) > 1:
        notes.append(f"{path}: read the sheet {chosen.title!r}, one of {filled}; `sheet` chooses another")
    return chosen


def _sheet_rows(sheet: Any, path: FilePath, decimal: str | None, last: int | None = None) -> Iterator[Row]:
    sheet.reset_dimensions()  # The size that a sheet declares is often wrong.
    size = characters = 0
    for number, values in enumerate(islice(sheet.iter_rows(), last), 1):
        size += len(values)
        if number > _EXCEL_ROWS:
            raise over_limit(path, _EXCEL_ROWS, "rows in a sheet")
        if size > limits.SHEET_CELLS:
            raise over_limit(path, limits.SHEET_CELLS, "cells in a sheet")
        cells = trimmed(["" if cell.value is None else _shown(cell, decimal) for cell in values])
        # A long text is stored once, however many cells show it.
        characters += sum(map(len, cells))
        if characters > limits.XML_BYTES:
            raise too_large(path, limits.XML_BYTES)
        if cells:
            yield number, cells


def _shown(cell: Any, decimal: str | None) -> str:
    """A value as text. Numbers take the decimal mark of the text cells, so that one rule reads both."""
    value = cell.value
    if isinstance(value, float):
        if not (value.is_integer() and abs(value) < 1e16):
            return repr(value).replace(".", decimal or ".")
        value = int(value)
    if type(value) is int and not cell.number_format.strip("0"):
        return str(value).zfill(len(cell.number_format[:20]))  # The format 000 shows 7 as 007.
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return str(value)
