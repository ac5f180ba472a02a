"""Notices another agent that uses this gateway's name, from what arrives on the status topic."""

import math
import os
import time

import msgspec

SHOWN_S = 150.0  # an agent sends its status at least once a minute
WARNING = "another agent uses this gateway's name, so each `seq` is used twice; give each a `gateway` of its own"


class _HeardStatus(msgspec.Struct):
    online: bool
    instance: str = ""  # the first release has none


class TwinWatch:
    """A twin with its own client id is heard live. One with the same id is never connected at the same time as this
    agent, but leaves a new retained status each time. An earlier run of this agent leaves at most one.
    """

    def __init__(self) -> None:
        self.instance = os.urandom(4).hex()
        self._own_was_heard = False
        self._left_behind: tuple[str, bytes] | None = None
        self._seen_at = -math.inf

    @property
    def warning(self) -> str | None:
        return WARNING if time.monotonic() - self._seen_at < SHOWN_S else None

    def hear(self, payload: bytes, *, retained: bool) -> bool:
        """Whether someone else has just shown this gateway as offline."""
        try:
            status = msgspec.json.decode(payload, type=_HeardStatus)
        except (ValueError, RecursionError, msgspec.DecodeError):
            return False
        if status.instance == self.instance:
            self._own_was_heard = True
            return False
        if not retained:
            self._seen_at = time.monotonic() if status.online else -math.inf
            return not status.online
        if self._own_was_heard:
            if self._left_behind and self._left_behind[0] == status.instance and self._left_behind[1] != payload:
                self._seen_at = time.monotonic()
            self._left_behind = status.instance, payload
        return False
