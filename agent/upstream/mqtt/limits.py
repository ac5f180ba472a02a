"""Finds out what a broker cannot take but does not announce."""

from collections import Counter
from collections.abc import Collection

from agent.upstream.mqtt.outgoing import Key, Outgoing, Probe, key_of, shortened, size_of
from agent.upstream.terms import NO_LIMIT, BrokerTerms

SUSPECT, GIVE_UP = 2, 4  # failures of one message in a row
SMALLEST_STEP, ROUND_BYTES = 16, 256


class BrokerLimits:
    """Many brokers just hang up on a message that they cannot take, which looks like a bad link.

    A message that fails twice is a suspect. It waits until the broker has answered something else on the connection,
    and until probes that grow by a sixteenth have reached its size. A probe that fails twice marks the size limit.
    If the size is not the cause, the suspect is sent alone, and after two more failures it is given up for now.

    A broker that cannot report refusals may drop a large message silently. There, each new size is probed first.
    """

    def __init__(self) -> None:
        self.terms = BrokerTerms()
        self.can_probe = True  # the broker accepts the status topic
        self.probe_each_size = False
        self._failures: Counter[Key] = Counter()
        self.answered = False  # the broker has answered a message on this connection
        self._shortens = self._skips = False
        self.forget()

    def forget(self) -> None:
        """The broker may have been set up differently since."""
        self._passed = 0  # the largest size that was accepted
        self._failed_probe: int | None = None
        self._found_limit = NO_LIMIT

    def begin(self, terms: BrokerTerms) -> None:
        """A new connection."""
        self.terms, self.can_probe, self.probe_each_size = terms, True, False
        self.answered = self._shortens = self._skips = False

    @property
    def warning(self) -> str | None:
        if not (self._shortens or self._skips):
            return None
        about = "about " if self._found_limit < self.terms.max_bytes else ""
        return (
            f"the broker's size limit is {about}{self._limit} bytes: messages that are too large go without their lists"
            + (", or wait in the outbox" if self._skips else "")
        )

    def fit(self, message: Outgoing) -> Outgoing | None:
        """The message as the broker can take it, or None if it is too large in any form."""
        if size_of(message) <= self._limit:
            return message
        short = shortened(message, self._passed if self._found_limit < self.terms.max_bytes else self._limit)
        fits = size_of(short) <= self._limit
        self._shortens, self._skips = self._shortens or fits, self._skips or not fits
        return short if fits else None

    def probe_before(self, message: Outgoing) -> int | None:
        """The size of the probe that must pass before this message is sent, if any."""
        size, suspect = size_of(message), self._is_suspect(message)
        if suspect and not self.answered:
            return 0
        if size <= self._passed or not (self.can_probe and self.answered):
            return None
        if suspect or self._failed_probe:
            return min(size, self._passed + max(SMALLEST_STEP, self._passed // 16))
        return min(size + -size % ROUND_BYTES, self._limit) if self.probe_each_size else None

    def goes_alone(self, message: Outgoing) -> bool:
        """Whether it may well fail. Then nothing must overtake it, or share the blame."""
        return size_of(message) > self._passed or self._is_suspect(message)

    def under_test(self, message: Outgoing) -> bool:
        return isinstance(message, Probe) or self._is_suspect(message)

    def note_answer(self, message: Outgoing, *, accepted: bool) -> None:
        """The broker has accepted the message, or has named a cause that needs no search."""
        self.answered = True
        if accepted:
            self._passed = max(self._passed, size_of(message))
        if not isinstance(message, Probe):
            self._failures.pop(key_of(message), None)

    def note_failure(self, messages: Collection[Outgoing]) -> Outgoing | None:
        """These were refused, or under way when the connection ended. Returns one that is to be given up."""
        if not any(map(self.under_test, messages)):
            self.forget()
        for message in messages:
            if not isinstance(message, Probe):
                self._failures[key := key_of(message)] += 1
                if self._failures[key] >= GIVE_UP:
                    del self._failures[key]
                    return message
            elif self.answered:
                if self._failed_probe == size_of(message):
                    self._found_limit = size_of(message) - 1
                self._failed_probe = size_of(message)
        return None

    def note_idle(self) -> None:
        """Nothing waits, so any suspect that is left was dropped from the outbox."""
        self._failures.clear()

    @property
    def _limit(self) -> int:
        return min(self.terms.max_bytes, self._found_limit)

    def _is_suspect(self, message: Outgoing) -> bool:
        return self._failures[key_of(message)] >= SUSPECT
