"""A run of any size, boiled down to the few thousand numbers that its figures show."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from pathlib import Path

import numpy as np

from netopt.analysis.tracking import Tracking
from netopt.analysis.trimming import Fates, fates_of_lies, lies_to_honest, stop_rounds
from netopt.analysis.verdict import judge
from netopt.core.arrays import Bools, Floats, Ints, mask_of
from netopt.core.models import ModelCosts, Rows
from netopt.errors import InputError
from netopt.records import layout
from netopt.records.reader import StoredRun
from netopt.report.absences import Absences
from netopt.report.sampling import affordable, early_and_late, some_of
from netopt.report.stored_verdict import Fields, read_verdict
from netopt.report.timeline import Timeline, timeline_of

_ROUNDS = 400
_VALUES_READ = 60_000_000
_CRASHES_PLACED = 20
_ABSENCES_PLACED = 10
_LYING_LINKS = 1_000
_SLOTS_A_ROUND = 50_000
_SCORED_ROUNDS, _SCORED_AGENTS, _SCORED_ROWS = 80, 32, 5_000
_SCORING_PRODUCTS = 1_000_000_000


@dataclass(frozen=True)
class Lies:
    rounds: Ints
    fates: Fates
    links: int
    """How many links lead from a liar to an honest agent. `fates` may follow fewer."""


@dataclass(frozen=True)
class Scores:
    name: str
    rounds: Ints
    values: Floats
    """(rounds, agents)"""
    present: Bools
    """Likewise. The value of an agent that is away means nothing."""
    rows: int
    all_rows: int
    is_stored: bool = False
    """Whether they are the verdict's, which has only the worst of a few agents."""


