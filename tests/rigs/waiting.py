"""Waiting on conditions, with limits that a loaded machine can meet."""

import secrets
import socket
import time
from contextlib import suppress

PATIENCE_S = 60


def wait_until(condition, what="the condition", timeout=PATIENCE_S, pause_s=0.02):
    """Return the first true value of `condition()`. `what` is text, or a function that gives it on failure."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s in vain for {what() if callable(what) else what}"
        time.sleep(pause_s)
    return value


def free_port():
    """One below the range that Linux gives to outgoing connections, which could take it while its server is down."""
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", 10_000 + secrets.randbelow(22_000)))
            return probe.getsockname()[1]
