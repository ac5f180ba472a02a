"""Waiting on conditions, with limits that a loaded machine can meet."""

import socket
import time

PATIENCE_S = 60


def wait_until(condition, what="the condition", timeout=PATIENCE_S, pause_s=0.02):
    """Return the first true value of `condition()`. `what` is text, or a function that gives it on failure."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s in vain for {what() if callable(what) else what}"
        time.sleep(pause_s)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
