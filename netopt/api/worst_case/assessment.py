"""From a scenario to its `WorstCase`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from netopt.analysis.neighbourhood import is_attained, neighbourhood_bound
from netopt.analysis.premises import Premises, check_premises
from netopt.analysis.synchrony import why_script_is_too_lossy
from netopt.analysis.yardstick import coordinate_wise, find_yardstick, hull
from netopt.api import inputs
from netopt.api.describe import intervals, number, points, strict
from netopt.api.worst_case.ends import check_writable, ends_of, write_ends
from netopt.api.worst_case.placements import only_crashes, placements_of
from netopt.api.worst_case.ranking import ranked
from netopt.api.worst_case.result import WorstCase
from netopt.api.worst_case.search import Progress, Reach, Search
from netopt.core.arrays import Floats, mask_of
from netopt.core.costs import CostFailure
from netopt.core.minimise import NoMinimum
from netopt.errors import InputError, RunError
from netopt.scenario.load import resolve
from netopt.scenario.loss import loses_messages
from netopt.scenario.model import Scenario
from netopt.scenario.section import Section


def worst_case(
    scenario: Any = None,
    costs: Mapping[Any, Any] | None = None,
    *,
    any: bool = False,
    set: Mapping[str, Any] | None = None,
    out: inputs.PathLike | None = None,
    force: bool = False,
    **keys: Any,
) -> WorstCase:
    """How far can a scenario's faulty agents move the result, whatever they do?

    Args:
        scenario: A TOML file, a mapping of the same keys, or a networkx graph. None takes the demo.
        costs: With `keys`, the arguments of `netopt.run` that describe the problem, such as f and faults.
        any: Try every placement of f faulty agents, and rank them by harm.
        set: Changes to the scenario's keys, by dotted path, as with `--set`.
        out: A folder for the scenarios that attain each end. `force` lets them replace earlier ones.
    """
    return assess(inputs.document_of(scenario, inputs.changes_for(costs, set=set, **keys)), any, out, force)[
        1
    ]


@np.errstate(all="ignore")
def assess(
    root: Section,
    anywhere: bool,
    out: inputs.PathLike | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> tuple[Scenario, WorstCase]:
    scenario = resolve(root)
    if scenario.series:
        raise root.error(
            "cost.data.time",
            "a worst case is for readings that stand still; leave it out, or use `netopt sweep`",
        )
    # A constant step is then a premise that fails, as in any scenario.
    scenario = replace(scenario, readings=None)
    _check_scalar_enough(scenario)
    placements = placements_of(scenario, anywhere)
    if anywhere and scenario.lies:
        _check_all_can_be_honest(root)
    folder = None if out is None else Path(out)
    if folder:
        check_writable(scenario, folder, force)
    search = Search(scenario, placements, _premises(scenario, placements[-1]), progress)
    try:
        found = _find(search, folder, force)
    except CostFailure as failure:
        raise RunError(f"{scenario.label}: an agent's cost could not be examined: {failure}") from None
    except NoMinimum:
        raise RunError(f"{scenario.label}: a cost has no minimiser") from None
    return scenario, found


def _check_scalar_enough(scenario: Scenario) -> None:
    coupled = scenario.dimension > 1 and scenario.algorithm.optimises and not coordinate_wise(scenario)
    if coupled and not only_crashes(scenario):
        raise InputError(
            f"{scenario.label}: liars have a worst case in each coordinate only when the costs are separable "
            "and the constraint is a box, and here the coordinates are coupled. "
            "`netopt sweep` can compare attacks on it"
        )


def _check_all_can_be_honest(root: Section) -> None:
    """A liar needs no cost or start, but in most placements it is not a liar."""
    try:
        resolve(replace(root, values={key: value for key, value in root.values.items() if key != "fault"}))
    except InputError as error:
        raise InputError(
            f"{error}. With --any every agent needs one, as a liar is honest in other placements"
        ) from None


def _premises(scenario: Scenario, largest: tuple[int, ...]) -> Premises:
    """They depend on how many agents are faulty, not on which, so the largest placement stands for all."""
    faulty = mask_of(np.array(largest, dtype=np.int64), scenario.network.size)
    premises = check_premises(scenario, faulty)
    if loses_messages(scenario):
        is_for_liars = scenario.algorithm.faults == "byzantine"
        cause = why_script_is_too_lossy(scenario) if is_for_liars else "the limit then depends on which"
        if cause:
            premises.failed.append(f"the scenario loses messages, so its runs are not synchronous: {cause}")
    if any(crash.restart <= scenario.rounds for crash in scenario.crashes):
        premises.warnings.append("agents that restart are taken to be there throughout")
    return premises


def _find(search: Search, folder: Path | None, force: bool) -> WorstCase:
    scenario, premises = search.scenario, search.premises
    proof = search.among_crashes() if only_crashes(scenario) else search.among_lies()
    whole = Reach(scenario.dimension)
    for reach in search.reaches.values():
        whole.widen(reach.interval, reach.attained_by)
    valid = _valid_sets(search)
    promised = hull(np.concatenate(list(valid.values()))) if valid else None
    bounds = _bounds(search, valid)
    fault_free = search.without_faults() if len(search.placements) > 1 else None
    placements, agents = (None, None) if fault_free is None else ranked(search, fault_free, valid, bounds)
    ends = ends_of(whole)
    if folder:
        write_ends(scenario, ends, folder, force)
    return WorstCase(
        interval=intervals(scenario, whole.interval),
        valid_interval=None if promised is None else intervals(scenario, promised),
        bound=intervals(scenario, hull(np.concatenate(list(bounds.values())))) if bounds else None,
        bound_is_exact=bool(bounds) and is_attained(scenario),
        proved=proof.holds,
        reason=proof.reason,
        rounds=None if search.in_the_limit else scenario.rounds,
        fault_free=None if fault_free is None else strict(points(scenario, fault_free)),
        ends=[
            {
                "end": end.side,
                "coordinates": end.coordinates if scenario.vector else None,
                "faulty": scenario.network.named(end.trial.faulty),
                "attack": end.trial.tactic.name,
                "file": folder and str(folder / end.file_name),
            }
            for end in ends
        ],
        placements=placements,
        agents=agents,
        failed_premises=premises.failed,
        _is_undecided=premises.is_undecided,
        warnings=[*_cautions(search, whole, promised), *search.notes, *premises.warnings, *scenario.notes],
    )


def _valid_sets(search: Search) -> dict[tuple[int, ...], Floats]:
    """By placement. Empty where the theory promises nothing."""
    # The scenario's own liars are honest in other placements, and their costs then count.
    scenario, valid = replace(search.scenario, lies=()), {}
    for placement in search.placements:
        yardstick = find_yardstick(scenario, ~search.honest(placement), search.premises)
        if not (yardstick and yardstick.proved):
            return {}
        valid[placement] = yardstick.interval
    return valid


def _bounds(search: Search, valid: dict[tuple[int, ...], Floats]) -> dict[tuple[int, ...], Floats]:
    """The neighbourhood bound by placement. Empty where there is none."""
    found = ((p, neighbourhood_bound(search.scenario, ~search.honest(p), near)) for p, near in valid.items())
    return {placement: bound for placement, bound in found if bound is not None}


def _cautions(search: Search, whole: Reach, promised: Floats | None) -> list[str]:
    cautions = []
    if not np.isfinite(whole.interval).all():
        cautions.append("the honest estimates overflowed")
    elif promised is not None and not search.in_the_limit:
        outside = np.abs(whole.interval - np.clip(whole.interval, *promised))
        if (outside > 0.01 * np.ptp(promised, axis=0) + 1e-9 * np.abs(promised)).any():
            cautions.append(
                f"an end is still {number(outside.max(), 3)} outside the valid set, "
                "which holds in the limit: try more rounds"
            )
    if search.in_the_limit and any(np.ptp(own.interval, axis=0).any() for own in search.reaches.values()):
        cautions.append(
            "after some crashes the cost is flat at its minimum: a run ends somewhere in that stretch, "
            "not necessarily at its end"
        )
    return cautions
