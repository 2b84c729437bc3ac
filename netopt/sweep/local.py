"""Cells on this machine's cores."""

import os
import queue
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from netopt.sweep.job import Job
from netopt.sweep.outcome import Outcome
from netopt.sweep.supervisor import Supervisor


def run_locally(jobs: Sequence[Job], workers: int | None) -> Generator[tuple[Job, Outcome], None, None]:
    """In the order in which they finish."""
    supervisors = [Supervisor() for _ in range(min(workers or _cores(), len(jobs)))]
    idle: queue.SimpleQueue[Supervisor] = queue.SimpleQueue()
    for supervisor in supervisors:
        idle.put(supervisor)

    def run(job: Job) -> tuple[Job, Outcome]:
        supervisor = idle.get()
        try:
            return job, supervisor.run(job.folder, job.order(portable=False))
        finally:
            idle.put(supervisor)

    threads = ThreadPoolExecutor(len(supervisors))
    try:
        for future in as_completed([threads.submit(run, job) for job in jobs]):
            yield future.result()
    finally:
        for supervisor in supervisors:
            supervisor.abort()
        threads.shutdown(cancel_futures=True)
        for supervisor in supervisors:
            supervisor.close()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
