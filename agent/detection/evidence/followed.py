"""The latest stretch of a fault that was sent `open`: is the fault still there, and if not, where did it end?"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from agent.detection.accords import Accord, is_shared, moves
from agent.detection.buffer import LARGEST_VALUE
from agent.detection.evidence.stretch import Stretch
from agent.detection.segments.edges import NEGLIGIBLE_BIAS, Autoregression, bias_end, find_edge
from agent.detection.segments.profile import FAINT, Profile
from agent.detection.segments.segment import SAME_LEVEL
from agent.detection.sensor.diagnosis import ODDS_ABNORMAL, ODDS_ONGOING, Diagnosis, Exam, may_hide
from agent.detection.sensor.measures import FEWEST_SAMPLES, Measures
from agent.detection.sensor.pulses import dead_pulses
from agent.detection.spans import Fault, median

NEW_ZERO_S = 10.0  # a bias that has held still this long is the sensor's zero line


@dataclass(frozen=True)
class OpenFault:
    fault: Fault
    usual: Measures | None = None  # the signal before it
    floor: Profile | None = None  # what is left, where the machine's vibration is gone
    accord: Accord | None = None  # from before it, where only the neighbours have shown it
    gain: float = 0.0  # the furthest that its gain has been off since that accord
    lately: tuple[Accord, ...] = ()  # of the last two checks; the later may hold a part of its end
    quietest: Measures | None = None  # of its stretches so far
    zero: tuple[float, int] = (math.inf, 0)  # where the zero line lies, and since when
    disagreements: int = 0  # checks in a row that have found another kind


@dataclass(frozen=True)
class Followed(Stretch):
    open: OpenFault

    @cached_property
    def exam(self) -> Exam:
        buffer, span = self.known.buffer, (self.segment.earliest, self.known.buffer.end)
        return Exam(self.known, span, self.open.usual, ODDS_ONGOING, not buffer.origin, kind=self.open.fault.kind)

    def fault(self, found: Diagnosis) -> Fault:
        return self.lasting_fault(found, self.open.fault.end - self.known.buffer.length)

    def as_before(self) -> Fault:
        return self.fault(Diagnosis("", self.open.fault.kind, self.open.fault.reason))

    def carried_on(self, verdict: Fault) -> OpenFault:
        """What is known of the fault once this stretch is part of it."""
        before = self.open
        if not verdict.cause and not self.is_too_little and (step := self.step if before.accord else None):
            fades_on = step.vouching and step.gain < before.gain < 0
            return replace(before, gain=step.gain if fades_on else before.gain, lately=(*before.lately[-1:], step.now))
        if not verdict.cause:  # it was not examined
            return before
        quietest = min(filter(None, (before.quietest, self.exam.now)), key=lambda each: each.levels[3], default=None)
        disagreements = (before.disagreements + 1) * (verdict.kind != before.fault.kind)
        return replace(before, quietest=quietest, zero=self.zero, disagreements=disagreements)

    @property
    def is_too_little(self) -> bool:
        """What the exact rules have cut says nothing of this fault."""
        buffer = self.known.buffer
        left = len(self.segment.numbers) * buffer.length
        return left < max(FEWEST_SAMPLES, (buffer.end - self.segment.earliest) / 4)

    @property
    def is_new_tone(self) -> bool:
        return True

    @property
    def joins_on(self) -> bool:
        return True

    @cached_property
    def is_silent(self) -> bool:
        """After a fault of another kind, silence is a stop that has come meanwhile."""
        floor, rows = self.open.floor, self.segment.rows
        if self.open.fault.kind != "dropout" or self.open.accord:
            return False
        is_same_floor = floor is not None and Profile.of(rows[len(rows) * 3 // 4 :]).resembles(floor)
        return is_same_floor or self.exam.finds_no_machine

    @cached_property
    def began_with_others(self) -> bool:
        """A neighbour that was late may yet say that it has felt the step at which this fault began."""
        known, start, gain = self.known, self.open.fault.start, self.open.gain or -math.inf
        if not (self.open.floor or self.open.accord) or known.testimony.level(start - known.stretch, start) is None:
            return False
        before, after = (known.others((at, at + known.stretch), self.final) for at in (start - known.stretch, start))
        return is_shared(gain, moves(before, after))

    @cached_property
    def accord_before(self) -> Accord | None:
        return self.open.accord

    @property
    def is_out_of_balance(self) -> bool:
        step = self.step if self.open.accord else None
        if not step or step.has_left(self.open.gain):
            return False
        return not any(replace(step, before=each).undoes(self.open.gain) for each in self.open.lately)

    @cached_property
    def _lone_step(self) -> None:
        return None

    @cached_property
    def step_from_first(self) -> None:
        return None

    @cached_property
    def zero(self) -> tuple[float, int]:
        """Where the zero line lies, and since when it has held still there."""
        assert self.exam.now
        zero, rms, _, fast_rms = self.exam.now.levels.tolist()
        has_moved = rms > SAME_LEVEL * fast_rms or abs(zero - self.open.zero[0]) > NEGLIGIBLE_BIAS * fast_rms
        return (zero, self.known.buffer.end) if has_moved else self.open.zero

    @property
    def has_settled(self) -> bool:
        """The zero line is back, or has held still for long. One that shakes is a fault about any zero."""
        known, now, approved = self.known, self.exam.now, self.known.history.usual
        if self.hum or not (now and self.flaw and self.flaw.cause == "bias"):
            return False
        zero, rms, _, fast_rms = now.levels.tolist()
        # The zero that it is compared with may have followed the first of the wander.
        is_back = (
            approved and rms <= SAME_LEVEL * fast_rms and abs(zero - approved.levels[0]) < NEGLIGIBLE_BIAS * fast_rms
        )
        is_old = known.buffer.end - self.zero[1] + known.stretch >= NEW_ZERO_S * known.buffer.rate_hz
        return bool(is_back or is_old) and not replace(self.exam, odds=ODDS_ABNORMAL, same_zero=False).classified

    @property
    def may_be_hidden(self) -> bool:
        """A louder machine hides no break or overload. And hum at a standstill is gone for good when it starts."""
        fault, faulty, now = self.open.fault, self.open.quietest, self.exam.now
        if not faulty or not now or fault.kind in ("dropout", "clipping"):
            return False
        has_started = fault.cause == "mains" and median(now.bands - faulty.bands) > -2 * math.log(FAINT)
        return may_hide(faulty, now) and not has_started

    @cached_property
    def after(self) -> np.ndarray:
        """The latest samples, which are good if the fault is over."""
        buffer = self.known.buffer
        return buffer.kept(buffer.end - self.known.stretch // 8, buffer.end)

    @property
    def end(self) -> int:
        """Where a fault that is over has ended."""
        buffer, fault, after = self.known.buffer, self.open.fault, self.after
        inside = buffer.samples[max(fault.start, fault.end - self.known.stretch // 4) : fault.end + buffer.length]
        inside = inside[np.abs(inside) < LARGEST_VALUE].astype(float)
        was_none = self.is_silent or self.began_with_others
        if was_none or fault.end <= buffer.origin or min(len(inside), len(after)) < FEWEST_SAMPLES // 2:
            return fault.end
        if fault.kind == "drift":
            return bias_end(buffer, fault.end, buffer.end, float(after.mean()), float(after.std()))
        first, last = buffer.clamp(max(fault.start, fault.end - self.known.stretch // 2), buffer.end)
        if fault.kind != "dropout" and (pulses := dead_pulses(buffer.samples[first:last], buffer.rate_hz, 1)):
            return max(first + pulses.end, fault.end)  # between pulses, the signal is the same as after them
        edge = find_edge(buffer, fault.end, buffer.end, Autoregression.of(inside), Autoregression.of(after))
        return max(edge, fault.end)
