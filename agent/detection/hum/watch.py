"""The cheap watch for hum: it keeps the last seconds slowed down, and says when they are worth a spectrum."""

from functools import cache

import numpy as np

from agent.detection.buffer import SignalBuffer
from agent.detection.hum.spectrum import Size, Spectrum, slowed

SLOW_RATE_HZ = 900  # enough for the seventh harmonic, and for the shaft's orders
MEMORY_S = 8.0  # parts the grid from a motor that slips by half a per cent
PIECE_S = 0.25  # the bands are measured in pieces of this length
BANDS_HZ = np.array([50, 60, 150, 180])
# A band is suspect when it has moved by that much: of the machine's velocity at 50 Hz, or of its RMS.
OF_VELOCITY, OF_RMS = np.array([0.25, 0.25, np.inf, np.inf]), np.array([0.25, 0.25, 0.05, 0.05])
SHORTEST_S, DECIDED_S = 1.5, 3.0  # of a suspicion: when it is first examined, and when it is dropped
FOLLOW_UP_S, ROUTINE_S = 4.0, 180.0  # between examinations: after a suspicion, and while nothing happens


@cache
def _band_filters(length: int, rate_hz: float) -> np.ndarray:
    """A sine and a cosine for each band, which give the RMS of a tone in it."""
    taper = np.hanning(length + 2)[1:-1, None]
    filters = taper * np.exp(2j * np.pi * np.arange(length)[:, None] * BANDS_HZ / rate_hz) * np.sqrt(2) / taper.sum()
    return np.asarray((filters - filters.mean(axis=0)).astype(np.complex64).view(np.float32))


class Watch:
    def __init__(self, buffer: SignalBuffer) -> None:
        self._buffer, self._merged = buffer, max(round(buffer.rate_hz / SLOW_RATE_HZ), 1)
        slow_hz = buffer.rate_hz / self._merged
        self._filters = _band_filters(max(round(PIECE_S * slow_hz), 2), slow_hz)
        self._most = round(MEMORY_S * slow_hz)
        self._slow, self._end = np.empty(0, np.float32), 0  # the slowed samples, and the position at which they end
        self._lowest = self._highest = np.zeros(len(BANDS_HZ))
        self._due = 0
        self.suspect_from: int | None = 0

    def begin_anew(self, is_suspect: bool) -> None:
        """A snapshot begins. It is held against the levels of the earlier ones."""
        self._slow, self._end = self._slow[:0], self._buffer.origin
        self.suspect_from = self._end if is_suspect or self.suspect_from is not None else None

    def take(self) -> None:
        """Take in the samples that came since the last call."""
        count = (self._buffer.end - self._end) // self._merged
        start, self._end = self._end, self._end + count * self._merged
        new = slowed(self._buffer.bridged(start, self._end, raw=True), self._merged)
        self._slow = np.concatenate([self._slow[max(len(self._slow) + count - self._most, 0) :], new])
        if self.suspect_from is None:
            levels = self._levels(self._slow[-count - len(self._filters) :])
            if (over := (levels > self._highest) | (levels < self._lowest)).any():
                pieces = len(levels) - int(over.any(axis=1).argmax())
                self.suspect_from = self._end - pieces * len(self._filters) * self._merged
                self.suspect_from = start if start == self._buffer.origin else self.suspect_from

    def is_due(self, final: bool) -> bool:
        if self.suspect_from is None and self._buffer.end < self._due:
            return False
        return final or self.age_s >= SHORTEST_S

    @property
    def age_s(self) -> float:
        """Of the suspicion."""
        since = self._buffer.origin if self.suspect_from is None else self.suspect_from
        return (self._buffer.end - since) / self._buffer.rate_hz

    def spectrum(self, true_rate_hz: float, whole: bool = False) -> Spectrum:
        """Of the samples since the suspicion began, or of all that are held."""
        count = self._most if whole or self.suspect_from is None else (self._end - self.suspect_from) // self._merged
        return Spectrum(self._slow[-count:], true_rate_hz / self._merged)

    def find_nothing(self, machine: Size, is_settled: bool) -> None:
        """Take the bands' levels as usual, except for the last second, in which hum may have just begun."""
        levels, last = self._levels(self._slow), round(1 / PIECE_S)
        levels = levels[-round((DECIDED_S + 1) / PIECE_S) : -last] if len(levels) > 2 * last else levels
        if not len(levels):
            return
        margins = np.minimum(OF_VELOCITY * (machine.velocity or 1e-30) * BANDS_HZ, OF_RMS * machine.rms)
        self._lowest, self._highest = levels.min(axis=0) / 2 - margins, levels.max(axis=0) + margins
        pause = ROUTINE_S if is_settled and self.suspect_from is None else FOLLOW_UP_S
        self._due, self.suspect_from = self._buffer.end + self._buffer.samples_in(pause), None

    def _levels(self, slow: np.ndarray) -> np.ndarray:
        pieces = slow[len(slow) % len(self._filters) :].reshape(-1, len(self._filters))
        return np.abs((pieces @ self._filters).view(np.complex64))
