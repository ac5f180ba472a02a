"""Decides when hum is subtracted, and when that ends.

While there is no hum, only the watch runs. When the watch has a suspicion, the samples are held back for up to 3 s, and
the search examines them. A line that is the grid's and not the shaft's is fitted with its harmonics. The fit is
subtracted in the buffer at once, for the judge, and again at each step until the samples are released. When the hum
seems to end, the search takes over again and confirms it.
"""

from agent.detection.buffer import SignalBuffer
from agent.detection.context import ChannelContext
from agent.detection.hum.candidate import Candidate, Circumstances, tried
from agent.detection.hum.event import HumEvent
from agent.detection.hum.search import Search
from agent.detection.hum.shaft import whose_line
from agent.detection.hum.subtraction import SETTLED_S, Subtraction
from agent.detection.hum.watch import DECIDED_S, PIECE_S, Watch
from agent.detection.judged import Learned
from agent.detection.spans import Fault, Span
from agent.messages.detection import Hum

DISPUTED = 3  # surveys in a row that find the shaft on the grid
UNSEEN_S = 30.0  # bad data may hide the hum for this long before its event closes


class Canceller:
    def __init__(self, buffer: SignalBuffer, context: ChannelContext) -> None:
        self._buffer, self._context, self._watch = buffer, context, Watch(buffer)
        self._search = Search(buffer, context, self._watch)
        self._subtraction: Subtraction | None = None
        self._event: HumEvent | None = None
        self._origin = self._disputes = 0
        self._news: list[Fault | Hum] = []
        self.ready_to = 0  # the samples before it may be released
        self.changed_from: int | None = None  # the first frame that the last step described anew

    @property
    def is_on(self) -> bool:
        return self._event is not None and self._event.start is not None

    @property
    def is_idle(self) -> bool:
        """Whether the next step may wait."""
        is_settled = self.is_on if self._subtraction else self._watch.suspect_from is None
        return is_settled and self._buffer.end - self.ready_to <= self._buffer.samples_in(SETTLED_S)

    @property
    def mains_hz(self) -> float | None:
        return self._event.hz if self._event and self._event.is_mains else None

    @property
    def reason(self) -> str:
        return self._event.reason if self._event and self.is_on else self._search.doubt

    def step(self, now: Circumstances) -> list[Fault | Hum]:
        """Subtract what can be subtracted. Return the news, and the faults that must be cut instead."""
        buffer, watch = self._buffer, self._watch
        self._news, self.changed_from, self.ready_to = [], None, buffer.end
        if self._origin != buffer.origin:
            self._origin, self._subtraction = buffer.origin, None
            watch.begin_anew(is_suspect=self._event is not None)
        watch.take()
        if self._subtraction and self._event:
            self._follow(self._subtraction, self._event, now)
        if not self._subtraction:
            self._look(now)
        if self._subtraction and self._event:
            self._subtract(self._subtraction, self._event, now)
        elif watch.suspect_from is not None and watch.age_s < DECIDED_S and not now.final:
            held_from = watch.suspect_from - buffer.samples_in(PIECE_S)
            self.ready_to = max(held_from, buffer.end - buffer.samples_in(DECIDED_S))
        return self._news

    def close(self) -> list[Hum]:
        """End the stream. The hum stays known, so that it is found again after a restart."""
        return self._event.close() if self._event else []

    def learned(self) -> Learned:
        return self._event.learned() if self._event else {}

    def restore(self, learned: Learned) -> None:
        self._event = HumEvent.restored(learned)

    @property
    def _clock(self) -> float:
        """True Hz for each Hz at the nominal rate."""
        return self._context.true_rate_hz / self._buffer.rate_hz

    def _look(self, now: Circumstances) -> None:
        if any(self._takes_on(line, now) for line in self._search.candidates(now, self._event)):
            return
        is_awaited = self._event and self._buffer.end - self._event.end < self._buffer.samples_in(UNSEEN_S)
        if self._search.concludes(now, bool(is_awaited)) or not is_awaited:
            self._forget()

    def _takes_on(self, line: Candidate, now: Circumstances) -> bool:
        """Begin to subtract the line, or cut a snapshot that is too short for that."""
        buffer, known = self._buffer, self._event if self._event and self._event.is_at(line.hz) else None
        if not line.is_too_short:
            self._subtraction, self._disputes = tried(line, buffer, self._clock, now, known), 0
            if not self._subtraction:
                return False
        if not known:
            self._forget()
        self._event, self._search.doubt = known or HumEvent(line.hz, line.rms, end=line.since), ""
        if line.is_too_short:
            self._event.end = buffer.end
            self._cut(self._event, [(buffer.origin, buffer.end)], buffer.end, now)
        return True

    def _follow(self, subtraction: Subtraction, event: HumEvent, now: Circumstances) -> None:
        follower = subtraction.follower
        if (end := subtraction.follow()) is not None:
            self._stop(subtraction, event, end, now)
        elif subtraction.is_left_alone():
            self._stop(subtraction, event, follower.jumps[-1], now)
            self._forget()
        elif subtraction.survey():
            event.hz, event.rms = follower.hz * self._clock, 0.8 * event.rms + 0.2 * follower.size(1.0).rms
            if event.is_mains and self._is_disputed(subtraction, event.hz, now):
                self._stop(subtraction, event, self._buffer.released, now)
                self._forget()

    def _is_disputed(self, subtraction: Subtraction, hz: float, now: Circumstances) -> bool:
        """Whether the shaft has come so close to the grid that it would be subtracted too."""
        spectrum = self._watch.spectrum(self._context.true_rate_hz, whole=True)
        owner, shaft_hz = whose_line(spectrum, hz, self._context.shaft_hz)
        subtraction.follower.shaft_hz = shaft_hz and shaft_hz / self._clock
        self._disputes = self._disputes + 1 if owner == "machine" and not now.is_stopped else 0
        return self._disputes >= DISPUTED

    def _subtract(self, subtraction: Subtraction, event: HumEvent, now: Circumstances) -> None:
        buffer, follower = self._buffer, subtraction.follower
        self.changed_from = subtraction.write(buffer.end)
        self.ready_to = buffer.end if now.final else subtraction.ready_to
        start = max(buffer.released, follower.start)
        if self.ready_to <= start:
            return
        event.end, event.shares = self.ready_to, follower.caps
        unfit = subtraction.unfit(now.is_stopped) if subtraction.is_parted else [(start, event.end)]
        self._cut(event, unfit, event.end, now)
        # A stretch in which an open cable was closed shows both hum and a machine, so one more step must confirm it.
        is_confirmed = now.final or not now.bad_kind or subtraction.made_at < buffer.end
        if subtraction.is_parted and is_confirmed and event.start is None:
            event.rms, event.keeps_second = follower.size(1.0).rms, subtraction.has_second and not follower.caps.get(2)
            self._news.append(event.open(start))

    def _stop(self, subtraction: Subtraction, event: HumEvent, end: int, now: Circumstances) -> None:
        """Leave the samples from `end` on as they came. Hum that ends before it is announced is a burst, and is cut."""
        buffer, start = self._buffer, max(self._buffer.released, subtraction.follower.start)
        end = max(end, start)
        self._subtraction, self.changed_from = None, subtraction.write(end)
        unfit = subtraction.unfit(now.is_stopped, end) + ([] if self.is_on else [(start, end)])
        self._cut(event, unfit, min(end + buffer.samples_in(2 * PIECE_S), buffer.end), now)
        self._news += event.stop_cutting()
        event.end = self._watch.suspect_from = end
        self._event = event if self.is_on else None

    def _cut(self, event: HumEvent, spans: list[Span], until: int, now: Circumstances) -> None:
        """While the judge cuts a fault that lasts, these samples are its business."""
        self._news += event.cuts([] if now.bad_kind else spans, self._buffer.released, until)

    def _forget(self) -> None:
        if self._event:
            self._news += [*self._event.stop_cutting(), *self._event.close()]
        self._event = None
