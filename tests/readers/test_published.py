"""Networks and tables as other people published them."""

import numpy as np
import pytest

from netopt.formats.graphs import read_graph
from netopt.formats.table import read_table
from tests.real_data import real_file


@pytest.mark.parametrize(
    ("name", "agents", "links", "directed", "format"),
    [
        ("molene/links.csv", 32, 320, True, "edges"),
        ("molene/links-sparse.csv", 32, 160, True, "edges"),
        ("graphs/grenoble-radio.csv", 50, 477, True, "edges"),
        ("graphs/Globalcenter.gml", 9, 72, False, "gml"),
        ("graphs/Geant2012.gml", 40, 122, False, "gml"),
        ("graphs/Cogentco.gml", 197, 486, False, "gml"),
        ("graphs/Cogentco.graphml", 197, 486, False, "graphml"),
        ("graphs/Ntt.gml", 47, 126, False, "gml"),
        ("graphs/celegansneural.gml", 297, 2345, True, "gml"),
        ("graphs/email-Eu-core.txt.gz", 1005, 24929, True, "edges"),
        ("graphs/LesMiserables.gexf", 77, 254, True, "gexf"),
        ("graphs/StudentGov.net", 11, 41, True, "pajek"),
        ("graphs/dolphins.net", 62, 318, False, "pajek"),
        ("graphs/polbooks.mtx", 105, 882, False, "mtx"),
    ],
)
def test_published_networks_have_their_known_size(name, agents, links, directed, format):
    read = read_graph(real_file(name))
    network = read.network
    assert (len(set(network.names)), network.links) == (agents, links)
    assert (network.size, network.directed, read.format) == (agents, directed, format)


def test_one_network_in_two_formats_has_the_same_named_links():
    gml, graphml = (read_graph(real_file(f"graphs/Cogentco.{kind}")).network for kind in ("gml", "graphml"))
    assert gml.pairs() == graphml.pairs()


def test_stations_have_the_same_names_in_the_readings_and_the_links():
    table = read_table(real_file("molene/temperatures.csv"), columns=["station", "celsius"])
    assert set(table.names("station")) == set(read_graph(real_file("molene/links.csv")).network.names)


@pytest.mark.parametrize(
    "name", ["banknote/banknote", "heart/cleveland", "heart/hungarian", "heart/switzerland", "heart/va"]
)
def test_published_tables_agree_with_numpy(name):
    path = real_file(f"{name}.csv")
    table = read_table(path)
    columns = np.column_stack([table.numbers(header) for header in table.headers])
    np.testing.assert_array_equal(columns, np.genfromtxt(path, delimiter=",", skip_header=1))
    assert table.notes == []
