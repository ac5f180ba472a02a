"""Welch's averaged spectrum over the unbroken runs of a signal. No frame crosses a cut, so a cut is never a step."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from agent.condition.envelope import envelope_band_hz, envelope_power
from agent.condition.frames import frame_lengths, frame_window, normalised, scaled_back
from agent.condition.spectrum import Spectrum
from agent.condition.velocity import FEWEST_CYCLES, LOW_HZ
from agent.detection.spans import runs
from drivers.source import Samples

BATCH = 4  # numpy transforms four rows at once in little more than the time of one
NO_SAMPLES: Samples = np.empty(0, np.float32)
LARGEST_OFFSET = 1e30  # that can be taken off any sample without overflow

# Until glibc has seen one large block freed, it hands each batch's scratch memory back to the system, and faulting
# that in again doubles the cost of a summary. This block is never touched, so it takes no memory.
np.empty(4 << 20, np.uint8)


@dataclass(frozen=True)
class Average:
    """What the frames of one length have found."""

    samples: float  # that they stand for
    spectrum: Spectrum
    envelope: Spectrum | None


def sharpest(averages: Sequence[Average]) -> Average:
    """The average that shows lines best: long frames, and many."""
    return max(averages, key=lambda average: average.samples / average.spectrum.bin_hz)


@dataclass(frozen=True)
class _Sums:
    samples: float = 0.0
    power: np.ndarray | float = 0.0  # in single precision, unless the samples are too large or small for it
    envelope: np.ndarray | float = 0.0


class Averager:
    """Covers each run with the longest frames that fit it. Holds 2.5 of the longest, whatever the run's length."""

    def __init__(self, rate_hz: float, *, envelope: bool = True) -> None:
        self._rate_hz = rate_hz
        self._lengths = frame_lengths(rate_hz)
        self._envelope_hz = envelope_band_hz(rate_hz) if envelope else None
        self._longest = frame_window(self._lengths[0], rate_hz)
        self._capacity = (BATCH - 1) * self._longest.hop + self._longest.length
        self._run = NO_SAMPLES
        self._offset = np.float32(0)  # taken off the run, so that gravity costs no precision
        self._held = 0
        self._next_start = 0  # the held samples before it serve only a last frame that ends with the run
        self._counted = 0.0  # of the held samples, by the batch before
        self._shortest = self._lengths[-1]  # that is still of use
        self._sums: dict[int, _Sums] = {}

    def fork(self) -> "Averager":
        """One that goes on from here by itself, without an envelope."""
        twin = copy.copy(self)
        twin._run, twin._envelope_hz = self._run.copy(), None
        twin._sums = {length: replace(sums, envelope=0.0) for length, sums in self._sums.items()}
        return twin

    def add(self, samples: Samples, use: NDArray[np.bool_]) -> None:
        if use.all():
            self._extend(samples)
            return
        for start, end in runs(use).tolist():
            if start:
                self._end_run()
            self._extend(samples[start:end])
        if not use[-1]:
            self._end_run()

    def take(self, true_rate_hz: float | None = None) -> list[Average]:
        """End the run, hand over the averages, longest frames first, and begin anew."""
        self._end_run()
        lengths = [length for length in sorted(self._sums, reverse=True) if length >= self._shortest]
        averages = [self._average(length, true_rate_hz or self._rate_hz) for length in lengths]
        self._sums, self._shortest, self._run = {}, self._lengths[-1], NO_SAMPLES
        return averages

    def take_spectrum(self) -> Spectrum | None:
        """As `take`, but only the spectrum that shows lines best. None if no run was long enough for a frame."""
        averages = self.take()
        return sharpest(averages).spectrum if averages else None

    def _extend(self, finite: Samples) -> None:
        if not len(self._run):
            self._run = np.empty(self._capacity, np.float32)
        if len(finite) and not self._held:
            self._offset = np.float32(finite[0] if abs(finite[0]) < LARGEST_OFFSET else 0)
        while len(finite):
            if self._held == self._capacity:
                self._make_room()
            taken = finite[: self._capacity - self._held]
            np.subtract(taken, self._offset, out=self._run[self._held : self._held + len(taken)])
            self._held += len(taken)
            finite = finite[len(taken) :]

    def _end_run(self) -> None:
        if self._held >= self._shortest:
            length = next(length for length in self._lengths if length <= self._held)
            first = min(self._next_start, self._held - length)
            spare = self._held - length - first
            steps = math.ceil(spare / frame_window(length, self._rate_hz).hop)
            steps += steps == BATCH - 2  # a full batch is quicker than three rows
            self._measure(length, [first + spare * step // max(steps, 1) for step in range(steps + 1)], self._held)
        self._held, self._next_start, self._counted = 0, 0, 0.0

    def _make_room(self) -> None:
        length, hop = self._longest.length, self._longest.hop
        if self._next_start:
            dropped, self._next_start = self._next_start, 0
        else:
            end = BATCH * hop + (length - hop) / 2
            self._measure(length, [hop * step for step in range(BATCH)], end)
            dropped, self._next_start, self._counted = self._held - length, hop, end
        self._held, self._counted = self._held - dropped, self._counted - dropped
        self._run[: self._held] = self._run[dropped:]

    def _measure(self, length: int, starts: list[int], end: float) -> None:
        """Each frame stands for the samples before `end` that are nearest to its middle."""
        borders = [self._counted, *((a + b + length) / 2 for a, b in pairwise(starts)), end]
        weights = np.array([b - a for a, b in pairwise(borders)], np.float32)
        window = frame_window(length, self._rate_hz)
        samples, scale = normalised(self._run[: starts[-1] + length])
        spectra = window.transform(samples, starts)
        sums = self._sums.get(length, _Sums())
        envelope = sums.envelope
        if self._envelope_hz:
            bins = slice(*(round(hz * length / self._rate_hz) for hz in self._envelope_hz))
            envelope = envelope + scaled_back(envelope_power(spectra, weights, window, bins), scale)
        power = sums.power + scaled_back(window.power(spectra, weights), scale)
        self._sums[length] = _Sums(sums.samples + end - self._counted, power, envelope)
        # Frames too short for the whole velocity band are used only for want of longer ones.
        self._shortest = max(self._shortest, min(length, math.ceil(FEWEST_CYCLES * self._rate_hz / LOW_HZ)))

    def _average(self, length: int, rate_hz: float) -> Average:
        sums = self._sums[length]

        def spectrum(power: np.ndarray | float) -> Spectrum:
            return Spectrum(np.divide(power, sums.samples, dtype=np.float64), rate_hz / length, sums.samples / length)

        return Average(sums.samples, spectrum(sums.power), spectrum(sums.envelope) if self._envelope_hz else None)
