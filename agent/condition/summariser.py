"""Judged samples in, summaries and the spectra behind them out."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from agent.condition.analysis import Analysis
from agent.condition.angle import AngleAverager
from agent.condition.bearing import defect_rates
from agent.condition.clipped import ClippedLevels
from agent.condition.interval import Interval, Measured
from agent.condition.levels import Gauge
from agent.condition.orders import top_order
from agent.condition.spectrum import rounded
from agent.condition.speed import Speed, SpeedLog
from agent.condition.tacho import TurnsAt
from agent.config.condition import MachineSettings, SummarySettings
from agent.detection.judged import Judged
from agent.messages.condition import Levels, Summary


@dataclass(frozen=True)
class Period:
    """The samples of one summary, once they are all in."""

    start: int
    end: int
    whole: bool  # false for what was left at the end of a stream
    running: bool  # the machine never stood still in it
    shaft_hz: float | None  # from the config, a reading or the tacho; None where it is not known
    speed_measured: bool  # by a reading or the tacho, so it follows the machine
    clean: Measured
    raw: Measured
    at_least: Levels | None  # what the clipped samples show, where most of it was clipped
    speed_spread: float = 0.0  # from the tacho's lowest speed to its highest, as a share of `shaft_hz`

    @property
    def quality(self) -> float:
        return self.clean.moments.count / (self.end - self.start)


class Summariser:
    """Cuts one channel's judged samples into periods, and analyses each on request."""

    def __init__(
        self, settings: SummarySettings, machine: MachineSettings, rate_hz: float, unit: Literal["g"] | None
    ) -> None:
        self.readings: Mapping[str, float | str] = {}
        self.mains_hz: float | None = None  # the grid's frequency, where the detector has measured it
        self._machine, self._rate_hz, self._unit = machine, rate_hz, unit
        self._length = round(settings.interval_s * rate_hz)
        self._interval, self._clipped = Interval(rate_hz, fine=machine.has_speed), ClippedLevels()
        self._gauge = Gauge(settings, machine, rate_hz, unit)
        self._speeds: SpeedLog | None = None
        self._start = self._end = 0
        self._stopped = False  # at any time in this period

    def follow_shaft(self, turns_at: TurnsAt) -> None:
        """Take the speed from a tacho, whose angle `turns_at` gives at this channel's sample positions."""
        self._speeds = SpeedLog(turns_at, self._rate_hz)
        self._interval.follow_shaft(AngleAverager(turns_at, self._rate_hz, top_order(self._machine.orders)))

    def correct_rate(self, rate_hz: float) -> None:
        """Frames and trended bands stay on the nominal rate's grid, so the reference still holds."""
        self._rate_hz = rate_hz
        self._gauge.correct_rate(rate_hz)

    def push(self, judged: Judged) -> Iterator[Period]:
        while self._end < judged.end:
            self._take_in(judged, min(judged.end, self._start + self._length))
            if self._end == self._start + self._length:
                yield from self._close(whole=True)

    def push_snapshot(self, pieces: list[Judged]) -> Iterator[Period]:
        """One whole capture: it is one period, and nothing is filtered across its ends."""
        yield from self.finish()
        for piece in pieces:
            self._take_in(piece, piece.end)
        yield from self._close(whole=True)

    def finish(self) -> Iterator[Period]:
        return self._close(whole=False)

    def analyse(self, period: Period, line_ratio: float = 1.0) -> Analysis:
        """`line_ratio` is by how much the machine's lines have moved since the given speed held."""
        speed = Speed(period.shaft_hz and period.shaft_hz * line_ratio, period.speed_spread)
        levels, rotation = self._gauge.clean(period.clean, speed, self.mains_hz)
        if period.raw is period.clean:
            raw = Levels(levels.rms, levels.peak, levels.crest, levels.kurtosis, levels.velocity_rms_mm_s)
        else:
            raw = self._gauge.raw(period.raw, speed.hz)
        shaft_hz, bearing = rotation.shaft_hz and rounded(rotation.shaft_hz), self._machine.bearing
        summary = Summary(
            start_sample=period.start,
            end_sample=period.end,
            rate_hz=self._rate_hz,
            unit=self._unit,
            quality=period.quality,
            clean=levels,
            raw=raw,
            shaft_hz=shaft_hz,
        )
        return Analysis(
            summary,
            period.clean.sharpest.spectrum if period.clean.averages else None,
            rotation.envelope,
            defect_rates(bearing, shaft_hz) if bearing and shaft_hz and not rotation.warning else None,
            self._machine.zone_limits,
            tones=rotation.tones.levels,
            tone_floors=rotation.tones.floors,
            unresolved=tuple(rotation.tones.unresolved),
            speed_warning=rotation.warning,
        )

    def _take_in(self, judged: Judged, end: int) -> None:
        part = slice(self._end - judged.start, end - judged.start)
        self._interval.add(judged.samples[part], judged.keep[part], None if judged.hum is None else judged.hum[part])
        if self._speeds:
            self._speeds.add(self._end, end)
        if judged.clipped:
            usable = judged.keep.copy()
            for first, last in judged.clipped:
                usable[first - judged.start : last - judged.start] = True
            self._clipped.add(judged.samples[part], usable[part])
        self._end, self._stopped = end, self._stopped or judged.stopped

    def _close(self, *, whole: bool) -> Iterator[Period]:
        if self._end == self._start:
            return
        start, end, machine = self._start, self._end, self._machine
        speed = self._speeds.take(self._rate_hz) if self._speeds else Speed(machine.shaft_hz(self.readings))
        running = not (self._stopped or speed.stood or speed.hz == 0)
        self._start, self._stopped = end, False
        clean, raw = self._interval.take(self._rate_hz)
        measured, at_least = bool(machine.tacho) or isinstance(machine.rpm, str), self._clipped.take(end - start)
        yield Period(start, end, whole, running, speed.hz, measured, clean, raw, at_least, speed.spread)
