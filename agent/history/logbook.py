"""The recent events and the journal, in memory and in one file of lines. A later line renews an earlier one."""

import itertools
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from msgspec.structs import replace

from agent.history.events import Event
from agent.history.files import as_lines, content_of, from_lines, write_at
from agent.storage import write_atomically

VERSION = 1
MOST_EVENTS, MOST_IN_JOURNAL = 200, 2000
SPARE_LINES = 500  # that the file holds beyond its events, before it is written anew


class Logbook:
    """Alarms, verdicts and commands make the journal, which bad data cannot push out. Safe from any thread."""

    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / f"events.v{VERSION}"
        self._lock = threading.Lock()  # never held while the disk is used
        self._recent: dict[int, Event] = {}
        self._journal: dict[int, Event] = {}
        self._unsaved: set[int] = set()
        self._lines = 0
        self.stages: dict[str, int] = {}  # by channel, where it is known
        self.ids = itertools.count(1)
        self.on_add: Callable[[], None] = lambda: None

    def load(self, captured: Iterable[Event], next_id: int) -> None:
        """Earlier releases kept an event only in its capture. Raises OSError, and then holds the captured ones."""
        stored: list[Event] = []
        try:
            stored = list(from_lines(content_of(self._path), Event))
        finally:
            events, self._lines = {event.id: event for event in stored}, len(stored)
            self.ids = itertools.count(max(next_id, max(events, default=0) + 1))
            for event in captured:
                known = events.get(event.id)
                if known and (known.channel, known.kind) == (event.channel, event.kind):
                    continue
                if known:  # an earlier release has run in between, and has used the number again
                    known = replace(known, id=next(self.ids))
                    events[known.id] = known
                events[event.id] = event
            for _, event in sorted(events.items()):
                self.add(replace(event, ongoing=event.open and event.is_alarm))  # the engine keeps open limits too
            self._unsaved -= {event.id for event in stored if event == events[event.id]}

    def add(self, event: Event) -> None:
        part, most = (self._journal, MOST_IN_JOURNAL) if event.in_journal else (self._recent, MOST_EVENTS)
        with self._lock:
            part[event.id] = event
            self._unsaved.add(event.id)
            if len(part) > most:
                spared = _standing(part.values(), self.stages) | {each.id for each in part.values() if each.ongoing}
                slightest = oldest_of_commonest([e for e in part.values() if e.id not in spared] or [*part.values()])
                del part[slightest.id]
                self._unsaved.discard(slightest.id)
        self.on_add()

    def renew(self, grown: Callable[[Event], Event]) -> None:
        """Replace each event that goes on."""
        with self._lock:
            for part in (self._recent, self._journal):
                renewed = {event.id: grown(event) for event in part.values() if event.ongoing}
                self._unsaved |= {event.id for event in renewed.values() if event != part[event.id]}
                part.update(renewed)

    def events(self) -> list[Event]:
        """Newest first."""
        with self._lock:
            return sorted([*self._recent.values(), *self._journal.values()], key=lambda event: -event.id)

    def standing(self) -> set[int]:
        """The events of the alarms that stand."""
        with self._lock:
            return _standing(self._journal.values(), self.stages)

    def save(self) -> bool:
        """Returns whether there was anything to save. Raises OSError."""
        with self._lock:
            taken, self._unsaved = self._unsaved, set()
        if not taken:
            return False
        events = self.events()[::-1]
        try:
            if self._path.exists() and self._lines + len(taken) <= 2 * len(events) + SPARE_LINES:
                write_at(self._path, self._path.stat().st_size, as_lines(e for e in events if e.id in taken))
                self._lines += len(taken)
            else:
                write_atomically(self._path, as_lines(events))
                self._lines = len(events)
        except OSError:
            with self._lock:
                self._unsaved |= taken & {*self._recent, *self._journal}
            raise
        return True


def oldest_of_commonest(events: list[Event]) -> Event:
    """The one to go, so that a loose contact pushes out only its own events."""
    commonest = Counter((event.channel, event.kind) for event in events).most_common(1)[0][0]
    return next(event for event in events if (event.channel, event.kind) == commonest)


def _standing(events: Iterable[Event], stages: Mapping[str, int]) -> set[int]:
    """Each open limit, and the latest raising of each stage that a channel has reached. Old captures name no stage."""
    latest = {(event.channel, event.subject, event.stage or 1): event for event in events if event.is_alarm}
    return {
        event.id
        for event in latest.values()
        if (event.open if event.kind == "limit" else (event.stage or 1) <= stages.get(event.channel, 3))
    }
