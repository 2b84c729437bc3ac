"""The one way in which a file becomes text: decompress, decode, and end every line with a line feed."""

import codecs
import gzip
import os
import re
import zlib
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path

from netopt import limits
from netopt.errors import InputError, suggestion
from netopt.formats.messages import FilePath, over_limit, place_at, quoted, within_memory

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_BINARY_KINDS = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save it as text",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as .xlsx or CSV",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"BZh91AY": "compressed with bzip2; unpack it, or use gzip",
    b"\x1f\x8b": "compressed twice; unpack it once",
    b"PAR1\x15": "a Parquet file, not text",
    **dict.fromkeys(
        (b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file"),
        "a MATLAB .mat file; save the matrix as CSV with writematrix",
    ),
    b"\x93NUMPY": "a NumPy array; save it as CSV",
    b"%PDF-": "a PDF document, not plain text",
    b"{\\rtf": "rich text; save it as plain text",
}
_XML_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.-]+)["']""")
# Bytes that Windows-1252 lacks, or more accents in a row than a Western language has: another script.
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\xa1-\xff]{4}")
# These are in Python's list of codecs but are not character sets, and some take quadratic time.
_NOT_CHARACTER_SETS = {"idna", "punycode", "raw-unicode-escape", "unicode-escape", "undefined"}
_ENCODING_FIX = "save it as UTF-8, or for a table or graph set the `encoding` option (such as cp1250)"


def read_text(
    path: FilePath,
    *,
    encoding: str | None = None,
    limit: int = limits.TEXT_BYTES,
    notes: list[str] | None = None,
) -> str:
    """The text of a file of at most `limit` bytes. Anything that was assumed is appended to `notes`."""
    with within_memory(path):
        return decode(read_bytes(path, limit), path, encoding, notes)


def read_bytes(path: FilePath, limit: int = limits.TEXT_BYTES) -> bytes:
    """The content, unpacked if it is gzipped, whatever the file is called."""
    try:
        with open(path, "rb") as file:
            if file.peek(2).startswith(b"\x1f\x8b"):
                with gzip.GzipFile(fileobj=file) as unpacked:
                    content = _read_at_most(unpacked, limit)
            else:
                content = None if os.fstat(file.fileno()).st_size > limit else _read_at_most(file, limit)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file{_similar_file(Path(path))}") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short ({error})") from None
    except OSError as error:
        cause = "this is a folder, not a file" if os.path.isdir(path) else f"cannot read it: {error.strerror}"
        raise InputError(f"{path}: {cause}") from None
    except ValueError:
        raise InputError(f"{quoted(str(path))} is not a possible file name") from None
    if content is None:
        raise too_large(path, limit)
    return content


def too_large(path: FilePath, limit: int) -> InputError:
    size = f"{limit // limits.MIB} MiB" if limit % limits.MIB == 0 else f"{limit:,} bytes"
    return InputError(f"{path}: over the limit of {size} for this kind of file, counted uncompressed")


def decode(content: bytes, path: FilePath, encoding: str | None, notes: list[str] | None) -> str:
    """A byte-order mark outranks `encoding`, which outranks what an XML file declares."""
    for magic, kind in _BINARY_KINDS.items():
        if content.startswith(magic):
            raise InputError(f"{path}: this is {kind}")
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(content) or _declared_encoding(content)
    text = _decode_as(content, known, path) if known else _decode_unknown(content, path, notes)
    # Joined files carry a mark in the middle, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = _without_fence(text.rstrip("\x1a"))
    if "\0" in text:
        place = place_at(path, text, text.index("\0"))
        raise InputError(f"{place}: a zero byte, so this is not a text file; if it is, {_ENCODING_FIX}")
    return text


def numbered_lines(text: str, path: FilePath) -> Iterator[tuple[int, str]]:
    """Each line with its number, split a block at a time so that the text is never held twice."""
    if text.count("\n") > limits.LINES:
        raise over_limit(path, limits.LINES, "lines")
    start, number = 0, 1
    while start < len(text):
        end = text.find("\n", start + (1 << 16))
        end = len(text) if end < 0 else end
        last = max(text.rfind("\n", start, end) + 1, start)
        if end - last > limits.LINE_LENGTH:
            raise over_limit(place_at(path, text, last), limits.LINE_LENGTH, "characters in a line")
        lines = text[start:end].split("\n")
        yield from enumerate(lines, number)
        start, number = end + 1, number + len(lines)


def _without_fence(text: str) -> str:
    """Text pasted from a Markdown page may bring its fence along. The lines keep their numbers."""
    if (opening := re.match(r"```[\w-]* *(?=\n)", text)) and (body := text.rstrip()).endswith("\n```"):
        return body[opening.end() : -3]
    return text


def _read_at_most(file: BufferedIOBase, limit: int) -> bytes | None:
    blocks, size = [], 0
    while block := file.read(limits.MIB):
        size += len(block)
        if size > limit:
            return None
        blocks.append(block)
    return b"".join(blocks)


def _similar_file(path: Path) -> str:
    try:
        hint = suggestion(path.name, os.listdir(path.parent))
    except OSError:
        return ""
    return hint if "did you mean" in hint else ""


def _unmarked_utf16(content: bytes) -> str | None:
    """Separators and digits have a zero high byte, and no other encoding of text has zero bytes."""
    even, odd = content[0:4096:2].count(0), content[1:4096:2].count(0)
    if max(even, odd) * 8 <= min(len(content), 4096) or min(even, odd) * 4 > max(even, odd):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _declared_encoding(content: bytes) -> str | None:
    found = _XML_DECLARATION.match(content[:1024])
    name = found[1].decode().lower() if found else None
    # Editors save a file again in another encoding and leave a Unicode declaration as it was.
    return None if name is None or name.startswith("utf") else name


def _decode_as(content: bytes, encoding: str, path: FilePath) -> str:
    try:
        if codecs.lookup(encoding).name in _NOT_CHARACTER_SETS:
            raise LookupError(encoding)
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(f"{path}, line {line}: this is not valid {encoding} text; {_ENCODING_FIX}") from None
    except (LookupError, ValueError):
        raise InputError(
            f"{path}: unknown encoding {quoted(encoding)}; use a name such as utf-8, cp1252 or shift_jis"
        ) from None


def _decode_unknown(content: bytes, path: FilePath, notes: list[str] | None) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        offset = error.start
    line = content.count(b"\n", 0, offset) + 1
    if b"\0" in content:
        raise InputError(f"{path}, line {line}: this is not a text file; if it is, {_ENCODING_FIX}")
    if re.search(rb"\xc3[\xa0-\xbc]|\xe2\x80[\x90-\xa6]", content):  # The commonest UTF-8 sequences.
        raise InputError(f"{path}, line {line}: the file mixes UTF-8 with another encoding; {_ENCODING_FIX}")
    if foreign := _NOT_WESTERN.search(content):
        line = content.count(b"\n", 0, foreign.start()) + 1
        raise InputError(f"{path}, line {line}: neither UTF-8 nor Windows-1252; {_ENCODING_FIX}")
    text = content.decode("cp1252")
    if notes is not None:
        sample = text[max(text.rfind("\n", 0, offset) + 1, offset - 20) : offset + 20].splitlines()[0]
        notes.append(
            f"{path}: not UTF-8, so read as Windows-1252, where line {line} has {quoted(sample)}; "
            f"if that is wrong, {_ENCODING_FIX}"
        )
    return text
