"""Faults in, events out: when each is announced, and how a storm of them becomes one."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

from agent.detection.spans import Fault, Span
from agent.messages.detection import Anomaly, Kind

LASTS_S = 0.1  # a fault still going after this long is sent `open`
BURST, REFILL_S = 30, 2.0  # events of one kind: this many at once, then one in so many seconds
IMPULSE_BURST = 60  # one event would say little of where these were
CALM_S = 3.0  # a storm is over after this long without its fault
EXACT = ("gap", "flatline")  # kinds that may be a single sample
MOST_CLAIMS = 256  # of the latest spans are remembered, to keep events apart


@dataclass
class _Event:
    start: int
    end: int
    reason: str
    scores: dict[str, float]
    announced: bool = False
    ongoing: bool = True
    count: int = 1  # the faults that it stands for
    stormy: bool = False


class EventTracker:
    """Holds at most one event of each kind. Events do not overlap, unless one of them stands for a storm."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._claimed: deque[Fault] = deque(maxlen=MOST_CLAIMS)
        self._claimed_to = 0
        self._events: dict[Kind, _Event] = {}
        self._owed_until: dict[Kind, float] = {}  # when the kind's allowance is whole again

    @property
    def open_kind(self) -> Kind | None:
        """The kind of the newest event that was sent `open`."""
        return next((kind for kind in reversed(self._events) if self._events[kind].announced), None)

    def kind_ending_at(self, position: int) -> Kind | None:
        return next((claim.kind for claim in self._claimed if claim.end == position), None)

    def overloads(self, start: int, end: int) -> tuple[Span, ...]:
        """The parts of a recent span in which the machine drove the sensor past its range."""
        return tuple((max(c.start, start), min(c.end, end)) for c in self._claims(start, end) if c.is_overload)

    def report(self, fault: Fault) -> list[Anomaly]:
        """Take in a new fault, or more of the ongoing one of its kind. What another event holds is left out."""
        event, messages = self._events.get(fault.kind), []
        reached = event.end if event and event.ongoing and fault.start <= event.end else None
        for start, end in self._unclaimed(max(fault.start, fault.reported_to, reached or 0), fault.end):
            if start != reached:
                messages += self._end(fault.kind)
            self._claimed.append(piece := replace(fault, start=start, end=end))
            self._claimed_to = max(self._claimed_to, end)
            messages += self._add(piece)
        event, fault.reported_to = self._events.get(fault.kind), fault.end
        if event and event.ongoing and (not fault.ongoing or event.end < fault.end):
            return messages + self._end(fault.kind)
        if event and event.ongoing and (fault.kind not in EXACT or event.end - event.start >= LASTS_S * self._rate_hz):
            messages += self._announce(fault.kind)
        return messages

    def _claims(self, start: int, end: int) -> list[Fault]:
        held = self._claimed if start < self._claimed_to else ()
        return sorted(
            (claim for claim in held if claim.end > start and claim.start < end), key=lambda claim: claim.start
        )

    def _unclaimed(self, start: int, end: int) -> Iterator[Span]:
        for claim in self._claims(start, end):
            if claim.start > start:
                yield start, claim.start
            start = max(start, claim.end)
        if start < end:
            yield start, end

    def _add(self, fault: Fault) -> list[Anomaly]:
        kind, event = fault.kind, self._events.get(fault.kind)
        messages = []
        if event and not event.ongoing and fault.start - event.end > CALM_S * self._rate_hz:
            messages, event = [self._close(kind)], None
        if event:
            event.count += not event.ongoing
            event.end, event.ongoing = max(event.end, fault.end), True
            return messages
        event = _Event(fault.start, fault.end, fault.reason, fault.scores, stormy=not self._afford(kind, fault.start))
        if not event.stormy:  # a storm ends where another event begins, or its span would take that in
            messages += self._close_where(lambda other: other.end <= fault.start)
        self._events[kind] = event
        return messages

    def _end(self, kind: Kind) -> list[Anomaly]:
        event = self._events.get(kind)
        if not event or not event.ongoing:
            return []
        event.ongoing = False
        return self._announce(kind) if event.stormy else [self._close(kind)]

    def _announce(self, kind: Kind) -> list[Anomaly]:
        event = self._events[kind]
        told, event.announced = event.announced, True
        return [] if told else [self._message(kind, event, "open")]

    def _close_where(self, is_over: Callable[[_Event], bool]) -> list[Anomaly]:
        return [self._close(kind) for kind, event in list(self._events.items()) if not event.ongoing and is_over(event)]

    def close_calm(self, position: int) -> list[Anomaly]:
        """Close the storms that had died down by `position`."""
        return self._close_where(lambda event: event.end < position - CALM_S * self._rate_hz)

    def close_all(self) -> list[Anomaly]:
        return [self._close(kind) for kind in list(self._events)]

    def _afford(self, kind: Kind, position: int) -> bool:
        now = position / self._rate_hz
        owed = max(self._owed_until.get(kind, now), now)
        if owed - now > ((IMPULSE_BURST if kind in ("shock", "spike") else BURST) - 1) * REFILL_S:
            return False
        self._owed_until[kind] = owed + REFILL_S
        return True

    def _close(self, kind: Kind) -> Anomaly:
        return self._message(kind, self._events.pop(kind), "closed")

    @staticmethod
    def _message(kind: Kind, event: _Event, state: Literal["open", "closed"]) -> Anomaly:
        reason = event.reason
        if event.count > 1:
            reason += f" It happened {event.count} times in this span; the good data in between is kept."
        elif event.stormy and state == "open":
            reason += " It keeps coming back."
        return Anomaly(
            state=state,
            kind=kind,
            start_sample=int(event.start),
            end_sample=int(event.end),
            scores=event.scores,
            reason=reason,
        )
