"""Starts, reads and kills the child in capture.py."""

import fcntl
import json
import os
import select
import subprocess
import sys
from contextlib import suppress
from threading import Event
from typing import Any, NamedTuple, Self

from drivers.audio import capture
from drivers.source import SourceError

_POLL_S = 0.2
_PIPE_BYTES = 1 << 20  # seconds of signal, where the default holds a tenth of one


class Record(NamedTuple):
    kind: bytes
    time: float
    body: bytes


class Stopped(Exception):
    """`stop` was set while waiting for the child."""


class CaptureProcess:
    """`request` holds the device, rate and channel count to capture; an empty one lists the devices."""

    def __init__(self, place: str, request: dict[str, Any], stop: Event) -> None:
        self._place, self._stop = place, stop
        command = [sys.executable, "-P", capture.__file__, json.dumps(request)]
        try:  # ALSA prints pages of harmless complaints on standard error
            self._child = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            )
        except OSError as error:
            raise SourceError(f"{place}: cannot start the capture process: {error.strerror}") from error
        assert self._child.stdout
        self._pipe = self._child.stdout.fileno()
        with suppress(OSError, AttributeError):  # Linux only, and within the user's quota
            fcntl.fcntl(self._pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        self._readable = select.poll()
        self._readable.register(self._pipe, select.POLLIN)

    def read(self, patience_s: float) -> Record:
        kind, time, length = capture.HEADER.unpack(self._bytes(capture.HEADER.size, patience_s))
        body = self._bytes(length, patience_s)
        if kind == capture.FAILED:
            raise SourceError(f"{self._place}: {body.decode()}")
        return Record(kind, time, body)

    def _bytes(self, count: int, patience_s: float) -> bytes:
        received, waited_s = b"", 0.0
        while len(received) < count:
            if self._stop.is_set():
                raise Stopped
            if self._readable.poll(_POLL_S * 1000):
                if not (piece := os.read(self._pipe, count - len(received))):
                    raise SourceError(f"{self._place}: the capture process ended unexpectedly")
                received += piece
            elif (waited_s := waited_s + _POLL_S) >= patience_s:
                raise SourceError(f"{self._place}: frozen, nothing came for {patience_s:g} s")
        return received

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._child.kill()
        for pipe in filter(None, (self._child.stdin, self._child.stdout)):
            pipe.close()
        with suppress(subprocess.TimeoutExpired):  # stuck in a driver: subprocess collects it later
            self._child.wait(0.5)
