"""What has gone wrong and is not mended yet, for the log and for `vibgate status`."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from agent.errors import RunError, UsageError
from drivers.source import SourceError

log = logging.getLogger(__name__)

REPEAT_S = 600.0
LINGER_S = 15.0  # so that a part that fails now and then, and works in between, stays in sight
FORESEEN = (OSError, RunError, SourceError, UsageError)  # their text says it all; anything else is a bug


@dataclass
class _Problem:
    text: str
    noted_at: float
    worked_since: bool = False


class Problems:
    """One for each place, logged at a bounded rate. It ends with `clear`, or once its place works again."""

    def __init__(self) -> None:
        self._latest: dict[str, _Problem] = {}
        self._logged_at: dict[str, float] = {}

    def current(self) -> list[str]:
        """Safe from any thread."""
        recent = time.monotonic() - LINGER_S
        return [each.text for each in self._latest.copy().values() if not each.worked_since or each.noted_at > recent]

    def note(self, place: str, error: Exception) -> None:
        foreseen, now = isinstance(error, FORESEEN), time.monotonic()
        text = f"{place}: {error}" if foreseen else f"{place}: internal error {error!r}"
        self._latest[place] = _Problem(text, now)
        if now - self._logged_at.get(place, -math.inf) >= REPEAT_S:
            self._logged_at[place] = now
            log.error("%s", text, exc_info=None if foreseen else error)

    def clear(self, place: str | None = None) -> None:
        """Forget one place's problem, or all."""
        for known in [place] if place else list(self._latest):
            self._latest.pop(known, None)
            self._logged_at.pop(known, None)

    @contextmanager
    def contained(self, place: str) -> Iterator[None]:
        """Let the rest of the agent go on, whatever happens inside. If nothing does, the place works again."""
        earlier = self._latest.get(place)
        try:
            yield
        except Exception as error:
            self.note(place, error)
        else:
            if earlier:
                earlier.worked_since = True
