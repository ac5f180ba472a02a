"""Reads registers with mbpoll, a Modbus client that shares no code with the server."""

import re
import subprocess

from tests.rigs.waiting import PATIENCE_S


def mbpoll(port, address, *options, write=()):
    command = ["mbpoll", "-1", "-0", "-q", "-o", "10", "-p", port, "-r", address, *options, "127.0.0.1", *write]
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=PATIENCE_S)


def poll(port, address, count=1, *, kind="4", unit=1):
    """`kind` is mbpoll's: 4 for holding registers, 3 for input registers, and `4:float`."""
    done = mbpoll(port, address, "-c", count, "-t", kind, "-a", unit, "-B")
    assert done.returncode == 0, done.stdout + done.stderr
    return [(float if "float" in kind else int)(text) for text in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.M)]
