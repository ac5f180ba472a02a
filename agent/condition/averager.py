"""Welch's averaged spectrum over the unbroken runs of a signal. No frame crosses a cut, so a cut is never a step."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from agent.condition.angle import AngleAverager, Steadied
from agent.condition.envelope import envelope_band_hz, envelopes_of
from agent.condition.frames import FRAMES_S, frame_lengths, frame_window, normalised, scaled_back, spectra_of
from agent.condition.spectrum import Spectrum
from agent.condition.steadiness import Steadiness
from agent.condition.velocity import FEWEST_CYCLES, LOW_HZ
from agent.detection.spans import runs
from drivers.source import Samples

BATCH = 4  # numpy transforms four rows at once in less than the time of two
COSTLY_FRAME = 4096  # samples; shorter frames cost less than the test of whether they are needed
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
    steadied: Steadied | None = None  # with a tacho


def sharpest(averages: Sequence[Average]) -> Average:
    """The average that shows lines best: long frames, and many."""
    return max(averages, key=lambda average: average.samples / average.spectrum.bin_hz)


@dataclass(frozen=True)
class _Sums:
    samples: float = 0.0  # in the frames that were measured
    passed_over: float = 0.0  # samples that these frames stand for as well
    power: np.ndarray | float = 0.0  # in single precision, unless the samples are too large or small for it
    envelope: np.ndarray | float = 0.0
    weight: float = 0.0  # of `power` and `envelope`


class Averager:
    """Covers each run with the longest frames that fit it, and leaves frames out while the signal is steady.

    It holds between one and 2.5 of the longest frames, whatever the run's length.
    """

    def __init__(self, rate_hz: float, *, envelope: bool = True, frames_s: tuple[float, ...] = FRAMES_S) -> None:
        self.by_angle: AngleAverager | None = None  # is shown every frame that is measured
        self._rate_hz = rate_hz
        self._lengths = frame_lengths(rate_hz, frames_s)
        self._envelope_hz = envelope_band_hz(rate_hz) if envelope else None
        self._longest = frame_window(self._lengths[0], rate_hz)
        self._position = 0  # after the last held sample, counting all that were added
        self._held = NO_SAMPLES
        self._offset = np.float32(0)  # taken off the run, so that gravity costs no precision
        self._next_start = 0  # the held samples before it serve only a last frame that ends with the run
        self._counted = 0.0  # of the held samples, by the frames before
        self._begin_anew()

    def fork(self) -> "Averager":
        """One that goes on from here by itself, with the plain spectrum only."""
        twin = copy.copy(self)
        twin._envelope_hz, twin.by_angle, twin._steadiness = None, None, copy.copy(self._steadiness)
        twin._sums = {length: replace(sums, envelope=0.0) for length, sums in self._sums.items()}
        return twin

    def add(self, samples: Samples, use: NDArray[np.bool_] | None = None) -> None:
        """Without `use`, all samples are used. Those that are used must be finite."""
        if use is None or use.all():
            self._extend(samples)
            return
        first = self._position
        for start, end in runs(use).tolist():
            if start:
                self.end_run()
            self._position = first + start
            self._extend(samples[start:end])
        if not use[-1]:
            self.end_run()
        self._position = first + len(samples)

    def end_run(self) -> None:
        held = len(self._held)
        if held >= self._shortest:
            length = next(length for length in self._lengths if length <= held)
            first = min(self._next_start, held - length)
            spare = held - length - first
            steps = math.ceil(spare / frame_window(length, self._rate_hz).hop)
            steps += steps == BATCH - 2  # a full batch is quicker than three rows
            self._cover(length, [first + spare * step // max(steps, 1) for step in range(steps + 1)], held)
        self._held, self._next_start, self._counted = NO_SAMPLES, 0, 0.0

    def take(self, true_rate_hz: float | None = None) -> list[Average]:
        """End the run, hand over the averages, longest frames first, and begin anew."""
        self.end_run()
        lengths = [length for length in sorted(self._sums, reverse=True) if length >= self._shortest]
        steadied = self.by_angle.take() if self.by_angle else {}
        averages = [self._average(length, true_rate_hz or self._rate_hz, steadied.get(length)) for length in lengths]
        self._begin_anew()
        return averages

    def take_spectrum(self) -> Spectrum | None:
        """As `take`, but only the spectrum that shows lines best. None if no run was long enough for a frame."""
        averages = self.take()
        return sharpest(averages).spectrum if averages else None

    def _begin_anew(self) -> None:
        self._sums: dict[int, _Sums] = {}
        self._shortest = self._lengths[-1]  # that is still of use
        self._steadiness = Steadiness(self._rate_hz)

    def _extend(self, finite: Samples) -> None:
        before, length, hop = len(self._held), self._longest.length, self._longest.hop
        if len(finite) and not before:
            self._offset = np.float32(finite[0] if abs(finite[0]) < LARGEST_OFFSET else 0)
        held = np.empty(before + len(finite), np.float32)
        held[:before] = self._held
        np.subtract(finite, self._offset, out=held[before:])
        self._held, self._position = held, self._position + len(finite)
        # One sample is left over, so that the run's last frames, which end with it, always have some to stand for.
        while starts := list(range(self._next_start, len(held) - length, hop)[:BATCH]):
            if not self._cover(length, starts, starts[-1] + (length + hop) / 2, may_wait=len(starts) < BATCH):
                break
            self._next_start = starts[-1] + hop
        if (dropped := min(self._next_start, len(held) - length)) > 0:
            self._held = held[dropped:].copy()
            self._next_start, self._counted = self._next_start - dropped, self._counted - dropped

    def _cover(self, length: int, starts: list[int], end: float, *, may_wait: bool = False) -> bool:
        """Account for the samples before `end`. False if they need these frames, and wait for a full batch."""
        sums = self._sums.get(length)
        if may_wait and not sums:
            return False
        is_last = end == len(self._held)
        if length == self._longest.length >= COSTLY_FRAME and (sums or not is_last):
            span = self._held[round(self._counted) : round(end)]
            powers = self._steadiness.powers_of(span)
            if sums and self._keeps_speed(length, end) and self._steadiness.passes_over(powers, len(span)):
                self._sums[length] = replace(sums, passed_over=sums.passed_over + end - self._counted)
                self._counted = end
                return True
            if not may_wait:
                self._steadiness.add_measured(powers, len(span))
        if not may_wait:
            self._measure(length, starts, end)
        return not may_wait

    def _keeps_speed(self, length: int, end: float) -> bool:
        first = self._position - len(self._held)
        return not self.by_angle or self.by_angle.keeps_speed(length, first + self._counted, first + end)

    def _measure(self, length: int, starts: list[int], end: float) -> None:
        """Each frame stands for the samples before `end` that are nearest to its middle."""
        sums, count = self._sums.get(length, _Sums()), end - self._counted
        # What was passed over adds to the weight of the earlier frames, and so takes from that of these.
        share = sums.weight / (sums.samples + sums.passed_over) if sums.samples else 1.0
        borders = [self._counted, *((a + b + length) / 2 for a, b in pairwise(starts)), end]
        weights = np.array([share * (b - a) for a, b in pairwise(borders)], np.float32)
        window = frame_window(length, self._rate_hz)
        samples, scale = normalised(self._held[starts[0] : starts[-1] + length])
        spectra = window.transform(samples, [start - starts[0] for start in starts])
        envelopes, envelope = None, sums.envelope
        if self._envelope_hz:
            bins = slice(*(round(hz * length / self._rate_hz) for hz in self._envelope_hz))
            envelopes, slow = envelopes_of(spectra[:, bins], window)
            envelope = envelope + scaled_back(slow.power(spectra_of(envelopes), weights), scale)
        if self.by_angle:
            positions = np.add(starts, self._position - len(self._held))
            self.by_angle.add(positions, window, spectra, envelopes, weights, scale)
        power = sums.power + scaled_back(window.power(spectra, weights), scale)
        self._sums[length] = _Sums(sums.samples + count, sums.passed_over, power, envelope, sums.weight + share * count)
        self._counted = end
        # Frames too short for the whole velocity band are used only for want of longer ones.
        self._shortest = max(self._shortest, min(length, math.ceil(FEWEST_CYCLES * self._rate_hz / LOW_HZ)))

    def _average(self, length: int, rate_hz: float, steadied: Steadied | None) -> Average:
        sums = self._sums[length]

        def spectrum(power: np.ndarray | float) -> Spectrum:
            return Spectrum(np.multiply(power, 1 / sums.weight, dtype=float), rate_hz / length, sums.samples / length)

        envelope = spectrum(sums.envelope) if self._envelope_hz else None
        return Average(sums.samples + sums.passed_over, spectrum(sums.power), envelope, steadied)
