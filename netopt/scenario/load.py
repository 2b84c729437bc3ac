"""From a scenario's file or keys to a resolved `Scenario`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from netopt import limits
from netopt.core.algorithms import Algorithm
from netopt.core.arrays import Bools, mask_of
from netopt.core.attacks.omniscient import default_z
from netopt.core.network import Network
from netopt.core.readings import Series
from netopt.core.steps import Step
from netopt.errors import InputError
from netopt.formats.toml import read_toml
from netopt.scenario import values
from netopt.scenario.loss import slowdown
from netopt.scenario.model import FOREVER, NEVER, NOBODY, HeldCosts, Scenario
from netopt.scenario.overrides import overridden
from netopt.scenario.section import Section, Source, shown
from netopt.scenario.sections.algorithm import read_algorithm, read_step
from netopt.scenario.sections.constraint import constraint_width, read_constraint
from netopt.scenario.sections.cost import read_costs
from netopt.scenario.sections.faults import Faults, read_faults
from netopt.scenario.sections.graph import read_degrees, read_network
from netopt.scenario.sections.overlay import OVERLAY_KEYS, read_overlay
from netopt.scenario.sections.readings import has_changing_readings
from netopt.scenario.sections.setting import Setting
from netopt.scenario.sections.settings import read_cuts, read_expect, read_links
from netopt.scenario.sections.start import (
    default_step,
    made_constant,
    read_start,
    step_for_readings,
    step_for_tracker,
)
from netopt.scenario.size import check_size

DEMO = Path(__file__).with_name("demo.toml")
DEFAULT_ROUNDS = 2000
_SETTINGS = ("rounds", "seed", "tolerance", "dimension", "keep_every")
_TABLES = ("graph", "algorithm", "constraint", "cost", "start", "fault", "network", "expect", "sweep")
_HOMES = {
    "f": "algorithm",
    "local": "algorithm",
    "overlay": "graph",
    "step": "algorithm",
    "timeout": "network",
    "max_age": "network",
    "loss": "network",
    "period": "network",
    "momentum": "algorithm",
    "batch": "cost",
    "window": "cost",
    "expires": "cost",
    "edges": "graph",
    "n": "graph",
}


def open_document(path: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Section:
    """A scenario file's keys with `changes` applied, not yet checked."""
    file = Path(path)
    source = Source("the demo" if file == DEMO else str(path), file.parent)
    if file.suffix.lower() in (".csv", ".tsv", ".xlsx", ".gml", ".graphml", ".gexf", ".net", ".mtx"):
        raise InputError(f"{path}: is not a scenario; `netopt init` writes one, which can name this file")
    return Section(source, overridden(read_toml(file, source.notes), changes or {}, source.label))


def load_scenario(
    path: str | os.PathLike[str], changes: Mapping[str, Any] | None = None, only: Sequence[str] | None = None
) -> Scenario:
    return resolve(open_document(path, changes), only)


def resolve_network(root: Section, dimension: int = 1) -> tuple[Network, int]:
    """The graph and f, without reading the costs or their data."""
    if misplaced := next((key for key in _HOMES if key in root), None):
        raise root.error(misplaced, f"unknown key here; did you mean '{_HOMES[misplaced]}.{misplaced}'?")
    root.allow([*_SETTINGS, *_TABLES])
    root.get("graph")
    f = root.table("algorithm").integer("f", 0, most=limits.AGENTS)
    return read_network(root.table("graph"), root.integer("seed", 0), f, dimension), f


