"""Asks the three questions of each second, and gives the verdict: bad data, a change, or the machine as usual.

1. Is it unlike the last seconds? See segments/.
2. Could a working sensor have given it? See sensor/. If not, it is cut for as long as it lasts, and never learned.
3. Has this machine done it before? See habits/. If so, it is kept, and nothing is said.

What is left could be mechanical and is new. It is cut if it is short and alone, and is a change if it lasts.
"""

import itertools
from dataclasses import replace

import numpy as np

from agent.config.detection import DetectionSettings
from agent.detection.buffer import SignalBuffer
from agent.detection.changes import ChangeReporter
from agent.detection.context import ChannelContext
from agent.detection.habits.history import MachineHistory
from agent.detection.impulses.finder import Impulses
from agent.detection.judged import Learned
from agent.detection.lasting_faults import LastingFaults
from agent.detection.segments.finder import CONTEXT_FRAMES, Disturbance, find_disturbances
from agent.detection.segments.profile import Profile
from agent.detection.segments.reference import FEWEST_FRAMES, RecentReference
from agent.detection.segments.segment import EDGE_FRAMES
from agent.detection.segments.warmup import first_reference
from agent.detection.sensor.diagnosis import SensorCheck, diagnosis_of
from agent.detection.sensor.measures import Measures
from agent.detection.short_faults import ShortFaults, placed
from agent.detection.spans import Fault
from agent.detection.witnesses import Testimony
from agent.messages.detection import Change, Kind, Status

PATIENCE_S = 2.85  # for the usual signal to come back; with a step on top, an event is announced within 4 s
LAG_S = 0.6  # a verdict waits this long for the rules, and for a fault that begins faintly
LEAD_FRAMES = 4  # held back before a waiting segment, as its edge may yet move
TRAIN = 4  # so many segments in a row are one thing that lasts
LEARNED_VERSION = 2  # the first release saved no version, and no long memory


