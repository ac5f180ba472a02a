"""One channel in the service: its engine, kept going through bugs, reloads and restarts."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from msgspec.structs import replace

from agent.channel import Channel, Observer
from agent.config.root import Config
from agent.messages.base import Message, rfc3339
from agent.messages.condition import Degradation
from agent.messages.detection import Anomaly, Kind, State, Status
from agent.messages.health import ChannelHealth
from agent.service.memory import Memory, SignalFormat
from agent.service.problems import Problems
from agent.upstream.sender import cut_short
from drivers.source import Samples

log = logging.getLogger(__name__)

# The wait between saves doubles: a young reference changes quickly, and an old one is not worth the SD card's wear.
FIRST_SAVE_S, LONGEST_SAVE_S = 5.0, 1800.0
RESTART_S = 5.0


@dataclass
class SharedServices:
    """What all channels share."""

    config: Config
    state_dir: Path
    memory: Memory
    problems: Problems
    publish: Callable[[Message], None]
    flush: Callable[[], None]
    page: Observer  # watches the channels where `web` is configured
    readings: Mapping[str, float | str] = field(default_factory=dict)
    fleet_channels: set[str] = field(default_factory=set)  # the names that devices have taken


class ChannelRunner:
    """A Channel lives as long as its signal and settings do; sample positions run on across Channels."""

    def __init__(self, name: str, gain: float, shared: SharedServices, time_of: Callable[[int], float]) -> None:
        self.name, self.gain, self._shared, self._time_of = name, gain, shared, time_of
        self._position = self._origin = 0  # the latter is where its source's first sample lies
        self._signal: SignalFormat | None = None
        self._true_rate_hz: float | None = None
        self._channel: Channel | None = None
        self._base = 0  # where the Channel's first sample lies
        self._open_events: dict[str, Anomaly] = {}
        self._failures = 0  # since the last save
        self._restart_at = self._save_at = 0.0
        self._save_s = FIRST_SAVE_S
        self._state_before_absence: State | None = None  # the state that `show_absent` covers
        self._absence: Anomaly | None = None
        self.state = shared.memory.last_state(name)

    def succeed(self, earlier: "ChannelRunner") -> None:
        """Go on where the same channel of a source that a reload has replaced left off."""
        self._position = self._origin = self._base = earlier._position
        if earlier.state.status != "bad":
            self.state = earlier.state

    def announce(self) -> None:
        self._say(self.state.status, self.state.kind)

    def health(self) -> ChannelHealth:
        state, rate_hz = self.state, self._true_rate_hz
        return ChannelHealth(
            state.status,
            state.kind,
            state.stage,
            rate_hz,
            self._position,
            state.armed,
            state.stage_now,
            state.zone,
            state.defect,
        )

    def tune_to(self, signal: SignalFormat) -> None:
        self.finish()
        self._signal, self._true_rate_hz = signal, signal.rate_hz

    def correct_rate(self, rate_hz: float) -> None:
        self._true_rate_hz = rate_hz

    def push(self, samples: Samples) -> None:
        self._work(lambda channel: channel.push(samples), len(samples))

    def push_snapshot(self, samples: Samples) -> None:
        self._work(lambda channel: channel.push_snapshot(samples), len(samples))

    def skip(self, count: int) -> None:
        self._work(lambda channel: channel.skip(count), count)

    def show_absent(self, absent: bool) -> None:
        """Show a source as absent where no gap can be counted: before its first sample, or between snapshots."""
        if absent and not self._state_before_absence:
            before = self.state
            self._say("bad", "gap")
            self._state_before_absence = before
        elif not absent and self._state_before_absence:
            before, self._state_before_absence = self._state_before_absence, None
            self._say(before.status, before.kind)

    def open_absence(self, waited_s: float, reason: str) -> None:
        """Report a gap that holds no samples: before a stream's first one, or between snapshots."""
        if self._absence is None:
            since, now = rfc3339(time.time() - waited_s), rfc3339(time.time())
            here = self._position
            gap = Anomaly(state="open", kind="gap", start_sample=here, end_sample=here, scores={}, reason=reason)
            gap.event, gap.start, gap.end = f"{self.name}:gap@{since}", since, now
            self._absence = gap
            self._send_own(gap, since)

    def close_absence(self) -> None:
        if gap := self._absence:
            self._absence, now = None, rfc3339(time.time())
            self._send_own(replace(gap, state="closed", end=now), now)

    def reset(self) -> None:
        self._shared.memory.mark_reset(self.name)
        if self._channel:
            self._work(Channel.reset_degradation)
            self._save()
        else:
            state = State(status=self.state.status, kind=self.state.kind, since_sample=self.state.since_sample)
            self._send_own(state, rfc3339(time.time()))

    def finish(self) -> None:
        """Close open events, send the last summary and save. More samples start a new Channel."""
        if self._channel:
            self._work(self._last_messages)
        if self._channel:
            self._save()
            self._channel, self._base = None, self._position

    def _last_messages(self, channel: Channel) -> list[Message]:
        """A fault that lasts to the end is closed, but not mended: the retained state must not turn `good`."""
        messages = channel.finish()
        ends = [message.end_sample for message in messages if isinstance(message, Anomaly)]
        if self.state.status != "bad" or channel.position not in ends:
            return messages
        kept = [each for each in messages if not isinstance(each, State) or each.condition != self.state.condition]
        return [replace(each, status="bad", kind=self.state.kind) if isinstance(each, State) else each for each in kept]

    def _work(self, step: Callable[[Channel], list[Message]], count: int = 0) -> None:
        before, messages = self.state, []
        try:
            if self._channel is None and time.monotonic() >= self._restart_at:
                messages += self._begin()
            if self._channel:
                if self._true_rate_hz and self._true_rate_hz != self._channel.true_rate_hz:
                    self._channel.correct_rate(self._true_rate_hz)
                self._channel.set_readings(self._shared.readings)
                messages += step(self._channel)
            if self._state_before_absence:
                messages = self._during_absence(messages, ends=count > 0)
            self._send([_shifted(message, self._base) for message in messages])
        except Exception as error:
            self._fail(error)
        self._position += count
        alarmed = self.state.stage != before.stage or any(isinstance(message, Degradation) for message in messages)
        if alarmed:
            self._shared.flush()  # a stage that is saved is never raised again, so its alarm must be stored first
        if alarmed or self.state.armed > before.armed or time.monotonic() >= self._save_at:
            self._save()

    def _during_absence(self, messages: list[Message], *, ends: bool) -> list[Message]:
        """Only samples end an absence: a reset or a stop must not make a dead sensor `good`."""
        if not ends:
            return [replace(each, status="bad", kind="gap") if isinstance(each, State) else each for each in messages]
        if any(isinstance(message, State) for message in messages):
            self._state_before_absence = None
        return messages

    def _begin(self) -> list[Message]:
        assert self._signal
        memory, known = self._shared.memory, self.state
        channel, restored = memory.recall(self.name, self._signal, self._new_channel, distrust=self._failures > 1)
        self._channel, self._save_s = channel, FIRST_SAVE_S
        self._save_at = time.monotonic() + self._save_s
        # One that has kept what it learned does not go back to `learning`; its first verdict follows at once.
        state = channel.state
        if restored and not self._state_before_absence:
            state = replace(state, status=known.status, kind=known.kind)
        is_news = (state.status, state.condition) != (known.status, known.condition)
        return ([state] if is_news else []) + channel.skip(self._position - self._base)

    def _new_channel(self) -> Channel:
        assert self._signal
        base, shared = self._base - self._origin, self._shared
        rate_hz, unit = self._signal.rate_hz, self._signal.unit
        observers = [shared.page] if shared.config.web else []  # a channel that nobody watches does less work
        return Channel(self.name, rate_hz, unit, shared.config, lambda n: self._time_of(base + n), observers)

    def _fail(self, error: Exception) -> None:
        self._shared.problems.note(f"channel {self.name}", error)
        self._channel, self._base = None, self._position
        self._failures += 1
        self._restart_at = time.monotonic() + RESTART_S
        self._send([cut_short(event, "the channel had to be restarted") for event in self._open_events.values()])
        self._say("bad", "other")

    def _save(self) -> None:
        if self._channel is None or self._signal is None:
            return
        self._save_s = min(2 * self._save_s, LONGEST_SAVE_S)
        self._save_at, self._failures = time.monotonic() + self._save_s, 0
        with self._shared.problems.contained(f"channel {self.name}"):
            self._shared.memory.remember(self._signal, self._channel)

    def _say(self, status: Status, kind: Kind | None) -> None:
        self._send_own(replace(self.state, status=status, kind=kind, since_sample=self._position), rfc3339(time.time()))

    def _send_own(self, message: Message, moment: str) -> None:
        """Send what no Channel has made."""
        message.gateway, message.channel, message.time = self._shared.config.gateway, self.name, moment
        self._send([message])

    def _send(self, messages: list[Message]) -> None:
        for message in messages:
            if isinstance(message, State):
                self.state = message
            elif isinstance(message, Anomaly) and message.state == "open":
                self._open_events[message.event] = message
            elif isinstance(message, Anomaly):
                self._open_events.pop(message.event, None)
            self._shared.publish(message)


def _shifted(message: Message, base: int) -> Message:
    if not base:
        return message
    positions = [name for name in message.__struct_fields__ if name.endswith("_sample")]
    return replace(message, **{name: getattr(message, name) + base for name in positions})
