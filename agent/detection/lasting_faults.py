"""The verdict on what does not end: a fault of the sensor, or the machine.

A lasting fault is looked for in the first seconds, in each disturbance that goes on, in each snapshot, and now and
then by routine, for one that creeps in. Each method returns the reports of the fault that it has opened, if any.
"""

from dataclasses import replace

import numpy as np

from agent.config.detection import DetectionSettings
from agent.detection.buffer import SignalBuffer
from agent.detection.features import MEAN, POWER
from agent.detection.habits.history import MachineHistory
from agent.detection.segments.finder import Disturbance
from agent.detection.segments.profile import Profile
from agent.detection.segments.reference import RecentReference
from agent.detection.segments.segment import EDGE_FRAMES, Segment
from agent.detection.sensor.diagnosis import ODDS_UNPROMPTED, Diagnosis, SensorCheck, diagnosis_of
from agent.detection.sensor.lasting import LastingFault
from agent.detection.sensor.measures import Measures
from agent.detection.short_faults import placed
from agent.detection.spans import Fault

ROUTINE_S, GROWTH = 60.0, 3  # between checks; after a change they come sooner, and the pause grows by that factor
GRAVITY = 2.0  # times the machine's RMS: a zero line this far from 0 is gravity, and a step this large has lost it
HARD_BLOW, KNOCKED_OFF_S = 5.0, 0.12  # times the machine's RMS, and how soon a loose sensor is silent after it
OR_STOPPED = " Or the machine stopped while the agent was off."


