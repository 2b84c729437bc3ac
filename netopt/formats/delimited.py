"""Rows from text that is separated by commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, groupby, islice

from netopt import limits
from netopt.errors import InputError
from netopt.formats.messages import FilePath, over_limit
from netopt.formats.rows import HEAD_ROWS, WHITESPACE, Row, Rows, matches, trimmed
from netopt.formats.text import numbered_lines

# On a tie the earlier wins: a comma is the likeliest to be part of a cell.
_SEPARATORS = ("\t", ";", "|", ",")
_SAMPLE_CHARACTERS = 200_000
_ONE_COLUMN = "\n"
_COMMENT = re.compile(r"\s*(?:#(?!N/A|NULL!|DIV/0!|VALUE!|REF!|NAME\?|NUM!)|%|//)[#%/]*")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_QUOTED_CELL = re.compile(r'(?<![^\n\t;|,])"(?:[^"]|"")*+"(?![^\n\t;|,])')
# Quoted text, networkx's {attributes}, a comment at the end of the line, or a plain word.
_WORD = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\{.*)|#(?!\S).*|(\S+)')


def delimited_rows(text: str, path: FilePath, wanted: Sequence[str], notes: list[str]) -> Rows:
    lines = numbered_lines(text, path)
    if hint := _EXCEL_HINT.match(text):
        next(lines)
    separator = hint[1] if hint and hint[1] in _SEPARATORS else _find_separator(text, path, wanted)
    if separator != WHITESPACE and text.count(separator) > limits.CELLS:
        raise over_limit(path, limits.CELLS, "cells")
    rows = Rows(path, separator, notes)
    return rows.start(_split(lines, separator, rows))


def _split(lines: Iterator[tuple[int, str]], separator: str, rows: Rows) -> Iterator[Row]:
    width, cells_of = 2, _splitter(separator)
    for number, line in lines:
        if line.lstrip()[:1] in "#%/":
            if not line:
                continue
            if marker := _COMMENT.match(line):
                comment = line[marker.end() :]
                rows.add_comment(number, cells := trimmed(cells_of(comment.lstrip(" "))))
                if comment[:1].strip() and (len(cells) == width or (len(cells) > 1 and not rows.head)):
                    rows.lines_like_rows.append(number)
                continue
        cells = cells_of(line)
        if len(cells) > limits.COLUMNS:
            raise over_limit(rows.place(number), limits.COLUMNS, "columns")
        if '"' in line and cells and cells[-1].endswith("\n"):
            cells = _cells_over_lines(line, lines, separator, rows.place(number))
        filled = trimmed(cells)
        if len(filled) > 1 or (filled and not filled[0].startswith("# ")):  # Spreadsheets quote comments.
            width = len(filled)
            rows.quoted_rows += line[0] == '"'
            if width < len(cells):
                rows.lines_ending_empty.append(number)
            yield number, filled


def _splitter(separator: str) -> Callable[[str], list[str]]:
    """A function from one line to its cells. The last ends with a line feed when its quote is open."""
    if separator == WHITESPACE:
        return _words
    if separator == _ONE_COLUMN:
        return lambda line: [line.strip().strip('"')]
    waiting: list[str] = []
    reader = csv.reader(iter(waiting.pop, None), delimiter=separator, skipinitialspace=True)

    def cells_of(line: str) -> list[str]:
        if '"' not in line:
            return line.split(separator)
        waiting.append(line)
        try:
            return next(reader)
        except (IndexError, csv.Error):  # It asked for the next line, or a cell is too long.
            return [*line.split(separator)[:-1], "\n"]

    return cells_of


def _words(line: str) -> list[str]:
    if '"' not in line and "#" not in line and "{" not in line:
        return line.split()
    return [word[word.lastindex].replace('""', '"') for word in _WORD.finditer(line) if word.lastindex]


def _cells_over_lines(first: str, rest: Iterator[tuple[int, str]], separator: str, place: str) -> list[str]:
    lines = (line + "\n" for line in chain([first], (line for _, line in islice(rest, 10_000))))
    try:
        return next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        raise InputError(
            f'{place}: a quote (") is not closed, or its cell is over {csv.field_size_limit():,} characters'
        ) from None


def _find_separator(text: str, path: FilePath, wanted: Sequence[str]) -> str:
    sample = _sample(text, path)
    if any(line.lstrip().startswith(("[1,] ", "[,1] ")) for line in sample):
        return WHITESPACE  # As R prints a matrix.
    split = {mark: list(map(_splitter(mark), sample)) for mark in (*_SEPARATORS, WHITESPACE)}
    widths = {mark: [len(cells) for cells in rows] for mark, rows in split.items()}

    best = max(_SEPARATORS, key=lambda mark: _regularity(widths[mark]))
    run = _regularity(widths[best])[0]
    # Under a long title, the table is the stretch at the end.
    covers = 2 * run > len(sample) or (run >= 2 and min(widths[best][-run:]) > 1)
    candidates = [best] if covers and not _is_aligned_text(best, sample, widths) else []
    candidates += [WHITESPACE] if max(widths[WHITESPACE], default=0) > 1 else []
    for mark in (*candidates, *_SEPARATORS) if wanted else ():
        if any(len(cells) > 1 and matches(cells, wanted) == len(wanted) for cells in split[mark]):
            return mark
    if len(wanted) == 1 and any(matches([line.strip('" ')], wanted) for line in sample):
        return _ONE_COLUMN
    if run and not covers and 2 * _regularity(widths[WHITESPACE])[1] <= len(sample):
        return best
    return candidates[0] if candidates else best


def _sample(text: str, path: FilePath) -> list[str]:
    sample, size = [], 0
    for _, line in numbered_lines(text, path):
        if line.strip(" \t,;|") and not _COMMENT.match(line) and not _EXCEL_HINT.match(line + "\n"):
            sample.append(line[:_SAMPLE_CHARACTERS])
            size += len(line)
            if len(sample) >= HEAD_ROWS or (size > _SAMPLE_CHARACTERS and len(sample) > 3):
                break
    # A quoted cell that runs over lines would make its row look like several ragged ones.
    joined = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", " "), "\n".join(sample))
    return joined.split("\n") if sample else []


def _regularity(widths: list[int]) -> tuple[int, int]:
    """The longest stretch of lines that have the separator, and how many lines share one width."""
    runs = [len(list(run)) for is_split, run in groupby(widths, lambda width: width > 1) if is_split]
    return max(runs, default=0), max(Counter(width for width in widths if width > 1).values(), default=0)


def _is_aligned_text(mark: str, sample: list[str], widths: dict[str, list[int]]) -> bool:
    """Whether white space separates the cells, and the mark is only padding or a decimal comma."""
    first = next(index for index, width in enumerate(widths[mark]) if width > 1)
    words = set(widths[WHITESPACE][first:])
    if len(words) > 1:
        return False
    if mark == "\t":
        return len(set(widths[mark][first:])) > 1 and not any("\t" in x and " " in x.strip() for x in sample)
    only_in_numbers = not any(re.search(r"(?<!\d),|,(?!\d)", line) for line in sample[first:])
    has_header = first > 0 and widths[WHITESPACE][first - 1] in words
    return mark == "," and only_in_numbers and min(words) >= (2 if has_header else 3)
