"""Holding a run to its scenario's [expect]."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from netopt.api.describe import number
from netopt.api.result import Result


def unmet(expect: Mapping[str, Any], result: Result) -> list[str]:
    """A sentence for each expectation that fails. A scenario that states no verdict expects a pass."""
    problems = []
    if result.verdict != (verdict := expect.get("verdict", "pass")):
        problems.append(f"expected the verdict {verdict}, got {result.verdict}: {result.summary.rstrip('.')}")
    if "within" in expect:
        low, high = np.array(expect["within"]).T
        for agent, value in result.estimates.items():
            if not np.all((low <= value) & (value <= high)):
                where = number(value) if isinstance(value, float) else "a coordinate"
                problems.append(
                    f"expected estimates within {expect['within']}, but {agent!r} has {where} outside them"
                )
                break
    measured = {"spread": result.spread, **result.metrics}
    for key, bound in expect.items():
        side, _, name = key.partition("_")
        if side not in ("min", "max"):
            continue
        if name not in measured:
            problems.append(f"expect.{key} is set, but this run has no {name.replace('_', ' ')}")
        elif (value := measured[name]) is None or not (value >= bound if side == "min" else value <= bound):
            limit = "at least" if side == "min" else "at most"
            problems.append(f"expected {name.replace('_', ' ')} of {limit} {bound:g}, got {number(value)}")
    return problems
