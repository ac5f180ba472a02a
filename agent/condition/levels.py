"""From an interval's moments and spectra to the figures of its summary."""

from typing import Literal

import msgspec

from agent.condition.bearing import name_defect
from agent.condition.envelope import envelope_band_hz
from agent.condition.interval import Measured
from agent.condition.shaft import find_shaft_hz
from agent.condition.spectrum import rounded
from agent.condition.velocity import lowest_hz, slow_tones_mean_square, velocity_band_hz, velocity_mean_square, zone_of
from agent.config.condition import MachineSettings, SummarySettings
from agent.messages.condition import Band, CleanLevels, Envelope, Levels, Zone

LINES_SHOWN = 5
OUTWEIGHS = 2.0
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

    def raw(self, measured: Measured, shaft_hz: float | None) -> Levels:
        levels = measured.moments.levels()
        levels.velocity_rms_mm_s, _ = self._velocity(measured, shaft_hz)
        return levels

    def clean(self, measured: Measured, shaft_hz: float | None) -> tuple[CleanLevels, float | None]:
        """The levels, and the shaft's speed: as given, or refined from the spectra where that is sure."""
        levels = CleanLevels(**msgspec.structs.asdict(measured.moments.levels()))
        levels.velocity_rms_mm_s, levels.velocity_band_hz = self._velocity(measured, shaft_hz)
        if measured.averages and levels.rms is not None:
            levels.zone = self._zone(levels, measured, shaft_hz)
            levels.bands = [Band(low, high, rounded(measured.band_rms(low, high))) for low, high in self._bands_hz]
            least_rms = FAINTEST_LINE * levels.rms
            levels.peaks = measured.sharpest.spectrum.lines(LINES_SHOWN, least_rms)
            levels.envelope = self._envelope(measured, least_rms)
            if shaft_hz:
                shaft_hz = self._refine_speed_and_name_defect(levels.envelope, measured, shaft_hz, least_rms)
        return levels, shaft_hz and rounded(shaft_hz)

    def _velocity(
        self, measured: Measured, shaft_hz: float | None
    ) -> tuple[float, tuple[float, float]] | tuple[None, None]:
        if not (self._unit and measured.averages):
            return None, None
        low_hz = lowest_hz(shaft_hz)
        bands = [velocity_band_hz(average.spectrum.bin_hz, self._rate_hz, low_hz) for average in measured.averages]
        if not (band_hz := bands[0]):
            return None, None
        # Shorter frames would lose the band's low end.
        covering = Measured(measured.moments, measured.averages[: bands.count(band_hz)])
        return covering.rms(lambda average: velocity_mean_square(average.spectrum, band_hz)), band_hz

    def _zone(self, levels: CleanLevels, measured: Measured, shaft_hz: float | None) -> Zone | None:
        """None where the band misses the shaft's speed: unbalance would go unseen, and the zone would flatter."""
        limits, velocity, band_hz = self._machine.zone_limits, levels.velocity_rms_mm_s, levels.velocity_band_hz
        if not (limits and band_hz) or velocity is None or (shaft_hz and not band_hz[0] <= shaft_hz <= band_hz[1]):
            return None
        zone = zone_of(velocity, limits)
        # Where the speed is not known, a tone under the band that outweighs all in it may be a slow shaft's.
        unseen = slow_tones_mean_square(measured.averages[0].spectrum, band_hz[0]) ** 0.5 if shaft_hz is None else 0
        return None if unseen > OUTWEIGHS * velocity and zone_of(unseen, limits) > zone else zone

    def _envelope(self, measured: Measured, least_rms: float) -> Envelope | None:
        band_hz, spectrum = envelope_band_hz(self._nominal_hz), measured.sharpest.envelope
        if not (band_hz and spectrum):
            return None
        rms = measured.rms(lambda average: float(average.envelope.power.sum()) if average.envelope else 0.0)
        low_hz, high_hz = (round(hz * self._rate_hz / self._nominal_hz, 2) for hz in band_hz)
        return Envelope(low_hz, high_hz, rounded(rms), spectrum.lines(LINES_SHOWN, least_rms))

    def _refine_speed_and_name_defect(
        self, envelope: Envelope | None, measured: Measured, given_hz: float, least_rms: float
    ) -> float:
        sharpest, bearing = measured.sharpest, self._machine.bearing
        spectrum = sharpest.envelope if envelope and envelope.rms > least_rms else None
        found_hz = find_shaft_hz([sharpest.spectrum, *filter(None, [spectrum])], given_hz)
        if not (envelope and spectrum and bearing):
            return found_hz or given_hz
        named = name_defect(spectrum, bearing, found_hz or given_hz, exact=found_hz is not None)
        if named:
            envelope.defect, envelope.defect_hz = named.defect, named.hz
        return found_hz or (named.shaft_hz if named else given_hz)
