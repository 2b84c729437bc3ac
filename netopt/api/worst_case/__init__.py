"""How far can faulty agents move the result? docs/reference/worst-case.md explains the method."""

from netopt.api.worst_case.assessment import assess, worst_case
from netopt.api.worst_case.result import WorstCase

__all__ = ["WorstCase", "assess", "worst_case"]
