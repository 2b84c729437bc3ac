"""A resolved scenario written out again, as files that load to the same bits with nothing else at hand.

Records, provisioned hosts and containers all hold such a bundle. It is an ordinary scenario: defaults are
spelled out, and arrays too large to read go to .npy files beside it.
"""

import datetime
import io
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from netopt.core.algorithms import ALGORITHMS
from netopt.core.arrays import Floats, Ints
from netopt.core.attacks.situation import ByReceiver, Line
from netopt.core.constraints import Ball, Box, Constraint, HalfSpace
from netopt.core.costs import FunctionCosts, LocationCosts
from netopt.core.models import Learner, ModelCosts, Rows
from netopt.core.readings import Readings
from netopt.core.tunnels import END_OF_PATH, Tunnels
from netopt.neural import NeuralCosts
from netopt.scenario.model import NEVER, HeldCosts, Lie, Scenario
from netopt.scenario.own_code import OwnCode, reference_of

SCENARIO_FILE = "scenario.toml"
_READABLE = 2000


def bundle(scenario: Scenario) -> dict[str, bytes]:
    """File names and contents: scenario.toml, its arrays, and modules that lay beside the original."""
    import tomli_w

    writer = _Writer(scenario)
    text = tomli_w.dumps(writer.plain(writer.document(), "array"))
    return {SCENARIO_FILE: text.encode(), **writer.files}


