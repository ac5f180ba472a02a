"""The messages that a technician reads, in one shape."""

from collections.abc import Callable, Collection, Iterable, Iterator
from datetime import datetime
from typing import get_args

import msgspec
from msgspec.structs import replace

from agent.channel import Channel
from agent.messages.command import Action
from agent.messages.condition import Degradation, Limit
from agent.messages.conformity import Conformity
from agent.messages.detection import Anomaly, Change, Hum

Reported = Anomaly | Hum | Change | Degradation | Limit

ALARM_KINDS = ("degradation", "limit")
JOURNAL_KINDS = (*ALARM_KINDS, "verdict", *get_args(Action))


class Event(msgspec.Struct, frozen=True):
    """Only an anomaly is cut. It is stored, so every new field needs a default."""

    id: int
    channel: str  # or the machine, of a verdict or a command
    kind: str  # an anomaly's kind, a command's action, or the message's type
    time_s: float
    reason: str  # or a command's note
    start: int = 0
    end: int = 0
    duration_s: float = 0.0
    open: bool = False  # its end is not known, only how far it reaches at least
    cut: bool = False
    scores: dict[str, float | None] = {}
    ongoing: bool = False  # it is open, and is still being watched
    subject: str = ""  # what an opening and its closing have in common
    stage: int = 0
    indicator: str | None = None
    cause: str | None = None
    onset: int | None = None  # where an alarm's first sign was
    onset_s: float | None = None

    @property
    def is_alarm(self) -> bool:
        return self.kind in ALARM_KINDS

    @property
    def in_journal(self) -> bool:
        return self.kind in JOURNAL_KINDS

    def lasting_until(self, time_s: float) -> "Event":
        return replace(self, duration_s=max(self.duration_s, time_s - self.time_s))


def epoch_s(rfc3339: str) -> float:
    return datetime.fromisoformat(rfc3339).timestamp()


class EventMaker:
    """Turns messages into events. A closing message renews the event that its opening made."""

    def __init__(self, ids: Iterator[int], still_open: Iterable[Event] = ()) -> None:
        self._ids = ids
        self._open = {(event.channel, event.subject): event for event in still_open}

    def of_channel(self, channel: Channel, message: Reported) -> tuple[Event, bool]:
        """The event, and whether it is new."""
        if isinstance(message, Anomaly | Hum):
            start, end = message.start_sample, message.end_sample
            duration_s = (end - start) / channel.rate_hz
            return self._join(_span(channel.name, message, channel.time_of(start), duration_s))
        sample = message.sample
        event = Event(0, channel.name, message.type, channel.time_of(sample), message.reason, sample, sample)
        return self._join(event if isinstance(message, Change) else _alarm(event, message, channel.time_of))

    def of_service(self, message: Anomaly | Hum | Conformity) -> tuple[Event, bool]:
        """For a message that no engine has made, such as that of a sensor which has never sent."""
        if isinstance(message, Conformity):
            return self._join(Event(0, message.channel, message.type, epoch_s(message.time), message.reason))
        start_s = epoch_s(message.start)
        return self._join(_span(message.channel, message, start_s, epoch_s(message.end) - start_s))

    def close_limits(self, channel: str, but: Collection[str]) -> list[Event]:
        """For an engine that has lost what it knew, and so will never close them. `but` are indicators."""
        lost = [e for e in self._open.values() if e.channel == channel and e.is_alarm and e.indicator not in but]
        return [replace(self._open.pop((channel, event.subject)), open=False, ongoing=False) for event in lost]

    def _join(self, event: Event) -> tuple[Event, bool]:
        key = event.channel, event.subject
        opened = self._open.pop(key, None)
        if opened is None:
            event = replace(event, id=next(self._ids))
        elif event.is_alarm:  # it keeps the reason and the place of its raising
            event = replace(opened.lasting_until(event.time_s), open=event.open, ongoing=event.open)
        else:
            event = replace(event, id=opened.id).lasting_until(opened.time_s + opened.duration_s)
        if event.open:
            self._open[key] = event
        return event, opened is None


def _span(channel: str, message: Anomaly | Hum, time_s: float, duration_s: float) -> Event:
    anomaly = message if isinstance(message, Anomaly) else None
    kind, is_open = anomaly.kind if anomaly else message.type, message.state == "open"
    return Event(
        id=0,
        channel=channel,
        kind=kind,
        time_s=time_s,
        reason=message.reason,
        start=message.start_sample,
        end=message.end_sample,
        duration_s=duration_s,
        open=is_open,
        ongoing=is_open,
        cut=anomaly is not None,
        scores=dict(anomaly.scores) if anomaly else {},
        subject=message.event or f"{kind}@{message.start_sample}",
    )


def _alarm(event: Event, message: Degradation | Limit, time_of: Callable[[int], float]) -> Event:
    onset = message.onset_sample
    event = replace(event, indicator=message.indicator, onset=onset, onset_s=time_of(onset))
    if isinstance(message, Degradation):
        return replace(event, stage=message.stage, cause=message.cause)
    is_open = message.state == "open"
    return replace(event, open=is_open, ongoing=is_open, subject=f"{message.indicator}>{message.zone or ''}")
