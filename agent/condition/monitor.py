"""Judged samples in, summaries and degradation alarms out."""

from collections.abc import Mapping
from typing import Literal

from agent.condition.analysis import Analysis
from agent.condition.bearing import defect_rates
from agent.condition.degradation import UNKNOWN_SPEED, Trend
from agent.condition.interval import Interval
from agent.condition.levels import Gauge
from agent.condition.reference import point_of
from agent.config.condition import machine_of
from agent.config.root import Config
from agent.detection.judged import Judged, Learned
from agent.messages.condition import Degradation, Summary
from agent.messages.detection import State

Result = Analysis | Degradation

LEAST_QUALITY = 0.5  # of a summary that is trended


class ConditionMonitor:
    def __init__(self, config: Config, channel: str, rate_hz: float, unit: Literal["g"] | None) -> None:
        self.readings: Mapping[str, float | str] = {}
        machine = machine_of(channel, config.machines)
        self._machine, self._rate_hz, self._unit = machine, rate_hz, unit
        self._length = round(config.summary.interval_s * rate_hz)
        self._reference_points = config.degradation.reference_points
        self._interval = Interval(rate_hz)
        self._gauge = Gauge(config.summary, machine, rate_hz, unit)
        self._trend = Trend(self._reference_points)
        self._start = self._end = 0
        self._stopped = False  # at any time in this interval

    @property
    def stage(self) -> int:
        return self._trend.stage

    def push(self, judged: Judged) -> list[Result]:
        messages: list[Result] = []
        while self._end < judged.end:
            self._take_in(judged, min(judged.end, self._start + self._length))
            if self._end == self._start + self._length:
                messages += self._summarise(whole=True)
        return messages

    def push_snapshot(self, pieces: list[Judged]) -> list[Result]:
        """One whole capture: it gets one summary, and nothing is filtered across its ends."""
        before = self.finish()
        for piece in pieces:
            self._take_in(piece, piece.end)
        return before + self._summarise(whole=True)

    def finish(self) -> list[Result]:
        return self._summarise(whole=False)

    def correct_rate(self, rate_hz: float) -> None:
        """Frames and trended bands stay on the nominal rate's grid, so the reference still holds."""
        self._rate_hz = rate_hz
        self._gauge.correct_rate(rate_hz)

    def reset_degradation(self) -> None:
        self._trend = Trend(self._reference_points)

    def learned(self) -> Learned:
        return self._trend.learned()

    def restore(self, learned: Learned) -> None:
        self._trend.restore(learned)

    def carry_over(self, state: State) -> None:
        self._trend.stage = max(self._trend.stage, state.stage)

    def _take_in(self, judged: Judged, end: int) -> None:
        part = slice(self._end - judged.start, end - judged.start)
        self._interval.add(judged.samples[part], judged.keep[part])
        self._end, self._stopped = end, self._stopped or judged.stopped

    def _summarise(self, *, whole: bool) -> list[Result]:
        if self._end == self._start:
            return []
        start, end, stopped, shaft_hz = self._start, self._end, self._stopped, self._machine.shaft_hz(self.readings)
        self._start, self._stopped = end, False
        clean, raw = self._interval.take(self._rate_hz)
        summary = Summary(
            start_sample=start,
            end_sample=end,
            rate_hz=self._rate_hz,
            unit=self._unit,
            quality=clean.moments.count / (end - start),
            clean=self._gauge.clean(clean, shaft_hz),
            raw=self._gauge.raw(raw),
            shaft_hz=shaft_hz,
        )
        bearing, sharpest = self._machine.bearing, clean.sharpest if clean.averages else None
        analysis = Analysis(
            summary,
            sharpest.spectrum if sharpest else None,
            sharpest.envelope if sharpest else None,
            defect_rates(bearing, shaft_hz) if bearing and shaft_hz else None,
            self._machine.zone_limits,
        )
        counts = whole and not stopped and shaft_hz != 0 and summary.quality >= LEAST_QUALITY
        if not counts or (point := point_of(summary.clean, clean, self._rate_hz)) is None:
            return [analysis]
        measured_hz = shaft_hz if shaft_hz and isinstance(self._machine.rpm, str) else UNKNOWN_SPEED
        alarms = self._trend.add(point, start, end, measured_hz)
        analysis.trended.update(self._trend.levels)
        return [analysis, *alarms]
