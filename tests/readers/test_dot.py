"""DOT, with Graphviz's own parser as the oracle."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netopt import limits
from netopt.errors import InputError
from netopt.formats.graphs import read_graph
from tests.readers.test_cases import links_of


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('graph { 0 [name="x"]; 0 -- 1 }', "0>1 1>0"),
        ("strict DiGraph G { a -> b -> c [w=1, x=2][y=3]; node [shape=box] rankdir=LR }", "a>b b>c"),
        ("digraph { a:p:n -> {b; subgraph s {c}} nodeA, -1 -> edge1 }", "-1>edge1 a>b a>c nodeA>edge1"),
        ('digraph { "a" + "\\"b" -> <c> [label=<<b>x -- y</b>>] // d -> e\n# 1 "x"\n/* f -> g */ }', 'a"b>c'),
        ("digraph { subgraph s {a} subgraph s {b} -> c }", "a>c b>c"),
    ],
)
def test_the_language(save, text, expected):
    assert links_of(read_graph(save(text))) == expected.split()


def test_defaults_for_edges_hold_within_their_subgraph(save):
    text = "digraph { a -> b; { edge [weight=0.2]; b -> c; c -> d [weight=3] } d -> a [dir=both] }"
    found = read_graph(save(text), min_weight=0.5)
    assert links_of(found) == ["a>b", "c>d", "d>a"]
    assert "read as it is written" in found.notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("digraph {\n a -> ; }", "line 2, column 7: not valid DOT: ';'"),
        ("digraph { a -> b", "cut short"),
        ("graph {\n\n a -> b }", "line 3: a digraph's edges"),
        ("graph { a } graph { b }", "one graph in a file"),
        ("graph " + "{" * 5000 + "}" * 5000, "levels of nesting"),
        ("graph { {a b c d} -- {e f g} }", "limit of 10 edges"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(save, monkeypatch, text, cause):
    monkeypatch.setattr(limits, "DOT_EDGES", 10)
    with pytest.raises(InputError, match=cause):
        read_graph(save(text))


NODES = st.sampled_from(["a", "b:p", '"c d"', "é", "-1.5", "<e>", "nodes", "f, g", '"h" + "i"'])


def statements(ends):
    chains = st.lists(ends, min_size=1, max_size=3).map(" -> ".join)
    extras = st.sampled_from(["", ";", " [k=v]", "; edge [k=v]", "; k=v", " /* x */", " // y\n"])
    return st.lists(st.tuples(chains, extras).map("".join), max_size=3).map(" ".join)


ENDS = st.recursive(NODES, lambda ends: statements(ends).map("{{ {} }}".format), max_leaves=8)


@pytest.mark.slow
@settings(max_examples=300)
@given(body=statements(ENDS))
def test_it_agrees_with_graphviz(save, body):
    graph = pytest.importorskip("pygraphviz").AGraph(string=(text := f"digraph {{ z; {body} }}"))
    found = read_graph(save(text))
    assert list(found.network.names) == graph.nodes()
    assert links_of(found) == sorted({f"{tail}>{head}" for tail, head in graph.edges() if tail != head})