@np.errstate(all="ignore")
def resolve(
    root: Section, only: Sequence[str] | None = None, deployed: bool = False, is_live: bool = False
) -> Scenario:
    """Check every key and fill in the defaults. With `only`, just those agents need a cost and a start.

    A scenario that is `deployed` may be endless, and may leave its readings to the hosts. `is_live` says that
    this host has a source of them.
    """
    algorithm, options = read_algorithm(root.table("algorithm"))
    # The sizes come first, so that too large a problem is refused before its graph is built.
    seed, rounds = root.integer("seed", 0), _read_rounds(root, deployed)
    width = _width_outside_cost(root)
    network, f = resolve_network(root, width or values.width(root.table("cost"), "center") or 1)
    local = read_local(root)
    network, tunnels = read_overlay(root.table("graph"), network, f, algorithm.faults, only is None)
    check_size(root.table("graph"), "overlay", network.size, network.links, width or 1)
    _check_direction(root, algorithm, network)

    is_service = rounds == FOREVER or has_changing_readings(root.table("cost"))
    is_live = algorithm.optimises and (is_live or (deployed and is_service))
    setting = Setting(network, seed, width, alone=only is not None, is_live=is_live)
    read = read_costs(root.table("cost"), setting) if "cost" in root or is_live else None
    held, width = (read.held, read.width) if read else (None, setting.width)
    readings = read.readings if read else None
    if series := readings and readings.series:
        rounds = _rounds_for_series(root, series, algorithm, rounds)
    if held and held.costs.is_stochastic and algorithm.optimises:
        algorithm = replace(algorithm, proved=False)
    check_size(root.table("algorithm"), "", network.size, network.size * algorithm.kept_vectors, width or 1)
    constraint = read_constraint(root.table("constraint"), width or 1)
    faults = read_faults(root.tables("fault"), Setting(network, seed, width), held, f if local else None)

    honest, needed = _honest_and_needy(faults, network)
    if only is not None:
        needed &= mask_of(
            values.agents(Section(root.source, {"--id": list(only)}), "--id", network), network.size
        )
    holds = mask_of(held.holders if held else NOBODY, network.size)
    if is_live and readings:
        needed &= holds
    if algorithm.optimises:
        _check_costs(root, network, needed & ~holds)
    partial_view = algorithm.optimises and bool((honest & ~holds).any())
    if partial_view and not readings:
        _check_nothing_needs_the_whole(root)
    start = read_start(root, network, width or 1, constraint, held, needed)

    if not honest.any():
        raise root.error("fault", "every agent lies, so there is nobody left to agree")
    link_keys = root.table("network")
    links = read_links(link_keys)
    if "step" in root.table("algorithm"):
        step = read_step(root.table("algorithm"))
    elif algorithm.optimises and readings and (is_service or partial_view):
        step = step_for_readings(root, readings, slowdown(links, network.delivery))
    elif algorithm.tracker and held:
        step = step_for_tracker(root, network, _without_liars(held, honest, root), start, algorithm.momentum)
    elif algorithm.optimises and held:
        step = default_step(root, network, _without_liars(held, honest, root), constraint, start)
        step = (made_constant if is_service else Step.slowed_by)(step, slowdown(links, network.delivery))
    else:
        step = Step()
    if late := [crash.round for crash in faults.crashes if crash.round > rounds]:
        root.source.notes.append(f"a crash in round {late[0]} never happens in a run of {rounds} rounds")
    if late := [crash.restart for crash in faults.crashes if crash.round <= rounds < crash.restart < NEVER]:
        root.source.notes.append(f"a restart in round {late[0]} never happens in a run of {rounds} rounds")

    is_timed = faults.crashes or any(lie.from_round > 1 or lie.until_round < NEVER for lie in faults.lies)
    if rounds == FOREVER and links.start is None and (is_timed or "cut" in link_keys):
        root.source.notes.append(
            "with no network.start, rounds are counted from 1970, so the scripted ones are long past"
        )
    crashing = np.concatenate([NOBODY, *(crash.agents for crash in faults.crashes)])
    if tunnels and np.count_nonzero(~honest | mask_of(crashing, network.size)) > f:
        root.source.notes.append(
            f"more than f = {f} agents are scripted to fail, and together they may block a tunnel. "
            "Only sockets show that: `tasks` and `sim` take tunnels as links"
        )
    if not tunnels and (idle := [lie.attack.name for lie in faults.lies if lie.attack.as_a_relay]):
        root.source.notes.append(
            f"there are no tunnels, so {idle[0]} has nothing to relay, and is only silent"
        )

    for lie in faults.lies:
        is_default = lie.attack.name == "little-is-enough" and "z" not in lie.parameters
        if is_default and (z := default_z(network.size, int(honest.sum()))) <= 0:
            root.source.notes.append(
                f"with these counts of agents little-is-enough has z = {z:.2g}, which is hardly an attack; "
                'give z = 1.5, or z = "search"'
            )

    taps = [lie.agents for lie in faults.lies if lie.attack.omniscient]
    taps.append(values.agents(link_keys, "taps", network) if "taps" in link_keys else NOBODY)
    return Scenario(
        label=root.source.label,
        folder=root.source.folder,
        document=root.values,
        network=network,
        degrees=read_degrees(root.table("graph"), network),
        algorithm=algorithm,
        options=options,
        f=f,
        step=step,
        constraint=constraint,
        held=held if held and (len(held.holders) or not readings) else None,
        start=start,
        vector=width is not None,
        rounds=rounds,
        seed=seed,
        local=local,
        tunnels=tunnels,
        tolerance=root.positive("tolerance") if "tolerance" in root else None,
        keep_every=root.integer("keep_every", least=1) if "keep_every" in root else None,
        lies=faults.lies,
        crashes=[crash for crash in faults.crashes if crash.round <= rounds and len(crash.agents)],
        later_crashes=[crash for crash in faults.crashes if crash.round > rounds and len(crash.agents)],
        cuts=read_cuts(link_keys, network),
        taps=np.unique(np.concatenate(taps)),
        links=links,
        readings=readings,
        holdout=read.holdout if read else None,
        classes=read.classes if read else (),
        expect=read_expect(root.table("expect"), width or 1),
        notes=list(dict.fromkeys(root.source.notes)),
        code=list(dict.fromkeys(root.source.code)),
    )


def _read_rounds(root: Section, deployed: bool) -> int:
    if not isinstance(rounds := root.get("rounds", DEFAULT_ROUNDS), str):
        return root.integer("rounds", DEFAULT_ROUNDS, 1, limits.ROUNDS)
    if rounds != "forever":
        raise root.error("rounds", f'must be a whole number or "forever", not {shown(rounds)}')
    if not deployed:
        raise root.error("rounds", 'is "forever", and this needs a run with an end; give one with --rounds N')
    if "period" not in root.table("network"):
        raise root.error("rounds", '"forever" needs network.period, the seconds that a round takes')
    return FOREVER


