"""[cost]: a loss around centres or observations, a model on rows, or the user's own gradients."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from netopt.core import randomness
from netopt.core.arrays import Floats, Ints
from netopt.core.costs import LOSSES, Costs, FunctionCosts, LocationCosts, OwnGradient
from netopt.core.models import CLASSIFIERS, MODELS, ModelCosts, Rows
from netopt.core.network import Network
from netopt.core.readings import Readings, Series
from netopt.scenario import values
from netopt.scenario.model import HeldCosts, recorded_costs
from netopt.scenario.own_code import own_function
from netopt.scenario.section import Section, shown
from netopt.scenario.sections.data import HELD_OUT, Observations, read_examples, read_series, read_values
from netopt.scenario.sections.readings import (
    READING_KEYS,
    has_changing_readings,
    read_readings,
    read_stored_series,
)
from netopt.scenario.size import check_size

_PARAMETERS = ("center", "weight", "delta")
_ROW_KEYS = ("data", "observations", "counts")


@dataclass(frozen=True)
class Setting:
    """What a cost is read against."""

    network: Network
    seed: int
    width: int | None
    """The dimension that other keys imply. None leaves it to the cost, and scalar if that is silent too."""
    alone: bool = False
    is_live: bool = False
    """Whether readings may come while it runs, so that none is needed now."""


@dataclass
class ReadCosts:
    held: HeldCosts
    width: int | None
    holdout: Rows | None = None
    classes: list[str] = field(default_factory=list)
    readings: Readings | None = None


def read_costs(cost: Section, setting: Setting, default: str = "quadratic") -> ReadCosts:
    name = cost.get("name", default)
    is_location = isinstance(name, str) and name in LOSSES and "gradients" not in cost
    if has_changing_readings(cost) and not is_location:
        raise cost.error("", f"readings that change need one of the losses {', '.join(LOSSES)}")
    if isinstance(name, str) and name in MODELS:
        return _read_model(cost, name, setting)
    if not (isinstance(name, str) and name in LOSSES):
        return _read_own(cost, setting)
    if "gradients" in cost:
        return _read_gradients(cost, name, setting)
    return _read_location(cost, name, setting)


def _read_location(cost: Section, name: str, setting: Setting) -> ReadCosts:
    network, drawn = setting.network, cost.table("random")
    cost.allow(["name", "random", *_PARAMETERS, *_ROW_KEYS, *READING_KEYS], f" for a {name} cost")
    drawn.allow(_PARAMETERS)
    changes = setting.is_live or has_changing_readings(cost)
    found = _read_rows(cost, setting, changes)
    widths = [found.rows.shape[1] if found and found.rows.shape[1] > 1 else None, setting.width]
    width = next(filter(None, [*widths, *(values.width(cost, key) for key in _PARAMETERS)]), None)
    check_size(cost, "", network.size, network.links, width or 1)
    center, weight, delta = (_parameter(cost, key, setting, width or 1) for key in _PARAMETERS)
    values.note_if_meant_by_agent(cost, "center", network)
    series = found if isinstance(found, Series) else None
    readings = read_readings(cost, name, weight, delta, series) if changes else None
    if found is None:
        holders = np.flatnonzero(~np.isnan(center).any(axis=1))
        costs = LocationCosts(name, center[holders], weight[holders], delta[holders])
        return ReadCosts(HeldCosts(costs, holders), width, readings=readings)
    if "observations" in cost and found.rows.shape[1] == 1 and set(np.bincount(found.owners)) <= {0, width}:
        # In a vector problem, a flat list of that length is one point.
        found = Observations(found.rows.reshape(-1, width or 1), found.owners[:: width or 1])
    if found.rows.shape[1] != (width or 1):
        raise cost.error(
            "", f"its rows have {found.rows.shape[1]} coordinate(s), but the problem has {width}"
        )
    if readings and series:
        return ReadCosts(recorded_costs(readings, None), width, readings=readings)
    holders, counts = np.unique(found.owners, return_counts=True)
    rows = found.rows[np.argsort(found.owners, kind="stable")]
    costs = LocationCosts(name, rows, weight[holders], delta[holders], counts)
    return ReadCosts(HeldCosts(costs, holders), width, readings=readings)


def _read_rows(cost: Section, setting: Setting, optional: bool) -> Observations | Series | None:
    """None where the agents have centres, or nothing yet."""
    network, data, sources = setting.network, cost.table("data"), ["center", "data", "observations"]
    if "series" in cost:
        cost.one_of("series", *sources)
        return read_stored_series(cost.table("series"), network, setting.width or 1)
    if "center" in cost.table("random"):
        if "data" in cost or "observations" in cost:
            raise cost.error("random.center", "cannot go with data or observations")
        return None
    if (optional and not any(key in cost for key in sources)) or cost.one_of(*sources) == "center":
        return None
    if "data" not in cost:
        return _inline_rows(cost, network)
    return (read_series if "time" in data else read_values)(data, network, setting.seed, setting.alone)


def _parameter(cost: Section, key: str, setting: Setting, dimension: int) -> Floats:
    """(agents, dimension): drawn, then overridden by what is given. A weight or delta left out is 1."""
    shape, drawn = (setting.network.size, dimension), cost.table("random")
    result = np.broadcast_to(np.nan if key == "center" else 1.0, shape)
    if key in drawn:
        bounds = values.numbers(drawn, key)
        if bounds.shape != (2,) or bounds[0] > bounds[1]:
            raise drawn.error(key, "must be [low, high]")
        share = randomness.uniform(setting.seed, key, np.arange(shape[0])[:, None], np.arange(dimension))
        result = bounds[0] * (1 - share) + bounds[1] * share
    if key in cost:
        given = values.per_agent(cost, key, setting.network, dimension)
        result = np.where(np.isnan(given), result, given)
    if key != "center" and (result <= 0).any():
        raise cost.error(key, f"must be positive, not {result.min():g}")
    return result


def _inline_rows(cost: Section, network: Network) -> Observations:
    """`observations`: a table by agent, or all the rows in one array with `counts` by agent."""
    if not isinstance(cost.get("observations"), Mapping):
        rows = values.numbers(cost, "observations", axes=2)
        rows = rows.reshape(len(np.atleast_1d(rows)), -1)
        counts = np.nan_to_num(values.per_agent(cost, "counts", network, 1)[:, 0])
        if (counts < 0).any() or (counts % 1).any() or counts.sum() != len(rows):
            raise cost.error("counts", f"must be whole numbers that add up to the {len(rows)} observations")
        return Observations(rows, np.repeat(np.arange(network.size), counts.astype(np.int64)))
    parts: list[Floats] = []
    owners: list[Ints] = []
    for owner, entry, name in values.by_agent(cost, "observations", network):
        rows = np.atleast_1d(values.numbers(entry, name, axes=2))
        parts.append(rows.reshape(len(rows), -1))
        owners.append(np.full(len(rows), owner))
        if parts[-1].shape[1] != parts[0].shape[1]:
            raise entry.error(
                name, f"has {parts[-1].shape[1]} column(s), but others have {parts[0].shape[1]}"
            )
    if not parts:
        raise cost.error("observations", "is empty")
    return Observations(np.concatenate(parts), np.concatenate(owners))


def _grouped(found: Observations) -> tuple[Ints, list[Floats]]:
    """The agents that have rows, and the rows of each."""
    order = np.argsort(found.owners, kind="stable")
    order = order[found.owners[order] != HELD_OUT]
    holders, first = np.unique(found.owners[order], return_index=True)
    return holders, np.split(found.rows[order], first[1:])


def _read_model(cost: Section, name: str, setting: Setting) -> ReadCosts:
    classifier = name in CLASSIFIERS
    cost.allow(["name", "l2", "intercept", "delta", "classes", "holdout", *_ROW_KEYS], f" for a {name} cost")
    listed = cost.get("classes", [])
    if not isinstance(listed, list | tuple):
        raise cost.error("classes", "must be a list of the classes, in order")
    classes = [values.name_of(cost, "classes", value) for value in listed]
    if cost.one_of("data", "observations") == "data":
        if "holdout" in cost:
            raise cost.error("holdout", "with `data`, give the share as data.holdout")
        data = cost.table("data")
        found = read_examples(
            data, setting.network, setting.seed, setting.alone, classes if classifier else None
        )
    else:
        found = _inline_examples(cost, setting.network, classes if classifier else None)
    if classifier and (len(found.classes) < 2 or (name == "logistic" and len(found.classes) > 2)):
        hint = "; use softmax, or data.positive_above to make two" if len(found.classes) > 2 else ""
        raise cost.error(
            "name",
            f"{name} cannot fit a label with {len(found.classes)} class(es), {shown(found.classes)}{hint}",
        )
    if not np.abs(found.rows).max() < 1e100:
        raise cost.error("", "its rows hold numbers beyond 1e100, too large to fit a model to")
    holders, parts = _grouped(found)
    costs = ModelCosts(
        name,
        [Rows(part[:, :-1], part[:, -1]) for part in parts],
        found.rows.shape[1] - 1,
        len(found.classes),
        cost.number("l2", 0.0, least=0.0),
        cost.positive("delta", 1.0),
        cost.flag("intercept", True),
    )
    if setting.width not in (None, costs.dimension):
        raise cost.error(
            "", f"the model has {costs.dimension} coordinates, but other keys have {setting.width}"
        )
    check_size(cost, "", setting.network.size, setting.network.links, costs.dimension)
    tested = found.rows[found.owners == HELD_OUT]
    holdout = Rows(tested[:, :-1], tested[:, -1]) if len(tested) else None
    return ReadCosts(HeldCosts(costs, holders), costs.dimension, holdout, found.classes)


def _inline_examples(cost: Section, network: Network, classes: list[str] | None) -> Observations:
    found = _inline_rows(cost, network)
    if found.rows.shape[1] < 2:
        raise cost.error("observations", "each row is the features and then the label")
    if "holdout" in cost:
        tested = values.numbers(cost, "holdout", axes=2)
        if tested.shape[1:] != found.rows.shape[1:]:
            raise cost.error(
                "holdout", f"must be rows of {found.rows.shape[1]} numbers, like the observations"
            )
        found.rows = np.concatenate([found.rows, tested])
        found.owners = np.concatenate([found.owners, np.full(len(tested), HELD_OUT)])
    if classes is not None:
        labels = found.rows[:, -1]
        if not np.isin(labels, np.arange(len(classes) or 10_000)).all():
            raise cost.error("observations", "a label is the position of its class: 0, 1, 2 and so on")
        found.classes = classes or [str(label) for label in range(max(int(labels.max()) + 1, 2))]
    return found


def _read_own(cost: Section, setting: Setting) -> ReadCosts:
    """One function for all, called with each agent's options and, with `data`, its rows."""
    function = own_function(cost, "name", "costs", [*LOSSES, *MODELS])
    cost.allow(["name", "options", "separable", "data"], " for a cost of your own (its keys go in `options`)")
    network, options, data = setting.network, cost.table("options"), cost.table("data")
    arguments: dict[int, dict[str, Any]] = {agent: {} for agent in range(network.size)}
    if "label" in data:
        classes: list[str] | None = [] if "positive_above" in data else None
        holders, parts = _grouped(read_examples(data, network, setting.seed, setting.alone, classes))
        given = [{"features": part[:, :-1], "labels": part[:, -1]} for part in parts]
        arguments = dict(zip(holders.tolist(), given, strict=True))
    elif "data" in cost:
        holders, parts = _grouped(read_values(data, network, setting.seed, setting.alone))
        given = [{"values": part[:, 0] if part.shape[1] == 1 else part} for part in parts]
        arguments = dict(zip(holders.tolist(), given, strict=True))
    for key, value in options.values.items():
        if isinstance(value, Mapping):
            own = {
                at: values.stored(entry, name) for at, entry, name in values.by_agent(options, key, network)
            }
        else:
            own = dict.fromkeys(arguments, values.stored(options, key))
        arguments = {agent: {**known, key: own[agent]} for agent, known in arguments.items() if agent in own}
    return _as_costs(
        cost, {agent: OwnGradient(function, own) for agent, own in arguments.items()}, setting.width
    )


