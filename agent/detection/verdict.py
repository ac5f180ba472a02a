"""Moves along a channel's frames, and brings each thing that needs a verdict before the policy.

A verdict has three steps. This module and checks.py say what is to be observed, and when. The records are in evidence/.
The table in policy.py decides, and ledger.py carries the decision out.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from agent.config.detection import DetectionSettings
from agent.detection.buffer import SignalBuffer
from agent.detection.checks import Checks
from agent.detection.context import ChannelContext
from agent.detection.evidence.abnormal import Lasting, Passing
from agent.detection.evidence.followed import Followed
from agent.detection.evidence.known import Known
from agent.detection.evidence.stepped import Stepped
from agent.detection.habits.history import MachineHistory
from agent.detection.impulses.finder import ImpulseFinder
from agent.detection.judged import Learned
from agent.detection.ledger import Ledger
from agent.detection.segments.excursions import find_excursion
from agent.detection.segments.finder import CONTEXT_FRAMES, Disturbance, find_disturbances
from agent.detection.segments.reference import FEWEST_FRAMES, RecentReference
from agent.detection.segments.segment import EDGE_FRAMES, Segment
from agent.detection.spans import Fault, joined
from agent.detection.witnesses import Testimony
from agent.messages.detection import Change, Kind, Status

PATIENCE_S = 2.85  # for the usual signal to come back; with a step on top, an event is announced within 4 s
LAG_S, LAG_FRAMES = 0.6, 8  # a verdict waits this long for the exact rules, and for a fault that begins faintly
TRAIN = 4  # so many segments in a row are one thing that lasts

IN_DOUBT = (
    "A sensor fault seemed to end only because the machine grew louder. The data is kept, but it is not learned as "
    "healthy. Check the sensor and the machine."
)


class SegmentJudge:
    """The methods that may have to wait return the first frame that must."""

    def __init__(self, buffer: SignalBuffer, settings: DetectionSettings, context: ChannelContext) -> None:
        self.testimony = Testimony(buffer, context.in_g)
        self._buffer, self._history = buffer, MachineHistory(buffer, context)
        self._known = Known(buffer, settings, context, self._history, self.testimony)
        self.ledger = Ledger(self._known)
        self._impulses = ImpulseFinder(self._known, self.ledger.cuts_out)
        self._patience = max(buffer.frames_in(PATIENCE_S), 3 * EDGE_FRAMES)
        self._lag = max(buffer.frames_in(LAG_S), LAG_FRAMES)
        self.settled = 0  # the frames before it have their verdict
        self._since = 0  # the frame from which the reference holds
        self._changed_at = -math.inf  # the frame of the latest change, told or not
        self._learned_to = self._judged_to = self._stepped_to = 0
        self._ringing: list[np.ndarray] = []  # the frames of impulses, which would widen the reference
        self._final = False
        self._checks = Checks(self._known, self.ledger)

    def step(self, final: bool, snapshot: bool) -> list[Fault | Change]:
        """Judge as far as can be judged now. With `final`, that is everything."""
        buffer, ledger, start, self._final = self._buffer, self.ledger, self.settled, final
        buffer.extend_frames(final)
        if self._known.context.name:
            self.testimony.log_up_to(buffer.end)
        self._follow_open_fault()
        end = buffer.frames.end if ledger.open else self._judge_snapshot() if snapshot else self._judge_stream()
        if not final:
            end = min(end, buffer.frame_at(ledger.open.fault.end) if ledger.open else buffer.frames.end - self._lag)
        news = ledger.take_news()
        self.settled = max(start, self._judge_impulses(end))
        self._learn(start)
        return [*news, *joined(each for each in ledger.take_news() if isinstance(each, Fault))]

    def look_again(self, frame: int) -> None:
        """The frames from here on have changed, and await their verdict anew."""
        self._judged_to, self._learned_to = min(self._judged_to, frame), min(self._learned_to, frame)
        self._ringing = [frames for frames in self._ringing if frames[-1] < frame]
        self._checks.soon()

    @property
    def reference(self) -> RecentReference | None:
        return self.ledger.reference

    @property
    def is_idle(self) -> bool:
        """Whether the last step left no question open."""
        caught_up = self.settled >= self._buffer.frames.end - self._lag
        return caught_up and self.reference is not None and not self.ledger.open

    @property
    def stopped(self) -> bool:
        return self._history.standstill.stopped

    @property
    def running_rms(self) -> float:
        """Of a typical frame while the machine runs. It is 0 until that is known."""
        return self._history.standstill.running_rms

    @property
    def status(self) -> Status:
        return "learning" if not self.reference else "stopped" if self.stopped else "good"

    @property
    def lasting_kind(self) -> Kind | None:
        return self.ledger.open.fault.kind if self.ledger.open else None

    @property
    def is_in_doubt(self) -> bool:
        """Whether a sensor fault may lie hidden under a machine that has grown louder."""
        return self._history.hidden is not None

    @property
    def reason(self) -> str:
        return self.ledger.open.fault.reason if self.ledger.open else IN_DOUBT * self.is_in_doubt

    def forget(self) -> None:
        self._since = self.settled
        self.ledger.forget()
        self._checks.soon()

    def learned(self) -> Learned:
        return self.ledger.learned()

    def restore(self, learned: Learned) -> None:
        self.ledger.restore(learned)
        self._since = -CONTEXT_FRAMES if self.reference else 0

    def _follow_open_fault(self) -> None:
        buffer, followed = self._buffer, self.ledger.open
        if followed:
            start = max(buffer.end - self._known.stretch, followed.fault.end, buffer.origin)
            self.ledger.commit(
                Followed(self._known, self._known.frames_from(start, start), None, self._final, followed)
            )
            self._checks.soon()

    def _judge_snapshot(self) -> int:
        """A snapshot is judged against itself, and what is left of it against the one before.

        One in which nothing strays from the reference needs neither, and gets only a routine check now and then.
        """
        buffer, earlier, first = self._buffer, self.reference, self._buffer.origin_frame
        numbers = buffer.usable_frames(first, buffer.frames.end)
        if len(numbers) <= EDGE_FRAMES:
            return buffer.frames.end
        if earlier and earlier.spaces and not self.stopped and not find_disturbances(buffer, earlier, first, first, 0):
            self._judge_excursion()
        else:
            self._checks.soon()
            self._start_over(numbers)
            self._judge_disturbances()
        self._checks.of_snapshot(earlier)
        return buffer.frames.end

    def _judge_stream(self) -> int:
        buffer = self._buffer
        if not self.reference:
            numbers = buffer.usable_frames(max(self._since, self.settled - FEWEST_FRAMES), buffer.frames.end)
            if len(numbers) and not self._final and buffer.frames.end - numbers[0] < self._patience:
                return int(numbers[0])
            if (
                not len(numbers)
                or self._checks.is_bad_from_the_start(numbers, self._final)
                or len(numbers) < FEWEST_FRAMES
            ):
                return buffer.frames.end
            self._start_over(numbers)
        end = self._judge_disturbances()
        if end == buffer.frames.end and not self.ledger.open:
            self._checks.by_routine(buffer.sample_at(max(self._since, 0)), buffer.sample_at(self.settled), self._final)
        return end

    def _start_over(self, numbers: np.ndarray) -> None:
        self.ledger.start_over(numbers)
        self._since, self._learned_to, self._judged_to = int(numbers[0]), int(numbers[-1]) + 1, 0

    def _judge_disturbances(self) -> int:
        """After a change, the frames that follow it are judged again, against the new reference."""
        buffer, judged, scorers = self._buffer, None, self._known.settings.scorers
        self._judge_excursion()
        while (reference := self.reference) and reference is not judged and reference.spaces and scorers:
            judged, judged_to = reference, max(self.settled, self._judged_to)
            for disturbance in find_disturbances(buffer, reference, self._since, self.settled, judged_to):
                if (waits_from := self._judge_disturbance(disturbance, reference)) is not None:
                    return waits_from - EDGE_FRAMES - 1  # its edge may yet move
                if self.ledger.open or self.reference is not reference:
                    break
        return buffer.frames.end

    def _judge_excursion(self) -> None:
        """A slow sensor's short faults fill too few frames for the scorers."""
        buffer, earliest = self._buffer, max(self._buffer.sample_at(self.settled), self._stepped_to)
        if self.reference and (found := find_excursion(buffer, earliest, self._known.settings.sensitivity)):
            self._stepped_to = found.end
            numbers = buffer.usable_frames(buffer.frame_at(found.start), buffer.frame_at(found.end - 1) + 1)
            if len(numbers):
                segment = Segment(buffer, numbers, earliest)
                alone = Disturbance([segment], [False], is_over=True)
                self.ledger.cuts_out(Stepped(self._known, segment, self.reference, self._final, alone, excursion=found))

    def _judge_disturbance(self, disturbance: Disturbance, reference: RecentReference) -> int | None:
        """A train is judged as a whole, then the segments that have passed, then a last one that goes on."""
        segments = disturbance.segments
        last = next((each for each in segments if not each.has_exit), segments[-1])  # a sliver may follow it
        self._impulses.flag([n for each in segments if len(each.numbers) <= EDGE_FRAMES for n in each.numbers.tolist()])
        if not disturbance.is_over and self._may_wait(segments[0]):
            return disturbance.first_frame
        train = disturbance.whole() if not disturbance.is_over and len(segments) >= TRAIN else None
        # Breaks that can be told apart are cut one by one, so that the good data between them stays.
        has_breaks = train and any(each.profile.is_floor_beside(reference.profile) for each in segments[:2])
        if train and not has_breaks and self._is_lasting_fault(train, reference):
            return None
        if self._cut_passing(disturbance, reference):
            train = None
        if not last.has_exit and not train and not self.ledger.open and self._may_wait(last):
            return int(last.numbers[0])
        if self.ledger.open or (not last.has_exit and self._is_lasting_fault(last, reference)):
            return None
        if not train:
            self._ringing += [
                each.numbers for each in itertools.compress(segments, disturbance.ringing) if each.has_exit
            ]
        if train or not last.has_exit:
            self._change(train or last, reference)
        return None

    def _may_wait(self, segment: Segment) -> bool:
        waited = self._buffer.frames.end - max(int(segment.numbers[0]), self.settled)
        return not self._final and waited < self._patience

    def _is_lasting_fault(self, segment: Segment, reference: RecentReference) -> bool:
        lasting = Lasting(self._known, segment, reference, self._final)
        return len(segment.numbers) > EDGE_FRAMES and self.ledger.cuts_out(lasting)

    def _cut_passing(self, disturbance: Disturbance, reference: RecentReference) -> bool:
        """A stroke of the machine can hide a fault that it falls into, so the parts beside it are judged too."""
        cut_to = 0
        for number, (segment, rings) in enumerate(zip(disturbance.segments, disturbance.ringing, strict=True)):
            if not segment.has_exit or self.ledger.open or (number >= 2 * TRAIN and not cut_to):
                break  # the rest of a long train is more of the same
            self._judged_to, segment.earliest = int(segment.numbers[-1]) + 2, max(segment.earliest, cut_to)
            whole = Passing(self._known, segment, reference, self._final, disturbance)
            if rings or segment.start >= segment.end or whole.is_brief:
                continue  # the impulse finder sees to it
            verdicts = [self.ledger.commit(whole)]
            if verdicts == ["keep"] and len(parts := segment.parts_between_impulses()) < TRAIN:
                verdicts = [
                    self.ledger.commit(replace(whole, segment=p, whole=whole)) for p in parts if not self.ledger.open
                ]
            cut_to = max([cut_to, *(each.end for each in verdicts if isinstance(each, Fault))])
        return cut_to > 0

    def _change(self, segment: Segment, reference: RecentReference) -> None:
        """Changes that follow each other closely are steps of one ramp."""
        frame = int(segment.numbers[0])
        if len(segment.numbers) < self._patience // 2 or frame <= self._since + 1:
            return
        self.ledger.change(segment, reference.profile, in_ramp=frame - self._changed_at < 3 * self._patience)
        self._changed_at, self._since = frame, frame + 1
        self._checks.soon()
        if len(numbers := self._buffer.usable_frames(self._since, self._buffer.frames.end)) >= FEWEST_FRAMES:
            self._start_over(numbers)

    def _judge_impulses(self, end: int) -> int:
        """An impulse waits for the frames after it, unless it is a stroke that the machine is known for."""
        buffer, finder, margin = self._buffer, self._impulses, 2  # an impulse may begin before its tallest frame
        usual = self.reference.profile if self.reference else None
        if end <= self.settled or not (suspects := finder.suspects(self.settled, end + margin, usual)):
            return end
        if strokes := suspects.lone_strokes():
            for stroke in strokes:
                finder.judge(stroke)
            return end
        first, ready = suspects.first_from(0), buffer.frames.end - (0 if self._final else finder.lookahead)
        if first is not None and first < ready:
            start = buffer.sample_at(max(first - margin, self.settled, buffer.origin_frame))
            if self._checks.are_dead_pulses(start, self._final):
                return first - margin
            finder.present(suspects, ready)
            first = suspects.first_from(ready)
        return end if first is None else min(end, first - margin)

    def _learn(self, start: int) -> None:
        numbers = self._buffer.usable_frames(start, self.settled)
        fresh = numbers >= self._learned_to
        for frames in self._ringing:
            fresh &= (numbers < frames[0]) | (numbers > frames[-1])
        self.ledger.learn(self._buffer.rows(numbers), fresh)
        self._ringing = [frames for frames in self._ringing if frames[-1] >= self.settled]
