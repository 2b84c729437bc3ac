"""Judging a model by its score, beside that of central training on the same rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netopt.core.arrays import Bools, Floats, running_mean
from netopt.core.costs import Draw
from netopt.core.history import History
from netopt.core.minimise import weighted_minimiser
from netopt.core.models import Learner, ModelCosts, Rows
from netopt.scenario.model import Scenario

POINTS_BELOW, TIMES_THE_ERROR = 0.05, 1.5
"""Beyond these an agent is well below central training."""
# Rows times coordinates. Beyond the first, finding the optimum takes minutes. The second is over all rounds.
_SOLVED_PRODUCTS, _TRAINED_PRODUCTS = 1e8, 5e9
_CURVE_POINTS, _CURVE_ROWS = 20, 1000


@dataclass(frozen=True)
class Score:
    name: str
    """"accuracy" or "error"."""
    worst: float
    central: float | None
    """None where it would have cost too much."""
    falls_short: bool


def is_solvable(scenario: Scenario) -> bool:
    """Whether the honest optimum can be found, and so be the yardstick."""
    costs = scenario.learner
    if costs is None:
        return not scenario.is_stochastic
    most = _SOLVED_PRODUCTS / (1 if costs.batch is None else 10)
    return isinstance(costs, ModelCosts) and sum(map(len, costs.rows)) * scenario.dimension <= most


def _tested_on(scenario: Scenario, costs: Learner) -> Rows:
    return scenario.holdout or Rows.joined(costs.rows)


def model_score(scenario: Scenario, honest: Bools, estimates: Floats) -> tuple[str, float] | None:
    """("accuracy", the lowest) or ("error", the highest), on the held-out rows or else the honest agents'."""
    costs = scenario.held and scenario.held.among(honest).costs
    if not isinstance(costs, Learner):
        return None
    return costs.score_name, costs.worst_score(estimates, _tested_on(scenario, costs))


def score_run(scenario: Scenario, honest: Bools, estimates: Floats, optimum: Floats | None) -> Score | None:
    if not (
        scenario.held and scenario.algorithm.optimises and (found := model_score(scenario, honest, estimates))
    ):
        return None
    (name, worst), costs = found, scenario.held.among(honest).costs
    assert isinstance(costs, Learner)
    # One machine would pool the rows, which weighs each agent by how many it has.
    rows = np.array([len(own) for own in costs.rows])
    shares = rows / rows.sum() / (1.0 if costs.weight is None else costs.weight)
    if optimum is not None:
        pooled: Floats | None = weighted_minimiser(costs, shares, scenario.constraint, optimum)[0]
    else:
        pooled = _trained_centrally(scenario, honest, shares)
    if pooled is None:
        return Score(name, worst, None, False)
    central = costs.score(pooled, tested := _tested_on(scenario, costs))
    # An exact fit has no error at all, so a share of the labels' own spread is allowed too.
    allowed = TIMES_THE_ERROR * central + POINTS_BELOW * float(tested.labels.std())
    is_near = worst >= central - POINTS_BELOW if costs.is_classifier else worst <= allowed
    return Score(name, worst, central, not is_near)


def _trained_centrally(scenario: Scenario, honest: Bools, shares: Floats) -> Floats | None:
    """With the same minibatches, step and momentum, for as many rounds."""
    assert scenario.held is not None
    held, momentum = scenario.held.among(honest), scenario.algorithm.momentum
    costs = held.costs
    assert isinstance(costs, Learner)
    if costs.rows_a_round * scenario.dimension * scenario.rounds > _TRAINED_PRODUCTS:
        return None
    x, g = scenario.start[honest].mean(axis=0), np.zeros(scenario.dimension)
    for round in range(1, scenario.rounds + 1):
        gradients = costs.sampled_gradient(
            np.tile(x, (len(costs), 1)), Draw(scenario.seed, round, held.holders)
        )
        g = running_mean(g, shares @ gradients, momentum)
        x = scenario.constraint.project(x - scenario.step.in_round(round) * g)
    return x if np.isfinite(x).all() else None


def score_metrics(scenario: Scenario, history: History, honest: Bools, score: Score) -> dict[str, Any]:
    metrics: dict[str, Any] = {
        score.name: score.worst,
        f"centralized_{score.name}": score.central,
        "holdout_rows": len(scenario.holdout or ()),
    }
    if not isinstance(scenario.learner, ModelCosts):
        # A report runs no code of a record's, so it could not work these out.
        rows = np.unique(np.linspace(0, len(history.kept) - 1, _CURVE_POINTS).astype(int))
        scores = (scenario.quick_score(history.estimates[row], honest, _CURVE_ROWS) for row in rows)
        metrics[f"{score.name}_by_round"] = [
            list(pair) for pair in zip(history.kept[rows].tolist(), scores, strict=True)
        ]
    return metrics
