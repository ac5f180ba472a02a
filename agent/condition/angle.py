"""Spectra over the shaft's angle, in which orders and defects stay sharp while the speed changes."""

from dataclasses import dataclass

import numpy as np

from agent.condition.frames import FrameWindow, Spectra, fast_length, spectra_of, window_of
from agent.condition.spectrum import Spectrum
from agent.condition.tacho import TurnsAt
from drivers.source import Samples

KNOTS = np.linspace(0, 1, 65)  # the places in a frame at which the angle is looked up
OVERSAMPLING = 4  # samples in a cycle of the highest order
MARGIN = 1.25  # above the highest order, for the noise floor and for the speed's change within a frame
SPARE_BINS = 32
SWEEPING = 0.006  # a speed that spreads by more than this share smears the lines of a plain spectrum


@dataclass(frozen=True)
class Steadied:
    """Spectra as a shaft of one turn a second would give them, with the same velocity in each order."""

    acceleration: Spectrum
    envelope: Spectrum | None

    def at(self, shaft_hz: float) -> tuple[Spectrum, Spectrum | None]:
        """The acceleration's and the envelope's spectrum, had the shaft kept to this speed."""
        acceleration, envelope, bin_hz = self.acceleration, self.envelope, self.acceleration.bin_hz * shaft_hz
        return (
            Spectrum(acceleration.power * shaft_hz**2, bin_hz, acceleration.frames),
            Spectrum(envelope.power, bin_hz, envelope.frames) if envelope else None,
        )


@dataclass
class _Sums:
    turns: float  # of the first frame, whose bins all others are laid on
    acceleration: np.ndarray
    envelope: np.ndarray | None
    weight: float = 0.0
    frames: float = 0.0


class AngleAverager:
    """Resamples frames at even steps of the shaft's angle, and averages their spectra by order.

    This is computed order tracking. It resamples only the low frequencies and the envelope, which need few samples.
    A frame in which the angle is unknown, or the shaft stands, is left out.
    """

    def __init__(self, turns_at: TurnsAt, rate_hz: float, top_order: float) -> None:
        self._turns_at, self._rate_hz, self._top_order = turns_at, rate_hz, top_order
        self._sums: dict[int, _Sums] = {}

    def add(
        self,
        positions: np.ndarray,
        window: FrameWindow,
        spectra: Spectra,
        envelopes: Samples | None,
        weights: Samples,
        scale: float,
    ) -> None:
        """Take in the frames that begin at `positions`. The samples were divided by `scale`."""
        angles = self._turns_at((positions[:, None] + KNOTS * window.length).ravel()).reshape(len(positions), -1)
        for row in np.flatnonzero((np.diff(angles) > 0).all(axis=1)):
            turns = float(angles[row, -1] - angles[row, 0])
            shares, weight = (angles[row] - angles[row, 0]) / turns, float(weights[row])
            bins = min(round(MARGIN * self._top_order * turns) + SPARE_BINS, spectra.shape[1])
            if not (sums := self._sums.get(window.length)):
                envelope = None if envelopes is None else np.zeros(envelopes.shape[1] // 2)
                sums = self._sums[window.length] = _Sums(turns, np.zeros(bins), envelope)
            slowed = np.fft.irfft(spectra[row, :bins], fast_length(OVERSAMPLING * bins), norm="forward")
            power = _power_by_angle(slowed, shares, window.sine_power)[:bins]
            power /= np.sinc(np.arange(bins) / len(slowed)) ** 4  # what linear interpolation takes off
            shaft_hz = turns * self._rate_hz / window.length
            _add_rebinned(sums.acceleration, power * (weight * (scale / shaft_hz) ** 2), turns / sums.turns)
            if envelopes is not None and sums.envelope is not None:
                power = _power_by_angle(envelopes[row], shares, window.sine_power)
                _add_rebinned(sums.envelope, power * (weight * scale**2), turns / sums.turns)
            sums.weight += weight
            sums.frames += window.hop / window.length

    def keeps_speed(self, length: int, start: float, end: float) -> bool:
        """Whether the shaft turns between these positions as it did in the first frame of this length."""
        turns = float(np.diff(self._turns_at(np.array([start, end])))[0]) * length / (end - start)
        return length in self._sums and abs(turns / self._sums[length].turns - 1) <= SWEEPING

    def take(self) -> dict[int, Steadied]:
        """By the frames' length. Begins anew."""
        steadied = {}
        for length, sums in self._sums.items():
            bin_hz, frames = 1 / sums.turns, max(sums.frames, 1)
            envelope = None if sums.envelope is None else Spectrum(sums.envelope / sums.weight, bin_hz, frames)
            steadied[length] = Steadied(Spectrum(sums.acceleration / sums.weight, bin_hz, frames), envelope)
        self._sums = {}
        return steadied


def _power_by_angle(frame: np.ndarray, shares: np.ndarray, sine_power: int) -> np.ndarray:
    """`shares` says how much of the frame's angle is done at each of the `KNOTS`."""
    even = np.arange(len(frame)) / len(frame)
    resampled = np.interp(np.interp(even, shares, KNOTS), even, frame).astype(np.float32)
    return window_of(len(frame), sine_power).power(spectra_of(resampled[None]), np.ones(1, np.float32)).astype(float)


def _add_rebinned(total: np.ndarray, power: np.ndarray, ratio: float) -> None:
    """Each bin of `total` is `ratio` bins of `power` wide. No power is lost."""
    edges = (np.arange(len(total) + 1) - 0.5) * ratio
    total += np.diff(np.interp(edges, np.arange(len(power) + 1) - 0.5, np.append(0, np.cumsum(power))))
