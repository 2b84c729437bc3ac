"""What `netopt.run_sweep` returns."""

import csv
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from netopt.api.record import spreadsheet_text
from netopt.folders import replacing


@dataclass(frozen=True)
class Sweep:
    axes: list[str]
    """The names of what was varied, apart from the seeds."""
    rows: list[dict[str, Any]]
    """One for each cell, in the grid's order, all with the same keys: `pandas.DataFrame(rows)` takes them."""
    resumed: int
    """How many cells an earlier run had finished."""

    @property
    def failures(self) -> list[dict[str, Any]]:
        """The rows of the cells that could not be run."""
        return [row for row in self.rows if row["failure"]]

    def to_csv(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        with replacing(Path(path), force) as partial, partial.open("w", encoding="utf-8", newline="") as file:
            lines = [list(self.rows[0]), *(list(row.values()) for row in self.rows)]
            csv.writer(file).writerows(
                [spreadsheet_text(value) if isinstance(value, str) else value for value in line]
                for line in lines
            )

    def __repr__(self) -> str:
        return f"<Sweep of {len(self.rows):,} cells, {len(self.failures):,} of which could not be run>"
