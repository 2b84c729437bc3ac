"""Pajek. networkx would merge vertices that share a label, and cannot mix arcs with edges."""

import re
from array import array

from netopt import limits
from netopt.errors import InputError
from netopt.formats.graphs.builder import distinct_names, label_name
from netopt.formats.graphs.draft import Draft, Request
from netopt.formats.graphs.numbered import node_count, node_numbers, node_position
from netopt.formats.messages import quoted
from netopt.formats.numerals import is_number, to_number
from netopt.formats.text import numbered_lines

_LABEL = re.compile(r'\S+\s*(?:"([^"]*)"?|(\S*))')
_LINK_SECTIONS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
# A project file goes on with values for the vertices, each under a *Vertices line of its own.
_VALUE_SECTIONS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")


def read_pajek(text: str, request: Request) -> Draft:
    reader = _Pajek(request)
    number = 1
    try:
        for number, line in numbered_lines(text, request.path):  # noqa: B007 (the error below names it)
            words = line.split()
            if words and words[0][0] not in "%#":
                reader.read(line.strip(), words)
        reader.check_matrix()
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{request.path}, line {number}: {error}") from None
    if reader.count is None:
        raise InputError(f"{request.path}: no *Vertices line, so this is not a Pajek file")
    names = distinct_names(node_numbers(reader.count), reader.labels, request)
    return Draft(names, reader.tails, reader.heads, reader.two_way, reader.weights)


class _Pajek:
    def __init__(self, request: Request) -> None:
        self.request = request
        self.count: int | None = None
        self.section = ""
        self.cells = 0
        self.labels: dict[int, str] = {}
        self.tails, self.heads = array("q"), array("q")
        self.two_way, self.weights = array("b"), array("d")

    def read(self, line: str, words: list[str]) -> None:
        if line[0] == "*":
            self._start_section(words)
        elif self.section in _VALUE_SECTIONS:
            return
        elif self.count is None or self.section == "*network":
            raise ValueError(f"expected *Vertices, but found {quoted(line)}")
        elif self.section == "*vertices":
            position = node_position(words[0], self.count)
            if position in self.labels:
                raise ValueError(f"vertex {position + 1} is listed twice; is *Arcs or *Edges missing?")
            label = _LABEL.match(line)
            self.labels[position] = label_name(label and (label[1] or label[2]))
        elif self.section == "*matrix":
            self._read_matrix_cells(words, self.count)
        elif self.section.endswith("list"):
            tail = node_position(words[0], self.count)
            for word in words[1:]:
                self._add(tail, node_position(word, self.count), 1)
        elif len(words) < 2:
            raise ValueError("a link needs the numbers of two vertices")
        else:
            has_weight = self.request.needs_weights and len(words) > 2 and is_number(words[2])
            weight = to_number(words[2], self.request.decimal or ".") if has_weight else 1
            self._add(node_position(words[0], self.count), node_position(words[1], self.count), weight)

    def _start_section(self, words: list[str]) -> None:
        section = words[0].lower()
        if section == "*vertices":
            if self.section in _VALUE_SECTIONS:
                return
            if self.count is not None:
                raise ValueError("a second network; keep one network in a file")
            self.count = node_count(words[1] if len(words) > 1 else "")
        elif section not in ("*network", *_LINK_SECTIONS, *_VALUE_SECTIONS):
            raise ValueError(f"unknown section {quoted(words[0])}; expected *Vertices, *Arcs or *Edges")
        self.check_matrix()
        self.section, self.cells = section, 0

    def check_matrix(self) -> None:
        if self.section == "*matrix" and self.cells < (self.count or 0) ** 2:
            raise ValueError("the *Matrix is cut short; it needs a row for each vertex")

    def _read_matrix_cells(self, words: list[str], count: int) -> None:
        if self.cells + len(words) > count**2:
            raise ValueError(f"the matrix has more than {count} × {count} entries")
        for cell, word in enumerate(words, self.cells):
            if word != "0" and abs(weight := to_number(word, self.request.decimal or ".")) > 0:
                self._add(cell // count, cell % count, weight)
        self.cells += len(words)

    def _add(self, tail: int, head: int, weight: float) -> None:
        if len(self.tails) >= limits.LISTED_LINKS:
            raise ValueError(f"over the limit of {limits.LISTED_LINKS:,} links in a file")
        self.tails.append(tail)
        self.heads.append(head)
        self.two_way.append(self.section.startswith("*edges"))
        self.weights.append(weight)
