"""A run's result in a screenful."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from netopt.analysis.verdict import Judgement
from netopt.api.describe import (
    absences_of,
    bound_on_faults,
    describe_faults,
    describe_tunnels,
    number,
    tracking_rows,
)
from netopt.api.expectations import unmet
from netopt.api.result import Result
from netopt.cli.picture import convergence_picture
from netopt.cli.terminal import (
    DOES_NOT_HOLD,
    HOLDS,
    badge,
    print_json,
    print_rows,
    printable,
    shell_command,
)
from netopt.formats.messages import some
from netopt.scenario.model import Scenario

Rows = Iterator[tuple[str, str]]
_MOODS = {"pass": "good", "unconverged": "doubtful", "fail": "bad"}


def show_result(result: Result, as_json: bool = False, record: object = None) -> int:
    """Returns the exit status."""
    if as_json:
        print_json(result.to_dict())
    else:
        print_verdict(result)
        if record:
            print("\nTo see the record:", shell_command("netopt", "report", record))
    return HOLDS if result.verdict == "pass" else DOES_NOT_HOLD


def print_verdict(result: Result) -> None:
    scenario, history, found = result._scenario, result._history, result._judgement
    network = scenario.network
    print(
        f"{printable(scenario.label)}: {printable(scenario.algorithm.name)} "
        f"with {bound_on_faults(scenario)}, {network.size:,} agents, {network.links:,} links, "
        f"{history.rounds:,} round{'s' * (history.rounds > 1)} "
        f"on {result._runtime}{f' in {history.seconds:.2f} s' if history.seconds else ''}\n"
    )
    print(f"{badge(result.verdict.upper(), _MOODS[result.verdict])}  {result.summary}\n")
    fancy = (sys.stdout.encoding or "").lower().startswith("utf")
    if not scenario.series and (picture := convergence_picture(history, found.honest, fancy)):
        print(*picture, "", sep="\n")
    rows = [
        *_faults(describe_faults(scenario, history)),
        *([("tunnels", describe_tunnels(scenario))] if scenario.tunnels else []),
        *_disturbances(absences_of(scenario, history), scenario, found),
        *_evidence(scenario, found),
        *(tracking_rows(scenario, result.metrics) or _comparisons(scenario, result.metrics)),
    ]
    if result.verdict == "unconverged" and found.tracking:
        rounds = "cost.data.rounds_per_time" if scenario.series else "--rounds"
        rows.append(("next", f"raise {rounds}, and lower the step in proportion"))
    elif result.verdict == "unconverged":
        advice = (
            f"about {found.rounds_needed:,} rounds should do: pass --rounds" if found.rounds_needed else None
        )
        advice = advice or (
            "it is still improving: try more rounds" if found.score and scenario.is_stochastic else None
        )
        rows.append(("next", advice or "it has nearly stopped closing in: try more rounds, or a larger step"))
    if scenario.expect and not scenario.label.startswith("the "):
        rows.append(
            ("expected", "; ".join(unmet(scenario.expect, result)) or "this is what the scenario expects")
        )
    print_rows([*rows, *(("warning", warning) for warning in result.warnings)])


def _faults(faults: dict[str, str]) -> Rows:
    by_deed: dict[str, list[str]] = {}
    for name, deed in faults.items():
        by_deed.setdefault(deed, []).append(name)
    yield (
        "faulty",
        "; ".join(f"{some(names)} ({deed})" for deed, names in list(by_deed.items())[:12]) or "nobody",
    )


def _disturbances(absences: dict[str, list[list[int]]], scenario: Scenario, found: Judgement) -> Rows:
    if absences:
        spells = [
            f"{name} (round {first:,})" if back == first + 1 else f"{name} (rounds {first:,} to {back - 1:,})"
            for name, own in absences.items()
            for first, back in own
        ]
        yield "away, and back", some(spells)
    if held := found.synchrony.held:
        yield "held messages", f"{held:,} slots used an older message (max_age is {scenario.links.max_age:,})"


def _span(low: float | None, high: float | None) -> str:
    return number(low) if number(low) == number(high) else f"{number(low)} to {number(high)}"


def _evidence(scenario: Scenario, found: Judgement) -> Rows:
    answers = {name: "yes" if passed else "NO" for name, passed in found.checks.items()}
    if not scenario.vector:
        yield "estimates", f"{number(found.estimates.min(), 8)} to {number(found.estimates.max(), 8)}"
    tolerance = f"tolerance {number(found.tolerance, 3)} ({found.tolerance_source})"
    if "agreement" in answers:
        yield "agreed", f"{answers['agreement']}: spread {number(found.spread, 3)}, {tolerance}"
    if "constraint" in answers and not getattr(scenario.constraint, "unbounded", False):
        yield "in the constraint", answers["constraint"]
    stick, tracking = found.yardstick, found.tracking
    if tracking and tracking.interval is not None:
        worst = int(tracking.outside.argmax())
        when = f" at {scenario.series.label(tracking.times[worst])}" if scenario.series else ""
        furthest = (
            f"one is {number(tracking.outside[worst], 3)} outside{when}"
            if tracking.outside[worst]
            else "all are inside"
        )
        yield (
            "in range",
            f"{answers['interval']}: estimates should be in {tracking.name}, and {furthest}; {tolerance}",
        )
    elif stick:
        low, high = stick.interval[:, 0]
        extent = "in every coordinate" if scenario.vector else f"[{number(low, 8)}, {number(high, 8)}]"
        yield (
            "valid" if stick.proved else "in range",
            f"{answers['interval']}: {stick.name} is {'checked ' * scenario.vector}{extent}",
        )
    if found.bound is not None:
        low, high = found.bound[:, 0]
        extent = (
            "an interval in each coordinate" if scenario.vector else f"[{number(low, 8)}, {number(high, 8)}]"
        )
        yield (
            "neighbourhood bound",
            f"{extent}: with enough rounds every honest agent ends inside it, whatever any liar sends",
        )
    if stick and (promise := stick.guarantee):
        tiny = "more than 0" if promise.log10_beta is None else f"at least 10^{promise.log10_beta:.4g}"
        beta = f"at least {promise.beta:.3g}" if promise.beta else tiny
        yield (
            "guarantee",
            f"the optimum of a mix of costs in which {promise.gamma:,} honest agents each weigh {beta}. "
            "These are γ and β for this run's faults. `netopt check` gives values that hold for any faults",
        )
    if stick and stick.proved and found.extensions:
        since = (
            f"; it holds from round {found.synchrony.since_round:,}" if found.synchrony.is_extension else ""
        )
        yield "basis", f"an extension of the paper to {', and to '.join(found.extensions)}{since}"
    if found.certificate:
        weighed = np.count_nonzero(found.certificate.weights.any(axis=1))
        point = "each coordinate" if scenario.vector else number(found.certificate.point[0], 8)
        yield (
            "certificate",
            f"such weights for {point}, on {weighed:,} agents (--json lists them)",
        )
    if "limit" in answers:
        yield "at the limit", f"{answers['limit']}: the limit after crashes is predicted exactly"
    if "score" in answers and found.score and found.score.central is not None:
        yield "near central training", answers["score"]
    if "loss" in answers:
        yield (
            "low loss",
            f"{answers['loss']}: it must be half that at the start, or no more than at an agent's optimum",
        )


def _comparisons(scenario: Scenario, metrics: dict[str, Any]) -> Rows:
    for name, style in (("accuracy", "{:.1%}".format), ("error", number)):
        if name in metrics:
            rows = (
                f"{metrics['holdout_rows']:,} held-out rows"
                if metrics["holdout_rows"]
                else "the training rows"
            )
            central = metrics[f"centralized_{name}"]
            beside = "" if central is None else f" {style(central)} centralised,"
            yield (
                name,
                f"{style(metrics[name])} for the worst honest agent,{beside} on {rows}",
            )
        if f"plain_averaging_{name}" in metrics:
            yield (
                "plain averaging",
                f"would reach {style(metrics[f'plain_averaging_{name}'])} under the same attack",
            )
    if "optimum" in metrics and scenario.vector:
        excess = f", excess loss {number(metrics['excess_loss'], 3)}" if "excess_loss" in metrics else ""
        yield "honest optimum", f"{number(metrics['distance'], 3)} away{excess}"
    elif "optimum" in metrics:
        yield "fault-free optimum", f"{number(metrics['optimum'], 8)} (of the honest agents' average cost)"
    if "predicted_limit" in metrics and not scenario.vector:
        yield "predicted limit", number(metrics["predicted_limit"], 8)
    if "plain_averaging" in metrics and not scenario.vector:
        yield "plain averaging", f"would end at {_span(*metrics['plain_averaging'])} under the same attack"
