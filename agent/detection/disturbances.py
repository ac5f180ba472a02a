"""Brings what is unlike the reference before the policy, and renews the reference when the machine has changed."""

import itertools
import math
from dataclasses import replace

import numpy as np

from agent.detection.checks import Checks
from agent.detection.evidence.abnormal import Lasting, Passing
from agent.detection.evidence.known import Known
from agent.detection.evidence.stepped import Stepped
from agent.detection.impulses.finder import ImpulseFinder
from agent.detection.ledger import Ledger
from agent.detection.segments.excursions import find_excursion
from agent.detection.segments.finder import Disturbance, find_disturbances
from agent.detection.segments.reference import FEWEST_FRAMES, RecentReference
from agent.detection.segments.segment import EDGE_FRAMES, Segment
from agent.detection.spans import Fault

PATIENCE_S = 2.85  # for the usual signal to come back; with a step on top, an event is announced within 4 s
TRAIN = 4  # so many segments in a row are one thing that lasts


class DisturbanceJudge:
    """The frames before `settled` have their verdict. With `final`, no more will follow, so nothing can wait."""

    def __init__(self, known: Known, ledger: Ledger, checks: Checks, impulses: ImpulseFinder) -> None:
        self._known, self._buffer = known, known.buffer
        self._ledger, self._checks, self._impulses = ledger, checks, impulses
        self.patience = max(known.buffer.frames_in(PATIENCE_S), 3 * EDGE_FRAMES)
        self.since = 0  # the frame from which the reference holds
        self._changed_at = -math.inf  # the frame of the latest change, told or not
        self._learned_to = self._judged_to = self._stepped_to = 0
        self._ringing: list[np.ndarray] = []  # the frames of impulses, which would widen the reference
        self._settled, self._final = 0, False

    def start_over(self, numbers: np.ndarray) -> None:
        """Take a first reference from these frames."""
        self._ledger.start_over(numbers)
        self.since, self._learned_to, self._judged_to = int(numbers[0]), int(numbers[-1]) + 1, 0

    def look_again(self, frame: int) -> None:
        self._judged_to, self._learned_to = min(self._judged_to, frame), min(self._learned_to, frame)
        self._ringing = [frames for frames in self._ringing if frames[-1] < frame]

    def learn(self, start: int, end: int) -> None:
        """Take in the frames of a range that were kept."""
        numbers = self._buffer.usable_frames(start, end)
        fresh = numbers >= self._learned_to
        for frames in self._ringing:
            fresh &= (numbers < frames[0]) | (numbers > frames[-1])
        self._ledger.learn(self._buffer.rows(numbers), fresh)
        self._ringing = [frames for frames in self._ringing if frames[-1] >= end]

    def judge(self, settled: int, final: bool) -> int:
        """Return the first frame that must wait. After a change, those that follow it are judged again."""
        buffer, ledger, judged, scorers = self._buffer, self._ledger, None, self._known.settings.scorers
        self.judge_excursion(settled, final)
        self._settled, self._final = settled, final
        while (reference := ledger.reference) and reference is not judged and reference.spaces and scorers:
            judged = reference
            for disturbance in find_disturbances(buffer, reference, self.since, settled, max(settled, self._judged_to)):
                if (waits_from := self._judge_disturbance(disturbance, reference)) is not None:
                    return waits_from - EDGE_FRAMES - 1  # its edge may yet move
                if ledger.open or ledger.reference is not reference:
                    break
        return buffer.frames.end

    def judge_excursion(self, settled: int, final: bool) -> None:
        """A slow sensor's short faults fill too few frames for the scorers."""
        buffer, reference = self._buffer, self._ledger.reference
        earliest = max(buffer.sample_at(settled), self._stepped_to)
        if reference and (found := find_excursion(buffer, earliest, self._known.settings.sensitivity)):
            self._stepped_to = found.end
            numbers = buffer.usable_frames(buffer.frame_at(found.start), buffer.frame_at(found.end - 1) + 1)
            if len(numbers):
                segment = Segment(buffer, numbers, earliest)
                alone = Disturbance([segment], [False], is_over=True)
                self._ledger.commit(Stepped(self._known, segment, reference, final, alone, excursion=found))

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
        if not last.has_exit and not train and not self._ledger.open and self._may_wait(last):
            return int(last.numbers[0])
        if self._ledger.open or (not last.has_exit and self._is_lasting_fault(last, reference)):
            return None
        if not train:
            self._ringing += [
                each.numbers for each in itertools.compress(segments, disturbance.ringing) if each.has_exit
            ]
        if train or not last.has_exit:
            self._change(train or last, reference)
        return None

    def _may_wait(self, segment: Segment) -> bool:
        waited = self._buffer.frames.end - max(int(segment.numbers[0]), self._settled)
        return not self._final and waited < self.patience

    def _is_lasting_fault(self, segment: Segment, reference: RecentReference) -> bool:
        lasting = Lasting(self._known, segment, reference, self._final)
        return len(segment.numbers) > EDGE_FRAMES and self._ledger.cuts_out(lasting)

    def _cut_passing(self, disturbance: Disturbance, reference: RecentReference) -> bool:
        """A stroke of the machine can hide a fault that it falls into, so the parts beside it are judged too."""
        cut_to = 0
        for number, (segment, rings) in enumerate(zip(disturbance.segments, disturbance.ringing, strict=True)):
            if not segment.has_exit or self._ledger.open or (number >= 2 * TRAIN and not cut_to):
                break  # the rest of a long train is more of the same
            self._judged_to, segment.earliest = int(segment.numbers[-1]) + 2, max(segment.earliest, cut_to)
            whole = Passing(self._known, segment, reference, self._final, disturbance)
            if rings or segment.start >= segment.end or whole.is_brief:
                continue  # the impulse finder sees to it
            verdicts = [self._ledger.commit(whole)]
            if verdicts == ["keep"] and len(parts := segment.parts_between_impulses()) < TRAIN:
                verdicts = [
                    self._ledger.commit(replace(whole, segment=p, whole=whole)) for p in parts if not self._ledger.open
                ]
            cut_to = max([cut_to, *(each.end for each in verdicts if isinstance(each, Fault))])
        return cut_to > 0

    def _change(self, segment: Segment, reference: RecentReference) -> None:
        """Changes that follow each other closely are steps of one ramp."""
        frame = int(segment.numbers[0])
        if len(segment.numbers) < self.patience // 2 or frame <= self.since + 1:
            return
        self._ledger.change(segment, reference.profile, in_ramp=frame - self._changed_at < 3 * self.patience)
        self._changed_at, self.since = frame, frame + 1
        self._checks.soon()
        if len(numbers := self._buffer.usable_frames(self.since, self._buffer.frames.end)) >= FEWEST_FRAMES:
            self.start_over(numbers)
