"""A stream that repeats itself exactly: a converter has stopped, and its last buffer is sent again and again.

Vibration always carries noise, so it never repeats to the last bit. Computed tones do, and are let pass.
"""

import zlib

import numpy as np

from agent.detection.buffer import SignalBuffer
from agent.detection.spans import Cut, Fault, runs

LONGEST_PERIOD_S, LONGEST_PERIOD_SAMPLES = 2.0, 256  # the longer of the two
PROBE = 48  # the latest samples, which are looked for in the past
FEWEST_CHANGES = 12  # within them; a stuck value and a coarse sensor's rest match anywhere
CHANCE = 40  # a match counts when its odds by chance are below exp(-CHANCE)
LEAST_AGREEMENT = 0.25  # the share of samples that is taken to match by chance
RESENT = 2  # a sender may try so many more times to deliver one capture
TONES, TONAL = 8, 0.8  # so many lines that hold this share of the power may be computed tones
LAST_BIT = 0.01  # of the step between two values that take turns
PURE = 0.98  # one line that holds this share is one, even where it follows noise

REPEATS = "The same {} samples are sent again and again. Check the converter and its firmware."
ALTERNATES = "Two values take turns. Check the converter and its clock."
REPLAYED = "The same capture arrives again and again. Check the sensor and its firmware."


class Repeats:
    def __init__(self, buffer: SignalBuffer, cut: Cut) -> None:
        self._buffer, self._cut = buffer, cut
        self._longest = max(round(LONGEST_PERIOD_S * buffer.rate_hz), LONGEST_PERIOD_SAMPLES)
        self._fault: Fault | None = None
        self._period = 0  # 0 while a capture is replayed
        self._checked = 0
        self._checksum: int | None = None
        self._copies = 0

    def begin_snapshot(self, samples: np.ndarray) -> None:
        earlier, self._checksum = self._checksum, zlib.crc32(np.ascontiguousarray(samples).data)
        head, self._copies = samples[: self._longest], self._copies + 1 if earlier == self._checksum else 0
        if self._copies > RESENT and _varies(head) and _share_of_lines(head, 4 * TONES) < TONAL:
            self._fault, self._period = Fault("flatline", self._buffer.end, self._buffer.end, REPLAYED), 0

    def check(self, final: bool) -> list[Fault]:
        buffer, short = self._buffer, self._alternations()
        if not (fault := self._fault or self._search()):
            return short
        known_to, period = fault.end, self._period
        differs = buffer.raw[known_to : buffer.end] != buffer.raw[known_to - period : buffer.end - period]
        fault.end = known_to + int(differs.argmax()) if differs.any() else buffer.end
        fault.ongoing = fault.end == buffer.end and not final
        self._fault = fault if fault.ongoing else None
        return short + self._cut([fault])

    def _alternations(self) -> list[Fault]:
        """A stalled sigma-delta converter gives two values in turn, but for its last bit, and may do so for moments."""
        buffer, stride = self._buffer, PROBE // 3
        first, end = buffer.clamp(buffer.released, buffer.end)
        samples = buffer.raw[first:end]
        some, self._checked = _alternates(samples[max(self._checked - PROBE - first, 0) :], stride), end
        if not (some[2:] & some[1:-1] & some[:-2]).any():
            return []
        spans = runs(_alternates(samples, 1) & ~buffer.cut[first + 2 : end]) + np.array([first, first + 2])
        faults = [
            Fault("flatline", a, b, ALTERNATES) for a, b in spans[np.diff(spans)[:, 0] > PROBE].tolist() if b < end
        ]
        return self._cut(faults)

    def _search(self) -> Fault | None:
        buffer = self._buffer
        first, end = buffer.clamp(buffer.end - 2 * self._longest, buffer.end)
        samples = buffer.raw[first:end]
        if not (period := self._shortest_period(samples)):
            return None
        matches = samples[period:] == samples[:-period]
        length = len(matches) if matches.all() else int(matches[::-1].argmin())
        earlier = matches[: len(matches) - length][~buffer.cut[first + period : end - length]]
        agreement = max(float(earlier.mean()), LEAST_AGREEMENT) if len(earlier) >= PROBE else LEAST_AGREEMENT
        was_noisy = len(earlier) >= PROBE and agreement < 0.5
        one_period = samples[-period:]
        if was_noisy:
            computed = period > TONES and _share_of_lines(one_period, 1) > PURE
        else:
            computed = _share_of_lines(one_period, TONES) > TONAL
        harmless = length < min(2 * period, self._longest // 2)  # one packet that came twice
        if computed or harmless or length * -np.log(agreement) < CHANCE:
            return None
        self._period = period
        start = max(end - length, buffer.released)
        return Fault("flatline", start, end, REPEATS.format(period))

    def _shortest_period(self, samples: np.ndarray) -> int:
        first = max(len(samples) - self._longest - 1, PROBE)
        ends = np.flatnonzero(samples[first:-1] == samples[-1]) + first if len(samples) > PROBE else np.empty(0, int)
        if not len(ends) or not _varies(samples[-PROBE:]):
            return 0
        for back in range(1, PROBE):
            ends = ends[samples[ends - back] == samples[-1 - back]]
            if not len(ends):
                return 0
        return len(samples) - 1 - int(ends[-1])


def _alternates(samples: np.ndarray, stride: int) -> np.ndarray:
    last = samples[2::stride]
    with np.errstate(invalid="ignore", over="ignore"):
        return np.abs(last - samples[:-2:stride]) < LAST_BIT * np.abs(last - samples[1:-1:stride])


def _varies(samples: np.ndarray) -> bool:
    return bool(np.isfinite(samples).all() and np.count_nonzero(samples[1:] != samples[:-1]) >= FEWEST_CHANGES)


def _share_of_lines(samples: np.ndarray, count: int) -> float:
    power = np.sort(np.abs(np.fft.rfft(samples.astype(float))[1:]) ** 2)
    return float(power[-count:].sum() / power.sum()) if power.sum() > 0 else 1.0
