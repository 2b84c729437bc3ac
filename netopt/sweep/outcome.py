"""What became of a cell, and the columns that it fills."""

from dataclasses import dataclass, field
from typing import Any

METRICS = (
    "estimate",
    "spread",
    "tolerance",
    "valid_low",
    "valid_high",
    "distance",
    "excess_loss",
    "accuracy",
    "centralized_accuracy",
    "error",
    "centralized_error",
    "omissions",
    "tracking_error",
)
COLUMNS = ("verdict", *METRICS, "warnings", "failure")


@dataclass(frozen=True)
class Outcome:
    measured: dict[str, Any] = field(default_factory=dict)
    """By column. One that does not apply is left out, and one that overflowed is None."""
    failure: str | None = None
    """Why the cell could not be run."""
    bad_input: bool = False
    ran_own_code: bool = False
