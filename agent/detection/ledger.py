"""Commit: the one place that cuts samples, writes the memories, and knows which kinds the user keeps."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from agent.detection.accords import packed, unpacked
from agent.detection.changes import change_of
from agent.detection.evidence.abnormal import Lasting
from agent.detection.evidence.checked import Checked
from agent.detection.evidence.followed import Followed, OpenFault
from agent.detection.evidence.known import Known
from agent.detection.evidence.stretch import Stretch
from agent.detection.judged import Learned
from agent.detection.policy import Evidence, Verdict, decide
from agent.detection.segments.profile import Profile
from agent.detection.segments.reference import FEWEST_FRAMES, RecentReference
from agent.detection.segments.segment import Segment
from agent.detection.segments.warmup import first_reference
from agent.detection.sensor.diagnosis import IMBALANCES, may_hide
from agent.detection.spans import Fault
from agent.messages.detection import Change, Kind

RENAMED_AFTER = 3  # checks in a row that find another kind; the last two of any fault see a mix
VERSION = 2  # the first release saved no version, and no long memory


class Ledger:
    def __init__(self, known: Known) -> None:
        self._known, self._buffer, self._history = known, known.buffer, known.history
        self.reference: RecentReference | None = None
        self.open: OpenFault | None = None
        self._news: list[Fault | Change] = []

    def cuts(self, kind: Kind) -> bool:
        return kind not in self._known.settings.keep

    def cut(self, faults: Iterable[Fault]) -> list[Fault]:
        """Cut the faults whose kind is not kept, and return them."""
        faults = [fault for fault in faults if self.cuts(fault.kind)]
        for fault in faults:
            self._buffer.remove(max(fault.start, fault.reported_to), fault.end)
        return faults

    def take_news(self) -> list[Fault | Change]:
        """What the verdicts have found since the last call. The neighbours are told how the channel stands."""
        news, self._news, testimony = self._news, [], self._known.testimony
        testimony.bad_since = self.open.fault.start if self.open else None
        testimony.hears_machine = not self.open and self._history.hears_machine
        return news

    def commit(self, evidence: Evidence) -> Verdict:
        """Decide, and carry the verdict out. With no scorers, only the exact rules cut."""
        if not self._known.settings.scorers:
            return "keep"
        verdict = next(each for each in decide(evidence) if not isinstance(each, Fault) or self.cuts(each.kind))
        if memento := evidence.memento:
            self._history.remember(*memento)
        if isinstance(evidence, Followed):
            self._follow(evidence, verdict)
        elif isinstance(verdict, Fault):
            self._begin(evidence, verdict)
        elif isinstance(evidence, Checked) and verdict == "keep":
            self._approve(evidence)
        elif isinstance(evidence, Lasting):
            self._history.accords.has_jumped |= evidence.is_unwitnessed_jump
        return verdict

    def cuts_out(self, evidence: Evidence) -> bool:
        return isinstance(self.commit(evidence), Fault)

    def _begin(self, evidence: Evidence, fault: Fault) -> None:
        if isinstance(evidence, Stretch) and fault.ongoing:
            if step := (evidence.lone_jump or evidence.lone_fall) if fault.cause in IMBALANCES else None:
                self.open = OpenFault(fault, accord=step.before, gain=step.gain)
            else:
                floor = evidence.profile if evidence.is_silent else None
                self.open = OpenFault(fault, evidence.exam.usual, floor, quietest=evidence.exam.now)
        elif fault.kind == "drift":
            self._history.last_bias_end = fault.end
        self._news += self.cut([fault])

    def _follow(self, followed: Followed, verdict: Verdict) -> None:
        fault = followed.open.fault
        if not isinstance(verdict, Fault):
            self._close(followed)
            return
        self.open = followed.carried_on(verdict)
        if self.open.disagreements >= RENAMED_AFTER:
            self._news.append(replace(fault, ongoing=False))
            fault = replace(verdict, start=fault.end, scores=fault.scores)
            self.open = OpenFault(fault, self.open.usual, quietest=self.open.quietest)
        fault.end = max(fault.end, verdict.end)
        self._news += self.cut([fault])

    def _close(self, followed: Followed) -> None:
        if followed.may_be_hidden:
            self._history.hidden = followed.open.quietest
        if self.reference and len(followed.after):
            self.reference.bias = float(followed.after.mean())  # the old zero may have followed the fault's start
        followed.open.fault.end = followed.end
        self.give_up()

    def give_up(self) -> None:
        """End the open fault where it has been cut to."""
        if self.open:
            self.open.fault.ongoing = False
            self._news += self.cut([self.open.fault])
        self.open = None

    def _approve(self, checked: Checked) -> None:
        history, now = self._history, checked.exam.now
        if now and checked.is_typical:
            history.usual, history.hidden = now, history.hidden if may_hide(history.hidden, now) else None
        if checked.accord:
            history.accords.note(checked.accord, history.standstill.is_running(checked.profile))

    def start_over(self, numbers: np.ndarray) -> None:
        """Take a first reference from these frames."""
        rows, half = self._buffer.rows(numbers), FEWEST_FRAMES // 2
        self.reference = first_reference(rows, self._known.settings)
        if len(rows) >= FEWEST_FRAMES:
            self._history.standstill.note_start(Profile.of(rows[:half]), Profile.of(rows[-half:]))

    def end_snapshot(self, earlier: RecentReference | None) -> None:
        """A bad snapshot leaves the reference of the last good one."""
        if self.open:
            self.reference = earlier
        elif earlier and self.reference:
            self._history.standstill.note_start(earlier.profile, self.reference.profile)

    def change(self, segment: Segment, usual: Profile, in_ramp: bool) -> None:
        """The machine runs differently from this segment on."""
        self._history.standstill.note_start(usual, segment.profile)
        if not self._history.states.knows(segment.profile):
            self._news += change_of(segment, usual, in_ramp)
        self.reference = None

    def learn(self, kept: np.ndarray, fresh: np.ndarray) -> None:
        """Take in the rows of frames that were kept. The `fresh` ones also go into the reference."""
        self._history.follow(kept)
        if self.reference and fresh.any():
            self.reference.learn(kept if fresh.all() else kept[fresh])

    def forget(self) -> None:
        self.give_up()
        self.reference = None
        self._history.forget()

    def learned(self) -> Learned:
        if not self.reference:
            return {}
        learned = {"version": np.array(VERSION), "frame_length": np.array(self._buffer.length)}
        if self.open and self.open.accord:  # only the neighbours showed it, and they may not show it again
            words = np.array([self.open.fault.kind, self.open.fault.reason])
            learned |= packed("open", [self.open.accord]) | {"open_gain": np.array(self.open.gain), "open_as": words}
        return learned | self.reference.learned() | self._history.learned()

    def restore(self, learned: Learned) -> None:
        """Frames of another length cannot be compared, so a changed `window_ms` starts afresh."""
        if (version := learned.get("version", 1)) > VERSION:
            raise ValueError(f"the detector's state is version {version}, and this vibgate reads {VERSION}")
        if not learned or learned["frame_length"] != self._buffer.length:
            return
        self.reference = RecentReference.restored(learned, self._known.settings)
        self._history.restore(learned)
        if "open" in learned and self.cuts(kind := learned["open_as"].tolist()[0]):
            fault = Fault(kind, 0, 0, str(learned["open_as"][1]), ongoing=True)
            self.open = OpenFault(fault, accord=unpacked("open", learned)[0], gain=float(learned["open_gain"]))
