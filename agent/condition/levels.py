"""From an interval's moments and spectra to the figures of its summary."""

from typing import Literal

import msgspec

from agent.condition.envelope import envelope_band_hz
from agent.condition.interval import Measured
from agent.condition.orders import FIRST_ORDERS
from agent.condition.rotation import Rotation, read_rotation
from agent.condition.spectrum import rounded
from agent.condition.speed import Speed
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

    def clean(self, measured: Measured, speed: Speed, mains_hz: float | None) -> tuple[CleanLevels, Rotation]:
        levels = CleanLevels(**msgspec.structs.asdict(measured.moments.levels()))
        levels.velocity_rms_mm_s, levels.velocity_band_hz = self._velocity(measured, speed.hz)
        if not measured.averages or levels.rms is None:
            return levels, Rotation(speed.hz, None)
        least_rms = FAINTEST_LINE * levels.rms
        levels.zone = self._zone(levels, measured, speed.hz)
        levels.bands = [Band(low, high, rounded(measured.band_rms(low, high))) for low, high in self._bands_hz]
        levels.peaks = measured.sharpest.spectrum.lines(LINES_SHOWN, least_rms)
        band_hz = self._envelope_band_hz()
        rms = measured.rms(lambda average: float(average.envelope.power.sum()) if average.envelope else 0.0)
        rotation = read_rotation(measured, self._machine, speed, mains_hz, band_hz if rms > least_rms else None)
        if band_hz and rotation.envelope:
            levels.envelope = Envelope(*band_hz, rounded(rms), rotation.envelope.lines(LINES_SHOWN, least_rms))
            if rotation.defect:
                levels.envelope.defect, levels.envelope.defect_hz = rotation.defect.defect, rotation.defect.hz
        if self._unit and speed.hz:
            tones = {name: rounded(mm_s) for name, mm_s in rotation.tones.levels.items()}
            levels.orders = {name: tones.get(name) for name in (*FIRST_ORDERS, *self._machine.orders)}
        return levels, rotation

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

    def _envelope_band_hz(self) -> tuple[float, float] | None:
        if not (band_hz := envelope_band_hz(self._nominal_hz)):
            return None
        low_hz, high_hz = (round(hz * self._rate_hz / self._nominal_hz, 2) for hz in band_hz)
        return low_hz, high_hz
