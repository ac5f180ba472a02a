"""The one queue between a source and its channels."""

import threading
import time
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from drivers.source import Block

SIGNAL_S = 120
LEAST_BYTES, MOST_BYTES = 16 << 20, 64 << 20
RECORDING_BYTES = 1 << 20
_BYTES_PER_BLOCK = 500  # Python's own, which outweigh the samples of a tiny message


class Arrival(NamedTuple):
    block: Block
    moment: float  # monotonic
    failures: int = 0  # of the source, before this block


class BlockQueue:
    """Blocks in order of arrival, apart for each device, within one bound. One thread puts, and one takes.

    A live source never waits: the queue holds SIGNAL_S of its signal, within the byte limits, and beyond that the
    oldest blocks become a gap. A recording waits for room instead.
    """

    def __init__(self, *, live: bool) -> None:
        self._live, self._closed = live, False
        self._arrivals: dict[str, deque[Arrival]] = {}
        self._bytes_of: dict[str, int] = {}
        self._bytes = 0
        self._capacity = LEAST_BYTES if live else RECORDING_BYTES
        self._lock = threading.Lock()
        self._changed = threading.Condition(self._lock)

    @property
    def devices(self) -> list[str]:
        """Those with a block waiting."""
        with self._lock:
            return [device for device, arrivals in self._arrivals.items() if arrivals]

    @property
    def crowded(self) -> bool:
        return self._bytes > self._capacity / 2

    def put(self, block: Block, failures: int = 0) -> int:
        """Returns the frames that were shed to make room."""
        arrival = Arrival(block, time.monotonic(), failures)
        with self._lock:
            if not self._live:
                self._changed.wait_for(lambda: self._bytes < self._capacity or self._closed)
            if block.device not in self._arrivals:
                self._arrivals[block.device], self._bytes_of[block.device] = deque(), 0
            self._arrivals[block.device].append(arrival)
            self._count(block, 1)
            self._changed.notify()
            if not self._live:
                return 0
            bytes_per_s = block.rate_hz * block.samples.shape[1] * block.samples.itemsize * len(self._arrivals)
            self._capacity = min(max(round(SIGNAL_S * bytes_per_s), self._capacity, 3 * _size(block)), MOST_BYTES)
            return self._shed() if self._bytes > self._capacity else 0

    def first(self, device: str) -> Arrival | None:
        with self._lock:
            arrivals = self._arrivals.get(device)
            return arrivals[0] if arrivals else None

    def waiting(self, device: str) -> list[Arrival]:
        with self._lock:
            return list(self._arrivals.get(device, ()))

    def take(self, device: str) -> Arrival | None:
        with self._lock:
            if not self._arrivals.get(device):
                return None
            self._changed.notify()
            return self._pop(device)

    def wait(self, timeout_s: float) -> None:
        """Until a block is waiting."""
        with self._lock:
            self._changed.wait_for(lambda: self._bytes, timeout_s)

    def close(self) -> None:
        """Keep no recording waiting any longer."""
        with self._lock:
            self._closed = True
            self._changed.notify()

    def _shed(self) -> int:
        """Half of what the fullest device has: one long gap, where shedding block by block would shred the signal."""
        device = max(self._bytes_of, key=self._bytes_of.__getitem__)
        arrivals, keep_bytes = self._arrivals[device], self._bytes_of[device] / 2
        shed = lost = 0
        while True:
            last = self._pop(device)
            shed, lost = shed + len(last.block.samples), lost + last.block.lost
            if self._bytes_of[device] <= keep_bytes:
                break
        gap = replace(last.block, samples=last.block.samples[:0].copy(), lost=lost + shed, time=None)
        arrivals.appendleft(last._replace(block=gap))
        self._count(gap, 1)
        return shed

    def _pop(self, device: str) -> Arrival:
        arrival = self._arrivals[device].popleft()
        self._count(arrival.block, -1)
        return arrival

    def _count(self, block: Block, sign: int) -> None:
        size = sign * _size(block)
        self._bytes += size
        self._bytes_of[block.device] += size


def _size(block: Block) -> int:
    return block.samples.nbytes + _BYTES_PER_BLOCK
