"""Cells on a Dask cluster, whose workers have netopt installed and share no files with the client."""

import contextlib
import logging
import queue
import threading
import uuid
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from netopt.errors import InputError, RunError
from netopt.sweep.job import Job
from netopt.sweep.outcome import Outcome
from netopt.sweep.supervisor import Supervisor
from netopt.version import VERSION

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 60
_of_this_thread = threading.local()


def run_on_dask(jobs: Sequence[Job], address: str) -> Generator[tuple[Job, Outcome], None, None]:
    """In the order in which they finish. The scheduler gives a lost worker's cells to the others."""
    with _without_tracebacks(), _connect(address) as client:
        waiting = _submit(client, jobs)
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in waiting:
            future.add_done_callback(finished.put)
        while waiting:
            future = _next_finished(client, finished, address)
            job = waiting.pop(future)
            try:
                outcome = future.result()
            except Exception as error:
                if client.status != "running":
                    raise _lost(address, "the scheduler was lost") from None
                outcome = Outcome(failure=f"Dask could not run it: {type(error).__name__}: {error}")
            yield job, outcome


@contextlib.contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Dask logs one when it loses the scheduler, which is reported here in a sentence."""

    def is_plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger = logging.getLogger("distributed.client")
    logger.addFilter(is_plain)
    try:
        yield
    finally:
        logger.removeFilter(is_plain)


def _connect(address: str) -> Any:
    from distributed import Client
    from distributed.comm import get_address_host_port

    try:
        # A client that is given a malformed address hangs when it is collected.
        get_address_host_port(address)
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, NotImplementedError) as error:
        raise InputError(f"scheduler: {address!r} is not like tcp://host:8786: {error}") from None
    except (OSError, RuntimeError) as error:
        raise RunError(f"cannot reach the Dask scheduler at {address}: {error}") from None


def _submit(client: Any, jobs: Sequence[Job]) -> dict[Any, Job]:
    # A file is sent once, as a task and not by `scatter`, so that it outlives the worker that holds it.
    contents = {
        digest: client.submit(bytes, path.read_bytes(), key=f"netopt-file-{uuid.uuid4().hex}")
        for digest, path in {file.digest: file.path for job in jobs for file in job.attachments}.items()
    }
    return {
        client.submit(
            run_shipped,
            job.order(portable=True),
            {file.name: contents[file.digest] for file in job.attachments},
            {file.name: str(file.path) for file in job.attachments},
            VERSION,
            key=f"netopt-cell-{uuid.uuid4().hex}",
        ): job
        for job in jobs
    }


def _next_finished(client: Any, finished: "queue.SimpleQueue[Any]", address: str) -> Any:
    """Dask itself would wait for ever on a cluster with no workers."""
    deserted = 0
    while True:
        with contextlib.suppress(queue.Empty):
            return finished.get(timeout=1)
        try:
            deserted = 0 if client.nthreads() else deserted + 1
        except Exception:
            raise _lost(address, "the scheduler was lost") from None
        if deserted > _PATIENCE_SECONDS:
            raise _lost(address, f"the cluster has had no workers for {_PATIENCE_SECONDS} s")


def _lost(address: str, cause: str) -> RunError:
    return RunError(f"{address}: {cause}; a sweep with --out resumes when it is run again")


def run_shipped(
    order: bytes, files: Mapping[str, bytes], origins: Mapping[str, str], version: str
) -> Outcome:
    """On a Dask worker, in a child process: a fatal cell would otherwise kill worker after worker."""
    from distributed import get_worker

    if version != VERSION:
        return Outcome(failure=f"a worker has netopt {VERSION}, and the client has {version}")
    supervisor = vars(_of_this_thread).setdefault("supervisor", Supervisor())
    with TemporaryDirectory(prefix="netopt-", dir=get_worker().local_directory) as temporary:
        folder = Path(temporary)
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        outcome = supervisor.run(folder, order)

    def at_home(value: Any) -> Any:
        """Messages name the client's files, as they do in a local sweep."""
        for name, origin in origins.items() if isinstance(value, str) else ():
            value = value.replace(str(folder / name), origin)
        return value

    measured = {column: at_home(value) for column, value in outcome.measured.items()}
    return replace(outcome, measured=measured, failure=at_home(outcome.failure))
