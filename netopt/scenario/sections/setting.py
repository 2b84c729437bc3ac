"""What a cost is read against, and what comes of it."""

from dataclasses import dataclass, field

from netopt.core.models import Rows
from netopt.core.network import Network
from netopt.core.readings import Readings
from netopt.scenario.model import HeldCosts


@dataclass(frozen=True)
class Setting:
    network: Network
    seed: int
    width: int | None
    """The dimension that other keys imply. None leaves it to the cost, and scalar if that is silent too."""
    alone: bool = False
    is_live: bool = False
    """Whether readings may come while it runs, so that none is needed now."""


@dataclass
class ReadCosts:
    held: HeldCosts
    width: int | None
    holdout: Rows | None = None
    classes: list[str] = field(default_factory=list)
    readings: Readings | None = None
