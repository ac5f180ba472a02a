"""Finds lost messages by their time stamps, where a sender has no count."""

from collections import deque
from dataclasses import replace
from statistics import median_low

from drivers.mqtt.sequence import HOLD_S, MAX_GAP_S
from drivers.source import Block

_EXACT = 0.05  # of a message's duration
_RATE_ERROR = 0.1
_PROOFS = 4  # exact steps in a row


class StampGaps:
    """Of one device's stream.

    Stamps count only once they have proved exact: each has moved on by a whole number of messages. Stamps that are
    taken at sending jitter more than that, and show no loss. Nor does a step that is longer than the wait for it:
    the clock was set.
    """

    def __init__(self) -> None:
        self._last: tuple[float, int, float] | None = None  # a block's stamp, frames and monotonic arrival
        self._periods_s: deque[float] = deque(maxlen=9)  # from one frame to the next
        self._exact_steps = 0

    def marked(self, block: Block, now: float) -> Block:
        """With `lost` set."""
        if block.time is None or not len(block.samples):
            return block
        last, self._last = self._last, (block.time, len(block.samples), now)
        if last is None:
            return block
        step_s, frames, waited_s = block.time - last[0], last[1], now - last[2]
        if abs(step_s / frames * block.rate_hz - 1) < _RATE_ERROR:
            self._periods_s.append(step_s / frames)
        messages = step_s / frames / median_low(self._periods_s) if self._periods_s else 0.0
        is_exact = round(messages) >= 1 and abs(messages - round(messages)) < _EXACT
        self._exact_steps = self._exact_steps + 1 if is_exact else 0
        lost = (round(messages) - 1) * frames
        if not lost or self._exact_steps <= _PROOFS or lost / block.rate_hz > min(waited_s + HOLD_S, MAX_GAP_S):
            return block
        return replace(block, lost=lost, counted=True)
