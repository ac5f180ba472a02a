"""What the running agent has seen lately."""

import itertools
import threading
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from agent.channel import Channel
from agent.condition.analysis import Analysis
from agent.config.root import Config
from agent.detection.judged import Judged
from agent.messages.base import Message
from agent.messages.condition import Degradation, Summary
from agent.messages.conformity import Conformity
from agent.messages.health import Health
from agent.web.captures import CaptureStore
from agent.web.events import Event, Reported, describe_conformity
from agent.web.excerpt import SAMPLE, Excerpt
from agent.web.recorder import ExcerptRecorder
from agent.web.trend.points import trend_point
from agent.web.trend.store import TrendStore

BUFFER_BYTES = 6 << 20  # shared by all channels, unless that leaves less than an excerpt
LONGEST_BUFFER_S = 30
MOST_EVENTS = 200


class LiveChannel:
    def __init__(self, recorder: ExcerptRecorder) -> None:
        self.recorder = recorder
        self.summary: Summary | None = None
        self.analysed: tuple[float, Analysis] | None = None  # the last summary that had spectra, and its time
        self.judged_s: float | None = None
        self.event_counts: Counter[str] = Counter()


class Live:
    """An Observer that only copies and counts. All plotting happens later, on the thread that asks for it."""

    def __init__(self, config: Config, health: Callable[[], Health], state_dir: Path, captures_mb: float) -> None:
        self.config, self.health = config, health
        self.captures = CaptureStore(state_dir / "captures", captures_mb * 1e6)
        self.trends = TrendStore(state_dir / "trend")
        self.channels: dict[str, LiveChannel] = {}
        self._channels_changed = False
        self._events = {event.id: event for event in self.captures.load()[-MOST_EVENTS:]}
        self._events_lock = threading.Lock()
        self._ids = itertools.count(self.captures.next_id)

    def on_judged(self, channel: Channel, judged: Judged) -> None:
        live = self._of(channel)
        live.recorder.add(judged)
        live.judged_s = channel.time_of(judged.end)

    def on_message(self, channel: Channel, message: Message) -> None:
        live = self._of(channel)
        if analysis := channel.analysis:
            time_s, state = channel.time_of(message.sample), channel.state
            self.trends.add(channel.name, trend_point(time_s, analysis, state.stage, stopped=state.status == "stopped"))
            live.summary = analysis.summary
            live.analysed = (time_s, analysis) if analysis.acceleration else live.analysed
        elif isinstance(message, Reported):
            event = live.recorder.note(message)
            live.event_counts[event.kind] += self._list(event)
        if isinstance(message, Degradation):
            self.trends.raise_stage(channel.name, message.stage)

    def on_conformity(self, message: Conformity) -> None:
        self._list(describe_conformity(next(self._ids), message))

    def reconfigure(self, config: Config) -> None:
        self.config, self._channels_changed = config, True

    def flush(self) -> None:
        for live in self.channels.values():
            live.recorder.flush()

    def events(self) -> list[Event]:
        """Newest first."""
        with self._events_lock:
            return list(reversed(self._events.values()))

    def recent(self, name: str) -> Excerpt | None:
        live = self.channels.get(name)
        return live.recorder.recent() if live else None

    def around(self, event: Event) -> Excerpt | None:
        live = self.channels.get(event.channel)
        return self.captures.read(event.id) or (live.recorder.around(event) if live else None)

    def _list(self, event: Event) -> bool:
        """Returns whether it is new."""
        with self._events_lock:
            new = event.id not in self._events
            self._events[event.id] = event
            if len(self._events) > MOST_EVENTS:
                self._forget_one()
        return new

    def _forget_one(self) -> None:
        """The oldest of the commonest, so that a loose contact does not push an alarm off the list."""
        groups = Counter((event.channel, event.kind) for event in self._events.values())
        commonest = groups.most_common(1)[0][0]
        del self._events[next(e.id for e in self._events.values() if (e.channel, e.kind) == commonest)]

    def _of(self, channel: Channel) -> LiveChannel:
        live = self.channels.get(channel.name)
        if live is None or live.recorder.channel is not channel:  # a new engine counts its samples anew
            recorder = ExcerptRecorder(channel, self._ids, self.captures.offer)
            if live:
                live.recorder.flush()
            live = self.channels.setdefault(channel.name, LiveChannel(recorder))
            live.recorder, self._channels_changed = recorder, True
        if self._channels_changed:
            self._share_out({channel.name, *self.health().channels})
        return live

    def _share_out(self, names: set[str]) -> None:
        """Drop the channels that are gone, and share the buffer among these. The config need not name them all."""
        for gone in self.channels.keys() - names:
            self.channels.pop(gone).recorder.flush()
        samples = BUFFER_BYTES / SAMPLE.itemsize / len(names)
        for live in self.channels.values():
            live.recorder.hold(min(samples / live.recorder.channel.rate_hz, LONGEST_BUFFER_S))
        self._channels_changed = False
