"""The one thread that writes the history, and how often it does."""

import threading
import time
from collections.abc import Callable
from functools import partial

from agent.history.captures import CaptureStore
from agent.history.logbook import Logbook
from agent.history.spectra_store import SpectraStore
from agent.history.trend.store import TrendStore
from drivers.backoff import Backoff

# The waits are short at first, for an agent that is restarted often, and grow to spare an SD card.
FIRST_SAVE_S, LONGEST_SAVE_S = 5.0, 600.0
FIRST_EVENTS_S, LONGEST_EVENTS_S = 1.0, 60.0  # these grow only while events keep coming
STOP_S = 10.0


class Saver:
    def __init__(self, logbook: Logbook, captures: CaptureStore, trends: TrendStore, spectra: SpectraStore) -> None:
        self._logbook, self._captures, self._trends, self._spectra = logbook, captures, trends, spectra
        self.errors: dict[str, str | None] = {}  # by part, of the last time that it had anything to save
        self.on_save: Callable[[], None] = lambda: None  # called before the regular saves, on this thread
        self._urgent: set[str] = set()
        self._woken, self._stopping = threading.Event(), False
        self._resting = False  # no event waits, so it sleeps until the regular save
        logbook.on_add = self._end_rest
        self._thread = threading.Thread(target=self._keep_saving, name="history", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        self._woken.set()
        if self._thread.is_alive():
            self._thread.join(STOP_S)

    def wake(self) -> None:
        """A capture waits."""
        self._woken.set()

    def hurry(self, channel: str) -> None:
        """Save the events and this channel at once: an alarm, and what led up to it, must outlast a power cut."""
        self._urgent.add(channel)
        self._woken.set()

    def _end_rest(self) -> None:
        if self._resting:
            self._resting = False
            self._woken.set()

    def _keep_saving(self) -> None:
        waits, event_waits = Backoff(FIRST_SAVE_S, LONGEST_SAVE_S), Backoff(FIRST_EVENTS_S, LONGEST_EVENTS_S)
        all_at, events_at, last = time.monotonic() + waits.next_wait_s(), 0.0, False
        while not last:
            woken = self._woken.wait((all_at if self._resting else min(all_at, events_at)) - time.monotonic())
            self._woken.clear()
            now, last = time.monotonic(), self._stopping
            channels = [self._urgent.pop() for _ in range(len(self._urgent))]
            if regular := last or now >= all_at:
                self.on_save()
                all_at, channels = now + waits.next_wait_s(), [*channels, *self._trends.unsaved()]
            if channels or regular or now >= events_at:
                self._resting = True  # before the save, so that an event that it misses ends the rest
                if self._save("the events", [self._logbook.save]):
                    self._resting = False
                else:
                    event_waits.reset()
                events_at = now + event_waits.next_wait_s()
            if woken or regular:
                self._save("captures", [self._captures.save])
            if channels:
                stores = self._trends, self._spectra
                self._save("trends", [partial(store.save, channel) for store in stores for channel in channels])

    def _save(self, part: str, steps: list[Callable[[], bool | None]]) -> bool:
        """Returns whether there was anything to save. A step that fails does not hold up the others."""
        errors, busy = [], False
        for step in steps:
            try:
                busy |= step() is not False
            except Exception as error:
                errors.append(f"cannot save {part}: {error if isinstance(error, OSError) else repr(error)}")
        if errors or busy:
            self.errors[part] = errors[0] if errors else None
        return busy or bool(errors)
