"""Messages as they travel: an estimate, and a gradient if the rule uses it, as little-endian float64."""

import numpy as np

from netopt.core.arrays import Floats
from netopt.scenario.model import Scenario

WIRE_FLOAT = np.dtype("<f8")


class MessageFormat:
    def __init__(self, scenario: Scenario, with_gradient: bool | None = None) -> None:
        self._dimension = scenario.dimension
        self._with_gradient = scenario.algorithm.hears_gradients if with_gradient is None else with_gradient
        self._width = self._dimension * (2 if self._with_gradient else 1)
        self.size = self._width * WIRE_FLOAT.itemsize
        self.blank = np.full(self._width, np.nan, WIRE_FLOAT).tobytes()
        """Stands for a message that is missing."""

    def rows(self, estimates: Floats, gradients: Floats) -> Floats:
        rows = np.concatenate((estimates, gradients), 1) if self._with_gradient else estimates
        return rows if rows.dtype is WIRE_FLOAT else rows.astype(WIRE_FLOAT)

    def unpack(self, data: bytes) -> tuple[Floats, Floats]:
        """Estimates and gradients, one row a message. The gradients have no columns if none were sent."""
        table = np.ndarray((len(data) // self.size, self._width), WIRE_FLOAT, data)
        return table[:, : self._dimension], table[:, self._dimension :]