class Digest:
    """`rounds` are the rounds shown. Values are those of one `coordinate`, but the spread is over all."""

    def __init__(self, stored: StoredRun, coordinate: int | None = None) -> None:
        self.scenario, self.history = scenario, history = stored.scenario, stored.history
        folder = stored.folder or Path()
        manifest = Fields(stored.manifest, f"{folder / layout.MANIFEST}: ")
        self.title: str = manifest.get("title", str, "a run")
        self.runtime: str = manifest.get("runtime", str, "")
        self.verdict = (
            None
            if stored.verdict is None
            else read_verdict(stored.verdict, scenario, str(folder / layout.VERDICT))
        )
        self.stop_rounds = stop_rounds(scenario, history)
        self.stopped = (self.stop_rounds <= history.rounds) & ~scenario.byzantine
        self.honest = ~scenario.byzantine & ~self.stopped
        self.crashes_shown = some_of(np.flatnonzero(self.stopped), _CRASHES_PLACED)
        self.set_aside = mask_of(np.array(list(history.set_aside), dtype=np.int64), len(self.honest))
        self.absences = Absences.of(history)
        self.came_back = mask_of(self.absences.agents, len(self.honest)) & ~scenario.byzantine
        self.returns_shown = some_of(np.flatnonzero(self.came_back & self.honest), _ABSENCES_PLACED)
        self.rows = self._choose_rows()
        self.rounds = history.kept[self.rows]
        self.last_range = self._range(-1)
        """(low or high, dimension), over the honest agents that are not away."""
        self.coordinate, self.why_coordinate = self._choose_coordinate(coordinate)
        self.low, self.high, self.spread = np.array([self._summary(row) for row in self.rows]).T

    def values_of(self, agents: Ints) -> Floats:
        """(rounds, agents)"""
        return self.history.estimates[self.rows[:, None], agents, self.coordinate]

    @property
    def band(self) -> Floats | None:
        return self.verdict.band.interval[self.coordinate] if self.verdict and self.verdict.band else None

    @property
    def bound(self) -> Floats | None:
        return (
            self.verdict.bound[self.coordinate] if self.verdict and self.verdict.bound is not None else None
        )

    def _choose_rows(self) -> Ints:
        kept, most = self.history.kept, affordable(_VALUES_READ, self.scenario.start.size, _ROUNDS)
        last_words = np.searchsorted(kept, self.stop_rounds[self.crashes_shown][: most // 2]) - 1
        away = self.absences
        shown = some_of(
            np.flatnonzero(np.isin(away.agents, self.returns_shown)), min(_ABSENCES_PLACED, most // 4)
        )
        # The rows on both sides of each departure and return, so that no short absence falls between two.
        turns = np.searchsorted(kept, np.append(away.first[shown], away.back[shown]))
        events = np.concatenate([last_words, turns - 1, turns]).clip(0, len(kept) - 1)
        return np.union1d(early_and_late(len(kept), most), events)

    def _present(self, row: int) -> Bools:
        """The honest survivors, without those that are away."""
        present = self.honest.copy()
        present[self.absences.in_round(self.history.kept[row])] = False
        return present

    def _range(self, row: int) -> Floats:
        if not (present := self._present(row)).any():
            return np.full((2, self.scenario.dimension), np.nan)
        values, counted = self.history.estimates[row], present[:, None]
        return np.array(
            [values.min(0, where=counted, initial=np.inf), values.max(0, where=counted, initial=-np.inf)]
        )

    def _summary(self, row: int) -> tuple[float, float, float]:
        low, high = self._range(row)
        anybody = self._present(row).any()
        spread = np.nan_to_num(high - low, nan=np.inf, posinf=np.inf).max() if anybody else np.nan
        return low[self.coordinate], high[self.coordinate], spread

    def _choose_coordinate(self, asked: int | None) -> tuple[int, str]:
        dimension = self.scenario.dimension
        if asked is not None:
            if not isinstance(asked, Integral) or not 0 <= asked < dimension:
                has = f"coordinates 0 to {dimension - 1}" if dimension > 1 else "only coordinate 0"
                raise InputError(f"coordinate: {asked!r} is out of range: this run has {has}")
            return int(asked), "as asked"
        (low, high), (first_low, first_high) = self.last_range, self._range(0)
        verdict = self.verdict
        if verdict and not verdict.checks.get("agreement", True):
            sizes, why = high - low, "where the honest agents end furthest apart"
        elif verdict and verdict.band and not verdict.checks.get("interval", True):
            floor, ceiling = verdict.band.interval.T
            sizes, why = np.maximum(floor - low, high - ceiling), f"the furthest outside {verdict.band.name}"
        else:
            sizes = np.maximum(high, first_high) - np.minimum(low, first_low)
            why = "where the honest estimates moved most"
        return int(np.argmax(sizes)), why

    @cached_property
    def timeline(self) -> Timeline | None:
        """None for a run with no absence, held message or omission."""
        return timeline_of(self.scenario, self.history, self.absences, self.stop_rounds)

    @cached_property
    def tracking(self) -> Tracking | None:
        """The verdict does not store each time's figures. Finding them again runs no code of the record's."""
        return judge(self.scenario, self.history).tracking if self.verdict and self.scenario.series else None

    @cached_property
    def lies(self) -> Lies | None:
        """None if no liar was heard, or the messages were not kept."""
        scenario, history, network = self.scenario, self.history, self.scenario.network
        every = lies_to_honest(scenario)
        if not (len(every) and history.rounds and history.has_messages):
            return None
        rows = self.rows[self.rounds < history.rounds]
        degree = network.in_degree[network.receivers[scenario.lying_links[every]]].mean()
        places = some_of(every, affordable(_SLOTS_A_ROUND, int(degree), _LYING_LINKS))
        fates = fates_of_lies(scenario, history, rows, places, self.coordinate)
        return Lies(history.kept[rows] + 1, fates, len(every)) if fates.due.any() else None

    @cached_property
    def scores(self) -> Scores | None:
        """Accuracy or error by round, for a model."""
        held = self.scenario.held
        if (model := self.scenario.learner) and self.verdict and (curve := self.verdict.curve) is not None:
            rounds, worst, tested = (
                curve[:, 0].astype(np.int64),
                curve[:, 1:],
                len(self.scenario.holdout or ()),
            )
            return Scores(model.score_name, rounds, worst, np.isfinite(worst), tested, tested, is_stored=True)
        if not (held and isinstance(costs := held.costs, ModelCosts) and self.honest.any()):
            return None
        every = self.scenario.holdout or Rows.joined(
            costs.take(np.flatnonzero(self.honest[held.holders])).rows
        )
        agents = some_of(np.flatnonzero(self.honest), _SCORED_AGENTS)
        rows = self.rows[early_and_late(len(self.rows), _SCORED_ROUNDS)]
        most = affordable(_SCORING_PRODUCTS, len(agents) * len(rows) * costs.dimension, _SCORED_ROWS)
        examples = every.take(some_of(np.arange(len(every)), most))
        values = [[costs.score(x, examples) for x in self.history.estimates[row, agents]] for row in rows]
        present = ~self.absences.table(self.history.kept[rows], agents)
        return Scores(
            costs.score_name, self.history.kept[rows], np.array(values), present, len(examples), len(every)
        )
