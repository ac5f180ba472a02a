"""Moves along a channel's frames, and brings each thing that needs a verdict before the policy.

A verdict has three steps. This module, disturbances.py and checks.py say what is to be observed, and when. The records
are in evidence/. The table in policy.py decides, and ledger.py carries the decision out.
"""

from agent.config.detection import DetectionSettings
from agent.detection.buffer import SignalBuffer
from agent.detection.checks import Checks
from agent.detection.context import ChannelContext
from agent.detection.disturbances import DisturbanceJudge
from agent.detection.evidence.followed import Followed
from agent.detection.evidence.known import Known
from agent.detection.habits.history import MachineHistory
from agent.detection.impulses.finder import ImpulseFinder
from agent.detection.judged import Learned
from agent.detection.ledger import Ledger
from agent.detection.segments.finder import CONTEXT_FRAMES, find_disturbances
from agent.detection.segments.reference import FEWEST_FRAMES, RecentReference
from agent.detection.segments.segment import EDGE_FRAMES
from agent.detection.spans import Fault, joined
from agent.detection.witnesses import Testimony
from agent.messages.detection import Change, Kind, Status

LAG_S, LAG_FRAMES = 0.6, 8  # a verdict waits this long for the exact rules, and for a fault that begins faintly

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
        self._checks = Checks(self._known, self.ledger)
        self._disturbances = DisturbanceJudge(self._known, self.ledger, self._checks, self._impulses)
        self._lag = max(buffer.frames_in(LAG_S), LAG_FRAMES)
        self.settled = 0  # the frames before it have their verdict
        self._final = False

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
        self._disturbances.learn(start, self.settled)
        return [*news, *joined(each for each in ledger.take_news() if isinstance(each, Fault))]

    def look_again(self, frame: int) -> None:
        """The frames from here on have changed, and await their verdict anew."""
        self._disturbances.look_again(frame)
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
        self._disturbances.since = self.settled
        self.ledger.forget()
        self._checks.soon()

    def learned(self) -> Learned:
        return self.ledger.learned()

    def restore(self, learned: Learned) -> None:
        self.ledger.restore(learned)
        self._disturbances.since = -CONTEXT_FRAMES if self.reference else 0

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
            self._disturbances.judge_excursion(self.settled, self._final)
        else:
            self._checks.soon()
            self._disturbances.start_over(numbers)
            self._disturbances.judge(self.settled, self._final)
        self._checks.of_snapshot(earlier)
        return buffer.frames.end

    def _judge_stream(self) -> int:
        buffer, disturbances, final = self._buffer, self._disturbances, self._final
        if not self.reference:
            numbers = buffer.usable_frames(max(disturbances.since, self.settled - FEWEST_FRAMES), buffer.frames.end)
            if not len(numbers):
                return buffer.frames.end
            if not final and buffer.frames.end - numbers[0] < disturbances.patience:
                return int(numbers[0])
            if self._checks.is_bad_from_the_start(numbers, final) or len(numbers) < FEWEST_FRAMES:
                return buffer.frames.end
            disturbances.start_over(numbers)
        end = disturbances.judge(self.settled, final)
        if end == buffer.frames.end and not self.ledger.open:
            self._checks.by_routine(buffer.sample_at(max(disturbances.since, 0)), buffer.sample_at(self.settled), final)
        return end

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
