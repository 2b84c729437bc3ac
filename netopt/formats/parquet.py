"""Rows from a Parquet file."""

from collections.abc import Iterator
from typing import Any

from netopt import limits
from netopt.errors import InputError, require_extra
from netopt.formats.messages import FilePath, over_limit, quoted
from netopt.formats.rows import Row, Rows, trimmed
from netopt.formats.text import too_large

_BATCH_ROWS = 256


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1\x15") or (content.startswith(b"PAR1") and content.endswith(b"\0PAR1"))


def parquet_rows(content: bytes, path: FilePath, decimal: str | None, notes: list[str]) -> Rows:
    require_extra("parquet", f"{path}: reading Parquet", "pyarrow")
    rows = Rows(path, None, notes)
    rows.starts_with_header = True
    return rows.start(_checked(content, path, decimal))


def _checked(content: bytes, path: FilePath, decimal: str | None) -> Iterator[Row]:
    import pyarrow

    try:
        yield from _rows(content, path, decimal)
    except (InputError, MemoryError):
        raise
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path}: the Parquet file is damaged or cut short ({quoted(str(error))})") from None


def _rows(content: bytes, path: FilePath, decimal: str | None) -> Iterator[Row]:
    import pyarrow
    from pyarrow import parquet

    file = parquet.ParquetFile(pyarrow.BufferReader(content))
    about, names = file.metadata, file.schema_arrow.names
    if about.num_rows > limits.LINES:
        raise over_limit(path, limits.LINES, "rows")
    if about.num_rows * about.num_columns > limits.CELLS:
        raise over_limit(path, limits.CELLS, "cells")
    if sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)) > limits.TEXT_BYTES:
        raise too_large(path, limits.TEXT_BYTES)
    # pandas stores an index that has no name under one of its own.
    kept = [position for position, name in enumerate(names) if not name.startswith("__index_level_")]
    if header := trimmed([names[position].replace("\0", " ") for position in kept]):
        yield 0, header
    number = characters = 0
    for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
        # A long text is stored once, however many cells show it.
        if (characters := characters + batch.nbytes) > 4 * limits.TEXT_BYTES:
            raise too_large(path, limits.TEXT_BYTES)
        for values in zip(*(_as_text(batch.column(position), decimal) for position in kept), strict=True):
            number += 1
            if cells := trimmed(values):
                yield number, cells


def _as_text(column: Any, decimal: str | None) -> list[str]:
    import pyarrow

    try:
        texts = column.cast(pyarrow.string()).to_pylist()
    except (pyarrow.ArrowNotImplementedError, pyarrow.ArrowInvalid):
        texts = [None if value is None else "(not text)" for value in column.to_pylist()]
    is_real = pyarrow.types.is_floating(column.type) or pyarrow.types.is_decimal(column.type)
    old, new = (".", decimal or ".") if is_real else ("\0", " ")
    return ["" if text is None else text.replace(old, new) for text in texts]