class _Writer:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.network = scenario.network
        self.files: dict[str, bytes] = {}
        self.inline = 0

    def document(self) -> dict[str, Any]:
        s = self.scenario
        started = np.flatnonzero(~np.isnan(s.start).any(axis=1))
        cuts = [
            {
                "from": self.name(cut.sender),
                "to": self.name(cut.receiver),
                "round": cut.round,
                "until_round": cut.until_round if cut.until_round < NEVER else None,
            }
            for cut in s.cuts
        ]
        faults = [self.lie(lie) for lie in s.lies] + [
            {
                "agents": self.names(crash.agents),
                "freeze" if crash.freeze else "crash": crash.round,
                "delivers_to": self.names(np.intersect1d(crash.delivers_to, self.reached_by(crash.agents))),
                "restart": crash.restart if crash.restart < NEVER else None,
            }
            for crash in (*s.crashes, *s.later_crashes)
        ]
        return {
            "rounds": "forever" if s.is_endless else s.rounds,
            "seed": s.seed,
            "tolerance": s.tolerance,
            "dimension": s.dimension if s.vector else None,
            "keep_every": None if s.is_endless else s.stride,
            "graph": self.graph(),
            "algorithm": {
                "name": s.algorithm.name if s.algorithm.name in ALGORITHMS else s.algorithm.rule,
                "f": s.f,
                "local": s.local or None,
                "step": asdict(s.step),
                "momentum": s.algorithm.momentum or None,
                "state": None if s.algorithm.name in ALGORITHMS else s.algorithm.state or None,
                "options": s.options or None,
            },
            "constraint": self.constraint(s.constraint),
            "cost": self.changing_cost(s.readings) if s.readings else s.held and self.cost(s.held),
            "start": {"values": self.per_agent(started, s.start[started])},
            "fault": faults or None,
            "network": {
                **asdict(s.links),
                "max_age": s.links.max_age if s.links.max_age or s.links.period else None,
                "start": None
                if s.links.start is None
                else datetime.datetime.fromtimestamp(s.links.start, datetime.UTC),
                "cut": cuts or None,
                "taps": self.names(s.taps) if len(s.taps) else None,
            },
            "expect": s.expect or None,
        }

    def name(self, agent: int) -> str:
        return self.network.names[agent]

    def names(self, agents: Ints) -> Any:
        return np.array(self.network.named(agents), dtype=str)

    def point(self, coordinates: Floats) -> Any:
        return coordinates if (coordinates != coordinates[0]).any() else float(coordinates[0])

    def per_agent(self, agents: Ints, rows: Floats) -> Any:
        if len(agents) <= _READABLE:
            return {self.name(agent): self.point(row) for agent, row in zip(agents, rows, strict=True)}
        matrix = np.full((self.network.size, rows.shape[1]), np.nan)
        matrix[agents] = rows
        return matrix

    def shared(self, agents: Ints, rows: Floats) -> Any:
        return self.point(rows[0]) if len(rows) and (rows == rows[0]).all() else self.per_agent(agents, rows)

    def graph(self) -> dict[str, Any]:
        network = self.network
        numbered = all(name == str(position) for position, name in enumerate(network.names))
        edges = np.column_stack([network.senders, network.receivers]).astype(np.int32)
        # The two directions of a tunnel may round their deliveries differently.
        directed = network.directed or bool(self.scenario.tunnels and network.delivery is not None)
        listed = slice(None) if directed else edges[:, 0] < edges[:, 1]
        edges, delivery = edges[listed], network.delivery
        graph = {
            "agents": network.size if numbered else self.names(np.arange(network.size)),
            "directed": directed,
            "edges": [network.named(edge) for edge in edges] if edges.size <= _READABLE else edges,
            "delivery": None if delivery is None else delivery[listed],
            "tunnels": self.scenario.tunnels and self.tunnels(self.scenario.tunnels),
        }
        if self.scenario.algorithm.weighted and not np.array_equal(self.scenario.degrees, network.in_degree):
            heard = np.unique(network.senders)
            graph["degrees"] = self.per_agent(heard, self.scenario.degrees[heard, None].astype(float))
        return graph

    def tunnels(self, tunnels: Tunnels) -> Any:
        if len(tunnels.agents) <= _READABLE:
            return [self.network.named(path) for path in tunnels.paths()]
        return np.insert(tunnels.agents, tunnels.offsets[1:], END_OF_PATH).astype(np.int32)

    def constraint(self, constraint: Constraint) -> dict[str, Any] | None:
        if isinstance(constraint, Box):
            bounds = {"lower": self.point(constraint.lower), "upper": self.point(constraint.upper)}
            return None if constraint.unbounded else bounds
        if isinstance(constraint, Ball | HalfSpace):
            return {"ball" if isinstance(constraint, Ball) else "half_space": asdict(constraint)}
        return {"simplex": constraint.total}

    def cost(self, held: HeldCosts) -> dict[str, Any]:
        costs, holders = held.costs, held.holders
        if isinstance(costs, FunctionCosts):
            return self.functions(costs, holders)
        if isinstance(costs, Learner):
            holdout = self.scenario.holdout
            return {
                **self.model(costs),
                "batch": costs.batch,
                "weight": None if costs.weight is None else self.per_agent(holders, costs.weight[:, None]),
                "classes": list(self.scenario.classes) or None,
                "holdout": _labelled(holdout) if holdout else None,
                **self.rows(
                    holders, _labelled(Rows.joined(costs.rows)), np.array(list(map(len, costs.rows)))
                ),
            }
        assert isinstance(costs, LocationCosts)
        table = {
            "name": costs.name,
            **{key: self.shared(holders, getattr(costs, key)) for key in ("weight", "delta")},
        }
        if costs.counts is None:
            return table | {"center": self.per_agent(holders, costs.centers)}
        return table | self.rows(
            holders, costs.centers if self.scenario.vector else costs.centers[:, 0], costs.counts
        )

    def model(self, costs: Learner) -> dict[str, Any]:
        if isinstance(costs, ModelCosts):
            return {"name": costs.name, "l2": costs.l2, "delta": costs.delta, "intercept": costs.intercept}
        assert isinstance(costs, NeuralCosts)
        plan = costs.blueprint
        shapes = {
            "shape": plan.shape,
            "label_shape": plan.label_shape,
            "integers": plan.takes_integers or None,
        }
        return {"model": plan.make, "loss": plan.loss, "l2": costs.l2, **shapes}

    def changing_cost(self, readings: Readings) -> dict[str, Any]:
        s, series = self.scenario, readings.series
        known = np.flatnonzero(~np.isnan(s.start).any(axis=1))
        table = (self.cost(s.held) if s.held and not series else {}) | {
            "name": readings.loss,
            **{key: self.shared(known, getattr(readings, key)[known]) for key in ("weight", "delta")},
            "window": readings.window,
            "expires": readings.expires if readings.expires < math.inf else None,
        }
        if series:
            rows = np.column_stack([series.owners, series.time_of, series.rows])
            table["series"] = {
                "times": series.times,
                "dated": series.is_dated,
                "rounds_per_time": series.rounds_per_time,
                "rows": rows if len(rows) else None,
            }
        return table

    def rows(self, holders: Ints, rows: Floats, counts: Ints) -> dict[str, Any]:
        if len(holders) == 1 or rows.size <= _READABLE:
            parts = np.split(rows, np.cumsum(counts)[:-1])
            return {"observations": dict(zip(self.network.named(holders), parts, strict=True))}
        return {"observations": rows, "counts": self.per_agent(holders, counts[:, None].astype(float))}

    def functions(self, costs: FunctionCosts, holders: Ints) -> dict[str, Any]:
        own = dict(zip(self.network.named(holders), costs.functions, strict=True))
        table: dict[str, Any] = {
            "separable": costs.declared_separable,
            "stochastic": costs.is_stochastic or None,
        }
        if not (costs.functions and costs.functions[0].arguments):
            return table | {"gradients": {name: gradient.function for name, gradient in own.items()}}
        options = {
            key: {name: self.argument(gradient.arguments[key], key) for name, gradient in own.items()}
            for key in costs.functions[0].arguments
        }
        return table | {"name": costs.functions[0].function, "options": options}

    def argument(self, value: Any, key: str) -> Any:
        """An array must come back as an array, so however small it goes to a file."""
        return self.spill(value, key) if isinstance(value, np.ndarray) else value

    def lie(self, lie: Lie) -> dict[str, Any]:
        table: dict[str, Any] = {"agents": self.names(lie.agents), "attack": lie.attack.name}
        table["from_round"] = lie.from_round if lie.from_round > 1 else None
        table["until_round"] = lie.until_round if lie.until_round < NEVER else None
        if lie.attack.function:
            own = {
                "attack": lie.attack.function,
                "omniscient": lie.attack.omniscient,
                "options": lie.parameters,
            }
            return table | own
        if lie.attack.name == "fake-cost" and lie.false_costs:
            table["cost"] = self.cost(lie.false_costs)
        return table | {key: self.parameter(key, value, lie) for key, value in lie.parameters.items()}

    def parameter(self, key: str, value: Any, lie: Lie) -> Any:
        if isinstance(value, ByReceiver):
            told = np.isin(value.receivers, self.reached_by(lie.agents))
            return dict(
                zip(
                    self.network.named(value.receivers[told]),
                    map(self.point, value.values[told]),
                    strict=True,
                )
            )
        if key == "messages":
            return [self.line(line, lie) for line in value]
        if key in ("high_to", "target"):
            return self.names(value) if key == "high_to" else self.name(value)
        return self.point(value) if isinstance(value, np.ndarray) else value

    def line(self, line: Line, lie: Lie) -> dict[str, Any]:
        to = None if line.to is None else self.names(np.intersect1d(line.to, self.reached_by(lie.agents)))
        return {
            "round": line.round,
            "to": to,
            "estimate": self.point(line.estimate),
            "gradient": self.point(line.gradient),
        }

    def reached_by(self, agents: Ints) -> Ints:
        return self.network.receivers[np.isin(self.network.senders, agents)]

    def plain(self, value: Any, key: str) -> Any:
        """What TOML can hold: no None, small arrays as lists, large ones as files, functions by name."""
        if isinstance(value, Mapping):
            named = key not in ("observations", "center", "values", "weight", "delta", "estimate", "gradient")
            return {
                str(k): self.plain(v, str(k) if named else key) for k, v in value.items() if v is not None
            }
        if isinstance(value, list | tuple):
            return [self.plain(item, key) for item in value]
        if isinstance(value, np.ndarray):
            if value.size > _READABLE or (value.size and self.inline > 50 * _READABLE):
                return self.spill(value, key)
            self.inline += value.size
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        if callable(value):
            return self.code(value)
        return value if isinstance(value, str | int | float | datetime.datetime) else repr(value)

    def spill(self, array: Any, key: str) -> str:
        stem = key if key.isascii() and key.isidentifier() else "array"
        name = f"{stem}-{len(self.files)}.npy"
        stream = io.BytesIO()
        np.save(stream, array, allow_pickle=False)
        self.files[name] = stream.getvalue()
        return name

    def code(self, function: Callable[..., Any]) -> str:
        if isinstance(function, OwnCode) and function.file:
            self.files[function.file.name] = function.file.read_bytes()
        return reference_of(function)


def _labelled(rows: Rows) -> Any:
    """In half the space, if that loses nothing."""
    table = np.column_stack([rows.features, rows.labels])
    return (
        single
        if table.size > _READABLE and np.array_equal(single := table.astype(np.float32), table)
        else table
    )
