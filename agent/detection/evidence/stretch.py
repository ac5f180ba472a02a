"""What is asked of any stretch of frames, whatever the occasion."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agent.detection.accords import FADED, STEP, Accord, Step, is_shared
from agent.detection.evidence.known import Known
from agent.detection.features import MEAN
from agent.detection.segments.profile import Profile
from agent.detection.segments.reference import RecentReference
from agent.detection.segments.segment import Segment
from agent.detection.sensor.diagnosis import Diagnosis, Exam
from agent.detection.spans import Fault

GRAVITY = 2.0  # times the machine's RMS: a zero line this far from 0 is gravity, and a step this large has lost it


@dataclass(frozen=True)
class Stretch:
    known: Known
    segment: Segment
    reference: RecentReference | None  # the signal before; there is none in the first seconds
    final: bool  # no more samples will follow on

    @cached_property
    def exam(self) -> Exam:
        raise NotImplementedError

    def fault(self, found: Diagnosis) -> Fault | None:
        """The samples to cut for a diagnosis. None where they would be less than a frame."""
        return self.lasting_fault(found, self.segment.earliest)

    def lasting_fault(self, found: Diagnosis, start: int, at_least_to: int = 0) -> Fault:
        """It is cut only up to the latest stretch, so that its end can be placed exactly if that holds it."""
        buffer = self.known.buffer
        sure_to = max(buffer.end - self.known.stretch, buffer.origin, start + buffer.length, at_least_to)
        return found.fault(start, buffer.end if self.final else min(sure_to, buffer.end), self.segment.scores, True)

    # Could a working sensor have given it?

    @property
    def hum(self) -> Diagnosis | None:
        """A bare tone that was there before anything was abnormal is a shaker's."""
        return None if self.exam.is_bare_tone and not self.is_new_tone else self.exam.hum

    @property
    def is_new_tone(self) -> bool:
        return False

    @property
    def flaw(self) -> Diagnosis | None:
        """What the classifier finds, other than silence."""
        return None if self.exam.finds_no_machine else self.exam.classified

    @property
    def suspicion(self) -> Diagnosis | None:
        return self.hum or self.flaw

    # Is the machine's vibration gone, and how did it go?

    @property
    def profile(self) -> Profile:
        return self.segment.profile

    @property
    def _is_standstill(self) -> bool:
        return self.known.history.standstill.is_floor(self.profile, self.segment.rows)

    @cached_property
    def is_silent(self) -> bool:
        return self._is_standstill and not self.suspicion

    @property
    def joins_on(self) -> bool:
        """Whether the samples before it were seen. Those before a snapshot or a restart were not."""
        return bool(self.segment.numbers[0] > self.known.buffer.origin_frame + 1)

    @property
    def is_silent_unseen(self) -> bool:
        """The machine's vibration went while nobody was looking."""
        return not self.joins_on and self.is_silent and self._is_standstill

    @property
    def shaft_turns(self) -> bool | None:
        """What the speed reading says. None where there is none."""
        return self.known.history.standstill.shaft_turns

    @property
    def is_silent_at_speed(self) -> bool:
        """A reading may lag behind a stop that was seen to happen, but not for long."""
        is_overdue = self.known.history.standstill.is_contradicted and self.is_silent
        return bool(self.shaft_turns) and (is_overdue or self.is_silent_unseen)

    @property
    def zero_has_jumped(self) -> bool:
        if not self.reference:
            return False
        jump = abs(self.segment.rows[:, MEAN].mean(dtype=float) - self.reference.bias)
        return bool(jump > GRAVITY * max(self.reference.rms, self.known.history.standstill.running_rms))

    # What do the neighbours say?

    @cached_property
    def accord(self) -> Accord | None:
        """Of the stretch's last seconds. None for a sensor that has no neighbours."""
        known, numbers = self.known, self.segment.numbers
        if not (known.context.witnesses() or self.accord_before):
            return None
        return known.accord(
            numbers, known.others((known.buffer.sample_at(numbers[0] + 1), self.segment.inner[1]), self.final)
        )

    @cached_property
    def accord_before(self) -> Accord | None:
        return self.known.history.accords.latest

    @cached_property
    def step(self) -> Step | None:
        return self._step_from(self.accord_before) if self.accord else None

    @cached_property
    def step_from_first(self) -> Step | None:
        """From how the sensor sounded when the neighbours first ran as they do now."""
        return self._step_from(self.known.history.accords.first_like(self.accord)) if self.accord else None

    def _step_from(self, before: Accord | None) -> Step | None:
        return Step(before, self.accord, self.known.hearing()) if before and self.accord else None

    @property
    def is_felt_by_others(self) -> bool:
        """What no machine makes is bad data even so, and comes from a supply or a cable tray that they share."""
        is_proven = self.suspicion is not None and self.suspicion.is_proven
        return not is_proven and self.step is not None and is_shared(self.step.size, self.step.others)

    @property
    def is_sudden(self) -> bool:
        """Whether the step was made within a few frames. One that nobody saw happen may have been."""
        return not self.joins_on or self.known.history.accords.has_jumped

    @cached_property
    def _lone_step(self) -> Step | None:
        """A step that no neighbour has felt. A return to the level that was seen first is none."""
        step = self.step
        if not step or abs(step.size) < STEP * (1 + step.chance) or not step.vouching:
            return None
        return None if self.step_from_first and abs(self.step_from_first.size) < STEP / 2 else step

    @cached_property
    def lone_jump(self) -> Step | None:
        """A fault that grows can raise every band alike too, but not at once."""
        step = self._lone_step
        return step if step and step.is_one_factor and self.is_sudden and not self.is_silent else None

    @cached_property
    def lone_fall(self) -> Step | None:
        """It may be too slow to be seen as a step. Then it shows against the level that was seen first."""
        first = None if self.step and is_shared(self.step.size, self.step.others) else self.step_from_first
        falls = self._lone_step, first if first and first.size < -FADED and first.vouching else None
        return next((each for each in falls if each and each.size < 0 and (each.is_one_factor or self.is_silent)), None)

    @cached_property
    def memento(self) -> tuple[str, np.ndarray] | None:
        """The habit memory that is to hold it, whatever the verdict, and its fingerprint."""
        return None
