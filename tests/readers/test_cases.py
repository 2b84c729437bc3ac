"""Small files of the kinds that real users have, each with its right reading."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import netopt
from netopt import limits
from netopt.errors import InputError
from netopt.formats.graphs import read_graph
from tests.support import cli, complete, saved

CASES = Path(__file__).with_name("cases")


def links_of(found):
    return sorted(f"{tail}>{head}" for tail, head in found.network.pairs())


@pytest.mark.parametrize(
    ("name", "options", "agents", "links", "note"),
    [
        ("inf-matrix.txt", {}, 4, 8, "infinity is no link"),
        ("rowlabels-r-table.txt", {}, 4, 10, "adjacency matrix"),
        ("r-csv.csv", {}, 3, 4, "adjacency matrix"),
        ("numeric-header.csv", {}, 4, 10, "adjacency matrix"),
        ("netjson.json", {}, 3, 4, "read as two-way"),
        ("netjson-collection.json", {}, 2, 2, "read as two-way"),
        ("dot.dot", {}, 3, 2, None),
        ("sndlib.txt", {}, 3, 4, None),
        ("sndlib.xml", {}, 2, 2, None),
        ("intel-short-row.txt", {"min_weight": 0.5}, 4, 6, "line 11: dropped 1 edge with no weight"),
        ("intel-zero-links.txt", {}, 4, 8, "set `min_weight`"),
        ("name-case.csv", {}, 4, 4, "'Elm' and 'elm' are two agents"),
        ("pajek-title.net", {}, 3, 3, "above *Vertices"),
        ("pajek-relation.net", {}, 3, 2, None),
        ("two-mode.net", {}, 5, 4, "two-mode"),
    ],
)
def test_graphs(name, options, agents, links, note):
    found = read_graph(CASES / name, **options)
    assert (found.network.size, found.network.links) == (agents, links)
    assert note in "".join(found.notes) if note else found.notes == []


@pytest.mark.parametrize(
    ("text", "seems"),
    [
        ((CASES / "lgl.lgl").read_text(), "LGL"),
        ((CASES / "multiline-adjlist.txt").read_text(), "an adjacency list"),
        ("a b c\nb c d\nc d a\nd a b\n", "an adjacency list"),
        ("c a graph\np edge 3 2\ne 1 2\ne 2 3\n", "DIMACS"),
        ("1 elm\n2 oak\n#\n1 2\n", "TGF"),
        ("nodedef>name VARCHAR\na\nb\nedgedef>node1,node2\na,b\n", "GDF"),
        ("DL n=3\nformat = edgelist1\ndata:\n1 2\n2 3\n", "UCINET"),
        ("a pp b\nb pp c\nc pp a\n", "columns 1 and 3"),
        ("100 a b\n101 b c\n102 c a\n103 a c\n", "columns 2 and 3"),
        ("1 21.5 23\n2 24.5 20\n3 19.5 19\n4 22.5 15\n5 24.5 12\n", "a table of values"),
        ("site,t\nelm,1.5\noak,2.5\nash,3.5\n", "a table of values"),
        ("A = [0 1 0\n1 0 1\n0 1 0];\n", "own syntax"),
        ("V1,V2\n0,1\n1,0\n1,1\n0,0\n", "a matrix that is not square"),
        ("a ( b )\nb ( c )\n", "another format"),
    ],
)
def test_an_edge_list_must_earn_its_reading(save, text, seems):
    with pytest.raises(InputError, match=seems) as refusal:
        read_graph(save(text, "file.txt"))
    assert "`format`" in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("hub a\nhub b\nhub c\n", 3),
        ("# core\n1 2\n2 3\n# rim\n3 4\n", 3),
        ("1.1 1.2\n1.2 2.1\n2.1 1.1\n", 3),
        ("10.0.0.1,10.0.0.2\n10.0.0.1,10.0.0.3\n10.0.0.1,10.0.0.4\n", 3),
        ("1 2 1\n2 3 1\n3 4 1\n4 5 1\n5 1 1\n", 5),
        ("1,2,1\n1,3,1\n1,4,1\n1,5,1\n", 4),
        ("0 1 1\n0 2 2\n0 3 3\n0 4 4\n", 4),
        ("1,4,1\n2,5,2\n3,6,1\n1,5,3\n", 4),
        ("gw,s1,1,1\ngw,s2,1,1\ngw,s3,1,1\n", 3),
        ("1 2 3\n2 3 1\n3 4 2\n4 1 2\n", 4),
        ("1.1 2.1\n1.2 2.1\n1.3 2.2\n1.1 2.2\n", 4),
        ("ann,7,0.5\nbob,7,0.25\nbob,9,1\n", 3),
    ],
)
def test_unusual_edge_lists_are_still_read(save, text, links):
    assert read_graph(save(text)).network.links == links


def test_the_format_settles_it(save):
    assert links_of(read_graph(save("a 1.5\nb 2.5\n"), format="edges")) == ["a>1.5", "b>2.5"]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ('"","X701","X702","X703"\n"701",0,1,0\n"702",0,0,1\n"703",0,0,0\n', "701 702 703"),
        ('"a.1" "b.1" "c.1"\n"a-1" 0 1 0\n"b-1" 0 0 1\n"c-1" 0 0 0\n', "a-1 b-1 c-1"),
        ("     [,1] [,2] [,3]\n[1,]    0    1    0\n[2,]    0    0    1\n[3,]    0    0    0\n", "1 2 3"),
        (",a,b,c\n0,0,1,0\n1,0,0,1\n2,0,0,0\n", "a b c"),
        (",0,1,2\na,0,1,0\nb,0,0,1\nc,0,0,0\n", "a b c"),
        ("Row,Var1,Var2,Var3\na,0,1,0\nb,0,0,1\nc,0,0,0\n", "a b c"),
        ("0,2.5,Inf\nInf,0,1.5\nInf,Inf,0\n", "0 1 2"),
        (
            "".join(
                f"   {a}.0000000e+00   {b}.0000000e+00   {c}.0000000e+00\n"
                for a, b, c in ("010", "001", "000")
            ),
            "0 1 2",
        ),
    ],
)
def test_matrices_from_r_pandas_and_matlab(save, text, names):
    a, b, c = names.split()
    assert links_of(read_graph(save(text))) == [f"{a}>{b}", f"{b}>{c}"]


def test_a_matrix_of_distances_has_no_names(save):
    assert read_graph(save("0 12 30 7\n12 0 9 5\n30 9 0 4\n7 5 4 0\n")).network.links == 12
    named = read_graph(save("0 7 12 30\n7 0 9 5\n12 9 0 4\n30 5 4 0\n"))
    assert (named.network.links, "read as names" in named.notes[0]) == (6, True)
    assert links_of(read_graph(save("0 12 30 7\n12 0 1 0\n30 0 0 1\n7 0 0 0\n"))) == ["12>30", "30>7"]


@pytest.mark.parametrize("index", [False, True])
def test_a_matrix_longer_than_the_rows_that_are_examined(tmp_path, index):
    pd.DataFrame(np.eye(201, k=1, dtype=int)).to_csv(tmp_path / "m.csv", index=index)
    assert links_of(read_graph(tmp_path / "m.csv")) == sorted(f"{k}>{k + 1}" for k in range(200))


def test_netjson_that_lists_both_directions_is_one_way(save):
    links = ", ".join(f'{{"source": "{a}", "target": "{b}"}}' for a, b in ("ab", "ba", "bc"))
    found = read_graph(save(f'{{"type": "NetworkGraph", "nodes": [], "links": [{links}]}}'))
    assert links_of(found) == ["a>b", "b>a", "b>c"]


@pytest.mark.parametrize(
    "layout", ["{rows}", "*Vertices 30\n*Matrix\n{spaced}", "*Vertices 30\n*Arcslist\n{spaced}"]
)
def test_too_many_links_are_refused_before_the_cells_are_read(save, monkeypatch, layout):
    rows = (",".join("1" * 30) + "\n") * 30
    path = save(layout.format(rows=rows, spaced=rows.replace(",", " ")))
    monkeypatch.setattr(limits, "LISTED_LINKS", 900)
    assert read_graph(path).network.size == 30
    monkeypatch.setattr(limits, "LISTED_LINKS", 500)
    monkeypatch.delattr("netopt.formats.graphs.read.read_adjacency")
    monkeypatch.delattr("netopt.formats.graphs.pajek._Pajek")
    with pytest.raises(InputError, match="limit of 500 links"):
        read_graph(path)


def run_on(file, agents=("elm", "oak"), cost=None, **data):
    graph = {"agents": list(agents), "edges": [list(agents)] * (len(agents) > 1), "directed": False}
    keys = {"graph": graph, "cost": {**(cost or {}), "data": {"file": str(file), **data}}}
    return netopt.run(keys if "time" in data else keys | {"rounds": 1}, runtime="sim")


def means(result):
    return [float(path[0]) for path in result.trajectories.values()]


BY_SITE = {"agent": "site", "value": "t"}


@pytest.mark.parametrize(
    ("name", "keys", "expected", "note"),
    [
        ("mq.csv", {**BY_SITE, "na_values": ["mq"]}, [281, 284], "dropped 1 row"),
        ("sentinel.csv", {**BY_SITE, "na_values": [-200]}, [14, 12], "dropped 1 row"),
        ("sentinel.csv", BY_SITE, [-172 / 3, 12], "na_values = [-200]"),
        ("wide.csv", {"wide": True}, [2, 5], None),
        ("headerless.csv", {"agents": ["elm"], "split": "even", "value": "2", "header": False}, [12.5], None),
        ("r-rownames.csv", BY_SITE, [2, 4], None),
        ("units.csv", BY_SITE, [1.5, 2.5], "a row of units"),
    ],
)
def test_tables(name, keys, expected, note):
    result = run_on(CASES / name, **keys)
    assert means(result) == pytest.approx(expected)
    assert note in "".join(result.warnings) if note else result.warnings == []


@pytest.mark.parametrize(
    ("name", "keys", "advice"),
    [
        ("mq.csv", BY_SITE, "na_values"),
        ("wide.csv", BY_SITE, "wide = true"),
        ("wide.csv", {}, "wide = true"),
        ("wide.csv", {"wide": True, "value": "elm"}, "with wide = true"),
        ("headerless.csv", {"split": "even", "value": "2"}, "header = false"),
        ("headerless.csv", {"agent": "1", "value": "2"}, "header = false"),
        ("mq.csv", {**BY_SITE, "na_values": [True]}, "texts and numbers"),
    ],
)
def test_a_refusal_names_the_key_that_helps(name, keys, advice):
    with pytest.raises(InputError, match=advice):
        run_on(CASES / name, **keys)


@pytest.mark.parametrize("rows", ["1,20,5\n2,21,5\n", "1,1,200.5\n2,2,300.5\n"])
def test_a_comma_in_a_number_is_not_taken_for_row_names(save, rows):
    with pytest.raises(InputError, match="decimal comma"):
        run_on(save(f"site,t\n{rows}"), ("1", "2"), **BY_SITE)


def test_a_bad_first_row_is_not_taken_for_units(save):
    with pytest.raises(InputError, match="'broken' is not a number"):
        run_on(save("site,t\nash,broken\nelm,1\noak,2\n"), **BY_SITE)


def test_a_wide_series_is_the_long_one(save):
    long = save("site,time,t\nelm,08:00,1\noak,08:00,4\nelm,09:00,3\noak,09:00,6\n")
    wide = run_on(CASES / "wide.csv", wide=True, time="time")
    assert wide.rounds == 200
    assert np.array_equal(wide.record.estimates, run_on(long, time="time", **BY_SITE).record.estimates)


def test_a_wide_table_with_numbered_agents_gaps_and_a_stray_column(save):
    result = run_on(save("hour,1,2,9\n1,1,2,0\n2,,4,0\n"), ("1", "2"), wide=True)
    assert means(result) == [1, 3]
    assert "left out 2 columns" in "".join(result.warnings) and "1 missing cell" in "".join(result.warnings)


def test_a_date_is_no_feature():
    result = run_on(CASES / "date-feature.csv", cost={"name": "least-squares"}, split="even", label="y")
    assert result.estimates["elm"] == pytest.approx([2, 0], abs=1e-6)
    assert "'date' holds dates" in "".join(result.warnings)


def test_parquet(tmp_path):
    file, times = tmp_path / "t.parquet", pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-01"], utc=True)
    columns = {"site": pd.Categorical(["elm", "elm", "oak"]), "t": [1.5, None, 1e-7], "when": times}
    pd.DataFrame(columns | {"to": ["oak", "ash", "elm"], "tags": [[1], [], None]}, [5, 9, 2]).to_parquet(file)
    assert means(run_on(file, **BY_SITE)) == means(run_on(file, time="when", **BY_SITE)) == [1.5, 1e-7]
    assert links_of(read_graph(file, source="site", target="to")) == ["elm>ash", "elm>oak", "oak>elm"]
    with pytest.raises(InputError, match="row 1, column 'to'"):
        run_on(file, agent="site", value="to")
    file.write_bytes(file.read_bytes()[:-20])
    with pytest.raises(InputError, match="damaged or cut short"):
        run_on(file, **BY_SITE)


def test_junit_parses_whatever_a_file_is_called(tmp_path):
    from xml.etree import ElementTree

    saved(tmp_path, complete([1.0, 2.0], f=0), "caf\udce9.toml")
    cli("replay", tmp_path, "--junit", tmp_path / "out.xml")
    assert ElementTree.parse(tmp_path / "out.xml").find(".//testcase").get("name").endswith("caf\\udce9.toml")


def test_a_forgotten_f_is_named(tmp_path):
    keys = complete([1.0, 2.0, 3.0], n=4, fault=[{"agent": 3, "attack": "extreme"}])
    del keys["algorithm"]["f"]
    assert "set algorithm.f = 1" in cli("run", saved(tmp_path, keys)).out
