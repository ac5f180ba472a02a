"""The last seconds of one channel, and an excerpt around each of its events."""

import threading
from collections import deque
from collections.abc import Callable, Iterator

from agent.channel import Channel
from agent.detection.judged import Judged
from agent.messages.detection import Anomaly
from agent.web.events import Event, Reported, describe
from agent.web.excerpt import Excerpt, Piece

# An excerpt starts early enough for a fresh detector to warm up on it, so that it can be replayed and tuned on.
BEFORE_S, AFTER_S, OF_EVENT_S = 4, 2, 3
SHORTEST_S = BEFORE_S + OF_EVENT_S + 1
BEFORE_SAMPLES, FEWEST_SAMPLES = 1000, 6000  # the same for slow sensors, which warm up for longer
MOST_PIECES, MOST_EVENTS = 600, 200


class ExcerptRecorder:
    """Fed on the channel's thread, where it only copies; read on any."""

    def __init__(self, channel: Channel, ids: Iterator[int], on_excerpt: Callable[[Event, Excerpt], None]) -> None:
        self.channel = channel
        self.hold(SHORTEST_S)
        self._before = max(BEFORE_S * channel.rate_hz, BEFORE_SAMPLES)
        self._ids, self._on_excerpt = ids, on_excerpt
        self._lock = threading.Lock()
        self._pieces: deque[Piece] = deque(maxlen=MOST_PIECES)
        self._events: dict[int, Event] = {}
        self._open_ids: dict[int, int] = {}  # by start
        self._awaited: deque[int] = deque(maxlen=MOST_EVENTS)  # ids of the events whose excerpt is not yet complete

    def hold(self, seconds: float) -> None:
        """Keep so much of the signal, but never less than an excerpt."""
        self._capacity = max(max(seconds, SHORTEST_S) * self.channel.rate_hz, FEWEST_SAMPLES)

    def add(self, judged: Judged) -> Piece:
        # The verdicts catch up with the input only where it ends or pauses.
        piece = Piece.pack(judged, last=judged.end == self.channel.position)
        with self._lock:
            self._pieces.append(piece)
        self._hand_over(piece.end)
        with self._lock:
            while piece.end - self._pieces[0].end >= self._capacity:
                self._pieces.popleft()
        return piece

    def note(self, message: Reported) -> Event:
        opened = self._open_ids.pop(message.start_sample, None) if isinstance(message, Anomaly) else None
        event = describe(next(self._ids) if opened is None else opened, self.channel, message)
        if event.open:
            self._open_ids[event.start] = event.id
        with self._lock:
            self._events[event.id] = event
            if len(self._events) > MOST_EVENTS:
                del self._events[next(iter(self._events))]
        if opened is None:
            self._awaited.append(event.id)
        return event

    def flush(self) -> None:
        """The stream has ended, so no excerpt will grow any more."""
        self._hand_over(float("inf"))

    def recent(self) -> Excerpt | None:
        return self._excerpt(0, float("inf"))

    def around(self, event: Event) -> Excerpt | None:
        """None once the event has left the buffer, or if it is not this recorder's."""
        excerpt = self._excerpt(event.start - self._before, self._excerpt_end(event))
        return excerpt if excerpt and event.id in self._events and excerpt.start <= event.start <= excerpt.end else None

    def _excerpt_end(self, event: Event) -> float:
        latest = event.start + OF_EVENT_S * self.channel.rate_hz
        return latest if event.open else min(latest, event.end + AFTER_S * self.channel.rate_hz)

    def _hand_over(self, reached: float) -> None:
        while self._awaited:
            event = self._events.get(self._awaited[0])
            if event and self._excerpt_end(event) > reached:
                return
            self._awaited.popleft()
            if event and (excerpt := self.around(event)):
                self._on_excerpt(event, excerpt)

    def _excerpt(self, start: float, end: float) -> Excerpt | None:
        with self._lock:
            pieces = [piece for piece in self._pieces if piece.end > start and piece.start < end]
            if not pieces:
                return None
            first, last = pieces[0].start, pieces[-1].end
            events = [e for e in self._events.values() if e.start <= last and (e.open or e.end >= first)]
        return Excerpt(self.channel.rate_hz, self.channel.unit, pieces, events)
