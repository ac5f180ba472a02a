"""Counts input that is thrown away, and says so in the log without flooding it."""

import logging
import time
from collections import Counter

log = logging.getLogger(__name__)

LOG_INTERVAL_S = 60.0


class Dropped(Exception):
    """A message cannot be used. `cause` is the counter it goes to, and the text says what is wrong with it."""

    def __init__(self, detail: str, cause: str = "malformed") -> None:
        super().__init__(detail)
        self.cause = cause


class DropLog:
    """At most one line a minute for each cause."""

    def __init__(self, place: str, counters: Counter[str]) -> None:
        self._place, self._counters = place, counters
        self._quiet_until: dict[str, float] = {}

    def note(self, cause: str, detail: str) -> None:
        self._counters[cause] += 1
        now = time.monotonic()
        if now >= self._quiet_until.get(cause, now):
            self._quiet_until[cause] = now + LOG_INTERVAL_S
            log.warning("%s: %s (%s: %d so far)", self._place, detail, cause, self._counters[cause])
