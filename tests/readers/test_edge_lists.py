"""Edge lists and adjacency matrices: the two kinds of graph file that are rows of cells."""

import networkx as nx
import numpy as np
import pytest

from netopt.errors import InputError
from netopt.formats.graphs import read_graph


def links(read):
    return " ".join(sorted(f"{sender}>{receiver}" for sender, receiver in read.network.pairs()))


EDGES = "a,b\nb,c\nc,a\na,c\n"


@pytest.mark.parametrize(
    "text",
    [
        EDGES,
        EDGES.replace(",", " "),
        EDGES.replace(",", ";"),
        EDGES.replace(",", " -> "),
        "a\tb\nb c\nc\t\ta\na\tc\n",
        "source,target\n" + EDGES,
        "From Node,To Node\n" + EDGES,
        "node1,node2\n" + EDGES,
        "u,v\n" + EDGES,
        "My network\n" + EDGES,
        "Links, as of May\n\nsource,target\n" + EDGES,
        "Links from here to there\nsrc dst\n" + EDGES.replace(",", " "),
        "target,source\nb,a\nc,b\na,c\nc,a\n",
        "# ToNodeId\tFromNodeId\nb\ta\nc\tb\na\tc\nc\ta\n",
        "km,dst,src\n1,b,a\n2,c,b\n3,a,c\n4,c,a\n",
        "de,vers,km\n" + EDGES.replace("\n", ",1\n"),
        "a,b,km\n" + EDGES.replace("\n", ",1\n"),
        ",source,target\n0,a,b\n1,b,c\n2,c,a\n3,a,c\n",
        ",0,1\n0,a,b\n1,b,c\n2,c,a\n3,a,c\n",
        ",a,b\n,b,c\n,c,a\n,a,c\n",
        "a b 0,5\nb c 1,5\nc a 2,5\na c 0,1\n",
        "a b {}\nb c {'weight': 2, 'kind': 'x y'}\nc a {}\na c {}\n",
        "a b # first\nb c\nc a\na c\n",
        "Source,Target,Type,Id\na,b,Directed,0\nb,c,Directed,1\nc,a,Undirected,2\n",
    ],
)
def test_edge_lists(save, text):
    read = read_graph(save(text))
    assert (links(read), read.network.size, read.format) == ("a>b a>c b>c c>a", 3, "edges")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0 1\n1 2\n", "0>1 1>2"),
        ("1,2\n", "1>2"),
        ("0 1 2\n1 2 5\n2 0 7\n", "0>1 1>2 2>0"),
        ("1 2 1\n2 3 1\n3 1 1\n", "1>2 2>3 3>1"),
        ("0 1 1\n1 0 1\n1 2 1\n2 1 1\n", "0>1 1>0 1>2 2>1"),
        ("source,target,weight\n0,1,1\n1,0,1\n1,2,1\n", "0>1 1>0 1>2"),
        ("1 2 5\n2 3 1\n3 3 1\n3 1 1\n", "1>2 2>3 3>1"),
        ("left,right\n1,2\n2,3\n", "1>2 2>3"),
        ("node1,node2\nnode2,node3\n", "node1>node2 node2>node3"),
        ("source,a\na,sink\nsource,sink\n", "a>sink source>a source>sink"),
        ("7,NA\n007,7.0\n", "007>7 7>NA"),
        ("hub,1\nhub,2\n", "hub>1 hub>2"),
        ("a,1,5\nb,2,5\nc,1,3\n", "a>1 b>2 c>1"),
        ("St Malo,St Brieuc\nSt Brieuc,Le Mans\n", "St Brieuc>Le Mans St Malo>St Brieuc"),
    ],
)
def test_edges_are_not_mistaken_for_a_header_or_a_matrix(save, text, expected):
    assert links(read_graph(save(text))) == expected


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (",a,b,c\na,0,1,1\nb,0,0,1\nc,1,0,0\n", "abc"),
        ("Links\n\nfrom/to;A;B;C\na;;0,5;2\nb;;;1\nc;1;;\n", "abc"),
        (",a,b,c\nc,1,0,0\na,0,1,1\nb,0,0,1\n", "abc"),
        (",a,b,c\na,,x,x\nb,,,x\nc,x,,\n", "abc"),
        ("  a b c\na 0 1 1\nb 0 0 1\nc 1 0 0\n", "abc"),
        ("a,b,c\n0,1,1\n0,0,1\n1,0,0\n", "abc"),
        ("a,0,1,1\nb,0,0,1\nc,1,0,0\n", "abc"),
        ("0 1 1\n0 0 1\n1 0 0\n", "012"),
        ("Our small network\n\n0 1 1\n0 0 1\n1 0 0\n", "012"),
        ("0,0.5,2\n0,0,1\n1.5,0,0\n", "012"),
        ("0,1,2\n0,1,1\n0,0,1\n1,0,0\n", "012"),
        (",0,1,2\n0,0,1,1\n1,0,0,1\n2,1,0,0\n", "012"),
        ("False,True,True\nFalse,False,True\nTrue,False,False\n", "012"),
    ],
)
def test_in_a_matrix_the_row_sends_to_the_column(save, text, names):
    read = read_graph(save(text))
    assert (links(read), read.format) == ("{0}>{1} {0}>{2} {1}>{2} {2}>{0}".format(*names), "adjacency")