def _read_gradients(cost: Section, name: str, setting: Setting) -> ReadCosts:
    """A function for each agent. Agents without one may have centres or observations."""
    functions = {
        agent: OwnGradient(own_function(entry, key, "costs"))
        for agent, entry, key in values.by_agent(cost, "gradients", setting.network)
    }
    rest = {key: value for key, value in cost.values.items() if key not in ("gradients", "separable")}
    if not rest.keys() - {"name"}:
        return _as_costs(cost, functions, setting.width)
    others = _read_location(Section(cost.source, rest, cost.prefix), name, setting)
    for position, agent in enumerate(others.held.holders.tolist()):
        alone = others.held.costs.take(np.array([position]))
        functions.setdefault(agent, OwnGradient(partial(_gradient_of, alone)))
    return _as_costs(cost, functions, others.width)


def _gradient_of(alone: Costs, x: Any) -> Floats:
    return alone.gradient_at(np.atleast_1d(x))[0]


def _as_costs(cost: Section, functions: dict[int, OwnGradient], width: int | None) -> ReadCosts:
    holders = sorted(functions)
    costs = FunctionCosts([functions[i] for i in holders], width is not None, cost.flag("separable", False))
    return ReadCosts(HeldCosts(costs, np.array(holders, dtype=np.int64)), width)
