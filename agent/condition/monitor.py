"""Judged samples in, summaries and degradation alarms out."""

import math
from collections.abc import Callable, Mapping
from typing import Literal

import msgspec
import numpy as np

from agent.condition.analysis import Analysis
from agent.condition.bearing import defect_rates
from agent.condition.clipped import ClippedLevels
from agent.condition.interval import Interval, Measured
from agent.condition.levels import Gauge
from agent.condition.standing import Standing
from agent.condition.steady import SteadyZone
from agent.condition.velocity import ZONES
from agent.condition.wear.alarm import DEFECTS, WearAlarm
from agent.condition.wear.indicators import lower_bound_point, point_of
from agent.condition.wear.line_shift import LineShift
from agent.condition.wear.operating_state import SAME_SPEED, OperatingState
from agent.config.root import Config
from agent.detection.judged import Judged, Learned
from agent.messages.condition import Degradation, Levels, Limit, Summary
from agent.messages.detection import State

Result = Analysis | Degradation | Limit

LEAST_QUALITY = 0.5  # of a summary that is trended


class ConditionMonitor:
    def __init__(self, config: Config, channel: str, rate_hz: float, unit: Literal["g"] | None) -> None:
        self.readings: Mapping[str, float | str] = {}
        self._machine = config.machine_for(channel)
        self._nominal_hz = self._rate_hz = rate_hz
        self._unit = unit
        self._length = round(config.summary.interval_s * rate_hz)
        self._reference_points = config.degradation.reference_points
        self._interval, self._clipped = Interval(rate_hz), ClippedLevels()
        self._gauge = Gauge(config.summary, self._machine, rate_hz, unit)
        self._start = self._end = 0
        self._stopped = False  # at any time in this interval
        self.reset_degradation()

    @property
    def stage(self) -> int:
        return self._alarm.stage

    @property
    def standing(self) -> Standing:
        return Standing()

    def follow_shaft(self, turns_at: Callable[[np.ndarray], np.ndarray]) -> None:
        """`turns_at` gives the shaft's angle, in turns, at this channel's sample positions."""
        self._turns_at = turns_at

    def clear_alarm(self) -> None:
        """The stage falls to what the recent summaries show. The reference is kept."""
        self._alarm.stage = self._alarm.stage_now

    def fill_in(self, state: State) -> State:
        """A copy of `state` that says how the machine is now."""
        alarm = self._alarm
        return msgspec.structs.replace(
            state,
            stage=alarm.stage,
            armed=alarm.armed,
            stage_now=alarm.stage_now,
            zone=self._zone.zone,
            defect=alarm.named.defect,
        )

    def push(self, judged: Judged) -> list[Result]:
        results: list[Result] = []
        while self._end < judged.end:
            self._take_in(judged, min(judged.end, self._start + self._length))
            if self._end == self._start + self._length:
                results += self._summarise(whole=True)
        return results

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
        self._alarm, self._zone = WearAlarm(self._reference_points), SteadyZone(self._machine.zone_limits)
        self._lines = LineShift(self._nominal_hz, self._reference_points)

    def learned(self) -> Learned:
        zone, defect = (None, *ZONES).index(self._zone.zone), (None, *DEFECTS).index(self._alarm.named.defect)
        return {**self._alarm.learned(), **self._lines.learned(), "zone_and_defect": np.array([zone, defect])}

    def restore(self, learned: Learned) -> None:
        self._alarm.restore(learned)
        self._lines.restore(learned)
        zone, defect = learned.get("zone_and_defect", (0, 0))
        self._zone.zone = (None, *ZONES)[zone] if self._machine.zone_limits else None
        self._alarm.named.defect = (None, *DEFECTS)[defect] if self._machine.bearing else None

    def carry_over(self, state: State) -> None:
        self._alarm.stage, self._alarm.stage_now = max(self._alarm.stage, state.stage), state.stage_now
        self._zone.zone = state.zone if self._machine.zone_limits else None
        self._alarm.named.defect = state.defect if self._machine.bearing else None

    def _take_in(self, judged: Judged, end: int) -> None:
        part = slice(self._end - judged.start, end - judged.start)
        self._interval.add(judged.samples[part], judged.keep[part])
        if judged.clipped:
            usable = judged.keep.copy()
            for first, last in judged.clipped:
                usable[first - judged.start : last - judged.start] = True
            self._clipped.add(judged.samples[part], usable[part])
        self._end, self._stopped = end, self._stopped or judged.stopped

    def _summarise(self, *, whole: bool) -> list[Result]:
        if self._end == self._start:
            return []
        start, end, given_hz = self._start, self._end, self._machine.shaft_hz(self.readings)
        running = not self._stopped and given_hz != 0
        self._start, self._stopped = end, False
        (clean, raw), at_least = self._interval.take(self._rate_hz), self._clipped.take(end - start)
        quality = clean.moments.count / (end - start)
        counts = whole and running and quality >= LEAST_QUALITY
        state = self._operating_state(given_hz, clean if counts else None)
        shaft_hz = given_hz and given_hz * state.line_ratio
        levels, refined_hz = self._gauge.clean(clean, shaft_hz)
        summary = Summary(
            start_sample=start,
            end_sample=end,
            rate_hz=self._rate_hz,
            unit=self._unit,
            quality=quality,
            clean=levels,
            raw=self._gauge.raw(raw, shaft_hz),
            shaft_hz=refined_hz,
        )
        analysis = self._analysis(summary, clean)
        if whole:
            self._zone.add(levels.velocity_rms_mm_s if counts and levels.zone else None)
        if counts:
            return [analysis, *self._trend(analysis, clean, at_least, state)]
        if whole and running and (at_least or levels.rms):
            point = lower_bound_point(at_least or Levels(rms=levels.rms, kurtosis=3.0))
            return [analysis, *self._alarm.add_lower_bound(point, start, end, state, at_least is None)]
        return [analysis]

    def _operating_state(self, given_hz: float | None, clean: Measured | None) -> OperatingState:
        values = ((name, self.readings.get(name)) for name in self._machine.states)
        readings = tuple(
            (name, value)
            for name, value in values
            if value is not None and (isinstance(value, str) or math.isfinite(value))
        )
        if given_hz and isinstance(self._machine.rpm, str):
            return OperatingState(given_hz, readings=readings)
        if clean and clean.averages and (self._lines.complete or not self.stage):
            self._lines.add(clean.sharpest.spectrum, clean.sharpest.envelope, self._rate_hz)
        moved = not 1 / SAME_SPEED <= self._lines.speed_ratio <= SAME_SPEED
        return OperatingState(None, self._lines.speed_ratio if moved else 1.0, readings)

    def _analysis(self, summary: Summary, clean: Measured) -> Analysis:
        bearing, sharpest = self._machine.bearing, clean.sharpest if clean.averages else None
        return Analysis(
            summary,
            sharpest.spectrum if sharpest else None,
            sharpest.envelope if sharpest else None,
            defect_rates(bearing, summary.shaft_hz) if bearing and summary.shaft_hz else None,
            self._machine.zone_limits,
        )

    def _trend(
        self, analysis: Analysis, clean: Measured, at_least: Levels | None, state: OperatingState
    ) -> list[Degradation]:
        summary, was_armed = analysis.summary, self._alarm.armed
        if (point := point_of(summary.clean, clean, self._rate_hz, at_least)) is None:
            return []
        defect = summary.clean.envelope.defect if summary.clean.envelope else None
        alarms = self._alarm.add(point, summary.start_sample, summary.end_sample, state, defect)
        analysis.trended.update(self._alarm.levels)
        if was_armed and not self._alarm.armed:  # the reference was of a standstill
            self._lines = LineShift(self._nominal_hz, self._reference_points)
        return alarms
