"""Takes a burst off the broker's hands faster than paho can parse it.

A broker silently drops what a slow subscriber leaves waiting: mosquitto, by default, beyond 1000 messages.
"""

import time
from typing import Any

MOST_BYTES = 8 << 20
_READ_BYTES = 1 << 18
_REFILL_S = 0.002


class ReadAhead:
    """Wraps a non-blocking socket, plain or TLS, for paho."""

    def __init__(self, wrapped: Any) -> None:
        self._socket = wrapped
        self._buffer = bytearray()
        self._refill_at = 0.0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def fileno(self) -> int:
        return int(self._socket.fileno())

    def pending(self) -> int:
        return len(self._buffer)

    def recv(self, count: int) -> bytes:
        if not self._buffer or time.monotonic() >= self._refill_at:
            self._fill()
        piece = bytes(memoryview(self._buffer)[:count])
        del self._buffer[:count]
        return piece

    def _fill(self) -> None:
        try:
            while len(self._buffer) < MOST_BYTES and (piece := self._socket.recv(_READ_BYTES)):
                self._buffer += piece
        except OSError:  # mostly "nothing more yet"; a real failure shows again once the buffer is read
            if not self._buffer:
                raise
        self._refill_at = time.monotonic() + _REFILL_S
