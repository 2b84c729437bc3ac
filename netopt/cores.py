"""How many of the processor's cores a process may use."""

import contextlib
import os
import threading
from collections.abc import Iterator
from functools import cache
from typing import Any

_LIMIT = threading.RLock()


def usable_cores() -> int:
    """OMP_NUM_THREADS caps them, as it does for the other numerical libraries."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cap = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, max(int(cap), 1)) if cap.isdecimal() else cores


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS threads wait for one another by spinning, which on busy cores makes a small product very slow."""
    with _LIMIT, _thread_pools().limit(limits=1, user_api="blas"):
        yield
