"""The checker. It sees a scenario and what happened, and nothing of the runtime that ran it."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from netopt.analysis import metrics
from netopt.analysis.certificate import Certificate, certify
from netopt.analysis.crash_limit import predicted_limit
from netopt.analysis.neighbourhood import neighbourhood_bound
from netopt.analysis.premises import Premises, check_premises, first_random
from netopt.analysis.synchrony import Synchrony, assess_synchrony
from netopt.analysis.tracking import Tracking, track, without_a_reading
from netopt.analysis.training import POINTS_BELOW, Score, is_solvable, score_metrics, score_run
from netopt.analysis.yardstick import Yardstick, coordinate_wise, find_tolerance, find_yardstick, hull
from netopt.core.arrays import Bools, Floats, mask_of
from netopt.core.constraints import Box, violation
from netopt.core.costs import CostFailure, FunctionCosts
from netopt.core.history import History
from netopt.core.minimise import NoMinimum
from netopt.core.models import ModelCosts
from netopt.errors import RunError
from netopt.scenario.model import NEVER, Scenario

_ROWS_AT_THE_START = 1000


@dataclass
class Judgement:
    honest: Bools
    estimates: Floats
    """The honest survivors' last estimates."""
    spread: float
    synchrony: Synchrony
    failed_premises: list[str]
    warnings: list[str]
    tolerance: float = 0.0
    tolerance_source: str = ""
    yardstick: Yardstick | None = None
    bound: Floats | None = None
    """The neighbourhood bound: (2, dimension)."""
    optimum: Floats | None = None
    limit: Floats | None = None
    certificate: Certificate | None = None
    metrics: dict[str, Any] = field(default_factory=dict)
    checks: dict[str, bool] = field(default_factory=dict)
    """Each test that applies, by name, and whether the run passed it."""
    verdict: str = "fail"
    rounds_needed: int | None = None
    extensions: list[str] = field(default_factory=list)
    """What a guarantee rests on beyond the paper."""
    tracking: Tracking | None = None
    score: Score | None = None


def faulty_agents(scenario: Scenario, history: History | None = None) -> Bools:
    stopped = np.array(list(history.stops) if history else [], dtype=np.int64)
    return scenario.byzantine | (scenario.crash_round < NEVER) | mask_of(stopped, scenario.network.size)


