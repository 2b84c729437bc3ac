"""Messages as they travel: an estimate, and a gradient if the rule uses it, as little-endian float64."""

import numpy as np

from netopt.core.arrays import Floats

WIRE_FLOAT = np.dtype("<f8")


class MessageFormat:
    def __init__(self, width: int) -> None:
        self._width = width
        self.size = width * WIRE_FLOAT.itemsize
        self.blank = np.full(width, np.nan, WIRE_FLOAT).tobytes()
        """Stands for a message that is missing."""

    def unpack(self, data: bytes) -> Floats:
        """One row a message."""
        return np.ndarray((len(data) // self.size, self._width), WIRE_FLOAT, data)
