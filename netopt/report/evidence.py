"""What a page says in words and numbers. It repeats the record's verdict, and claims nothing beyond it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from netopt.api.check import Check
from netopt.api.describe import (
    absences_of,
    bound_on_faults,
    describe_faults,
    number,
    tracking_rows,
    tunnels_of,
)
from netopt.core.arrays import Floats
from netopt.report.digest import Digest, Lies
from netopt.report.lie_figures import examined, shares_of, trimmed_kinds, why_unknown
from netopt.report.stored_verdict import Verdict
from netopt.report.text import counted, legible, listed, percent
from netopt.report.witness_figure import failure_of, reason_of, repair_of

_MOST_LISTED = 12
_MOST_SPELLS = 6


@dataclass(frozen=True)
class Row:
    label: str
    text: str
    passed: bool | None = None


@dataclass(frozen=True)
class Story:
    title: str
    outcome: str
    sentence: str
    setting: str
    rows: list[Row]
    warnings: list[str] = field(default_factory=list)


def story_of_run(run: Digest) -> Story:
    scenario, verdict, rounds = run.scenario, run.verdict, run.history.rounds
    tunnels = tunnels_of(scenario)
    links = [counted(scenario.network.links, "link")]
    if tunnels:
        real = scenario.network.links - tunnels["count"]
        links = [counted(real, "real link"), counted(tunnels["count"], "tunnel")]
    setting = [
        f"{scenario.algorithm.name} with {bound_on_faults(scenario)}",
        counted(scenario.network.size, "agent"),
        *links,
        counted(rounds, "round") + f" on {run.runtime}" * bool(run.runtime),
        f"seed {scenario.seed}",
    ]
    rows = [*(_checks(run, verdict) if verdict else ()), *(_comparisons(run, verdict) if verdict else ())]
    rows += [
        *_faults(run),
        *([_tunnels(run, tunnels)] if tunnels else []),
        *_disturbances(run),
        *_what_is_shown(run),
    ]
    if not verdict:
        sentence = f"The record holds {rounds:,} of {counted(scenario.rounds, 'round')}, and no verdict."
        return Story(run.title, "unfinished", sentence, " · ".join(setting), rows)
    warnings = verdict.warnings[:_MOST_LISTED]
    if more := len(verdict.warnings) - len(warnings):
        warnings.append(f"and {more:,} more, in the record's verdict")
    return Story(run.title, verdict.outcome, verdict.summary, " · ".join(setting), rows, warnings)


def story_of_check(check: Check) -> Story:
    sentence = f"{failure_of(check)}."
    rows = [Row("Why", reason_of(check))]
    rows += [
        Row(side.capitalize(), listed(names, 30) or "nobody")
        for side, names in (check.to_dict()["witness"] or {}).items()
    ]
    if check.repair:
        (repair, kind), names = repair_of(check), check._network.names
        arrow = "↔" if kind == "two-way" else "→"
        links = [f"{legible(names[a], 18)} {arrow} {legible(names[b], 18)}" for a, b in repair.tolist()]
        rows.append(Row("Repair", f"add {counted(len(links), f'{kind} link')}: {listed(links, 30)}"))
    setting = f"{counted(check.agents, 'agent')} · {counted(check.links, 'link')}"
    if check.tunnels is not None:
        setting += f" · {counted(check.tunnels, 'tunnel')} in the widest overlay"
    return Story("the check of a network", "witness", sentence, setting, rows, check.warnings[:_MOST_LISTED])


def span(ends: Floats | tuple[float, float], digits: int = 6) -> str:
    return " to ".join(dict.fromkeys(number(float(end), digits) for end in ends))


def _interval(ends: Floats) -> str:
    # An end found by bisection is never exactly zero.
    noise = 1e-14 * max((abs(end) for end in ends if math.isfinite(end)), default=0.0)
    return f"[{', '.join(f'{end if abs(end) > noise else 0:.6g}' for end in ends)}]"


def _checks(run: Digest, verdict: Verdict) -> Iterator[Row]:
    checks, vector = verdict.checks, run.scenario.vector
    source = f" ({verdict.tolerance_source})" * bool(verdict.tolerance_source)
    agreement = f"spread {number(verdict.spread, 3)}, against a tolerance of {number(verdict.tolerance, 3)}"
    if "agreement" in checks or not (run.scenario.is_tracking or "score" in checks):
        yield Row("Agreement", agreement + source, checks.get("agreement"))
    if run.scenario.is_tracking and (band := verdict.band):
        when = "in the last round of each time" if run.scenario.series else "in the last round"
        slack = number(verdict.tolerance, 3) + source
        text = f"{when}, every honest estimate must be within {slack} of {band.name}"
        yield Row("In range", text, checks.get("interval"))
    elif band := verdict.band:
        interval, last = band.interval[run.coordinate], run.last_range[:, run.coordinate]
        ended = f"end at {span(last)}" if all(map(math.isfinite, last)) else "overflowed"
        text = f"the estimates {ended}, and {band.name} is {_interval(interval)}"
        scope = f"checked in every coordinate; in coordinate {run.coordinate:,} " * vector
        yield Row("Valid" if band.proved else "In range", scope + text, checks.get("interval"))
    if run.bound is not None:
        scope = f"in coordinate {run.coordinate:,}, " * vector
        meaning = "in the limit the honest agents lie within it, whatever these faulty agents send"
        yield Row("Neighbourhood bound", f"{scope}{_interval(run.bound)}: {meaning}")
    if "constraint" in checks and not getattr(run.scenario.constraint, "unbounded", False):
        yield Row("Constraint", "every honest estimate must lie within it", checks["constraint"])
    if "limit" in checks:
        yield Row("At the limit", "where the survivors converge is predicted exactly", checks["limit"])
    if "score" in checks:
        beside = "central training, or if that was not run with the start"
        yield Row("Score", f"the worst honest agent's is compared with {beside}", checks["score"])
    if "loss" in checks:
        yield Row(
            "Low loss", "the excess loss is held to that of the starts and own minimisers", checks["loss"]
        )
    yield Row("Guarantee", _guarantee(run, verdict))
    if verdict.basis:
        yield Row("Basis", _basis(verdict))
    if verdict.rounds_needed:
        yield Row("Next", f"about {counted(verdict.rounds_needed, 'round')} should do")


def _basis(verdict: Verdict) -> str:
    beyond = verdict.extensions or ["lost messages and restarts"]
    extension = f"netopt's extension of the paper to {', and to '.join(beyond)}"
    source = "the paper's theorems" if verdict.basis == "paper" else extension
    since = verdict.since_round
    return source + (f"; the premises hold from round {since:,.0f} on" if since else "")


def _guarantee(run: Digest, verdict: Verdict) -> str:
    if not (verdict.band and verdict.band.proved):
        return "none applies" if verdict.limit is None else "the survivors converge to the predicted limit"
    if not verdict.gamma:
        unweighed = bool(run.scenario.algorithm.optimises and verdict.held)
        why = "; held messages change the weights, so no agent is promised a share" * unweighed
        return f"the honest agents converge to one value within {verdict.band.name}{why}"
    log = verdict.log10_beta
    beta = (
        "more than 0"
        if log is None
        else f"at least {10**log:.3g}"
        if -300 < log <= 0
        else f"at least 10^{log:.4g}"
    )
    return (
        f"{'in each coordinate, ' * run.scenario.vector}the limit minimises a mix of genuine costs in which "
        f"{verdict.gamma:,.0f} or more honest agents each weigh {beta}"
    )


def _comparisons(run: Digest, verdict: Verdict) -> Iterator[Row]:
    metrics, scalar = verdict.metrics, not run.scenario.vector
    if rows := tracking_rows(run.scenario, metrics):
        yield from (Row(label.capitalize(), text) for label, text in rows)
        return
    for name, style in (("accuracy", percent), ("error", number)):
        if name in metrics:
            held_out = metrics.get("holdout_rows")
            text = f"{style(metrics[name])} for the worst honest agent"
            if (central := metrics.get(f"centralized_{name}")) is not None:
                text += f", and {style(central)} if trained centrally"
            scored = counted(held_out, "held-out row") if held_out else "the training rows"
            yield Row(name.capitalize(), f"{text}, on {scored}")
        if (plain := metrics.get(f"plain_averaging_{name}")) is not None:
            yield Row("Plain averaging", f"would reach an {name} of {style(plain)} under the same attack")
    if verdict.optimum is not None:
        parts = [f"{number(float(verdict.optimum[0]))}, for the honest agents' average cost"] * scalar
        if math.isfinite(metrics.get("distance", math.nan)):
            parts.append(f"the furthest agent is {number(metrics['distance'], 3)} away")
        if math.isfinite(metrics.get("excess_loss", math.nan)):
            parts.append(f"excess loss {number(metrics['excess_loss'], 3)}")
        yield Row("Honest optimum", "; ".join(parts) or "too far away to measure")
    if verdict.limit is not None and scalar:
        yield Row("Predicted limit", number(float(verdict.limit[0])))
    if verdict.plain_averaging is not None and scalar:
        ends = verdict.plain_averaging[0]
        fate = f"end at {span(ends)}" if all(map(math.isfinite, ends)) else "overflow"
        yield Row("Plain averaging", f"would {fate} under the same attack")


def _faults(run: Digest) -> Iterator[Row]:
    scenario, history = run.scenario, run.history
    happened = replace(
        scenario, crashes=[crash for crash in scenario.crashes if crash.round <= history.rounds]
    )
    by_deed: dict[str, list[str]] = {}
    for name, deed in describe_faults(happened, history).items():
        by_deed.setdefault(deed, []).append(name)
    deeds = [f"{listed(names)} ({deed})" for deed, names in list(by_deed.items())[:_MOST_LISTED]]
    more = sum(map(len, list(by_deed.values())[_MOST_LISTED:]))
    yield Row("Faulty", ("; ".join(deeds) or "nobody") + f"; and {more:,} more" * bool(more))
    if lies := run.lies:
        yield Row("Messages trimmed" if run.set_aside.any() else "Lies trimmed", _trimmed(run, lies))
    elif history.digests:
        yield Row(
            "Lies", "were too large to store, so the record has their digests; netopt replay checks them"
        )
    elif scenario.lies and not history.has_messages:
        yield Row("Lies", "were too many to keep in memory; run with out= to record them")


def _tunnels(run: Digest, tunnels: dict[str, Any]) -> Row:
    (a, b), load = (legible(name, 40) for name in tunnels["busiest_link"]), tunnels["busiest_load"]
    return Row(
        "Tunnels",
        f"{tunnels['count']:,}, relayed over the real links; the busiest of those, {a} → {b}, carries "
        f"{counted(load, 'message')} a round ({load * 8 * run.scenario.message_width:,} bytes of values)",
    )


def _trimmed(run: Digest, lies: Lies) -> str:
    if lies.fates.estimates_trimmed is None:
        return f"not measured: {run.scenario.algorithm.name} is not a rule that trims by rank"
    shares = {kind: shares_of(lies, trimmed) for kind, trimmed in trimmed_kinds(lies).items()}
    if not shares:
        return f"not measured: {why_unknown(run)}"
    text = " and ".join(
        f"{'at least ' * bool(share.unknown)}{percent(share.trimmed)} of the {kind}"
        for kind, share in shares.items()
    )
    missing = max(share.missing for share in shares.values())
    unknown = max(share.unknown for share in shares.values())
    text += f", with {percent(missing)} of the messages missing" * bool(missing)
    doubt = f"; {percent(unknown)} are not known: {why_unknown(run)}" * bool(unknown)
    return f"{text}, on {examined(run, lies)}{doubt}"


def _disturbances(run: Digest) -> Iterator[Row]:
    verdict, max_age = run.verdict, run.scenario.links.max_age
    if away := _absences(run):
        yield Row("Away, and back", away)
    if not verdict:
        return
    if verdict.held:
        limit = f"network.max_age allows {counted(max_age, 'round')}"
        yield Row("Held messages", f"{counted(verdict.held, 'slot')} used an older message; {limit}")
    if verdict.omissions:
        missed = f"{counted(verdict.omissions, 'message')} between correct agents missed a round"
        yield Row("Omissions", missed + ", with none held to stand in" * bool(max_age))
    if (verdict.held or verdict.omissions) and run.history.changes is None:
        yield Row("Missed messages", "were too many to keep in memory; run with out= to see them by round")


def _absences(run: Digest) -> str:
    """Agents that were away together are named together."""
    names = run.scenario.network.names
    causes = {(names[away.agent], away.first): away.cause for away in run.history.absences if away.cause}
    by_spell: dict[tuple[int, int, str], list[str]] = {}
    for name, spells in (
        run.verdict.absences if run.verdict else absences_of(run.scenario, run.history)
    ).items():
        for first, back in spells:
            by_spell.setdefault((first, back, causes.get((name, first), "")), []).append(name)
    groups = sorted(by_spell.items())
    parts = [
        f"{listed(who)} (left in round {first:,}, back in {back:,}{f': {legible(cause, 80)}' * bool(cause)})"
        for (first, back, cause), who in groups[:_MOST_SPELLS]
    ]
    more = sum(len(who) for _, who in groups[_MOST_SPELLS:])
    return "; ".join(parts) + f"; and {more:,} more" * bool(more)


def _what_is_shown(run: Digest) -> Iterator[Row]:
    if run.scenario.vector:
        which = f"coordinate {run.coordinate:,} of {run.scenario.dimension:,}, counted from 0"
        yield Row("Shown", f"{which}: {run.why_coordinate}")
    if run.scenario.stride > 1:
        yield Row("Kept", f"the record holds the estimates of one round in {run.scenario.stride:,}")
