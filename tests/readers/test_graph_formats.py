"""The formats that are made for graphs, against networkx's writers and as other tools write them."""

import gzip
import json

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netopt.errors import InputError
from netopt.formats.graphs import read_graph

WRITERS = {
    "gml": nx.write_gml,
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "pajek": nx.write_pajek,
    "json": lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph))),
}
NAMES = ["St Malo", "Orléans", "NA", "007", "7", "R&D <1>", "it's"]
edges = st.tuples(st.sampled_from(NAMES), st.sampled_from(NAMES), st.sampled_from([0.25, 0.5, 2.0]))


def links(read):
    return " ".join(sorted(f"{sender}>{receiver}" for sender, receiver in read.network.pairs()))


@pytest.mark.parametrize("format", WRITERS)
@settings(max_examples=20)
@given(weighted=st.lists(edges, min_size=1, max_size=12), directed=st.booleans())
def test_what_networkx_writes_is_read_back(tmp_path, format, weighted, directed):
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(NAMES)
    graph.add_weighted_edges_from(weighted)
    path = tmp_path / "no-suffix"
    WRITERS[format](graph, path)
    path.write_bytes(gzip.compress(path.read_bytes()))
    read = read_graph(path, min_weight=0.5)
    heavy = {(a, b) for a, b, weight in graph.to_directed().edges(data="weight") if weight >= 0.5 and a != b}
    assert set(read.network.pairs()) == heavy
    assert (list(read.network.names), read.network.directed, read.format) == (NAMES, directed, format)


@pytest.mark.parametrize(
    "text",
    [
        'graph [ node [ id 1 label "x" ] node [ id 2 label "x" ] edge [ source 1 target 2 ] ]',
        '*Vertices 2\n1 "x"\n2 "x"\n*Edges\n1 2\n',
        '<gexf><graph><node id="1" label="x"/><node id="2" label="x"/>'
        '<edge source="1" target="2"/></graph></gexf>',
    ],
)
def test_nodes_that_share_a_label_stay_apart(save, text):
    read = read_graph(save(text))
    assert links(read) == "x (1)>x (2) x (2)>x (1)"
    assert "2 shared labels" in read.notes[0]


def test_a_new_name_never_takes_that_of_another_node(save):
    read = read_graph(save('*Vertices 5\n1 "x"\n2 "x"\n3 "x (1)"\n4 "5"\n'))
    assert len(set(read.network.names)) == 5


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('*Vertices 3\n1 "a" 0.1 0.2\n*Arcs\n1 2 1 c Blue\n*Edges\n2 3\n', "2>3 3>2 a>2"),
        ("*Vertices 3\n*Arcslist\n1 2 3\n*Partition p\n*Vertices 3\n1\n1\n2\n", "1>2 1>3"),
        ("*Vertices 2\n*Matrix\n0 1\n0 0\n", "1>2"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 0.5\n2 3 0\n", "1>2"),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n2 1\n", "1>2 2>1"),
        ("%%MatrixMarket matrix array real general\n2 2\n0\n1\n0\n0\n", "2>1"),
        ("%%MatrixMarket matrix array real symmetric\n3 3\n0\n0\n1\n0\n0\n0\n", "1>3 3>1"),
        ('{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0}]}', "b>a"),
        ('{"nodes": [{"id": 1}, {"id": 0}], "edges": [{"source": 1, "target": "0"}]}', "1>0"),
        ('{"nodes": [{"id": [0, 1]}], "edges": [{"source": [0, 1], "target": "b"}]}', "(0, 1)>b"),
        ('[["a", "b"]]', "a>b"),
        (
            '# note\ngraph [ edge [ source 1 target 2 ] node [ id 1 label "a]" ] node [ id 2 ] directed 1 ]',
            "a]>2",
        ),
        (
            '<graphml><graph edgedefault="directed"><node id="n0"><data key="d"><y:ShapeNode>'
            "<y:NodeLabel>two\nlines<y:LabelModel><y:Smart/></y:LabelModel></y:NodeLabel></y:ShapeNode></data>"
            '</node><node id="b"/><node id="c"/><edge source="n0" target="b"/>'
            '<edge source="b" target="c" directed="false"/></graph></graphml>',
            "b>c c>b two lines>b",
        ),
    ],
)
def test_files_from_other_tools(save, text, expected):
    assert links(read_graph(save(text))) == expected


def test_a_declared_encoding_is_used(save):
    text = '<?xml version="1.0" encoding="windows-1250"?><graphml><graph><node id="Łódź"/></graph></graphml>'
    read = read_graph(save(text.encode("cp1250")))
    assert (read.network.names, read.notes) == (["Łódź"], [])


def test_default_weights_count(save):
    text = (
        '<graphml><key id="w" for="edge" attr.name="pdr"><default>0.9</default></key>'
        '<graph edgedefault="directed"><node id="a"/><node id="b"/><edge source="a" target="b"/>'
        '<edge source="b" target="a"><data key="w">0.1</data></edge></graph></graphml>'
    )
    assert links(read_graph(save(text), weight="pdr", min_weight=0.5)) == "a>b"
    with pytest.raises(InputError, match="did you mean 'pdr'"):
        read_graph(save(text), weight="prd", min_weight=0.5)


def test_directed_keeps_both_halves_of_a_symmetric_matrix(save):
    path = save("%%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n2 1\n")
    assert links(read_graph(path, directed=True)) == "1>2 2>1"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("graph [\n node [ id 1 ]\n node [ id 1 ] ]", "line 3, column 2: two nodes have the id '1'"),
        ("graph [\n edge [ source 1 ] ]", "line 2, column 2: an edge has no target"),
        ("graph [\n node [ id 1 ]", "line 1, column 1: the [ after 'graph' is never closed"),
        ("graph [ ]", "names no agents"),
        ('<graphml>\n<graph><node id="a"></graph>', "line 2, column 23: not well-formed XML"),
        ("<graphml><graph/><graph/></graphml>", "a second graph"),
        ("<html></html>", "where <graphml> was expected"),
        ("*Vertices 2\n*Arcs\n0 1\n", "line 3: expected a node's number, from 1 to 2"),
        ("*Vertices 2\n*Matrix\n0 1\n", "cut short"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 3 0\n", "line 2: the matrix is 2 × 3"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 2 2\n1 2\n", "ends after 1 of its 2 entries"),
        ('{"nodes": [],\n "edges": [}', "line 2, column 12: not valid JSON"),
        ('{"edges": [{"source": "a"}]}', 'item 1 of "edges": an edge has no target'),
        ('{"a": ["b"]}', "expected node-link JSON"),
    ],
)
def test_what_cannot_be_read_gives_the_place_and_the_cause(save, text, message):
    with pytest.raises(InputError) as caught:
        read_graph(save(text))
    assert message in str(caught.value)
