"""Files that are too large, built to expand, or damaged."""

import gzip
import zipfile
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netopt import limits
from netopt.errors import InputError
from netopt.formats.graphs import read_graph
from netopt.formats.table import read_table
from netopt.formats.text import read_text
from netopt.formats.toml import read_toml

DEEP = 5000
ENTITIES = '<!DOCTYPE x [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;&a;">]>'


def test_the_size_limit_counts_unpacked_bytes(save):
    path = save(gzip.compress(b"a" * 1001))
    assert len(read_text(path, limit=1001)) == 1001
    with pytest.raises(InputError, match="limit of 1,000 bytes"):
        read_text(path, limit=1000)


@pytest.mark.parametrize(
    ("reader", "text"),
    [
        (read_toml, "a = " + "[" * DEEP),
        (read_toml, "a = " + "{b = " * DEEP),
        (read_toml, "a" + ".a" * DEEP + " = 1"),
        (read_toml, "[a" + ".a" * 20 + "]\nb" + ".b" * 20 + " = 1"),
        (read_graph, "graph [ " + "a [ " * DEEP),
        (read_graph, "[" * DEEP),
        (read_graph, "<graphml>" + "<a>" * DEEP),
    ],
    ids=["arrays", "tables", "key", "keys", "gml", "json", "xml"],
)
def test_deep_nesting_is_refused(save, reader, text):
    with pytest.raises(InputError, match="32 levels of nesting"):
        reader(save(text))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("*Vertices 1000000000000\n", "5,000,000 agents"),
        ("%%MatrixMarket matrix array real general\n1000000000000 1000000000000\n", "5,000,000 agents"),
        (ENTITIES + '<graphml><graph><node id="&b;"/></graph></graphml>', "entities"),
        (ENTITIES + '<gexf><graph><node id="&b;"/></graph></gexf>', "entities"),
    ],
)
def test_a_small_file_that_declares_a_huge_one_is_refused(save, text, cause):
    with pytest.raises(InputError, match=cause):
        read_graph(save(text))


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ("LINES", "lines"),
        ("LINE_LENGTH", "characters in a line"),
        ("COLUMNS", "columns"),
        ("CELLS", "cells"),
        ("AGENTS", "agents"),
        ("LINKS", "links"),
        ("LISTED_LINKS", "links in a file"),
    ],
)
def test_each_limit_on_rows_is_enforced(save, monkeypatch, limit, cause):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match=f"limit of 2 {cause}"):
        read_graph(save("0,1,1\n\n1,0,1\n1,1,0"))


def test_json_is_measured_before_it_is_parsed(save, monkeypatch):
    monkeypatch.setattr(limits, "JSON_CONTAINERS", 2)
    with pytest.raises(InputError, match="limit of 2 lists and objects"):
        read_graph(save("[[1, 2], [2, 3]]"))


def test_an_endless_number_in_toml_is_refused(save):
    with pytest.raises(InputError, match="column 5: over the limit of 999 digits"):
        read_toml(save("a = " + "1" * DEEP))


def with_sheet(path, change):
    """A copy of a workbook, with the XML of its sheet changed."""
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(path.with_name("changed.xlsx"), "w") as new:
        for name in old.namelist():
            part = old.read(name)
            new.writestr(name, change(part) if name.endswith("sheet1.xml") else part, zipfile.ZIP_DEFLATED)
    return path.with_name("changed.xlsx")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda xml: xml + b" " * limits.MIB, "limit of 1 MiB"),
        (lambda xml: ENTITIES.encode() + xml, "EntitiesForbidden"),
        (lambda xml: xml.replace(b'<row r="2"', b'<row r="2000000000"'), "rows in a sheet"),
        (lambda xml: xml.replace(b"</row>", b"<c/>" * 2000 + b"</row>"), "XML tags"),
        (lambda xml: xml.replace(b"</row>", b"<c/><!--row>--><!--</row>-->" * 2000 + b"</row>"), "XML tags"),
        (lambda xml: xml.replace(b"</row>", b"<c/><row></row>" * 2000 + b"</row>"), "XML tags"),
        (lambda xml: xml[:-40], "damaged"),
    ],
)
def test_a_hostile_workbook_is_refused(save_workbook, monkeypatch, change, cause):
    monkeypatch.setattr(limits, "XML_BYTES", limits.MIB)
    monkeypatch.setattr(limits, "WORKBOOK_TAGS", 1000)
    monkeypatch.setattr("netopt.formats.workbook._EXCEL_ROWS", 1000)
    with pytest.raises(InputError, match=cause):
        read_table(with_sheet(save_workbook(Data=[["x"], [1]]), change))


OPENINGS = ["", "source,target\n", "graph [ ", "*Vertices 2\n", '{"edges": [', "<graphml><graph>", "a = "]
OPENINGS += ["digraph { a -> ", "NODES (\n", '{"type": "NetworkGraph", "nodes": [], "links": [']
PIECES = [*',;\t \n\n"#[]{}.012a', "node [ id 1 ]", "*Arcs\n", '<node id="1"/>', "1,5", "NA", "é", "\0"]


@settings(max_examples=300)
@given(opening=st.sampled_from(OPENINGS), pieces=st.lists(st.sampled_from(PIECES), max_size=25))
def test_any_text_gives_a_result_or_an_input_error(tmp_path, opening, pieces):
    path = tmp_path / "file"
    path.write_bytes((opening + "".join(pieces)).encode())
    with suppress(InputError):
        read_toml(path)
    with suppress(InputError):
        network = read_graph(path).network
        assert len(set(network.names)) == network.size > 0
    with suppress(InputError):
        table = read_table(path)
        for header in table.headers:
            assert len(table.numbers(header)) == len(table)
