"""A judgement as plain data and plain words: the JSON document of a run."""

import math
from typing import Any

import numpy as np

from netopt.analysis.tracking import without_a_reading
from netopt.analysis.training import Score
from netopt.analysis.verdict import Judgement
from netopt.core.arrays import Floats
from netopt.core.history import History
from netopt.scenario.model import NEVER, Scenario

TRACKING_METRICS = ("tracking_error", "error_alone", "mean_spread")
_LOSSES_NAMED = 20


def strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, np.ndarray):
        return (value if np.isfinite(value).all() else np.where(np.isfinite(value), value, None)).tolist()  # type: ignore[call-overload]
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def points(scenario: Scenario, values: Floats) -> Floats:
    """Without the coordinate axis, in a scalar problem."""
    return values if scenario.vector else values[..., 0]


def intervals(scenario: Scenario, interval: Floats) -> Any:
    """[low, high], or one such pair for each coordinate."""
    return strict(interval.T if scenario.vector else interval[:, 0])


def number(value: float | None, digits: int = 6) -> str:
    return "overflowed" if value is None or not math.isfinite(value) else f"{value + 0.0:.{digits}g}"


def bound_on_faults(scenario: Scenario) -> str:
    return f"f = {scenario.f}" + (" in each neighbourhood" if scenario.local else "")


def tunnels_of(scenario: Scenario) -> dict[str, Any] | None:
    if scenario.tunnels is None:
        return None
    network, loads = scenario.network, scenario.tunnels.loads(scenario.network)
    busiest = int(loads.argmax())
    return {
        "count": int(np.count_nonzero(loads == 0)),
        "busiest_link": network.named([network.senders[busiest], network.receivers[busiest]]),
        "busiest_load": int(loads[busiest]),
    }


def describe_tunnels(scenario: Scenario) -> str:
    tunnels = tunnels_of(scenario)
    assert tunnels is not None
    count, load, (a, b) = tunnels["count"], tunnels["busiest_load"], tunnels["busiest_link"]
    size = load * 8 * scenario.message_width
    return (
        f"{count:,} of the {scenario.network.links:,} links are tunnels; the busiest real link, {a} → {b}, "
        f"carries {load:,} messages a round ({size:,} bytes of values)"
    )


def describe_faults(scenario: Scenario, history: History) -> dict[str, str]:
    """What each faulty agent did, in the order of the agents."""
    deeds: dict[int, list[str]] = {}

    def note(agents: Any, deed: str) -> None:
        for agent in np.atleast_1d(agents).tolist():
            deeds.setdefault(agent, []).append(deed)

    for lie in scenario.lies:
        if history.set_aside and lie.agents[0] in history.set_aside:
            continue
        since = f" from round {lie.from_round}" if lie.from_round > 1 else ""
        until = f" until round {lie.until_round}" if lie.until_round < NEVER else ""
        note(lie.agents, f"attack {lie.attack.name}{since}{until}")
    for agent, cause in history.set_aside.items():
        note(agent, cause)
    for crash in scenario.crashes:
        if crash.restart > history.rounds:
            note(crash.agents, f"{'froze' if crash.freeze else 'crashed'} in round {crash.round}")
    for agent, stop in history.stops.items():
        note(agent, f"lost in round {stop.round}: {stop.cause}")
    lacking = without_a_reading(scenario, history.rounds) & ~scenario.byzantine
    note(np.flatnonzero(lacking), "it has no valid reading at the end")
    return {scenario.network.names[agent]: "; ".join(deeds[agent]) for agent in sorted(deeds)}


def absences_of(scenario: Scenario, history: History) -> dict[str, list[list[int]]]:
    """For each agent that left and came back: [first round missed, first round back] of each time."""
    absences: dict[str, list[list[int]]] = {}
    for agent, first, back, _ in history.absences:
        absences.setdefault(scenario.network.names[agent], []).append([first, back])
    return absences


def summary_of(scenario: Scenario, found: Judgement) -> str:
    count, checks, stick = len(found.estimates), found.checks, found.yardstick
    who = f"The {count:,} honest agents" if count > 1 else "The one honest agent"
    if not np.isfinite(found.estimates).all():
        return f"{who} overflowed."
    if (score := found.score) and (score.falls_short or "agreement" not in checks):
        return _how_they_score(score, count, checks)
    if "agreement" not in checks:
        return f"{who} {_how_they_follow(scenario, found)}."
    if not checks["agreement"]:
        still = "do not agree yet" if found.verdict == "unconverged" else "do not agree"
        spread, tolerance = number(found.spread, 3), number(found.tolerance, 3)
        return f"{who} {still}: they are {spread} apart, against a tolerance of {tolerance}."
    mean = (found.estimates[:, :3] / count).sum(axis=0)  # Adding first could overflow.
    value = ", ".join(number(coordinate, 5) for coordinate in mean.tolist())
    if scenario.vector:
        value = f"({value})" if scenario.dimension <= 3 else f"a point in {scenario.dimension:,} dimensions"
    agreed = f"{who} {'agree on' if count > 1 else 'ends at'} {value}"
    if not checks.get("constraint", True):
        return f"{agreed}, outside the constraint."
    if not checks.get("limit", True):
        return f"{agreed}, which is not yet the predicted limit."
    if stick:
        return f"{agreed}, {'inside' if checks['interval'] else 'outside'} {stick.name}."
    if not checks.get("loss", True):
        return f"{agreed}, which is far from the honest optimum."
    if "limit" in checks:
        return f"{agreed}, at the predicted limit."
    return f"{agreed}; no guarantee applies." + (f" {_how_they_score(score, count, checks)}" if score else "")


