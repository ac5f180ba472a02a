"""One channel in the service: its engine, kept going through bugs, reloads and restarts."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import msgspec

from agent.channel import Channel, Observer
from agent.config.root import Config
from agent.messages.base import Message, rfc3339
from agent.messages.condition import Degradation
from agent.messages.detection import Anomaly, Kind, State, Status
from agent.messages.health import ChannelHealth
from agent.service.memory import Header, Memory, Saved, Signal
from agent.service.problems import Problems
from agent.upstream.sender import cut_short
from drivers.source import Samples

log = logging.getLogger(__name__)

# The wait between saves doubles: a young reference changes quickly, and an old one is not worth the SD card's wear.
FIRST_SAVE_S, LONGEST_SAVE_S = 5.0, 1800.0
RESTART_S = 5.0
ABSENT = "No sample has arrived since the source was started. Check the sensor's link and power, and its settings."


@dataclass
class SharedServices:
    """What all channels share."""

    config: Config
    memory: Memory
    problems: Problems
    publish: Callable[[Message], None]
    flush: Callable[[], None]
    page: Observer  # watches the channels where `web` is configured
    readings: Mapping[str, float | str] = field(default_factory=dict)


class ChannelRunner:
    """A Channel lives as long as its signal and settings do; sample positions run on across Channels."""

    def __init__(self, name: str, gain: float, shared: SharedServices, time_of: Callable[[int], float]) -> None:
        self.name, self.gain, self._shared, self._time_of = name, gain, shared, time_of
        self._position = self._origin = 0  # the latter is where its source's first sample lies
        self._signal: Signal | None = None
        self._channel: Channel | None = None
        self._base = 0  # where the Channel's first sample lies
        self._open_events: dict[str, Anomaly] = {}
        self._failures = 0  # since the last save
        self._restart_at = self._save_at = 0.0
        self._save_s = FIRST_SAVE_S
        self._state_before_absence: State | None = None  # the state that `show_absent` covers
        self._absence: Anomaly | None = None
        saved = shared.memory.load(name)
        self.state = State(status="learning", since_sample=0, stage=saved.header.stage if saved else 0)

    def succeed(self, earlier: "ChannelRunner") -> None:
        """Go on where the same channel of a source that a reload has replaced left off."""
        self._position = self._origin = self._base = earlier._position
        if earlier.state.status != "bad":
            self.state = earlier.state

    def announce(self) -> None:
        self._say(self.state.status, self.state.kind, self.state.stage)

    def health(self) -> ChannelHealth:
        state, rate_hz = self.state, self._signal.rate_hz if self._signal else None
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

    def tune_to(self, signal: Signal) -> None:
        self.finish()
        self._signal = signal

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
            self._say("bad", "gap", before.stage)
            self._state_before_absence = before
        elif not absent and self._state_before_absence:
            self._say(self._state_before_absence.status, self._state_before_absence.kind, self.state.stage)

    def open_absence(self, waited_s: float) -> None:
        """Report a stream that has not begun. Positions count from its first sample, so this gap holds none."""
        if self._absence is None:
            since, now = rfc3339(time.time() - waited_s), rfc3339(time.time())
            here = self._position
            gap = Anomaly(state="open", kind="gap", start_sample=here, end_sample=here, scores={}, reason=ABSENT)
            gap.event, gap.start, gap.end = f"{self.name}:gap@{since}", since, now
            self._absence = gap
            self._send_own(gap, since)

    def close_absence(self) -> None:
        if gap := self._absence:
            self._absence, now = None, rfc3339(time.time())
            self._send_own(msgspec.structs.replace(gap, state="closed", end=now), now)

    def reset(self) -> None:
        if self._channel:
            self._work(Channel.reset_degradation)
            self._save()
        else:
            self._shared.memory.mark_reset(self.name)
            self._send([msgspec.structs.replace(self.state, stage=0)], ends_absence=False)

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
        return [each for each in messages if not isinstance(each, State) or each.stage != self.state.stage]

    def _work(self, step: Callable[[Channel], list[Message]], count: int = 0) -> None:
        stage, messages = self.state.stage, []
        try:
            if self._channel is None and time.monotonic() >= self._restart_at:
                messages += self._begin()
            if self._channel:
                self._channel.set_readings(self._shared.readings)
                messages += step(self._channel)
            self._send([_shifted(message, self._base) for message in messages])
        except Exception as error:
            self._fail(error)
        self._position += count
        alarmed = self.state.stage != stage or any(isinstance(message, Degradation) for message in messages)
        if alarmed:
            self._shared.flush()  # a stage that is saved is never raised again, so its alarm must be stored first
        if alarmed or time.monotonic() >= self._save_at:
            self._save()

    def _begin(self) -> list[Message]:
        restored = self._restored_channel()
        channel = self._channel = restored or self._new_channel()
        self._save_s = FIRST_SAVE_S
        self._save_at = time.monotonic() + self._save_s
        # One that has kept what it learned does not go back to `learning`; its first verdict follows at once.
        news = self._state_before_absence or (not restored and (self.state.status, self.state.stage) != ("learning", 0))
        return ([channel.state] if news else []) + channel.skip(self._position - self._base)

    def _restored_channel(self) -> Channel | None:
        saved = self._shared.memory.load(self.name)
        if saved is None or self._signal is None:
            return None
        if not saved.header.signal.matches(self._signal):
            log.warning("%s learns anew, as its rate, unit or scale has changed", self.name)
            return None
        channel = self._new_channel()
        try:
            if self._failures > 1:
                raise ValueError("the channel keeps failing with it")
            channel.restore(saved.learned)
            if saved.header.reset:
                channel.reset_degradation()
        except Exception as error:
            self._shared.memory.discard(self.name, error)
            return None
        return channel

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
        self._say("bad", "other", self.state.stage)

    def _save(self) -> None:
        if self._channel is None or self._signal is None:
            return
        self._save_s = min(2 * self._save_s, LONGEST_SAVE_S)
        self._save_at, self._failures = time.monotonic() + self._save_s, 0
        with self._shared.problems.contained(f"channel {self.name}"):
            header = Header(self._signal, self._channel.state.stage)
            self._shared.memory.save(self.name, Saved(header, self._channel.learned()))

    def _say(self, status: Status, kind: Kind | None, stage: int) -> None:
        self._send_own(State(status=status, kind=kind, stage=stage, since_sample=self._position), rfc3339(time.time()))

    def _send_own(self, message: Message, moment: str) -> None:
        """Send what no Channel has made."""
        message.gateway, message.channel, message.time = self._shared.config.gateway, self.name, moment
        self._send([message])

    def _send(self, messages: list[Message], *, ends_absence: bool = True) -> None:
        for message in messages:
            if isinstance(message, State):
                self.state = message
                self._state_before_absence = None if ends_absence else self._state_before_absence
            elif isinstance(message, Anomaly) and message.state == "open":
                self._open_events[message.event] = message
            elif isinstance(message, Anomaly):
                self._open_events.pop(message.event, None)
            self._shared.publish(message)


def _shifted(message: Message, base: int) -> Message:
    if not base:
        return message
    positions = [name for name in message.__struct_fields__ if name.endswith("_sample")]
    return msgspec.structs.replace(message, **{name: getattr(message, name) + base for name in positions})
