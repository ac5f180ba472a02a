"""Judged samples in, summaries and the spectra behind them out."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from agent.condition.analysis import Analysis
from agent.condition.bearing import defect_rates
from agent.condition.clipped import ClippedLevels
from agent.condition.interval import Interval, Measured
from agent.condition.levels import Gauge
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
        self._interval, self._clipped = Interval(rate_hz), ClippedLevels()
        self._gauge = Gauge(settings, machine, rate_hz, unit)
        self._turns_at: TurnsAt | None = None
        self._start = self._end = 0
        self._stopped = False  # at any time in this period

    def follow_shaft(self, turns_at: TurnsAt) -> None:
        """Take the speed from a tacho, whose angle `turns_at` gives at this channel's sample positions."""
        self._turns_at = turns_at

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
        shaft_hz = period.shaft_hz and period.shaft_hz * line_ratio
        levels, refined_hz = self._gauge.clean(period.clean, shaft_hz)
        summary = Summary(
            start_sample=period.start,
            end_sample=period.end,
            rate_hz=self._rate_hz,
            unit=self._unit,
            quality=period.quality,
            clean=levels,
            raw=self._gauge.raw(period.raw, shaft_hz),
            shaft_hz=refined_hz,
        )
        bearing, sharpest = self._machine.bearing, period.clean.sharpest if period.clean.averages else None
        return Analysis(
            summary,
            sharpest.spectrum if sharpest else None,
            sharpest.envelope if sharpest else None,
            defect_rates(bearing, summary.shaft_hz) if bearing and summary.shaft_hz else None,
            self._machine.zone_limits,
        )

    def _take_in(self, judged: Judged, end: int) -> None:
        part = slice(self._end - judged.start, end - judged.start)
        self._interval.add(judged.samples[part], judged.keep[part])
        if judged.clipped:
            usable = judged.keep.copy()
            for first, last in judged.clipped:
                usable[first - judged.start : last - judged.start] = True
            self._clipped.add(judged.samples[part], usable[part])
        self._end, self._stopped = end, self._stopped or judged.stopped

    def _close(self, *, whole: bool) -> Iterator[Period]:
        if self._end == self._start:
            return
        start, end, shaft_hz = self._start, self._end, self._machine.shaft_hz(self.readings)
        running = not self._stopped and shaft_hz != 0
        self._start, self._stopped = end, False
        clean, raw = self._interval.take(self._rate_hz)
        measured = isinstance(self._machine.rpm, str)
        yield Period(start, end, whole, running, shaft_hz, measured, clean, raw, self._clipped.take(end - start))