def shown_score(name: str, value: float) -> str:
    return f"{value:.1%}" if name == "accuracy" else number(value)


def _how_they_score(score: Score, count: int, checks: dict[str, bool]) -> str:
    who = f"The worst of the {count:,} honest agents" if count > 1 else "The one honest agent"
    reached = f"{who} has an {score.name} of {shown_score(score.name, score.worst)}"
    if score.central is None:
        progress = "" if checks["score"] else ", which is little better than at the start"
        return f"{reached}{progress}; central training was not run."
    gap = ("well below" if score.name == "accuracy" else "well above") if score.falls_short else "against"
    apart = "" if checks.get("agreement", True) else ", and they do not agree"
    return f"{reached}, {gap} {shown_score(score.name, score.central)} for central training{apart}."


def _how_they_follow(scenario: Scenario, found: Judgement) -> str:
    tracking, are = found.tracking, "are" if len(found.estimates) > 1 else "is"
    assert tracking is not None
    if not found.checks["constraint"]:
        return f"{are} outside the constraint"
    misses, times = int((tracking.outside > found.tolerance).sum()), len(tracking.times)
    where = f"{are} {'outside' if misses else 'inside'} {tracking.name.partition(',')[0]}"
    if not scenario.series:
        return f"{where}, and {number(found.spread, 3)} apart"
    when = (
        f"{misses:,} of {times:,} times"
        if misses
        else f"all {times:,} times"
        if times > 1
        else "the one time"
    )
    return f"{where} at {when}, and typically {number(tracking.error, 3)} from the honest optimum"


def tracking_rows(scenario: Scenario, metrics: dict[str, Any]) -> list[tuple[str, str]]:
    if "tracking_error" not in metrics or not scenario.series:
        return []
    error, alone, spread = (number(metrics.get(key), 4) for key in TRACKING_METRICS)
    step = f"a step of {number(scenario.step.a)}" if scenario.step.p == 0 else "a step that shrinks"
    return [
        ("tracking error", f"{error} from the honest optimum (root mean square); {alone} for an agent alone"),
        ("spread", f"{spread} on average, with {step} and {scenario.series.rounds_per_time:,} rounds a time"),
    ]


def metrics_of(scenario: Scenario, found: Judgement) -> dict[str, Any]:
    named = {"optimum": found.optimum, "predicted_limit": found.limit}
    located = {key: points(scenario, value) for key, value in named.items() if value is not None}
    return strict(located | found.metrics)


def guarantee_of(scenario: Scenario, found: Judgement) -> dict[str, Any] | None:
    stick = found.yardstick
    if not (stick and stick.proved):
        return None
    return {
        "gamma": stick.guarantee and stick.guarantee.gamma,
        "log10_beta": stick.guarantee and stick.guarantee.log10_beta,
        "valid_interval": intervals(scenario, stick.interval),
        "since_round": found.synchrony.since_round,
        "basis": "extension" if found.extensions else "paper",
        "extensions": found.extensions,
    }


def bound_of(scenario: Scenario, found: Judgement) -> Any:
    return None if found.bound is None else intervals(scenario, found.bound)


def certificate_of(scenario: Scenario, found: Judgement) -> dict[str, Any] | None:
    if not (found.certificate and found.yardstick and found.yardstick.weighed):
        return None
    names = scenario.network.named(found.yardstick.weighed.holders)
    return {
        "point": strict(points(scenario, found.certificate.point)),
        "weights": dict(zip(names, strict(points(scenario, found.certificate.weights)), strict=True)),
    }


def warnings_of(scenario: Scenario, history: History, found: Judgement) -> list[str]:
    failed = (f"premise fails: {premise}" for premise in found.failed_premises)
    lost = (
        f"agent {scenario.network.names[agent]!r} was lost in round {stop.round}: {stop.cause}"
        for agent, stop in list(history.stops.items())[:_LOSSES_NAMED]
    )
    set_aside = (
        f"agent {scenario.network.names[agent]!r} counts as faulty: {cause}"
        for agent, cause in list(history.set_aside.items())[:_LOSSES_NAMED]
    )
    return [*failed, *set_aside, *lost, *found.warnings, *scenario.notes]


def document_of_run(scenario: Scenario, history: History, found: Judgement) -> dict[str, Any]:
    faults, stick = describe_faults(scenario, history), found.yardstick
    names = scenario.network.named(np.flatnonzero(found.honest))
    return {
        "verdict": found.verdict,
        "summary": summary_of(scenario, found),
        "rounds": history.rounds,
        "rounds_needed": found.rounds_needed,
        "estimates": dict(zip(names, strict(points(scenario, found.estimates)), strict=True)),
        "spread": strict(found.spread),
        "tolerance": strict(found.tolerance),
        "tolerance_source": found.tolerance_source,
        "checks": found.checks,
        "guarantee": guarantee_of(scenario, found),
        "bound": bound_of(scenario, found),
        "yardstick": stick and {"name": stick.name, "interval": intervals(scenario, stick.interval)},
        "certificate": certificate_of(scenario, found),
        "faulty": list(faults),
        "faults": faults,
        "absences": absences_of(scenario, history),
        "omissions": found.synchrony.omissions,
        "held": found.synchrony.held,
        "overlay": tunnels_of(scenario),
        "metrics": metrics_of(scenario, found),
        "seconds": history.seconds,
        "warnings": warnings_of(scenario, history, found),
    }
