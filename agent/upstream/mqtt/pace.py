"""How fast messages may go to the broker, and whether that is fast enough."""

import math
import time

AFTER_LOSS_PER_S = 80.0  # below the quota of AWS IoT Core, which is 100
SLOWEST_PER_S = 10.0
RECOVER_S = 600.0  # without a loss, after which the rate doubles
BURST = 0.1  # the share of a second's messages that may go at once
SMALL_BACKLOG, STUCK_S = 50, 30.0


class Pace:
    """A token bucket. A broker that drops messages without an answer is taken to be over its quota, and gets fewer."""

    def __init__(self, most_per_s: float | None) -> None:
        self._most_per_s = most_per_s or math.inf
        self._found_per_s, self._found_at = math.inf, 0.0
        self._tokens, self._filled_at = 1.0, time.monotonic()
        self.wait_s = math.inf  # until the message that was last held back may go

    @property
    def per_s(self) -> float:
        doublings = min((time.monotonic() - self._found_at) // RECOVER_S, 64)
        return min(self._most_per_s, self._found_per_s * 2**doublings)

    def allows_one(self) -> bool:
        if (per_s := self.per_s) == math.inf:
            return True
        now, refill = time.monotonic(), (1 - BURST) * per_s
        self._tokens = min(self._tokens + (now - self._filled_at) * refill, max(1, BURST * per_s))
        self._filled_at, self.wait_s = now, math.inf if self._tokens >= 1 else (1 - self._tokens) / refill
        return self._tokens >= 1

    def note_sent(self) -> None:
        self._tokens = max(self._tokens - 1, 0)

    def note_loss(self) -> None:
        self._found_per_s = max(SLOWEST_PER_S, min(AFTER_LOSS_PER_S, self.per_s / 2))
        self._found_at = time.monotonic()


class BacklogWatch:
    """Notices a backlog that does not shrink although the broker is there."""

    def __init__(self) -> None:
        self._mark, self._since = math.inf, time.monotonic()  # the backlog when it was last judged
        self.warning: str | None = None

    def note(self, pending: int, *, reachable: bool) -> None:
        now = time.monotonic()
        if pending <= SMALL_BACKLOG or not reachable:
            self._mark, self._since, self.warning = math.inf, now, None
        elif self._mark == math.inf:
            self._mark = pending
        elif now - self._since >= STUCK_S:
            stuck = "the backlog does not shrink: the broker takes fewer messages than the gateway makes"
            self._mark, self._since, self.warning = pending, now, stuck if pending >= self._mark else None
