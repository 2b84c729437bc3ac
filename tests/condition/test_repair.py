import random
from itertools import combinations, count, permutations

import pytest

from netopt.condition import Budget, Repair, decide, repair, repairs
from netopt.core.network import Network
from netopt.errors import InputError
from tests.condition.literal import (
    by_closed_sets,
    complete,
    links_of,
    network_of,
    random_network,
    ring,
    with_links,
)


@pytest.fixture(autouse=True)
def little_patience(monkeypatch):
    monkeypatch.setattr(repairs, "PATIENCE_STEPS", 100_000)


def absent_links(network):
    pairs = permutations if network.directed else combinations
    return sorted(set(pairs(range(network.size), 2)) - set(links_of(network)))


def fewest_links(network, f, faults):
    choices = (links for size in count() for links in combinations(absent_links(network), size))
    return next(
        len(links) for links in choices if decide(with_links(network, links), f, faults, Budget()).tolerates
    )


def check(network, f, faults, found):
    assert len(set(found.links)) == len(found.links) >= found.lower_bound
    assert set(found.links).isdisjoint(links_of(network))
    assert network.directed or {(b, a) for a, b in found.links} == set(found.links)
    assert decide(with_links(network, found.links), f, faults, Budget()).tolerates


@pytest.mark.parametrize(("faults", "f"), [("byzantine", 0), ("byzantine", 1), ("crash", 1), ("crash", 2)])
def test_the_fewest_links_lie_between_the_bound_and_the_repair(faults, f):
    compared = optimal = 0
    for seed in range(36):
        network = random_network(
            seed, [5, 6], densities=(0.6, 0.7) if f and faults != "crash" else (0.2, 0.4)
        )
        found = repair(network, f, faults, Budget())
        check(network, f, faults, found)
        assert by_closed_sets(with_links(network, found.links), f, faults)[0]
        directions = 1 if network.directed else 2
        if 1 <= len(found.links) // directions <= 3:
            fewest = fewest_links(network, f, faults) * directions
            assert found.lower_bound <= fewest, seed
            compared += 1
            optimal += len(found.links) == fewest
    assert compared >= 10
    assert optimal >= 0.9 * compared


def test_the_bound_sees_more_than_degrees():
    links = [(a + shift, b + shift) for a, b in links_of(complete(7)) for shift in (0, 7)]
    found = repair(network_of(14, links), 2, "byzantine", Budget())
    assert 3 <= found.lower_bound <= len(found.links)


def test_only_candidates_are_used():
    outcomes = set()
    for seed in range(40):
        network = random_network(seed, [7], densities=(0.4, 0.5))
        absent = absent_links(network)
        candidates = network_of(7, random.Random(seed).sample(absent, len(absent) * 2 // 3), network.directed)
        found = repair(network, 1, "byzantine", Budget(), candidates)
        possible = by_closed_sets(with_links(network, links_of(candidates)), 1, "byzantine")[0]
        assert (found.links is not None, found.impossible is None) == (possible, possible), seed
        if possible:
            check(network, 1, "byzantine", found)
            assert set(found.links) <= set(links_of(candidates))
        outcomes.add(possible)
    assert outcomes == {True, False}


def test_candidates_are_matched_by_name():
    path = Network.from_pairs([("a", "b"), ("b", "c")], directed=False)
    assert repair(path, 1, "crash", Budget(), Network.from_pairs([("c", "a")])) == Repair([(0, 2), (2, 0)], 2)
    with pytest.raises(InputError, match="'z'"):
        repair(path, 1, "crash", Budget(), Network.from_pairs([("c", "z")]))


def test_too_few_agents_cannot_be_helped():
    found = repair(ring(6), 2, "byzantine", Budget())
    assert found.links is None
    assert "at least 7 agents" in found.impossible


def test_a_tolerant_network_needs_nothing():
    assert repair(complete(4), 1, "byzantine", Budget()) == Repair([], 0)
    assert repair(complete(1), 1, "byzantine", Budget()) == Repair([], 0)


def test_surviving_any_number_of_crashes_takes_a_complete_graph():
    assert len(repair(ring(6), 100, "crash", Budget()).links) == 6 * 5 - 12


@pytest.mark.parametrize("directed", [True, False])
def test_with_no_time_there_is_still_a_verified_repair(directed):
    network = ring(40, directed=directed)
    check(network, 2, "byzantine", repair(network, 2, "byzantine", Budget(seconds=0)))


def test_any_number_of_steps_gives_a_verified_repair_or_none():
    network = ring(14)
    found = [repair(network, 1, "byzantine", Budget(steps=int(1.6**power))) for power in range(10, 31)]
    assert (found[0].links, found[0].impossible) == (None, None)
    for each in found:
        if each.links is not None:
            check(network, 1, "byzantine", each)
    sizes = [len(each.links) for each in found if each.links]
    assert sizes[-1] < sizes[0]
    assert max(each.lower_bound for each in found) <= min(sizes)
