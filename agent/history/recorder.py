"""The last seconds of one channel, and an excerpt around each of its events."""

import math
import threading
from collections import deque
from collections.abc import Callable

from agent.history.events import Event
from agent.history.excerpt import SAMPLE, Excerpt, Piece

# An excerpt starts early enough for a fresh detector to warm up on it, so that it can be replayed and tuned on.
BEFORE_S, AFTER_S, OF_EVENT_S = 4, 2, 3
WHOLE_EXCERPT_S = BEFORE_S + OF_EVENT_S + 1
BEFORE_SAMPLES, FEWEST_SAMPLES = 1000, 6000  # the same for slow sensors, which warm up for longer
MOST_PIECES, MOST_EVENTS = 600, 200


class ExcerptRecorder:
    """Fed on the channel's thread, where it only copies; read on any.

    It holds `room` bytes. Beyond that it holds only the newest piece, and what an unfinished excerpt needs.
    """

    def __init__(self, rate_hz: float, unit: str | None, on_excerpt: Callable[[Event, Excerpt], None]) -> None:
        self.rate_hz, self._unit, self._on_excerpt = rate_hz, unit, on_excerpt
        self.room, self.size = self.room_for(WHOLE_EXCERPT_S), 0
        self._before = max(BEFORE_S * rate_hz, BEFORE_SAMPLES)
        self._lock = threading.Lock()
        self._pieces: deque[Piece] = deque()
        self._events: dict[int, Event] = {}  # that reach into the pieces
        self._awaited: list[int] = []  # the ids of those whose excerpt is not yet complete

    def room_for(self, seconds: float) -> float:
        """With a tenth more for the verdicts and the scores."""
        return 1.1 * SAMPLE.itemsize * max(seconds * self.rate_hz, FEWEST_SAMPLES)

    def add(self, piece: Piece) -> None:
        self._drop_oldest(piece.size)
        with self._lock:
            self._pieces.append(piece)
            self.size += piece.size
        self._hand_over(piece.end)

    def note(self, event: Event, new: bool) -> None:
        with self._lock:
            if new or event.id in self._events:
                self._events[event.id] = event
            if len(self._events) > MOST_EVENTS:
                del self._events[next(each.id for each in self._events.values() if not each.open)]
        if new:
            self._awaited = [*self._awaited[-MOST_EVENTS:], event.id]
        if event.is_alarm:
            self.settle()

    def settle(self) -> None:
        """Hand over what is complete. After a snapshot that is everything, as the next one may be hours away."""
        if self._pieces:
            self._hand_over(math.inf if self._pieces[-1].last else self._pieces[-1].end)

    def flush(self) -> None:
        """Hand over every excerpt as far as it has come."""
        self._hand_over(math.inf)

    def shrink(self) -> None:
        """To its room, even if that takes the start of the newest piece."""
        if self.size <= self.room:
            return
        self._drop_oldest(0, keep=1)
        if self.size > self.room and not self._awaited:
            with self._lock:
                self._pieces[0] = self._pieces[0].tail(self.room)
                self.size = self._pieces[0].size

    def recent(self) -> Excerpt | None:
        return self._excerpt(0, math.inf)

    def around(self, event: Event) -> Excerpt | None:
        """None once the event has left the buffer, or if it is not this recorder's."""
        event_is_mine, excerpt = event.id in self._events, self._excerpt(*self._span(event))
        return excerpt if event_is_mine and excerpt and event.start <= excerpt.end else None

    def _span(self, event: Event) -> tuple[float, float]:
        """An alarm's excerpt is saved as soon as it is long enough, so that a power cut does not take it."""
        start = event.start - self._before
        if event.is_alarm:
            with self._lock:
                first = max(start, self._pieces[0].start if self._pieces else 0)
            return start, min(first, event.start) + self._before
        latest = event.start + OF_EVENT_S * self.rate_hz
        return start, latest if event.open else min(latest, event.end + AFTER_S * self.rate_hz)

    def _hand_over(self, reached: float) -> None:
        awaited, self._awaited = self._awaited, []
        for event in filter(None, map(self._events.get, awaited)):
            if not self._pieces or event.start > self._pieces[-1].end or self._span(event)[1] > reached:
                self._awaited.append(event.id)
            elif excerpt := self.around(event):
                self._on_excerpt(event, excerpt)

    def _drop_oldest(self, coming: int, keep: int = 0) -> None:
        starts = [self._events[each].start for each in self._awaited if each in self._events]
        needed_from = min(starts, default=math.inf) - self._before
        with self._lock:
            pieces = self._pieces
            while len(pieces) > keep and (
                len(pieces) >= MOST_PIECES or (self.size + coming > self.room and pieces[0].end <= needed_from)
            ):
                dropped = pieces.popleft()
                self.size -= dropped.size
                if self._events:
                    self._events = {e.id: e for e in self._events.values() if _reaches(e, dropped.end)}

    def _excerpt(self, start: float, end: float) -> Excerpt | None:
        with self._lock:
            pieces = [piece for piece in self._pieces if piece.end > start and piece.start < end]
            if not pieces:
                return None
            events = [e for e in self._events.values() if e.start <= pieces[-1].end and _reaches(e, pieces[0].start)]
        return Excerpt(self.rate_hz, self._unit, pieces, events)


def _reaches(event: Event, position: int) -> bool:
    return event.end >= position or (event.open and not event.is_alarm)