def check_start(root: Section, scenario: Scenario) -> None:
    """Hosts have no launcher to tell them when round 1 begins. Left out, it is the Unix epoch."""
    s = scenario
    if not s.links.period or s.links.start is not None:
        return
    if not s.is_endless or (s.algorithm.optimises and s.step.p != 0) or s.series:
        raise root.error(
            "network.start",
            "is missing: give the time at which round 1 begins, as in 2027-01-04T09:00:00Z. Only a run with "
            'rounds = "forever", a constant step (p = 0) and no recorded series can do without',
        )


def _rounds_for_series(root: Section, series: Series, algorithm: Algorithm, rounds: int) -> int:
    if not algorithm.optimises:
        raise root.error(
            "algorithm.name", f"{algorithm.name} uses no cost, so it cannot follow cost.data.time"
        )
    if "keep_every" in root and series.rounds_per_time % root.integer("keep_every", least=1):
        raise root.error(
            "keep_every",
            f"must divide rounds_per_time, {series.rounds_per_time}, so that each time can be judged",
        )
    if "rounds" not in root and series.rounds > limits.ROUNDS:
        raise root.error(
            "cost.data.rounds_per_time",
            f"makes {series.rounds:,} rounds, over the limit of {limits.ROUNDS:,}",
        )
    return rounds if "rounds" in root else series.rounds


def read_local(root: Section) -> bool:
    local = root.table("algorithm").flag("local", False)
    if local and any(key in root.table("graph") for key in OVERLAY_KEYS):
        raise root.error(
            "algorithm.local", "cannot go with graph.overlay: a tunnel's paths need a bound on all the faults"
        )
    return local


def _width_outside_cost(root: Section) -> int | None:
    if "dimension" in root:
        return root.integer("dimension", least=1, most=limits.DIMENSION)
    return values.width(root.table("start"), "values") or constraint_width(root.table("constraint"))


def _check_direction(root: Section, algorithm: Algorithm, network: Network) -> None:
    if algorithm.undirected and not network.is_symmetric:
        ends = zip(network.senders.tolist(), network.receivers.tolist(), strict=True)
        a, b = network.named(next(pair for pair in ends if network.link(pair[1], pair[0]) is None))
        raise root.error(
            "algorithm.name",
            f"{algorithm.name} needs an undirected graph, but this one is directed: {a!r} → {b!r} has no "
            "reverse link. Set graph.directed = false, or use a mean- algorithm",
        )


def _honest_and_needy(faults: Faults, network: Network) -> tuple[Bools, Bools]:
    """Who never lies, and who needs a cost and a start: those, and liars that sometimes act correctly."""
    honest, needed = np.ones(network.size, dtype=bool), np.zeros(network.size, dtype=bool)
    lying_until = np.zeros(network.size, dtype=np.int64)
    for lie in sorted(faults.lies, key=lambda lie: lie.from_round):
        honest[lie.agents] = False
        needed[lie.agents] |= lie.attack.needs_cost | (lying_until[lie.agents] + 1 < lie.from_round)
        lying_until[lie.agents] = lie.until_round
    return honest, needed | (lying_until < NEVER)


def _check_costs(root: Section, network: Network, lacking: Bools) -> None:
    if not lacking.any():
        return
    if "cost" not in root:
        raise root.error("cost", "is missing: only the consensus algorithms run without one")
    if not root.table("cost").values.keys() - {"name", "weight", "delta", "window", "expires"}:
        raise root.error(
            "cost",
            "has no readings, and only `netopt agent` takes them live; "
            "rehearse with cost.center or cost.data",
        )
    names = network.named(np.flatnonzero(lacking)[:5])
    more = f" and {lacking.sum() - len(names)} more" if lacking.sum() > len(names) else ""
    what = "data" if "data" in root.table("cost") else "cost"
    hints = "".join(f". Note: {note}" for note in root.source.notes if "does not have" in note)
    raise root.error("cost", f"no {what} for agent {', '.join(map(repr, names))}{more}{hints}")


def _check_nothing_needs_the_whole(root: Section) -> None:
    """An agent that holds only its own data cannot work out what all agents must share."""
    advice = "and this host has only its own; `netopt provision` works that out for each host"
    if "step" not in root.table("algorithm"):
        example = (
            "give it, as in step = { a = 1.0, b = 1.0, p = 1.0 }: the default comes from every agent's cost"
        )
        cause = advice if "cost" in root else "and this scenario has none"
        raise root.error("algorithm.step", f"{example}, {cause}")
    if root.table("cost").table("data").flag("standardize", False):
        raise root.error("cost.data.standardize", f"needs every agent's rows, {advice}")


def _without_liars(held: HeldCosts, honest: Bools, root: Section) -> HeldCosts:
    if not root.source.allow_code and root.source.code:
        raise root.error("algorithm.step", "is missing, and finding it would run code")
    return held.among(honest)
