"""How many of the processor's cores a process may use."""

import os


def usable_cores() -> int:
    """OMP_NUM_THREADS caps them, as it does for the other numerical libraries."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cap = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, max(int(cap), 1)) if cap.isdecimal() else cores