class SegmentJudge:
    """Moves `settled` along the buffer. The methods that may have to wait return the first frame that must."""

    def __init__(self, buffer: SignalBuffer, settings: DetectionSettings, context: ChannelContext) -> None:
        self._buffer, self._settings = buffer, settings
        self._patience = max(buffer.frames_in(PATIENCE_S), 3 * EDGE_FRAMES)
        self._lag = max(buffer.frames_in(LAG_S), EDGE_FRAMES)
        self._history, self._check = MachineHistory(buffer, context), SensorCheck(buffer, settings, context)
        self._short = ShortFaults(settings, self._check, self._history)
        self._lasting = LastingFaults(buffer, settings, self._check, self._history)
        self._impulses = Impulses(buffer, settings, self._history)
        self._changes = ChangeReporter(self._history, self._patience)
        self.testimony = Testimony()
        self.reference: RecentReference | None = None
        self.settled = 0  # the frames before it have their verdict
        self._since = 0  # the frame from which the reference holds
        self._learned_to = self._judged_to = 0
        self._blows: list[np.ndarray] = []  # frames that await their verdict, and would widen the reference
        self._found: list[Fault | Change] = []

    def step(self, final: bool, snapshot: bool) -> list[Fault | Change]:
        """Judge as far as can be judged now. With `final`, that is everything."""
        buffer, start, lasting = self._buffer, self.settled, self._lasting
        buffer.extend_frames(final)
        self._found = [*lasting.follow(final, self.reference)]
        end = buffer.frames.end
        if not lasting.fault:
            end = self._judge_snapshot() if snapshot else self._judge_stream(final)
        if not final:
            end = min(end, buffer.frame_at(lasting.fault.end) if lasting.fault else buffer.frames.end - self._lag)
        self.settled = max(start, self._judge_impulses(end, final))
        self._learn(start)
        return self._found

    @property
    def is_idle(self) -> bool:
        """Whether the last step left no question open."""
        caught_up = self.settled >= self._buffer.frames.end - self._lag
        return caught_up and self.reference is not None and not (self._lasting.fault or self._lasting.is_suspected)

    @property
    def stopped(self) -> bool:
        return self._history.standstill.stopped

    @property
    def status(self) -> Status:
        return "learning" if not self.reference else "stopped" if self.stopped else "good"

    @property
    def lasting_kind(self) -> Kind | None:
        return self._lasting.fault.kind if self._lasting.fault else None

    def forget(self) -> None:
        self.reference, self._since, self._check.usual = None, self.settled, None
        self._history.forget()
        self._lasting.give_up()

    def learned(self) -> Learned:
        if not self.reference:
            return {}
        learned = {"version": np.array(LEARNED_VERSION), "frame_length": np.array(self._buffer.length)}
        if self._check.usual:
            learned["usual_measures"] = self._check.usual.packed()
        return learned | self.reference.learned() | self._history.learned()

    def restore(self, learned: Learned) -> None:
        """Frames of another length cannot be compared, so a changed `window_ms` starts afresh."""
        if (version := learned.get("version", 1)) > LEARNED_VERSION:
            raise ValueError(f"the detector's state is version {version}, and this vibgate reads {LEARNED_VERSION}")
        if learned and learned["frame_length"] == self._buffer.length:
            self.reference, self._since = RecentReference.restored(learned, self._settings), -CONTEXT_FRAMES
            self._history.restore(learned)
            if "usual_measures" in learned:
                self._check.usual = Measures.unpacked(learned["usual_measures"])

    def _judge_stream(self, final: bool) -> int:
        buffer = self._buffer
        if not self.reference:
            numbers = buffer.usable_frames(max(self._since, self.settled - FEWEST_FRAMES), buffer.frames.end)
            if len(numbers) and not final and buffer.frames.end - numbers[0] < self._patience:
                return int(numbers[0])
            if len(numbers) and self._begins(self._lasting.at_start(numbers, final)):
                return buffer.frames.end
            if len(numbers) < FEWEST_FRAMES:
                return buffer.frames.end
            self._start_over(numbers)
        end = self._judge_disturbances(final)
        if end == buffer.frames.end and not self._lasting.fault and not self._found:
            self._begins(self._lasting.by_routine(buffer.sample_at(self.settled), final))
        return end

    def _judge_snapshot(self) -> int:
        """A snapshot is judged against itself, and what is left of it against the one before."""
        buffer, earlier = self._buffer, self.reference
        numbers = buffer.usable_frames(buffer.origin_frame, buffer.frames.end)
        if len(numbers) < TRAIN:
            return buffer.frames.end
        self._start_over(numbers)
        self._judge_disturbances(final=True)
        if not self._lasting.fault and self._begins(self._lasting.in_snapshot(earlier)):
            self.reference = earlier
        elif earlier and self.reference:
            self._history.standstill.note_start(earlier.profile, self.reference.profile)
        return buffer.frames.end

    def _begins(self, faults: list[Fault]) -> bool:
        self._found += faults
        return bool(faults)

    def _start_over(self, numbers: np.ndarray) -> None:
        rows = self._buffer.rows(numbers)
        self.reference = first_reference(rows, self._settings)
        self._since, self._learned_to, self._judged_to = int(numbers[0]), int(numbers[-1]) + 1, 0
        if len(rows) >= FEWEST_FRAMES:
            self._history.standstill.note_start(
                Profile.of(rows[: FEWEST_FRAMES // 2]), Profile.of(rows[-FEWEST_FRAMES // 2 :])
            )

    def _judge_disturbances(self, final: bool) -> int:
        buffer, reference = self._buffer, self.reference
        if not reference or not reference.spaces or not self._settings.scorers:
            return buffer.frames.end
        for each in find_disturbances(buffer, reference, self._since, self.settled, max(self.settled, self._judged_to)):
            for segment in each.segments:
                self._impulses.flag(segment.numbers.tolist() if len(segment.numbers) <= EDGE_FRAMES else [])
            if not each.is_over and not final and self._may_wait(each.first_frame):
                return each.first_frame - LEAD_FRAMES
            last, is_train = each.segments[-1], not each.is_over and len(each.segments) >= TRAIN
            if is_train and self._begins(self._lasting.in_train(each, reference, final)):
                break
            any_cut = self._cut_short_faults(each, reference, final)
            if self._lasting.fault:
                break
            if not last.has_exit and not final and self._may_wait(int(last.numbers[0])) and (any_cut or not is_train):
                return int(last.numbers[0]) - LEAD_FRAMES
            if not last.has_exit and self._begins(self._lasting.in_segment(last, reference, final)):
                break
            if not is_train:
                self._blows += [blow.numbers for blow in itertools.compress(each.segments, each.blows) if blow.has_exit]
            changed = each.whole() if is_train and not any_cut else None if last.has_exit else last
            if changed and len(changed.numbers) >= self._patience // 2 and changed.numbers[0] > self._since + 1:
                self._found += self._changes.report(changed, reference.profile)
                return self._learn_again(int(changed.numbers[0]), final)
        return buffer.frames.end

    def _may_wait(self, frame: int) -> bool:
        return self._buffer.frames.end - max(frame, self.settled) < self._patience

    def _cut_short_faults(self, disturbance: Disturbance, reference: RecentReference, final: bool) -> bool:
        faults: list[Fault] = []
        for number, (segment, is_blow) in enumerate(zip(disturbance.segments, disturbance.blows, strict=True)):
            if not segment.has_exit or (number >= 2 * TRAIN and not faults):  # the rest of a train is more of the same
                break
            self._judged_to = int(segment.numbers[-1]) + 2
            segment.earliest = max(segment.earliest, faults[-1].end if faults else 0)
            if is_blow or segment.start >= segment.end or not (found := self._short.judge(segment, reference)):
                continue
            if found[0].kind == "drift":
                whole = replace(disturbance.whole(), earliest=segment.earliest)
                found = [fault := placed(diagnosis_of("bias"), whole, reference) or found[0]]
                goes_on = not disturbance.is_over and self._buffer.frame_at(fault.end) > segment.numbers[-1] + TRAIN
                if lasting := self._lasting.of_wander(fault, self._check.compared_with, goes_on, final):
                    faults += lasting
                    break
            for fault in found:
                self._buffer.remove(fault.start, fault.end)
            faults += found
        self._found += faults
        return bool(faults)

    def _learn_again(self, frame: int, final: bool) -> int:
        self.reference, self._since = None, frame + 1
        numbers = self._buffer.usable_frames(self._since, self._buffer.frames.end)
        self._lasting.check_soon()
        if len(numbers) >= FEWEST_FRAMES:
            self._start_over(numbers)
        return self._judge_disturbances(final)

    def _judge_impulses(self, end: int, final: bool) -> int:
        buffer, margin = self._buffer, 2  # an impulse may begin before its tallest frame
        suspect = self._impulses.first_suspect(self.settled, end + margin) if end > self.settled else None
        if suspect is None:
            return end
        ready = buffer.frames.end if final else buffer.frames.end - self._impulses.lookahead
        if suspect < ready:
            usual = self.reference.profile if self.reference else None
            self._found += self._impulses.remove(
                self.settled, min(end + margin, ready), buffer.sample_at(self.settled), usual
            )
            suspect = self._impulses.first_suspect(ready, end + margin)
        return end if suspect is None else min(end, suspect - margin)

    def _learn(self, start: int) -> None:
        numbers = self._buffer.usable_frames(start, self.settled)
        if len(numbers):
            rows = self._buffer.rows(numbers)
            self._history.follow(rows)
            fresh = numbers >= self._learned_to
            for blow in self._blows:
                fresh &= (numbers < blow[0]) | (numbers > blow[-1])
            if self.reference and fresh.any():
                self.reference.learn(rows if fresh.all() else rows[fresh])
        self._blows = [blow for blow in self._blows if blow[-1] >= self.settled]
