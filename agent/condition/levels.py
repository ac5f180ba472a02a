"""From an interval's moments and spectra to the figures of its summary."""

from typing import Literal

import msgspec

from agent.condition.bearing import name_defect
from agent.condition.envelope import envelope_band_hz
from agent.condition.interval import Measured
from agent.condition.spectrum import rounded
from agent.condition.velocity import velocity_band_hz, velocity_mean_square, zone_of
from agent.config.condition import MachineSettings, SummarySettings
from agent.messages.condition import Band, CleanLevels, Envelope, Levels

LINES_SHOWN = 5
LINES_MATCHED = 100
FAINTEST_DEFECT = 0.03  # of the envelope's RMS; a long average shows traces of every rate in a healthy bearing
FAINTEST_LINE = 1e-4  # of the signal's RMS; below it lies the arithmetic's own noise


class Gauge:
    """Reads one channel's intervals."""

    def __init__(
        self, settings: SummarySettings, machine: MachineSettings, rate_hz: float, unit: Literal["g"] | None
    ) -> None:
        self._settings, self._machine, self._nominal_hz, self._unit = settings, machine, rate_hz, unit
        self.correct_rate(rate_hz)

    def correct_rate(self, rate_hz: float) -> None:
        self._rate_hz, top_hz = rate_hz, rate_hz / 2
        self._bands_hz = [(low, min(high, top_hz)) for low, high in self._settings.bands_hz if low < top_hz]

    def raw(self, measured: Measured) -> Levels:
        levels = measured.moments.levels()
        if band_hz := self._velocity_band_hz(measured):
            levels.velocity_rms_mm_s = measured.rms(lambda average: velocity_mean_square(average.spectrum, band_hz))
        return levels

    def clean(self, measured: Measured, shaft_hz: float | None) -> CleanLevels:
        levels = CleanLevels(**msgspec.structs.asdict(self.raw(measured)))
        levels.velocity_band_hz = self._velocity_band_hz(measured)
        if levels.velocity_rms_mm_s is not None and self._machine.zone_limits:
            levels.zone = zone_of(levels.velocity_rms_mm_s, self._machine.zone_limits)
        if measured.averages and levels.rms is not None:
            levels.bands = [Band(low, high, rounded(measured.band_rms(low, high))) for low, high in self._bands_hz]
            levels.peaks = measured.sharpest.spectrum.lines(LINES_SHOWN, FAINTEST_LINE * levels.rms)
            levels.envelope = self._envelope(measured, FAINTEST_LINE * levels.rms, shaft_hz)
        return levels

    def _velocity_band_hz(self, measured: Measured) -> tuple[float, float] | None:
        if not (self._unit and measured.averages):
            return None
        return velocity_band_hz(measured.averages[-1].spectrum.bin_hz, self._rate_hz)

    def _envelope(self, measured: Measured, least_rms: float, shaft_hz: float | None) -> Envelope | None:
        band_hz, spectrum = envelope_band_hz(self._nominal_hz), measured.sharpest.envelope
        if not (band_hz and spectrum):
            return None
        rms = measured.rms(lambda average: float(average.envelope.power.sum()) if average.envelope else 0.0)
        low_hz, high_hz = (round(hz * self._rate_hz / self._nominal_hz, 2) for hz in band_hz)
        envelope = Envelope(low_hz, high_hz, rounded(rms), spectrum.lines(LINES_SHOWN, least_rms))
        if self._machine.bearing and shaft_hz:
            lines = spectrum.lines(LINES_MATCHED, max(least_rms, FAINTEST_DEFECT * rms))
            envelope.defect, envelope.defect_hz = name_defect(lines, spectrum.bin_hz, self._machine.bearing, shaft_hz)
        return envelope
