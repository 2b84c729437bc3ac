"""A log of msgpack entries in numbered files, so that a reader can delete what it has read.

Each life of a process begins a new file. So an entry that a kill cut short is always at the end of one.
"""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import msgpack

from netopt import limits
from netopt.errors import RunError

SEGMENT_BYTES = 1 << 20


def segment_numbers(folder: Path, stem: str) -> list[int]:
    found = (re.fullmatch(rf"{stem}-([0-9]{{1,12}})", name) for name in os.listdir(folder))
    return sorted(int(match[1]) for match in found if match)


class LogWriter:
    def __init__(self, folder: Path, stem: str) -> None:
        self._folder, self._stem = folder, stem
        self._pack = msgpack.Packer(unicode_errors="replace").pack
        self._number = max(segment_numbers(folder, stem), default=0)
        self._open_next()

    def _open_next(self) -> None:
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
        try:
            self._descriptor = os.open(self._folder / f"{self._stem}-{self._number + 1}", flags, 0o644)
        except OSError as error:
            raise self._unwritable(error) from None
        self._number, self._size = self._number + 1, 0

    def append(self, entry: tuple[object, ...], may_end_segment: bool = True) -> bool:
        """True if that completed a segment."""
        data = self._pack(entry)
        self._size += len(data)
        try:
            while (written := os.write(self._descriptor, data)) < len(data):
                data = data[written:]
        except OSError as error:
            raise self._unwritable(error) from None
        if self._size < SEGMENT_BYTES or not may_end_segment:
            return False
        full = self._descriptor
        self._open_next()
        os.close(full)
        return True

    def _unwritable(self, error: OSError) -> RunError:
        return RunError(f"{self._folder}: the run stopped because it could not write there: {error.strerror}")

    def has_segments(self, count: int) -> bool:
        """Whether at least this many whole segments are still there."""
        return (self._folder / f"{self._stem}-{self._number - count}").exists()

    def close(self) -> None:
        os.close(self._descriptor)


class LogReader:
    """The whole entries of a log that may still be growing, or not yet there. It reads at `most` so many."""

    def __init__(
        self, folder: Path, stem: str, consume: bool = False, first: int = 1, most: float = math.inf
    ) -> None:
        self._folder, self._stem, self._consume, self._left = folder, stem, consume, most
        self._number = first - 1
        self._file: BinaryIO | None = None
        self._unpacker = _unpacker()
        self._is_damaged = False

    @property
    def path(self) -> Path:
        return self._folder / f"{self._stem}-{self._number}"

    def next(self) -> list[Any] | None:
        while self._left:
            try:
                entry = None if self._is_damaged else next(self._unpacker, None)
                if type(entry) is list and entry:
                    self._left -= 1
                    return entry
                # A power cut can leave zeros, or anything else, at the end of a segment.
                self._is_damaged |= entry is not None
                if not self._read_more() and not self._next_segment():
                    return None
            except (ValueError, msgpack.UnpackException):
                self._is_damaged = True
        return None

    def _read_more(self) -> bool:
        data = b"" if self._is_damaged or not self._file else self._file.read(1 << 18)
        self._unpacker.feed(data)
        return bool(data)

    def _next_segment(self) -> bool:
        # A watcher asks this of every log many times a second, and a Path is slow to build.
        following = f"{self._folder}{os.sep}{self._stem}-{self._number + 1}"
        if not os.path.isfile(following):
            return False
        if self._read_more():
            return True  # It grew once more before the next one began.
        self.close()
        if self._consume:
            self.path.unlink(missing_ok=True)
        self._number, self._is_damaged = self._number + 1, False
        self._file, self._unpacker = open(following, "rb", buffering=0), _unpacker()  # noqa: SIM115
        return True

    def __iter__(self) -> Iterator[list[Any]]:
        return iter(self.next, None)

    def close(self) -> None:
        if self._file:
            self._file.close()


def _unpacker() -> Any:
    return msgpack.Unpacker(max_buffer_size=limits.JOURNAL_ENTRY_BYTES, max_array_len=16, max_map_len=0)
