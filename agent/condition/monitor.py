"""Judged samples in; summaries, degradation alarms and limit events out."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Literal

import msgspec
import numpy as np

from agent.condition.analysis import Analysis
from agent.condition.limits import Limits, OpenLimit
from agent.condition.standing import Standing, steadied
from agent.condition.steady import SteadyNote, SteadyZone
from agent.condition.summariser import Period, Summariser
from agent.condition.tacho import TurnsAt
from agent.condition.velocity import ZONES
from agent.condition.wear.alarm import IN_A_ROW
from agent.condition.wear.indicators import Indicators, indicator_values
from agent.condition.wear.line_shift import LineShift
from agent.condition.wear.operating_state import SAME_SPEED, OperatingState
from agent.condition.wear.screening import ski_slope
from agent.condition.wear.signs import Neighbours, Signs
from agent.condition.wear.stored import decoded_or, encoded
from agent.condition.wear.watch import Observation, WearWatch
from agent.condition.wear.wording import CHECK_THE_SENSOR, words_for
from agent.config.root import Config
from agent.detection.judged import Judged, Learned
from agent.detection.sensor.doubt import doubt_about
from agent.messages.condition import DEFECTS, Degradation, Levels, Limit
from agent.messages.detection import State

Result = Analysis | Degradation | Limit

LEAST_QUALITY = 0.5  # of a summary that is trended
DOUBT_S = 2.0  # of the last samples, that are looked at again before a stage is raised
TOO_LITTLE = "Too much of its data is cut to judge the machine."
WHINE = "A drive's whine around {hz:.0f} Hz is in the levels, and raises no alarm."


class ConditionMonitor:
    def __init__(self, config: Config, channel: str, rate_hz: float, unit: Literal["g"] | None) -> None:
        self.readings: Mapping[str, float | str] = {}
        self.mains_hz: float | None = None  # the grid's frequency, where the detector has measured it
        self.neighbours: Neighbours = tuple  # the `signs` of the machine's other channels
        self._machine, self._bands_hz = config.machine_for(channel), config.summary.bands_hz
        self._nominal_hz = self._rate_hz = rate_hz
        self._unit = unit
        self._reference_points = config.degradation.reference_points
        self._summariser = Summariser(config.summary, self._machine, rate_hz, unit)
        self._indicators = Indicators(self._machine, self._bands_hz, unit)
        self._zone, self._limits = SteadyZone(self._machine.zone_limits), Limits(self._machine, unit)
        self._speed_warning, self._whine, self._blind = SteadyNote(), SteadyNote(), SteadyNote(IN_A_ROW, 1)
        self._levels: dict[str, float] = {}  # see `Standing`
        self._in_doubt_until = 0
        self._just_reset, self._unheard = False, True
        self._learn_anew()

    @property
    def stage(self) -> int:
        return self._watch.alarm.stage

    @property
    def signs(self) -> Signs:
        """What the machine's other channels take into account when they name a cause."""
        return replace(self._watch.alarm.signs, in_alarm=self._in_alarm)

    @property
    def standing(self) -> Standing:
        record, limits = self._watch.alarm.episode.record, sorted(self._limits.open, key=lambda each: each.bound.limit)
        unmeasured = [f"The limit on {words_for(name)} cannot be checked." for name in self._limits.unmeasured]
        return Standing(
            record.cause,
            record.indicator,
            record.reason,
            {each.bound.indicator: self._limits.reason(each.bound, each.value) for each in limits},
            self._levels,
            self._blind.text,
            tuple(filter(None, [self._speed_warning.text, self._whine.text, *unmeasured])),
        )

    def fill_in(self, state: State) -> State:
        """A copy of the detector's `state` that also says how the machine is now."""
        watch = self._watch
        return msgspec.structs.replace(
            state,
            stage=watch.alarm.stage,
            armed=watch.armed,
            stage_now=watch.alarm.stage_now,
            zone=self._zone.zone,
            defect=watch.named.defect,
            reason=state.reason or self._blind.text or self._speed_warning.text,
        )

    def follow_shaft(self, turns_at: TurnsAt) -> None:
        self._summariser.follow_shaft(turns_at)

    def push(self, judged: Judged) -> list[Result]:
        return self._follow(self._summariser.push(judged), [judged])

    def push_snapshot(self, pieces: list[Judged]) -> list[Result]:
        """One whole capture: it gets one summary, and nothing is filtered across its ends."""
        return self._follow(self._summariser.push_snapshot(pieces), pieces)

    def finish(self) -> list[Result]:
        return self._follow(self._summariser.finish(), [])

    def correct_rate(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._summariser.correct_rate(rate_hz)

    def clear_alarm(self) -> None:
        """The stage falls to what the recent summaries show. The reference is kept."""
        self._watch.alarm.clear()

    def reset_degradation(self) -> None:
        """The references and the stage go. A zone, a defect or a limit stands until a summary does not show it."""
        defect = self._watch.named.defect
        self._learn_anew()
        self._watch.named.defect, self._just_reset = defect, True
        self._limits.begin_anew()

    def learned(self) -> Learned:
        zone, defect = (None, *ZONES).index(self._zone.zone), (None, *DEFECTS).index(self._watch.named.defect)
        standing = {"limits": encoded(self._limits.open), "levels": encoded(self._levels)}
        return {
            **self._watch.learned(),
            **self._lines.learned(),
            **standing,
            "zone_and_defect": np.array([zone, defect]),
        }

    def restore(self, learned: Learned) -> None:
        self._watch.restore(learned)
        self._lines.restore(learned)
        zone, defect = learned.get("zone_and_defect", (0, 0))
        self._zone.zone = (None, *ZONES)[zone] if self._machine.zone_limits else None
        self._watch.named.defect = (None, *DEFECTS)[defect] if self._machine.bearing else None
        self._limits.restore(decoded_or([], learned, "limits", list[OpenLimit]))
        self._levels = decoded_or({}, learned, "levels", dict[str, float])

    def carry_over(self, state: State) -> None:
        alarm = self._watch.alarm
        alarm.stage, alarm.stage_now = max(alarm.stage, state.stage), state.stage_now
        self._zone.zone = state.zone if self._machine.zone_limits else None
        self._watch.named.defect = state.defect if self._machine.bearing else None

    @property
    def _in_alarm(self) -> bool:
        return bool(self.stage or self._watch.named.defect or self._limits.open or self._zone.zone in ("C", "D"))

    def _learn_anew(self) -> None:
        self._watch = WearWatch(self._reference_points, self._indicators, lambda: self.neighbours())
        self._lines = LineShift(self._nominal_hz, self._reference_points)

    def _follow(self, periods: Iterable[Period], pieces: list[Judged]) -> list[Result]:
        self._summariser.readings, self._summariser.mains_hz = self.readings, self.mains_hz
        self._in_doubt_until = max((piece.end for piece in pieces if piece.in_doubt), default=self._in_doubt_until)
        return [result for period in periods for result in self._summarise(period, pieces)]

    def _summarise(self, period: Period, pieces: list[Judged]) -> list[Result]:
        counts = period.whole and period.running and period.quality >= LEAST_QUALITY
        state = self._operating_state(period, counts)
        analysis = self._summariser.analyse(period, state.line_ratio)
        levels = analysis.summary.clean
        if self._unheard and period.running and period.quality >= LEAST_QUALITY:
            # A short recording may have no other summary.
            self._speed_warning.text, self._unheard = analysis.speed_warning, False
        if not period.whole:
            return [analysis]
        if counts and self._just_reset:
            self._zone.begin_anew(levels.velocity_rms_mm_s)
            self._watch.named.begin_anew(levels.envelope.defect if levels.envelope else None)
            self._just_reset = False
        self._zone.add(levels.velocity_rms_mm_s if counts and levels.zone else None)
        if counts:
            return self._judge(period, analysis, state, pieces)
        if not period.running:
            return [analysis]
        self._blind.add(TOO_LITTLE)
        if not (period.at_least or levels.rms):
            return [analysis]
        point = self._indicators.lower_bound(period.at_least or Levels(rms=levels.rms, kurtosis=3.0))
        return [analysis, *self._watch.add_lower_bound(point, period.start, period.end, state, period.at_least is None)]

    def _operating_state(self, period: Period, counts: bool) -> OperatingState:
        values = ((name, self.readings.get(name)) for name in self._machine.states)
        readings = tuple(
            (name, value)
            for name, value in values
            if value is not None and (isinstance(value, str) or math.isfinite(value))
        )
        if period.shaft_hz and period.speed_measured:
            return OperatingState(period.shaft_hz, readings=readings)
        if counts and period.clean.averages and (self._lines.complete or not self.stage):
            sharpest = period.clean.sharpest
            self._lines.add(sharpest.spectrum, sharpest.envelope, self._rate_hz, rising=self._watch.alarm.rising)
        moved = not 1 / SAME_SPEED <= self._lines.speed_ratio <= SAME_SPEED
        return OperatingState(None, self._lines.speed_ratio if moved else 1.0, readings)

    def _judge(self, period: Period, analysis: Analysis, state: OperatingState, pieces: list[Judged]) -> list[Result]:
        values, watch = indicator_values(analysis, self._bands_hz), self._watch
        limits, was_armed = self._limits.add(period.start, period.end, values, self._zone.zone), watch.armed
        opened = [event for event in limits if event.state == "open"]
        if opened and (
            doubt := self._doubt(pieces) or ski_slope(analysis, {event.indicator for event in opened}, self._indicators)
        ):
            for event in opened:
                event.reason += f" {doubt} {CHECK_THE_SENSOR}"
        alarms: list[Degradation] = []
        if values.get("rms") and period.clean.averages:
            point = self._indicators.measure(analysis, period.clean, period.at_least)
            in_doubt = self._in_doubt_until > period.start
            seen = Observation(analysis, point, state, lambda: self._doubt(pieces), in_doubt, self._in_alarm)
            analysis, alarms = watch.add(seen)
        if was_armed and not watch.armed:  # the reference was of a standstill
            self._lines = LineShift(self._nominal_hz, self._reference_points)
        if not self._in_alarm:
            self._levels = {}
        elif watch.alarm.rising or watch.named.defect or self._limits.open or not self._levels:
            self._levels = steadied(self._levels, values | analysis.tones)
        self._speed_warning.add(analysis.speed_warning)
        self._whine.add(WHINE.format(hz=watch.screening.whine_hz) if watch.screening.whine_hz else "")
        self._blind.add(watch.screening.doubt and f"{watch.screening.doubt} {CHECK_THE_SENSOR}")
        return [analysis, *alarms, *limits]

    def _doubt(self, pieces: list[Judged]) -> str:
        kept = np.concatenate([piece.cleaned[piece.keep] for piece in pieces])
        return doubt_about(kept[-round(DOUBT_S * self._rate_hz) :], self._rate_hz, self._unit == "g")
