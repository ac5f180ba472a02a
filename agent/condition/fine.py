"""The low end of the spectrum from frames of up to four seconds, which tell an order from a line beside it."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from agent.condition.averager import NO_SAMPLES, Averager, sharpest
from agent.condition.spectrum import Spectrum
from agent.detection.spans import runs
from drivers.source import Samples

FRAMES_S = (3.85, 2.85, 1.9, 1.4)  # each a little under a usual length, as slowing costs a run a few samples
LEAST_RATE_HZ = 640  # of the slowed signal
USABLE = 0.21  # of that rate: past twice the mains frequency, and still 45 dB above what folds down
PASSES = 4  # of a moving mean, which make the filter


class FineAverager:
    """Slows the signal to about 640 Hz with a cubic B-spline filter, so that long frames cost next to nothing."""

    def __init__(self, rate_hz: float) -> None:
        self._step = max(int(rate_hz / LEAST_RATE_HZ), 1)
        self._averager = Averager(rate_hz / self._step, envelope=False, frames_s=FRAMES_S)
        self._held = NO_SAMPLES

    def add(self, samples: Samples, use: NDArray[np.bool_] | None) -> None:
        for start, end in [(0, len(samples))] if use is None else runs(use).tolist():
            if start:
                self._end_run()
            self._extend(samples[start:end])
        if use is not None and not use[-1]:
            self._end_run()

    def take(self, true_rate_hz: float) -> Spectrum | None:
        """None if no run was long enough. Begins anew."""
        self._held = NO_SAMPLES
        if not (averages := self._averager.take(true_rate_hz / self._step)):
            return None
        spectrum = sharpest(averages).spectrum
        if self._step == 1:
            return spectrum
        gain = _power_gain(self._step, len(spectrum.power))
        return Spectrum(spectrum.power[: len(gain)] / gain, spectrum.bin_hz, spectrum.frames)

    def _end_run(self) -> None:
        self._held = NO_SAMPLES
        self._averager.end_run()

    def _extend(self, finite: Samples) -> None:
        held, step = np.concatenate([self._held, finite]), self._step
        count = max(len(held) // step - PASSES + 1, 0)
        if count:
            parts = np.dot(held[: (count + PASSES - 1) * step].reshape(-1, step), _filter(step))
            slowed = sum((parts[lag : lag + count, lag] for lag in range(1, PASSES)), parts[:count, 0])
            self._averager.add(slowed)
        self._held = held[count * step :].copy()


@lru_cache(maxsize=16)
def _filter(step: int) -> Samples:
    """Its taps in `PASSES` columns, each of which weighs one block of `step` samples."""
    taps = np.ones(1)
    for _ in range(PASSES):
        taps = np.convolve(taps, np.full(step, 1 / step))
    return np.pad(taps, (0, PASSES - 1)).reshape(PASSES, step).T.astype(np.float32, order="C")


@lru_cache(maxsize=16)
def _power_gain(step: int, bins: int) -> NDArray[np.float64]:
    """The filter's, in the usable ones of a slowed spectrum's bins."""
    cycles = np.arange(round(2 * USABLE * bins)) / (2 * (bins - 1))
    return (np.sinc(cycles) / np.sinc(cycles / step)) ** (2 * PASSES)
