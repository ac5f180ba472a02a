"""A segment that the scorers found unlike the last seconds: one that has passed, or one that goes on."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from agent.detection.accords import Accord
from agent.detection.evidence.stretch import GRAVITY, Stretch
from agent.detection.features import POWER
from agent.detection.habits.memory import fingerprint
from agent.detection.segments.edges import bias_span
from agent.detection.segments.excursions import SLOW_HZ
from agent.detection.segments.finder import Disturbance
from agent.detection.segments.profile import FLOOR, between_impulses
from agent.detection.segments.reference import RecentReference
from agent.detection.segments.segment import EDGE_FRAMES, SAME_LEVEL, Segment
from agent.detection.sensor.diagnosis import ODDS_ABNORMAL, ODDS_UNPROMPTED, Diagnosis, Exam
from agent.detection.sensor.measures import FEWEST_SAMPLES, Measures, measure
from agent.detection.spans import Fault, Span, median

CONVINCING = 3.0  # times the scorers' threshold
LOUDER = 1.25  # times the machine's RMS
BRIEF_S = 0.15  # an impulse rings no longer
HARD_KNOCK = 5.0  # times the machine's RMS
GRADUAL = ("bias", "mains", "saturation", "lopsided")  # the causes that can fade in and out


@dataclass(frozen=True)
class Abnormal(Stretch):
    reference: RecentReference

    @cached_property
    def comparison(self) -> tuple[Measures | None, float]:
        """The signal to compare it with, and the odds that a fault in it takes. They fall as its score rises.

        The signal just beside it is in the same operating state. But a zero line that wanders has spoilt that too.
        """
        known, segment, reference, approved = self.known, self.segment, self.reference, self.known.history.usual
        odds = max(ODDS_UNPROMPTED / max(segment.score, 1) ** 3, ODDS_ABNORMAL)
        bias = segment.bias(reference.bias) / SAME_LEVEL
        if approved and bias > max(reference.rms, self.profile.sigma):
            return approved.about(reference.bias), odds / ODDS_ABNORMAL
        for span in self._beside[: 1 + segment.has_exit]:
            usual = measure(known.buffer.kept(*self._without_impulses(*span)), known.buffer.rate_hz)
            if usual and usual.count >= known.stretch / 16:
                return usual, odds / ODDS_ABNORMAL if bias > max(usual.levels[1], self.profile.sigma) else odds
        return approved, odds

    @property
    def _beside(self) -> tuple[Span, Span]:
        start, end = self.segment.start, self.segment.end
        margin, length = 2 * self.known.buffer.length, self.known.stretch // 2
        return (start - length, start - margin), (end + margin, end + length)

    def _without_impulses(self, start: int, end: int) -> Span:
        """The longest part of a span between the machine's strokes. All of it, where they come too often."""
        buffer = self.known.buffer
        start, end = buffer.clamp(start, end)
        numbers = buffer.usable_frames(buffer.frame_at(start), buffer.frame_at(end))
        spans = between_impulses(buffer.rows(numbers)).tolist() if len(numbers) else []
        first, last = max(spans, key=lambda span: span[1] - span[0], default=(0, 0))
        if not len(numbers) / 3 < last - first < len(numbers):
            return start, end
        return buffer.sample_at(numbers[first]), buffer.sample_at(numbers[last - 1] + 1)

    def placed(self, found: Diagnosis, segment: Segment) -> Fault | None:
        buffer, reference = self.known.buffer, self.reference
        if found.cause == "bias":
            start, end = bias_span(buffer, segment.start, segment.end, reference.bias, reference.rms, segment.earliest)
        else:
            start, end = segment.entry, segment.exit
        return found.fault(start, end, segment.scores) if end - start >= buffer.length else None

    @property
    def is_new_tone(self) -> bool:
        return self.joins_on and not replace(self.exam, span=self._beside[0]).hum

    @cached_property
    def is_silent(self) -> bool:
        return not self.suspicion and (self.exam.finds_no_machine or self.is_floor)

    @property
    def is_floor(self) -> bool:
        return self.profile.is_floor_beside(self.reference.profile)

    @property
    def is_known_state(self) -> bool:
        history = self.known.history
        return history.standstill.is_rest(self.profile) or history.states.knows(self.profile)

    @property
    def is_abrupt(self) -> bool:
        return self.segment.has_abrupt_edge() if self.segment.has_exit else self.segment.enters_abruptly()

    @property
    def is_sudden(self) -> bool:
        step, first = self.step, float(median(self.segment.rows[: 3 * EDGE_FRAMES, POWER])) / 2
        return not self.joins_on or (step is not None and abs(first - step.now.level) < abs(step.size) / 3)

    @property
    def has_broken_off(self) -> bool:
        """A rotor needs time to stop and to start. A contact breaks and closes from one sample to the next."""
        was_seen = self.segment.has_entry if self.segment.has_exit else self.joins_on
        ran = not self.known.history.standstill.stopped
        return was_seen and ran and self.segment.is_level_drop and self.is_abrupt

    @cached_property
    def accord_before(self) -> Accord | None:
        """Of the seconds just before it, where the sensor and a neighbour have them."""
        known, buffer, first = self.known, self.known.buffer, int(self.segment.numbers[0]) - 1
        numbers = buffer.usable_frames(max(first - known.stretch // buffer.length, buffer.origin_frame), first)
        if len(numbers) > EDGE_FRAMES and (
            others := known.others((buffer.sample_at(numbers[0]), buffer.sample_at(numbers[-1] + 1)), self.final)
        ):
            return known.accord(numbers, others)
        return known.history.accords.latest


@dataclass(frozen=True)
class Lasting(Abnormal):
    """The usual signal has not come back in time."""

    @cached_property
    def exam(self) -> Exam:
        end = self.known.buffer.end
        span = max(self.segment.inner[0], end - self.known.stretch), end
        return Exam(self.known, span, *self.comparison, same_zero=self.joins_on)

    def fault(self, found: Diagnosis) -> Fault | None:
        placed = self.placed(found, self.segment)
        return placed and self.lasting_fault(found, placed.start)

    @property
    def is_unwitnessed_jump(self) -> bool:
        return bool(self.step and not self.step.vouching and not self.is_felt_by_others and self.is_sudden)

    @property
    def follows_a_hard_knock(self) -> bool:
        """The silence comes as soon as the sensor itself has rung down."""
        power, soon = self.known.buffer.rows(self.segment.numbers)[:, POWER], self.known.buffer.frames_in(BRIEF_S)
        hard, floor = 2 * math.log(HARD_KNOCK * self.reference.profile.sigma), 2 * math.log(self.profile.sigma) + 2
        return bool(len(power) > soon and power[:soon].max() > hard and power[soon:].max() < floor)

    @property
    def is_silent_since_restart(self) -> bool:
        """The machine ran when the agent last saw it, and no gravity shows that the sensor still works."""
        feels_gravity = abs(self.reference.bias) > GRAVITY * self.reference.rms
        return self.is_silent_unseen and not self.known.buffer.origin and not feels_gravity


@dataclass(frozen=True)
class Passing(Abnormal):
    """The usual signal has come back."""

    disturbance: Disturbance
    whole: "Passing | None" = None  # where this is only a part, between the machine's strokes

    @cached_property
    def exam(self) -> Exam:
        segment = self.segment
        span = segment.inner if segment.inner[1] - segment.inner[0] >= FEWEST_SAMPLES else (segment.start, segment.end)
        return Exam(self.known, span, *(self.whole or self).comparison, is_short=True)

    def fault(self, found: Diagnosis) -> Fault | None:
        """A zero line passes through its old place on its way, so a bias is followed through the whole disturbance."""
        whole = replace(self.disturbance.whole(), earliest=self.segment.earliest)
        fault, buffer = self.placed(found, whole if found.cause == "bias" else self.segment), self.known.buffer
        # One that is not back by now lasts, and on a slow sensor that takes a mark.
        lasts = fault and found.cause == "bias" and buffer.rate_hz <= SLOW_HZ and fault.end > buffer.end - buffer.length
        return None if lasts else fault

    @cached_property
    def wander(self) -> Fault | None:
        """A bias that goes on, or comes soon after another, as a lasting fault. A slow sensor's needs a mark."""
        known, flaw = self.known, self.flaw
        if not flaw or flaw.cause != "bias" or known.buffer.rate_hz <= SLOW_HZ or not (bias := self.fault(flaw)):
            return None
        if bias.start - known.history.last_bias_end < known.stretch:
            return self.lasting_fault(flaw, max(known.history.last_bias_end, known.buffer.released), bias.end)
        return None if self.disturbance.is_over else self.lasting_fault(flaw, bias.start, bias.end)

    @property
    def is_brief(self) -> bool:
        return len(self.segment.numbers) <= EDGE_FRAMES and self.segment.seconds < BRIEF_S and not self.is_floor

    @property
    def is_switched(self) -> bool:
        """Whether it begins and ends from one sample to the next."""
        return self.segment.enters_abruptly() and self.segment.leaves_abruptly()

    @property
    def is_faint(self) -> bool:
        """Neither the scorers nor an edge back up the suspicion."""
        found = self.suspicion
        return bool(found and found.cause not in GRADUAL and self.segment.score < CONVINCING and not self.is_abrupt)

    @property
    def loudness(self) -> float:
        """Its RMS over the machine's."""
        return self.profile.sigma / self.reference.profile.sigma

    @cached_property
    def is_silent(self) -> bool:
        # A quiet part may just be the calm between two strokes.
        is_quiet = not self.whole and (self.is_floor or self.is_gap_in_the_sound)
        return not self.suspicion and (self.exam.finds_no_machine or is_quiet)

    @property
    def is_gap_in_the_sound(self) -> bool:
        """Whatever is left, no machine falls so quiet at once and is back at once a moment later."""
        is_quiet = self.profile.typical_sigma < FLOOR * self.reference.profile.typical_sigma
        return is_quiet and self.is_switched

    @property
    def is_noise_as_loud(self) -> bool:
        """No machine turns into white noise and stays about as loud. Louder noise may only mask it."""
        return 0.5 < self.loudness < LOUDER and self.segment.score >= CONVINCING / 2 and self.segment.turns_white

    @cached_property
    def is_burst(self) -> bool:
        """Something was added to the signal that a machine could have made."""
        if self.suspicion:
            return not self.suspicion.is_proven
        return self.profile.typical_sigma > LOUDER * self.reference.profile.typical_sigma

    @cached_property
    def memento(self) -> tuple[str, np.ndarray] | None:
        """Bursts that the classifier suspects have a memory of their own, so that no others excuse them."""
        if not self.is_burst:
            return None
        return "hisses" if self.suspicion else "bursts", fingerprint(self.segment.rows, self.reference.profile.bands)

    @property
    def is_habit(self) -> bool:
        memento = self.memento
        return memento is not None and self.known.history.is_habit(*memento)

    @property
    def is_foreign_burst(self) -> bool:
        """One that is smoother than the machine's own impacts has added none."""
        profile, usual = self.profile, self.reference.profile
        adds_impacts = profile.holds_impacts and profile.kurtosis > usual.kurtosis / 2
        is_foreign = self.is_burst and not adds_impacts and profile.is_reshaped(usual)
        return is_foreign and self.segment.score >= CONVINCING and self.is_switched
