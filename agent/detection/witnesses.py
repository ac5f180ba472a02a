"""What the sensors of one machine can tell each other: how loud each was, and when.

Each channel keeps a short log of its level, and reads its neighbours' logs only when something happens. Nobody waits
for an answer. A neighbour that has no samples of the time in question, or whose data was bad then, is absent.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agent.detection.buffer import LARGEST_VALUE, SignalBuffer
from agent.detection.ring import Ring
from agent.detection.spans import Span, median

LOG_S = 30.0  # a device may be this far ahead of its neighbours, and still witness for them
SKEW_S = 0.1  # by which the clocks of two devices may disagree
MEASURED = 128  # samples at the start of each cell give its level well enough
FELT = 1.5  # times the tallest peak just before: the sensor has felt a knock


class Testimony:
    """What a channel lets its neighbours read. Positions are its own."""

    def __init__(self, buffer: SignalBuffer, in_g: bool) -> None:
        self._buffer, self._cell, self.in_g = buffer, 2 * buffer.length, in_g
        self._levels = Ring(buffer.frames_in(LOG_S / 2), np.float32)  # the log RMS of each cell; NaN if it has none
        self.hears_machine = False  # only then does a level that holds say that the machine runs as before
        self.bad_since: int | None = None  # where its open fault began

    @property
    def end(self) -> int:
        return max(self._buffer.end, self._levels.end * self._cell)

    def log_up_to(self, end: int) -> None:
        """Bring the log up to a position, as far as the samples have come."""
        samples, first = self._buffer.samples, self._levels.end * self._cell
        if first < end:
            self._log(max(first, samples.oldest), samples[first:end])

    def foresee(self, snapshot: np.ndarray) -> None:
        """Log a snapshot that is about to be pushed, for the neighbours that are judged first."""
        self.log_up_to(self._buffer.end)
        self._log(self._buffer.end, snapshot)

    def level(self, start: int, end: int) -> float | None:
        """The typical log RMS of a span. None if most of it is lost, stuck or no longer held."""
        self.log_up_to(end)
        first, last = -(-start // self._cell), end // self._cell
        levels = self._levels[first:last]
        levels = levels[np.isfinite(levels)]
        return float(median(levels)) if len(levels) > max(last - first, 0) / 2 else None

    def knock_at(self, position: int) -> tuple[float, float] | None:
        """The height of a knock that was felt near a position, in the samples' unit and over the peaks before it."""
        samples, skew = self._buffer.samples, round(SKEW_S * self._buffer.rate_hz) + self._cell
        calm, near = samples[position - 6 * skew : position - skew], samples[position - skew : position + skew]
        if self.bad_since is not None or min(len(calm), len(near)) < 2 * skew:
            return None
        usual, height = (float(np.abs(part - median(calm)).max()) for part in (calm, near))
        return (height, height / usual) if 0 < FELT * usual < height < LARGEST_VALUE else None

    def _log(self, position: int, samples: np.ndarray) -> None:
        first = max(-(-position // self._cell), self._levels.end)
        samples = samples[first * self._cell - position :]
        cells = samples[: len(samples) - len(samples) % self._cell].reshape(-1, self._cell)[:, :MEASURED]
        with np.errstate(all="ignore"):
            swings = cells - cells[:, :1]  # so that a stuck value has no level at all
            power = np.vecdot(swings, swings) / cells.shape[1] - (swings.sum(axis=1) / cells.shape[1]) ** 2
            self._levels.append(np.concatenate([np.full(first - self._levels.end, np.nan), np.log(power) / 2]))


@dataclass(frozen=True)
class Witness:
    """Another sensor of the same machine."""

    name: str
    testimony: Testimony
    position_of: Callable[[int], int]  # turns a sample position of the asking channel into the witness's own

    def share_held(self, span: Span) -> float:
        """How much of a span has arrived at the witness."""
        start, end = map(self.position_of, span)
        return min(max((self.testimony.end - start) / max(end - start, 1), 0), 1)

    def level(self, span: Span) -> float | None:
        """A fault that began just before the span may be the very thing that the asking channel has met."""
        start, end = map(self.position_of, span)
        since = self.testimony.bad_since
        return None if since is not None and since < start - (end - start) else self.testimony.level(start, end)
