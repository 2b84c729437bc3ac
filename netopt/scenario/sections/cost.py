"""[cost]: a loss around centres or observations, or the user's own gradients. Models are in `models`."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from netopt.core import randomness
from netopt.core.arrays import Floats
from netopt.core.costs import LOSSES, Costs, FunctionCosts, LocationCosts, OwnGradient
from netopt.core.models import MODELS
from netopt.core.readings import Series
from netopt.scenario import values
from netopt.scenario.model import HeldCosts, recorded_costs
from netopt.scenario.own_code import OwnCode, own_function
from netopt.scenario.section import Section
from netopt.scenario.sections.data import read_examples, read_series, read_values
from netopt.scenario.sections.models import read_linear_model, read_neural_model
from netopt.scenario.sections.observations import Observations, inline_rows
from netopt.scenario.sections.readings import (
    READING_KEYS,
    has_changing_readings,
    read_readings,
    read_stored_series,
)
from netopt.scenario.sections.setting import ReadCosts, Setting
from netopt.scenario.size import check_size

_PARAMETERS = ("center", "weight", "delta")
_ROW_KEYS = ("data", "observations", "counts")


def read_costs(cost: Section, setting: Setting, default: str = "quadratic") -> ReadCosts:
    name = cost.get("name", default)
    is_location = isinstance(name, str) and name in LOSSES and "gradients" not in cost and "model" not in cost
    if has_changing_readings(cost) and not is_location:
        raise cost.error("", f"readings that change need one of the losses {', '.join(LOSSES)}")
    if "model" in cost:
        return read_neural_model(cost, setting)
    if isinstance(name, str) and name in MODELS:
        return read_linear_model(cost, name, setting)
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
        return inline_rows(cost, network)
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


def _read_own(cost: Section, setting: Setting) -> ReadCosts:
    """One function for all, called with each agent's options and, with `data`, its rows."""
    function = own_function(cost, "name", "costs", [*LOSSES, *MODELS])
    cost.allow(
        ["name", "options", "separable", "stochastic", "data"],
        " for a cost of your own (its keys go in `options`)",
    )
    network, options, data = setting.network, cost.table("options"), cost.table("data")
    arguments: dict[int, dict[str, Any]] = {agent: {} for agent in range(network.size)}
    if "label" in data:
        classes: list[str] | None = [] if "positive_above" in data else None
        holders, parts = read_examples(data, network, setting.seed, setting.alone, classes).by_agent()
        given = [{"features": part[:, :-1], "labels": part[:, -1]} for part in parts]
        arguments = dict(zip(holders.tolist(), given, strict=True))
    elif "data" in cost:
        holders, parts = read_values(data, network, setting.seed, setting.alone).by_agent()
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
    rest = {
        key: value
        for key, value in cost.values.items()
        if key not in ("gradients", "separable", "stochastic")
    }
    if not rest.keys() - {"name"}:
        return _as_costs(cost, functions, setting.width)
    others = _read_location(Section(cost.source, rest, cost.prefix), name, setting)
    for position, agent in enumerate(others.held.holders.tolist()):
        alone = others.held.costs.take(np.array([position]))
        functions.setdefault(agent, OwnGradient(partial(_gradient_of, alone)))
    return _as_costs(cost, functions, others.width)


def _gradient_of(alone: Costs, x: Any) -> Floats:
    return alone.gradient_at(np.atleast_1d(x))[0]


def _takes_rng(own: OwnGradient) -> bool:
    """Unless it brings a generator of its own, as an option or a default."""
    try:
        function = own.function.function if isinstance(own.function, OwnCode) else own.function
        parameter = inspect.signature(function).parameters.get("rng")
    except (ValueError, TypeError):  # It is built in, or is a record's and may not be loaded.
        return False
    has_none = parameter and (parameter.default is None or parameter.default is parameter.empty)
    return bool(has_none) and "rng" not in own.arguments


def _as_costs(cost: Section, functions: dict[int, OwnGradient], width: int | None) -> ReadCosts:
    holders = sorted(functions)
    own = [replace(functions[i], takes_rng=_takes_rng(functions[i])) for i in holders]
    costs = FunctionCosts(
        own, width is not None, cost.flag("separable", False), cost.flag("stochastic", False)
    )
    return ReadCosts(HeldCosts(costs, np.array(holders, dtype=np.int64)), width)