class LastingFaults:
    def __init__(
        self, buffer: SignalBuffer, settings: DetectionSettings, check: SensorCheck, history: MachineHistory
    ) -> None:
        self._buffer, self._settings, self._check, self._history = buffer, settings, check, history
        self._open: LastingFault | None = None
        self._given_up = False
        self.is_suspected = False  # by one routine check, which the next must confirm
        self._last_drift: tuple[int, Measures | None] = -check.stretch, None  # its end, and the signal before it
        self._check_at, self._check_every = 0, 0.0
        self.check_soon()

    @property
    def fault(self) -> Fault | None:
        return self._open.fault if self._open else None

    def give_up(self) -> None:
        self._given_up = self._open is not None

    def check_soon(self) -> None:
        self._check_every = self._check.stretch
        self._check_at = self._buffer.end + self._check.stretch

    def follow(self, final: bool, reference: RecentReference | None) -> list[Fault]:
        if not (followed := self._open):
            return []
        is_stop = followed.fault.kind == "dropout" and self._history.standstill.verdict_by_speed() is False
        reports = [followed.give_up()] if self._given_up or is_stop else followed.follow(final)
        if not followed.fault.ongoing:
            self._open, self._given_up = None, False
            self.check_soon()
            if reference and followed.new_zero is not None:
                reference.bias = followed.new_zero
        return reports

    def at_start(self, numbers: np.ndarray, final: bool) -> list[Fault]:
        """With nothing to compare with, two thirds of the frames must each be beyond doubt."""
        buffer = self._buffer
        start = max(buffer.sample_at(numbers[0]), buffer.released)
        third, found = (buffer.end - start) // 3, None
        if self._is_dead_at_speed(profile := Profile.of(buffer.rows(numbers))):
            return self._begin(diagnosis_of("no_machine"), start, None, final, floor=profile)
        for first in (start, start + third):
            found = self._settings.scorers and self._check.examine(first, first + third, None, ODDS_UNPROMPTED)
            if not found:
                return []
        return self._begin(found, start, None, final) if found else []

    def by_routine(self, start: int, final: bool) -> list[Fault]:
        """Two checks in a row must agree."""
        buffer, check = self._buffer, self._check
        if not self._settings.scorers:
            return []
        profile = self._latest_profile(start) if self._history.standstill.is_contradicted else None
        if profile and self._is_dead_at_speed(profile):
            return self._begin(diagnosis_of("no_machine"), start, check.usual, final, floor=profile)
        if buffer.end < self._check_at or not buffer.is_whole(buffer.end - check.stretch):
            return []
        found = check.examine(buffer.end - check.stretch, buffer.end, check.usual, ODDS_UNPROMPTED, same_zero=False)
        suspected, self.is_suspected = self.is_suspected, found is not None and found.cause != "no_machine"
        if found and suspected and self.is_suspected:
            self.is_suspected = False
            return self._begin(found, start, check.usual, final)
        if not self.is_suspected:
            check.usual = check.latest or check.usual
            self._check_every = min(GROWTH * self._check_every, ROUTINE_S * buffer.rate_hz)
            self._check_at = buffer.end + round(self._check_every)
        return []

    def in_snapshot(self, earlier: RecentReference | None) -> list[Fault]:
        """There is no edge to see. A floor is a stop, unless the speed or a loss of gravity says otherwise."""
        buffer, check = self._buffer, self._check
        if not self._settings.scorers or not (profile := self._latest_profile(buffer.origin)):
            return []
        if self._history.standstill.is_floor(profile) and self._is_dead_without_an_edge(buffer.origin, earlier):
            return self._begin(diagnosis_of("no_machine"), buffer.origin, check.usual, True, floor=profile)
        found = check.examine(buffer.origin, buffer.end, check.usual, ODDS_UNPROMPTED, same_zero=False)
        if found and found.cause != "no_machine":
            return self._begin(found, buffer.origin, check.usual, True)
        check.usual = check.latest or check.usual
        return []

    def in_train(self, train: Disturbance, reference: RecentReference, final: bool) -> list[Fault]:
        """Breaks that can be told apart are cut one by one instead, so that the good data between them stays."""
        if any(each.profile.is_floor_beside(reference.profile) for each in train.segments[:2]):
            return []
        return self.in_segment(train.whole(), reference, final)

    def of_wander(self, drift: Fault, usual: Measures | None, goes_on: bool, final: bool) -> list[Fault]:
        """A zero line that passes through its old place has not come back: a drift soon after another is one."""
        (since, earlier_usual), start = self._last_drift, drift.start
        if start - since < self._check.stretch:
            start, usual = max(since, self._buffer.released), earlier_usual
        elif not goes_on:
            self._last_drift = drift.end, usual
            return []
        return self._begin(diagnosis_of("bias"), start, usual, final, drift.scores, end=drift.end)

    def in_segment(self, segment: Segment, reference: RecentReference, final: bool) -> list[Fault]:
        if len(segment.numbers) <= EDGE_FRAMES:
            return []
        buffer, (usual, odds) = self._buffer, self._check.comparison_for(segment, reference)
        start = max(segment.inner[0], buffer.end - self._check.stretch)
        found = self._check.examine(
            start, buffer.end, usual, odds, same_zero=segment.has_entry and self._joins_on(segment)
        )
        floor = segment.profile if segment.profile.is_floor_beside(reference.profile) else None
        if (found and found.cause == "no_machine") or (floor and not found):
            found, floor = self._dead_sensor(segment, reference), segment.profile
        fault = found and placed(found, segment, reference)
        if not found or not fault:
            return []
        return self._begin(found, fault.start, usual, final, segment.scores, floor if found.kind == "dropout" else None)

    def _joins_on(self, segment: Segment) -> bool:
        return segment.numbers[0] > self._buffer.origin_frame + 1

    def _dead_sensor(self, segment: Segment, reference: RecentReference) -> Diagnosis | None:
        """When in doubt, it is a stop."""
        standstill, floor, found = self._history.standstill, segment.profile, diagnosis_of("no_machine")
        by_speed = standstill.verdict_by_speed()
        seen_before = standstill.is_rest(floor) or self._history.states.knows(floor)
        if by_speed is False or (seen_before and not by_speed and self._joins_on(segment)):
            return None
        if self._joins_on(segment):
            broke = segment.is_level_drop(reference.profile) and segment.enters_abruptly()
            return found if not standstill.stopped and (broke or self._knocked_off(segment, reference)) else None
        if not standstill.is_floor(floor):
            return None
        if self._is_dead_without_an_edge(segment.start, reference):
            return found
        # A stream that was running when the agent last saw it, and is now a floor that nothing explains.
        feels_gravity = abs(reference.bias) > GRAVITY * reference.rms
        in_doubt = self._buffer.origin > 0 or seen_before or feels_gravity
        return None if in_doubt else replace(found, reason=found.reason + OR_STOPPED)

    def _is_dead_without_an_edge(self, start: int, earlier: RecentReference | None) -> bool:
        """The speed says that the machine runs. Or there is no reading, and the zero line has jumped."""
        buffer, by_speed = self._buffer, self._history.standstill.verdict_by_speed()
        if by_speed is not None or earlier is None:
            return bool(by_speed)
        zero = buffer.rows(buffer.usable_frames(buffer.frame_at(start), buffer.frames.end))[:, MEAN].mean(dtype=float)
        return bool(abs(zero - earlier.bias) > GRAVITY * max(earlier.rms, self._history.running_rms))

    def _knocked_off(self, segment: Segment, reference: RecentReference) -> bool:
        """One hard blow, and silence as soon as the sensor itself has rung down."""
        power = self._buffer.rows(segment.numbers)[:, POWER] - 2 * np.log(reference.profile.sigma)
        floor, soon = 2 * np.log(segment.profile.sigma / reference.profile.sigma), self._buffer.frames_in(KNOCKED_OFF_S)
        return bool(len(power) > soon and power[:soon].max() > 2 * np.log(HARD_BLOW) and power[soon:].max() < floor + 2)

    def _is_dead_at_speed(self, profile: Profile) -> bool:
        standstill = self._history.standstill
        return bool(self._settings.scorers) and standstill.at_full_speed and standstill.is_floor(profile)

    def _latest_profile(self, start: int) -> Profile | None:
        buffer = self._buffer
        numbers = buffer.usable_frames(buffer.frame_at(start), buffer.frames.end)
        return Profile.of(buffer.rows(numbers)) if len(numbers) > EDGE_FRAMES else None

    def _begin(
        self,
        found: Diagnosis,
        start: int,
        usual: Measures | None,
        final: bool,
        scores: dict[str, float] | None = None,
        floor: Profile | None = None,
        end: int = 0,
    ) -> list[Fault]:
        if found.kind in self._settings.keep:
            return []
        fault = found.fault(start, max(end, min(start + self._buffer.length, self._buffer.end)), scores or {})
        self._open = LastingFault(fault, self._buffer, self._check, usual, floor)
        return self._open.follow(final, known=True)
