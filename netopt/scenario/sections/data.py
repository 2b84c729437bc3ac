"""[cost.data]: rows of a table, cleaned and dealt out to the agents."""

import re
from dataclasses import dataclass, field

import numpy as np

from netopt.core import randomness
from netopt.core.arrays import Bools, Floats, Ints
from netopt.core.network import Network
from netopt.core.readings import LARGEST_READING, Series
from netopt.errors import InputError, suggestion
from netopt.formats.dates import read_times
from netopt.formats.messages import quoted
from netopt.formats.numerals import is_missing
from netopt.formats.table import Table, read_table
from netopt.scenario import values
from netopt.scenario.section import FILE_KEYS, Section
from netopt.scenario.sections.labels import read_labels
from netopt.scenario.sections.readings import series_of

HELD_OUT = -1
_NO_AGENT = -2
_UNDEALT = -3
_COMMON_KEYS = ("file", "files", "agent", "split", "missing", *FILE_KEYS)
_MODEL_KEYS = ("label", "features", "ignore", "positive_above", "skew", "holdout", "standardize")
_TIME_KEYS = ("time", "time_format", "rounds_per_time")
_DIGIT = re.compile(r"\d")


@dataclass
class Observations:
    """One row an observation; for a model its last column is the label. `owners` are agents or HELD_OUT."""

    rows: Floats
    owners: Ints
    classes: list[str] = field(default_factory=list)

    def keep(self, kept: Bools) -> None:
        self.rows, self.owners = self.rows[kept], self.owners[kept]


def read_values(data: Section, network: Network, seed: int, alone: bool) -> Observations:
    """The `value` column or columns."""
    if stray := next((key for key in _TIME_KEYS if key in data), None):
        raise data.error(stray, "needs a column of times as `time`, and a built-in loss such as quadratic")
    data.allow([*_COMMON_KEYS, "value"])
    columns = _value_columns(data)
    tables = _open(data, network, columns, alone)
    found = Observations(_numbers(tables, columns), _owners(data, tables, network))
    policy = data.choice("missing", ("drop", "mean", "error"), "drop")
    _drop_unusable(data, found, tables, columns, policy, labelled=False)
    _deal(data, found, network.size, seed)
    _fill_missing(data, found, columns)
    return found


def _value_columns(data: Section) -> list[str]:
    if not (columns := data.texts("value")):
        raise data.error("value", "is missing: name the column that holds the observations")
    return columns


def read_series(data: Section, network: Network, seed: int, alone: bool) -> Series:
    """The `value` column or columns, by the `time` column."""
    data.allow([*_COMMON_KEYS, "value", *_TIME_KEYS])
    columns, time = _value_columns(data), data.text("time")
    tables = _open(data, network, [*columns, time], alone)
    if alone and "files" in data and len(tables) < len(data.table("files").values):
        raise data.error("time", "needs every agent's times; `netopt provision` gives them to each host")
    form = data.text("time_format") if "time_format" in data else None
    times = read_times([table for _, table in tables], time, form)
    rows = np.column_stack([_numbers(tables, columns), times.seconds])
    found = Observations(rows, _owners(data, tables, network))
    policy = data.choice("missing", ("drop", "error"), "drop")
    _drop_unusable(data, found, tables, [*columns, time], policy, labelled=True)
    _deal(data, found, network.size, seed)
    if np.abs(found.rows).max() > LARGEST_READING:
        raise data.error("value", f"holds a number beyond {LARGEST_READING:g}, which is no reading")
    return series_of(data, found.rows[:, -1], times.is_dated, found.owners, found.rows[:, :-1])


def read_examples(
    data: Section, network: Network, seed: int, alone: bool, classes: list[str] | None
) -> Observations:
    """Features and a label. `classes` is None for a regression, and empty to take them from the rows."""
    data.allow([*_COMMON_KEYS, *_MODEL_KEYS])
    label = data.text("label")
    tables = _open(data, network, [label, *data.texts("features")], alone)
    first, every = tables[0][1], [table for _, table in tables]
    features = data.texts("features") or _other_columns(data, every, label)
    if not features or first.header(label) in map(first.header, features):
        raise data.error("features", "there must be at least one feature, and the label cannot be one")
    try:
        inputs = _numbers(tables, features)
    except InputError as error:
        raise InputError(f"{error} (to leave a column out, list it in {data.prefix}ignore)") from None
    labels, classes = read_labels(data, every, label, classes)
    found = Observations(np.column_stack([inputs, labels]), _owners(data, tables, network), classes)
    policy = data.choice("missing", ("drop", "mean", "error"), "mean")
    _drop_unusable(data, found, tables, [*features, label], policy, labelled=True)
    _hold_out(data, found, seed)
    _deal(data, found, network.size, seed)
    _fill_missing(data, found, features)
    if data.flag("standardize", False):
        training = found.rows[found.owners != HELD_OUT, :-1]
        constant = np.ptp(training, axis=0) == 0
        found.rows[:, :-1] -= training.mean(axis=0)
        found.rows[:, :-1] /= np.where(constant, 1.0, training.std(axis=0))
    return found