def spread_of(estimates: Floats) -> Floats:
    """The largest difference between two agents in any coordinate. Agents are the last axis but one."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.ptp(estimates, axis=-2).max(axis=-1), nan=np.inf, posinf=np.inf)


@np.errstate(all="ignore")
def judge(scenario: Scenario, history: History) -> Judgement:
    faulty = faulty_agents(scenario, history) | without_a_reading(scenario, history.rounds)
    if faulty.all():
        cause = next((f": in round {stop.round} {stop.cause}" for stop in history.stops.values()), "")
        raise RunError(f"{scenario.label}: no honest agent was left to judge{cause}")
    estimates = history.estimates[-1][~faulty]
    synchrony = assess_synchrony(scenario, history, faulty)
    if noisy := scenario.algorithm.optimises and first_random(scenario, faulty):
        scenario = _as_stochastic(scenario)
    premises = check_premises(scenario, faulty, synchrony, list(history.set_aside))
    if noisy:
        premises.warnings.append(
            f"the gradient of agent {noisy!r} is random, and the seed does not reach it, so runs may differ; "
            "give its function a parameter `rng`, and draw from that"
        )
    found = Judgement(
        ~faulty, estimates, float(spread_of(estimates)), synchrony, premises.failed, premises.warnings
    )
    found.extensions = premises.extensions
    # A user's function that may have failed, or taken its process down, is not called again here.
    own_functions = scenario.held and isinstance(scenario.held.costs, FunctionCosts)
    broken = list(history.stops) if own_functions else []
    try:
        if scenario.is_tracking:
            return _judge_tracking(scenario, history, premises, found)
        found.yardstick = find_yardstick(
            scenario, faulty, premises, mask_of(np.array(broken, np.int64), len(faulty))
        )
        if found.yardstick and found.yardstick.guarantee:
            found.bound = neighbourhood_bound(scenario, faulty, found.yardstick.interval)
        _measure(scenario, found)
        _check(scenario, found)
        _score(scenario, history, found)
        _decide(scenario, history, found)
    except CostFailure as failure:
        raise RunError(
            f"{scenario.label}: the run ended, but an agent's cost could not be judged: {failure}"
        ) from None
    except NoMinimum:
        raise RunError(
            f"{scenario.label}: the run ended, but cannot be judged: a cost has no minimiser"
        ) from None
    return found


def _as_stochastic(scenario: Scenario) -> Scenario:
    assert scenario.held and isinstance(scenario.held.costs, FunctionCosts)
    held = replace(scenario.held, costs=replace(scenario.held.costs, declared_stochastic=True))
    return replace(scenario, held=held, algorithm=replace(scenario.algorithm, proved=False))


def _score(scenario: Scenario, history: History, found: Judgement) -> None:
    """Minibatches keep the agents a little apart for good, so it is their score that counts."""
    if not (score := score_run(scenario, found.honest, found.estimates, found.optimum)):
        return
    found.score = score
    found.metrics |= score_metrics(scenario, history, found.honest, score)
    if scenario.is_stochastic and scenario.tolerance is None:
        del found.checks["agreement"]
    if score.central is None:
        found.warnings.append("central training was not run, as it would take too long")
        first = scenario.quick_score(scenario.start, found.honest, _ROWS_AT_THE_START)
        found.checks["score"] = (
            score.worst > first + POINTS_BELOW if score.name == "accuracy" else score.worst < first
        )
    elif not history.is_format_1:
        found.checks["score"] = not score.falls_short


def _judge_tracking(scenario: Scenario, history: History, premises: Premises, found: Judgement) -> Judgement:
    """The agents need not agree, since their spread is proportional to the step, which does not shrink."""
    now = replace(scenario, held=scenario.held_in(history.rounds))
    tracking = found.tracking = track(scenario, history, premises)
    if stick := find_yardstick(now, ~found.honest, premises):
        found.yardstick = Yardstick(stick.name, stick.interval, proved=False)
    _measure(now, found)
    if tracking and scenario.series:
        found.metrics |= {
            "tracking_error": tracking.error,
            "error_alone": tracking.error_alone,
            "mean_spread": float(tracking.spread.mean()),
        }
        found.failed_premises += [tracking.crowded] if tracking.crowded else []
        if scenario.tolerance is None and tracking.scale:
            found.tolerance, found.tolerance_source = (
                tracking.scale / 100,
                "1% of how much typical readings vary",
            )
        if tracking.unjudged:
            found.failed_premises.append(
                f"at {tracking.unjudged:,} of the times no honest agent was there to judge"
            )
    _check(now, found)
    if tracking and tracking.interval is not None:
        del found.checks["agreement"]
        found.checks["interval"] = bool((tracking.outside <= found.tolerance).all())
    if not np.isfinite(found.estimates).all():
        found.warnings.append("the honest estimates overflowed")
    elif all(found.checks.values()):
        found.verdict = "pass"
    elif scenario.algorithm.proved and not found.failed_premises and found.checks["constraint"]:
        found.verdict = "unconverged"
    return found


def _measure(scenario: Scenario, found: Judgement) -> None:
    algorithm, honest = scenario.algorithm, found.honest
    starts = scenario.start[honest].mean(axis=0)
    if algorithm.optimises and is_solvable(scenario):
        found.optimum, converged = metrics.honest_optimum(scenario, honest, starts)
        found.metrics = metrics.quality(scenario, honest, found.estimates, found.optimum)
        if not converged:
            found.warnings.append(
                "the honest optimum is approximate: its search did not settle (is l2 zero?)"
            )
    found.tolerance, found.tolerance_source = find_tolerance(scenario, honest, found.optimum, found.estimates)
    centre = found.estimates.mean(axis=0)
    if not np.isfinite(centre).all():
        return
    has_limit = algorithm.optimises and algorithm.faults == "crash" and found.synchrony.keeps_weights
    if has_limit and not (found.failed_premises or scenario.is_tracking or scenario.is_stochastic):
        if algorithm.proved:
            found.limit = predicted_limit(scenario, honest, centre)
        elif algorithm.tracker and not algorithm.momentum:
            found.limit = found.optimum
    stick = found.yardstick
    if (
        stick
        and stick.guarantee
        and stick.weighed
        and _outside(centre[None], stick.interval) <= found.tolerance
    ):
        assert isinstance(scenario.constraint, Box)
        point = np.clip(centre, *stick.interval)
        found.certificate = certify(
            stick.weighed.costs, honest[stick.weighed.holders], stick.guarantee, scenario.constraint, point
        )


def _outside(estimates: Floats, interval: Floats) -> float:
    return float(
        np.nan_to_num(np.abs(estimates - np.clip(estimates, *interval)).max(), nan=np.inf, posinf=np.inf)
    )


def _check(scenario: Scenario, found: Judgement) -> None:
    estimates, checks = found.estimates, found.checks
    checks["agreement"] = found.spread <= found.tolerance
    if scenario.algorithm.optimises:
        checks["constraint"] = bool((violation(scenario.constraint, estimates) == 0).all())
    if found.yardstick:
        checks["interval"] = _outside(estimates, found.yardstick.interval) <= found.tolerance
    if found.limit is not None and (scenario.vector or scenario.algorithm.tracker):
        checks["limit"] = _outside(estimates, hull(found.limit[None])) <= found.tolerance
    elif not found.yardstick and found.optimum is not None:
        acceptable = metrics.acceptable_excess_loss(scenario, found.honest, found.optimum)
        checks["loss"] = (
            found.metrics["excess_loss"] <= acceptable or found.metrics["distance"] <= found.tolerance
        )
        costs = scenario.held and scenario.held.costs
        if not checks["loss"] and isinstance(costs, ModelCosts) and costs.is_badly_scaled:
            found.warnings.append("features of unlike scales train slowly: cost.data.standardize scales them")
    if not (found.yardstick and found.yardstick.proved) and not found.failed_premises and found.limit is None:
        found.warnings.append(f"no guarantee applies: {_why_no_guarantee(scenario)}")


def _why_no_guarantee(scenario: Scenario) -> str:
    if scenario.is_stochastic or scenario.algorithm.momentum:
        what = "momentum" if scenario.algorithm.momentum else "random gradients"
        return f"the theorems that netopt checks do not cover {what}"
    if not scenario.algorithm.proved:
        return f"the theorems that netopt checks do not cover {scenario.algorithm.name}"
    if scenario.is_tracking:
        return "agents that follow readings never settle, so they are only measured against the valid set"
    assert not coordinate_wise(scenario)
    own = (
        scenario.held and isinstance(scenario.held.costs, FunctionCosts) and not scenario.held.costs.separable
    )
    hint = "; if your costs are, set cost.separable" if own else ""
    return f"the theory covers vectors only when the costs are separable and the constraint is a box{hint}"


def _decide(scenario: Scenario, history: History, found: Judgement) -> None:
    promised = bool(found.yardstick and found.yardstick.proved) or found.limit is not None
    # With no promise, agreeing on a bad point is not something that more rounds should mend.
    mendable = (
        promised or not found.checks.get("agreement", True) or _still_descending(scenario, history, found)
    )
    if not np.isfinite(found.estimates).all():
        found.warnings.append("the honest estimates overflowed")
    elif all(found.checks.values()):
        found.verdict = "pass"
    elif mendable and not found.failed_premises and found.checks.get("constraint", True):
        found.verdict = "unconverged"
        found.rounds_needed = _rounds_needed(scenario, history, found)


def _still_descending(scenario: Scenario, history: History, found: Judgement) -> bool:
    everybody = history.estimates[(len(history.kept) - 1) // 2]
    if found.score and not found.checks.get("score", True):
        then, now = (
            scenario.quick_score(x, found.honest, _ROWS_AT_THE_START)
            for x in (everybody, history.estimates[-1])
        )
        if now > then + 0.01 if found.score.name == "accuracy" else now < 0.95 * then:
            return True
    if found.checks.get("loss", True) or found.optimum is None:
        return False
    midway = everybody[found.honest]
    return bool(
        found.metrics["excess_loss"] < metrics.excess_loss(scenario, found.honest, midway, found.optimum)
    )


def _rounds_needed(scenario: Scenario, history: History, found: Judgement) -> int | None:
    """Extrapolates the second half of the undisturbed rounds: geometric for consensus, else a power."""
    targets = [found.yardstick.interval] if found.yardstick else []
    if "limit" in found.checks and found.limit is not None:
        targets.append(hull(found.limit[None]))

    def gap(row: int) -> float:
        estimates = history.estimates[row][found.honest]
        return max([float(spread_of(estimates)), *(_outside(estimates, target) for target in targets)])

    calm = min(int(history.kept.searchsorted(found.synchrony.calm_since - 1)), len(history.kept) - 2)
    middle = (calm + len(history.kept) - 1) // 2
    then, now, before, after = int(history.kept[middle]), history.rounds, gap(middle), gap(-1)
    if not found.tolerance < after < math.inf or scenario.is_stochastic:
        return None
    shrunk = math.log(before / after) if 0 < before < math.inf else 0.0
    to_go, b = math.log(after) - math.log(found.tolerance), scenario.step.b
    if scenario.algorithm.optimises and scenario.step.p:
        rate = shrunk / math.log((now + b) / (then + b))
        if rate < 0.02 and now > 100:
            return None
        needed = (now + b) * math.exp(
            min(to_go / (min(rate, scenario.step.p) if now > 100 else scenario.step.p), 60)
        ) - b
    elif shrunk > 1e-12:
        needed = now + to_go / shrunk * (now - then)
    else:
        return None
    return max(int(float(f"{1.25 * needed:.2g}")), now + 1)
