"""Blocks that wait for the agent, in bounded memory."""

import threading
from collections import deque
from dataclasses import replace

from drivers.source import Block

SIGNAL_S = 120
LEAST_BYTES, MOST_BYTES = 16 << 20, 64 << 20
_BYTES_PER_BLOCK = 300  # Python's own, which outweigh the samples of a tiny message


class Backlog:
    """Holds SIGNAL_S of signal, within the byte limits. Beyond that, the oldest blocks become a gap."""

    def __init__(self, most_bytes: int = MOST_BYTES) -> None:
        self._most_bytes = most_bytes
        self._blocks: deque[Block] = deque()
        self._bytes = 0
        self._changed = threading.Condition()

    def put(self, block: Block) -> int:
        """Never waits. Returns the frames that were shed to make room."""
        signal_bytes = SIGNAL_S * block.rate_hz * block.samples.shape[1] * block.samples.itemsize
        capacity = min(max(signal_bytes, LEAST_BYTES), self._most_bytes)
        with self._changed:
            self._blocks.append(block)
            self._bytes += _size(block)
            self._changed.notify()
            # Half at once: one long gap, where shedding block by block would shred the signal.
            return self._shed(capacity / 2) if self._bytes > capacity else 0

    def get(self, timeout_s: float) -> Block | None:
        with self._changed:
            return self._pop() if self._changed.wait_for(lambda: self._blocks, timeout_s) else None

    def _shed(self, down_to_bytes: float) -> int:
        shed = lost_before = 0
        while self._bytes > down_to_bytes and len(self._blocks) > 1:
            block = self._pop()
            shed, lost_before = shed + len(block.samples), lost_before + block.lost
        self._blocks[0] = replace(self._blocks[0], lost=self._blocks[0].lost + lost_before + shed)
        return shed

    def _pop(self) -> Block:
        block = self._blocks.popleft()
        self._bytes -= _size(block)
        return block


def _size(block: Block) -> int:
    return block.samples.nbytes + _BYTES_PER_BLOCK