def _open(data: Section, network: Network, columns: list[str], alone: bool) -> list[tuple[int, Table]]:
    """Each table with its owner. An agent that runs `alone` need not have the others' files."""
    options = data.file_options()
    if data.one_of("file", "files") == "file":
        if "agent" in data and "split" in data:
            raise data.error("split", "cannot go with `agent`: rows go to agents one way or the other")
        if "agent" not in data and "split" not in data:
            raise data.error("", 'say whose rows these are: agent = "a column", or split = "even"')
        tables = [(_UNDEALT, read_table(data.path("file"), columns=columns + data.texts("agent"), **options))]
    else:
        data.one_of("files", "agent", "split")
        tables = [
            (owner, read_table(entry.path(name), columns=columns, **options))
            for owner, entry, name in values.by_agent(data, "files", network)
            if not alone or (data.source.folder / str(entry.get(name))).exists()
        ]
        if not tables:
            raise data.error("files", "names no file that exists")
    for _, table in tables:
        data.source.notes.extend(table.notes)
    return tables


def _numbers(tables: list[tuple[int, Table]], columns: list[str]) -> Floats:
    return np.concatenate([np.column_stack([table.numbers(c) for c in columns]) for _, table in tables])


def _other_columns(data: Section, tables: list[Table], label: str) -> list[str]:
    """The default features. A column of words is a remark, but one with any digit may be mistyped numbers."""
    first, features = tables[0], []
    unused = {first.header(column) for column in (label, *data.texts("agent"), *data.texts("ignore"))}
    for header in (header for header in first.headers if header not in unused):
        cells = [cell for table in tables for cell in table.texts(header)]
        if any(map(_DIGIT.search, cells)) or all(map(is_missing, cells)):
            features.append(header)
        else:
            data.source.notes.append(
                f"{first.path}: column {quoted(header)} holds no numbers, so it is not a feature"
            )
    return features


def _owners(data: Section, tables: list[tuple[int, Table]], network: Network) -> Ints:
    if "agent" not in data:
        return np.concatenate([np.full(len(table), owner) for owner, table in tables])
    table = tables[0][1]
    names = table.names(data.text("agent"))
    owners = np.array([network.index.get(name, _NO_AGENT) for name in names], dtype=np.int64)
    if (stray := np.flatnonzero(owners == _NO_AGENT)).size:
        name, count = names[stray[0]], len({names[row] for row in stray})
        data.source.notes.append(
            f"{table.place(int(stray[0]), data.text('agent'))}: left out {len(stray)} row(s) of {count} "
            f"agent(s) that the graph does not have, such as {name!r}{suggestion(name, network.names)}"
        )
    return owners


def _drop_unusable(
    data: Section,
    found: Observations,
    tables: list[tuple[int, Table]],
    columns: list[str],
    policy: str,
    labelled: bool,
) -> None:
    missing = np.isnan(found.rows) & (found.owners != _NO_AGENT)[:, None]
    if policy == "error" and missing.any():
        row, column = map(int, np.argwhere(missing)[0])
        for _, table in tables:
            if row < len(table):
                raise InputError(f'{table.place(row, columns[column])}: is missing, and missing = "error"')
            row -= len(table)
    # A label is never made up, whatever the policy for the features.
    dropped = missing.any(axis=1) if policy == "drop" else missing[:, -1] & labelled
    if dropped.any():
        data.source.notes.append(
            f"{data.prefix}missing: dropped {dropped.sum()} row(s) "
            f"with {missing[dropped].sum()} missing cell(s)"
        )
    found.keep(~dropped & (found.owners != _NO_AGENT))
    if not len(found.rows):
        raise data.error("", f"{tables[0][1].path} has no usable row for any agent of the graph")


def _hold_out(data: Section, found: Observations, seed: int) -> None:
    """The same share of each agent's rows, so that none is left with nothing."""
    share = data.number("holdout", 0.0, 0.0, 0.9)
    order = randomness.permutation(seed, "holdout", len(found.owners))
    order = order[np.argsort(found.owners[order], kind="stable")]
    owners = found.owners[order]
    first, last = np.searchsorted(owners, owners), np.searchsorted(owners, owners, side="right")
    found.owners[order[np.arange(len(order)) - first < np.floor(share * (last - first))]] = HELD_OUT


def _deal(data: Section, found: Observations, agents: int, seed: int) -> None:
    if "skew" in data and data.get("split", "") != "skewed":
        raise data.error("skew", 'needs split = "skewed"')
    if "split" not in data:
        return
    rows = np.flatnonzero(found.owners == _UNDEALT)
    if len(rows) < agents:
        raise data.error("split", f"{len(rows)} rows are too few for {agents} agents")
    rows = rows[randomness.permutation(seed, "split", len(rows))]
    owners = np.arange(len(rows)) % agents
    if data.choice("split", ("even", "skewed")) == "skewed":
        # That share of the rows is dealt in label order, so most of an agent's rows have one label.
        count = int(data.number("skew", 0.8, 0.0, 1.0) * len(rows))
        rows[:count] = rows[np.argsort(found.rows[rows[:count], -1], kind="stable")]
        owners[:count].sort()
    found.owners[rows] = owners


def _fill_missing(data: Section, found: Observations, columns: list[str]) -> None:
    missing = np.isnan(found.rows)
    for column in np.flatnonzero(missing.any(axis=0)):
        known = found.rows[~missing[:, column] & (found.owners != HELD_OUT), column]
        if not known.size:
            raise data.error("", f"column {columns[column]!r} has no value in any training row")
        found.rows[missing[:, column], column] = known.mean()
    if missing.any():
        data.source.notes.append(
            f"{data.prefix}missing: filled {missing.sum()} missing cell(s) in {missing.any(axis=1).sum()} "
            "row(s) with their column's mean"
        )