@pytest.mark.parametrize("size", [5, 199, 200, 201, 400])
@pytest.mark.parametrize("labelled", [False, True])
def test_matrices_longer_than_the_rows_examined(save, size, labelled):
    graph = nx.gnp_random_graph(size, 3 / size, seed=1, directed=True)
    rows = (nx.to_numpy_array(graph) * 2.5).astype(str).tolist()
    if labelled:
        rows = [["", *map(str, range(size))], *([str(n), *row] for n, row in enumerate(rows))]
    network = read_graph(save("\n".join(map(",".join, rows)))).network
    assert set(zip(network.senders, network.receivers, strict=True)) == set(graph.edges)


def test_workbooks(save_workbook):
    path = save_workbook(
        Links=[["Target", "Source"], [2, 1.0]], Matrix=[[None, "a", "b"], ["a", 0, 1], ["b"]]
    )
    assert links(read_graph(path)) == "1>2"
    assert links(read_graph(path, sheet="Matrix")) == "a>b"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("src,dst,pdr\na,b,0.5\nb,c,0.4\n", {}),
        ("src;dst;km;pdr\na;b;0;0,5\nb;c;9;0,4\n", {"weight": "PDR"}),
        ("a b 0.5\nb c 0.4\n", {}),
        ("a b 0 0.5\nb c 9 0.4\n", {"weight": "4"}),
        ("a b {'pdr': 0.5}\nb c {'pdr': 0.4}\n", {"weight": "pdr"}),
        ("weight,hears,talks\n0.5,b,a\n0.4,c,b\n", {"source": "talks", "target": "hears"}),
        (",a,b,c\na,0,0.5,0\nb,0,0,0.4\nc,0,0,0\n", {}),
    ],
)
def test_light_links_go_and_their_agents_stay(save, text, options):
    read = read_graph(save(text), min_weight=0.5, **options)
    assert (links(read), list(read.network.names)) == ("a>b", ["a", "b", "c"])
    assert "dropped 1 edge of weight under 0.5" in read.notes[-1]


def test_loops_and_repeats_are_counted_and_agents_keep_their_order(save):
    read = read_graph(save("source,target\nz,y\nx,x\nz,y\ny,z\nalone,\n"))
    assert (list(read.network.names), links(read)) == (["z", "y", "x", "alone"], "y>z z>y")
    assert [note.split(": ")[1] for note in read.notes[1:]] == [
        "dropped 1 self-loop",
        "dropped 1 parallel edge",
    ]


@pytest.mark.parametrize(
    "text", ["# Undirected graph: x.txt\na b\n", "Source,Target,Type\na,b,Undirected\n", "a -- b\n"]
)
def test_an_edge_list_can_say_that_it_is_undirected(save, text):
    said, forced = read_graph(save(text)), read_graph(save(text), directed=True)
    assert (links(said), said.network.directed) == ("a>b b>a", False)
    assert (links(forced), forced.network.directed) == ("a>b", True)


def test_undirected_adds_the_reverse_links(save):
    network = read_graph(save("a,b\n"), directed=False).network
    assert (network.links, network.directed) == (2, False)


@pytest.mark.parametrize("text", ["de,vers\na,b\nb,c\nc,a\n", "3 3\n1 2\n2 3\n3 1\n"])
def test_a_doubtful_first_row_is_noted(save, text):
    assert "line 1: read as a link" in read_graph(save(text)).notes[0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a b\nb St Malo\nc a\n", {}, "line 2: 3 cells, where the first link has 2"),
        ("a,b\nb,c\nc;a\n", {}, "line 3: this line has another separator"),
        ("source,target\n,b\n", {}, "line 2, column 'source': an agent's name is empty"),
        ("source,target\n", {}, "no links"),
        ("a\nb\n", {}, "a link needs two names"),
        (",a,7,remark\na,0,1,fine\n7,1,0,slow\n", {}, "2 rows and 3 columns"),
        ("0 1 1 0\n0 0 1 0\n1 0 0 1\n", {}, "3 rows and 4 columns"),
        (",a,b,c\na,0,1,1\nb,0,0,1\nd,1,0,0\n", {}, "line 4: 'd' names a row but no column"),
        (",a,b,c\na,0,1,1\nb,0,0,one\nc,1,0,0\n", {}, "line 3, column 4: 'one' is not a number"),
        ("1 2 5\n2 3 1\n3 3 2\n", {}, "set `format`"),
        ("0 1 5\n2 0 3\n1 2 0\n", {}, "set `format`"),
        ("source,target,pdr\na,b,1\n", {"weight": "prd", "min_weight": 1}, "did you mean 'pdr'"),
        ("source,target,x,y\na,b,1,2\n", {"min_weight": 1}, "set `weight`"),
        ("source,target,weight\na,b,\n", {"min_weight": 1}, "line 2: the edge from 'a' to 'b' has no weight"),
        ("a,b\n", {"min_weight": 1}, "no column of weights"),
        ("a,b\n", {"source": "talks"}, "no header with a column 'talks'"),
        ("a,b\n", {"format": "edge"}, "did you mean 'edges'"),
        ("a,b\n", {"min_weight": np.nan}, "must be a number"),
    ],
)
def test_what_cannot_be_read_gives_the_cause(save, text, options, message):
    with pytest.raises(InputError) as caught:
        read_graph(save(text), **options)
    assert message in str(caught.value)


def test_format_settles_an_ambiguous_file(save):
    path = save("0 1 5\n2 0 3\n1 2 0\n")
    assert links(read_graph(path, format="edges")) == "0>1 1>2 2>0"
    assert links(read_graph(path, format="adjacency")) == "0>1 0>2 1>0 1>2 2>0 2>1"
