"""What `netopt.run` returns."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from netopt.analysis.verdict import Judgement
from netopt.api import describe
from netopt.api.record import Record
from netopt.core.arrays import Floats, Ints
from netopt.core.history import History
from netopt.errors import InputError
from netopt.neural import NeuralCosts
from netopt.records.reader import StoredRun
from netopt.scenario.model import Scenario


class Result:
    """A finished run. Its attributes are named as the keys of `netopt run --json`.

    Agents are the nodes of the networkx graph that was passed in, and otherwise their names.
    """

    def __init__(
        self,
        scenario: Scenario,
        history: History,
        judgement: Judgement,
        runtime: str,
        nodes: Sequence[Any] | None = None,
    ) -> None:
        self._scenario, self._history, self._judgement, self._runtime = scenario, history, judgement, runtime
        self._nodes = nodes if nodes and len(nodes) == scenario.network.size else scenario.network.names
        self.verdict: str = judgement.verdict
        self.summary: str = describe.summary_of(scenario, judgement)
        self.rounds: int = history.rounds
        self.rounds_needed: int | None = judgement.rounds_needed
        self.spread: float = judgement.spread
        self.tolerance: float = judgement.tolerance
        self.guarantee: dict[str, Any] | None = describe.guarantee_of(scenario, judgement)
        self.bound: list[Any] | None = describe.bound_of(scenario, judgement)
        self.omissions: int = judgement.synchrony.omissions
        self.held: int = judgement.synchrony.held
        self.metrics: dict[str, Any] = describe.metrics_of(scenario, judgement)
        self.seconds: float = history.seconds
        self.warnings: list[str] = describe.warnings_of(scenario, history, judgement)
        self.kept_rounds: Ints = history.kept

    @cached_property
    def estimates(self) -> dict[Any, Any]:
        """Each honest survivor's last estimate: a float, or in a vector problem an array."""
        values = self._judgement.estimates
        agents = (self._nodes[agent] for agent in np.flatnonzero(self._judgement.honest).tolist())
        return dict(zip(agents, values if self._scenario.vector else values[:, 0].tolist(), strict=True))

    @cached_property
    def trajectories(self) -> dict[Any, Floats]:
        """For each agent that does not lie, its estimates in `kept_rounds`. NaN while it is away."""
        values = describe.points(self._scenario, self._history.estimates)
        return {
            self._nodes[agent]: values[:, agent]
            for agent in np.flatnonzero(~self._scenario.byzantine).tolist()
        }

    @cached_property
    def faulty(self) -> list[Any]:
        return [self._nodes[agent] for agent in np.flatnonzero(~self._judgement.honest).tolist()]

    @cached_property
    def absences(self) -> dict[Any, list[list[int]]]:
        """For each agent that left and came back: [first round missed, first round back] of each time."""
        index, found = self._scenario.network.index, describe.absences_of(self._scenario, self._history)
        return {self._nodes[index[name]]: spells for name, spells in found.items()}

    @cached_property
    def certificate(self) -> dict[str, Any] | None:
        found, index = describe.certificate_of(self._scenario, self._judgement), self._scenario.network.index
        return found and {
            **found,
            "weights": {self._nodes[index[name]]: w for name, w in found["weights"].items()},
        }

    @cached_property
    def record(self) -> Record:
        """All that happened, as `netopt.load_record` would give it."""
        manifest = {"runtime": self._runtime, "title": self._scenario.label}
        return Record(StoredRun(None, manifest, self._scenario, self._history, self.to_dict()))

    def model(self, agent: Any) -> Any:
        """That honest agent's PyTorch module, trained and in evaluation mode."""
        held = self._scenario.held
        if not (held and isinstance(costs := held.costs, NeuralCosts)):
            raise InputError("model: this run trained no PyTorch module; its weights are in `estimates`")
        if agent not in self.estimates:
            raise InputError(f"model: {agent!r} is not one of the honest agents that finished")
        position = int(held.holders.searchsorted(list(self._nodes).index(agent)))
        return costs.blueprint.trained(self.estimates[agent], costs.rows[position])

    @property
    def classes(self) -> list[str]:
        """A classifier's, in the order of its outputs."""
        return list(self._scenario.classes)

    def to_dict(self) -> dict[str, Any]:
        """The document that `netopt run --json` prints."""
        return describe.document_of_run(self._scenario, self._history, self._judgement)

    def __repr__(self) -> str:
        return f"<Result {self.verdict}: {self.summary}>"
