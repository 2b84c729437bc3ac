"""Holding a run whose readings change to the valid set of each time.

With a constant step the agents never settle. They come within a distance of the valid set that is
proportional to the step, and that is no exact promise. So this measures, and guarantees nothing.

Coordinates stand alone, so times at which the same agents count are worked out together, as coordinates.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from netopt.analysis import metrics
from netopt.analysis.premises import Premises
from netopt.analysis.yardstick import VALID_SET, coordinate_wise, find_yardstick, hull
from netopt.core.arrays import Bools, Floats, Ints, mask_of
from netopt.core.constraints import Box
from netopt.core.costs import LocationCosts
from netopt.core.history import History
from netopt.core.minimise import own_minimisers
from netopt.scenario.model import NEVER, HeldCosts, Scenario

_VALUES_AT_ONCE = 2**18


@dataclass(frozen=True)
class Tracking:
    """Each array has an entry for each time at which some honest agent has a reading."""

    times: Ints
    rounds: Ints
    """The last round of each."""
    optimum: Floats
    estimates: Floats
    """The lowest and the highest: (times, 2, dimension)."""
    interval: Floats | None
    """Likewise. None where the coordinates are coupled."""
    name: str
    error: float
    error_alone: float
    """Root-mean-square distances from the honest optimum: of the estimates, and of own minimisers."""
    scale: float
    """How far their median moves over all the times, or their usual interquartile range if that is more."""
    unjudged: int
    """Times at whose end no honest agent was there with a reading."""
    crowded: str | None
    """When too many agents were first faulty or without a reading, if ever."""

    @property
    def spread(self) -> Floats:
        return np.nan_to_num(np.ptp(self.estimates, axis=1).max(axis=1), nan=np.inf, posinf=np.inf)

    @property
    def outside(self) -> Floats:
        assert self.interval is not None
        beyond = (self.interval - self.estimates) * np.array([[1.0], [-1.0]])
        return np.nan_to_num(beyond.max(axis=(1, 2)), nan=np.inf, posinf=np.inf).clip(min=0)


@dataclass(frozen=True)
class _Time:
    number: int
    round: int
    held: HeldCosts
    faulty: Bools
    estimates: Floats

    def is_like(self, other: "_Time") -> bool:
        counts = (getattr(time.held.costs, "counts", None) for time in (self, other))
        return (
            np.array_equal(self.faulty, other.faulty)
            and np.array_equal(self.held.holders, other.held.holders)
            and np.array_equal(*counts)  # type: ignore[arg-type]
        )


def without_a_reading(scenario: Scenario, round: int) -> Bools:
    held = scenario.held_in(round) if scenario.series else None
    return (
        np.zeros(scenario.network.size, bool)
        if held is None
        else ~mask_of(held.holders, scenario.network.size)
    )


def _last_rounds(scenario: Scenario, history: History) -> Ints:
    """A time that the run cuts short is not judged, unless it is the only one."""
    series = scenario.series
    if series is None or history.rounds < series.rounds_per_time:
        return np.array([history.rounds])
    ends = series.rounds_per_time * np.arange(
        1, min(history.rounds, series.rounds) // series.rounds_per_time + 1
    )
    if len(ends) == len(series.times):
        ends[-1] = history.rounds
    return ends


def _times(scenario: Scenario, history: History) -> Iterator[_Time]:
    """An agent counts among the f while it is away or unheard, or has no valid reading."""
    unheard = [(agent, history.stops[agent].round, NEVER) for agent in history.ran_on]
    away = np.array([*history.time_away(), *unheard], dtype=np.int64).reshape(-1, 3)
    for number, round in enumerate(_last_rounds(scenario, history).tolist()):
        held = scenario.held_in(round)
        assert held is not None
        faulty = scenario.byzantine | ~mask_of(held.holders, scenario.network.size)
        faulty |= (scenario.crash_round <= round) & (scenario.crash_round < NEVER)
        faulty[away[(away[:, 1] <= round) & (round < away[:, 2]), 0]] = True
        if not faulty.all():
            yield _Time(number, round, held, faulty, history.estimates[history.kept.searchsorted(round)])


def _alike(scenario: Scenario, times: Iterator[_Time]) -> Iterator[list[_Time]]:
    group: list[_Time] = []
    for time in times:
        assert isinstance(time.held.costs, LocationCosts)
        is_full = len(group) * (time.held.costs.centers.size + scenario.start.size) >= _VALUES_AT_ONCE
        if group and (is_full or not coordinate_wise(scenario) or not time.is_like(group[0])):
            yield group
            group = []
        group.append(time)
    yield from [group] if group else []


def _side_by_side(scenario: Scenario, group: list[_Time]) -> Scenario:
    first, copies, constraint = group[0].held, len(group), scenario.constraint
    assert isinstance(first.costs, LocationCosts)
    costs = replace(
        first.costs,
        centers=np.hstack([time.held.costs.centers for time in group]),  # type: ignore[attr-defined]
        weight=np.tile(first.costs.weight, copies),
        delta=np.tile(first.costs.delta, copies),
    )
    if isinstance(constraint, Box):
        constraint = Box(np.tile(constraint.lower, copies), np.tile(constraint.upper, copies))
    near = np.broadcast_to(
        constraint.project(costs.centers[0]), (scenario.network.size, costs.centers.shape[1])
    )
    return replace(scenario, held=HeldCosts(costs, first.holders), constraint=constraint, start=near)


def track(scenario: Scenario, history: History, premises: Premises) -> Tracking | None:
    """None if no honest agent had a reading at the end of any time."""
    rows: list[tuple[Ints, Floats, Floats, Floats, Floats]] = []
    squares, count, names, crowded = np.zeros(2), 0, set(), None
    for group in _alike(scenario, _times(scenario, history)):
        wide, faulty = _side_by_side(scenario, group), group[0].faulty
        assert wide.held is not None
        if (excess := scenario.too_many(faulty)) and scenario.series and not crowded:
            crowded = (
                f"at {scenario.series.label(group[0].number)}, counting any without a valid reading, {excess}"
            )
        stick = find_yardstick(wide, faulty, replace(premises, failed=[excess]) if excess else premises)
        optimum, _ = metrics.honest_optimum(wide, ~faulty, wide.start[0])
        own = own_minimisers(wide.held.among(~faulty).costs, wide.constraint, wide.start[~faulty])
        estimates = np.hstack([time.estimates[~faulty] for time in group])
        squares += [np.sum((estimates - optimum) ** 2), np.sum((own - optimum) ** 2)]
        count += len(group) * len(own)
        names.add(stick.name if stick else "")
        ranges = (
            hull(estimates),
            stick.interval if stick else hull(own),
            np.percentile(own, [25, 50, 75], axis=0),
        )
        by_time = (ends.reshape(len(ends), len(group), -1).swapaxes(0, 1) for ends in ranges)
        places = np.array([(time.number, time.round) for time in group])
        rows.append((places, optimum.reshape(len(group), -1), *by_time))  # type: ignore[arg-type]
    if not rows:
        return None
    places, optimum, estimates, interval, quartiles = map(np.concatenate, zip(*rows, strict=True))
    error, alone = np.sqrt(squares / count).tolist()
    return Tracking(
        places[:, 0],
        places[:, 1],
        optimum,
        estimates,
        None if "" in names else interval,
        names.pop()
        if len(names) == 1
        else f"{VALID_SET}, or with too many faulty the range of the honest readings",
        error,
        alone,
        float(max(np.ptp(quartiles[:, 1], axis=0).max(), np.median(np.ptp(quartiles, axis=1), axis=0).max())),
        len(_last_rounds(scenario, history)) - len(places),
        crowded,
    )
