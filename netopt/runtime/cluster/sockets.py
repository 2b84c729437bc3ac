"""Listening, and having enough file descriptors, with plain words for what goes wrong."""

import contextlib
import errno
import socket

from netopt.errors import InputError, RunError
from netopt.protocol.connector import STRANGERS
from netopt.runtime.cluster.credentials import Address

SPARE_DESCRIPTORS = 24
BACKLOG = 4096
OUT_OF_DESCRIPTORS = (errno.EMFILE, errno.ENFILE)


def reserve_descriptors(needed: int, purpose: str) -> None:
    """Raise this process's limit on open files as far as allowed, or say why that is not enough."""
    try:
        import resource
    except ImportError:
        return
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and hard < needed:
        raise RunError(
            f"too few file descriptors: {purpose} needs about {needed}, and the limit is {hard}. "
            "Raise it with `ulimit -n`, or change --processes"
        )
    wanted = needed + 4 * STRANGERS if hard == resource.RLIM_INFINITY else min(needed + 4 * STRANGERS, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def listening_socket(address: Address) -> socket.socket:
    host, port = address
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        server = socket.create_server(address, family=family, backlog=BACKLOG)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise RunError(f"port {port} on {host} is already in use; is this agent running twice?") from None
        raise InputError(
            f"cannot listen on {host}:{port}: {error.strerror}. If others reach this host by an address that "
            "it does not have itself, pass --listen"
        ) from None
    server.setblocking(False)
    return server
