"""One channel in the service: its engine, kept going through bugs, reloads and restarts."""

import logging
import time
from collections.abc import Callable
from functools import partial

from msgspec.structs import replace

from agent.channel import Channel
from agent.condition.standing import Standing
from agent.messages.base import Message, rfc3339
from agent.messages.condition import Degradation, Limit
from agent.messages.detection import Anomaly, Hum, Kind, State, Status
from agent.messages.health import ChannelHealth
from agent.service.archive import SignalFormat
from agent.service.shared import SharedServices
from agent.upstream.sender import cut_short

log = logging.getLogger(__name__)

# The wait between saves doubles: a young reference changes quickly, and an old one is not worth the SD card's wear.
FIRST_SAVE_S, LONGEST_SAVE_S = 5.0, 1800.0
RESTART_S = 5.0
ABSENT = "No samples arrive. Check the sensor's link and power."
FAILED = "The channel has met an internal error, and starts again. `vibgate status` gives the cause."


class ChannelRunner:
    """A Channel lives as long as its signal and settings do; sample positions run on across Channels.

    Its machine feeds the Channel, between `prepare` and `move_on`. `device` names the clock that it runs on.
    """

    def __init__(
        self, name: str, gain: float, shared: SharedServices, device: str, time_of: Callable[[int], float]
    ) -> None:
        self.name, self.gain, self._shared, self._device, self._time_of = name, gain, shared, device, time_of
        self._position = self._origin = 0  # the latter is where its source's first sample lies
        self._signal: SignalFormat | None = None
        self._true_rate_hz: float | None = None
        self._channel: Channel | None = None
        self.base = 0  # where the Channel's first sample lies
        self._open_events: dict[str, Anomaly | Hum] = {}
        self._failures = 0  # since the last save
        self._restart_at = self._save_at = 0.0
        self._save_s = FIRST_SAVE_S
        self._had_readings = False
        self._alarm_changed = False  # since the last save
        self._state_before_absence: State | None = None  # the state that `show_absent` covers
        self._absence: Anomaly | None = None
        self._standing: Standing | None = None  # while no Channel runs
        self.state = shared.memory.last_state(name)
        with shared.problems.contained(f"channel {name}"):
            if channel := self._recall_last():
                self.state, self._standing = channel.state, channel.standing

    @property
    def standing(self) -> Standing | None:
        return self._channel.standing if self._channel else self._standing

    def succeed(self, earlier: "ChannelRunner") -> None:
        """Go on where the same channel of a source that a reload has replaced left off."""
        self._position = self._origin = self.base = earlier._position
        if earlier.state.status != "bad":
            self.state = earlier.state

    def announce(self) -> None:
        self._say(self.state.status, self.state.kind, self.state.reason)
        self.join_machine()

    def join_machine(self) -> None:
        [machine] = self._shared.machines.of(self.name)
        if self._channel:
            machine.add_channel(self._channel, self._device, self.base - self._origin)
        else:
            machine.release(self.name, self._standing)
        self._shared.machines.hear(self.name, [self.state])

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
        """The format of the next Channel."""
        self._signal, self._true_rate_hz = signal, signal.rate_hz

    def correct_rate(self, rate_hz: float) -> None:
        self._true_rate_hz = rate_hz

    def prepare(self) -> None:
        """Have a Channel ready for the next samples."""
        try:
            if self._channel is None and time.monotonic() >= self._restart_at:
                self._begin()
            if self._channel:
                if self._true_rate_hz and self._true_rate_hz != self._channel.true_rate_hz:
                    self._channel.correct_rate(self._true_rate_hz)
                if self._shared.readings or self._had_readings:
                    self._channel.set_readings(self._shared.readings)
                    self._had_readings = bool(self._shared.readings)
        except Exception as error:
            self._fail(error)

    def take(self, messages: list[Message], *, with_samples: bool) -> None:
        """Publish what the Channel has said. Only samples end an absence: a reset must not make a dead sensor good."""
        if self._state_before_absence and not with_samples:
            covered = partial(replace, status="bad", kind="gap", reason=ABSENT)
            messages = [covered(each) if isinstance(each, State) else each for each in messages]
        elif any(isinstance(message, State) for message in messages):
            self._state_before_absence = None
        self._send([_shifted(message, self.base) for message in messages])

    def move_on(self, count: int, failure: Exception | None = None) -> None:
        if failure:
            self._fail(failure)
        self._position += count
        if self._alarm_changed or time.monotonic() >= self._save_at:
            self._save()

    def show_absent(self, absent: bool) -> None:
        """Show a source as absent where no gap can be counted: before its first sample, or between snapshots."""
        if absent and not self._state_before_absence:
            before = self.state
            self._say("bad", "gap", ABSENT)
            self._state_before_absence = before
        elif not absent and self._state_before_absence:
            before, self._state_before_absence = self._state_before_absence, None
            self._say(before.status, before.kind, before.reason)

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
        self._change_alarm(Channel.reset_degradation)

    def clear_alarm(self) -> None:
        self._change_alarm(Channel.clear_alarm)
        self._shared.memory.lower_stage(self.name, self.state.stage, self._idle_channel)

    def finish(self, *others: "ChannelRunner") -> None:
        """Close open events, send the last summary and save. More samples start a new Channel.

        The `others` end in the same step, so that their machine gives one last verdict.
        """
        runners = [self, *others]
        self._shared.machines.drive(lambda plant: plant.finish(each.name for each in runners), runners)
        for runner in runners:
            if channel := runner._channel:
                runner._save()
                runner._end(channel.standing)

    def _change_alarm(self, step: Callable[[Channel], list[Message]]) -> None:
        """Before the first sample, the change is made to what is saved. The caller settles the machine's verdict."""
        machines, memory = self._shared.machines, self._shared.memory
        if self._channel:
            self.take(step(self._channel), with_samples=False)
            self._save()
            machines.hear(self.name, [self.state])
        elif (channel := self._recall_last()) and (signal := memory.last_signal(self.name)):
            step(channel)
            memory.remember(signal, channel)
            known, self.state, self._standing = self.state, channel.state, channel.standing
            self._say(known.status, known.kind, known.reason)
            self.join_machine()

    def _recall_last(self) -> Channel | None:
        """A Channel as it was saved last, to read or change its alarm. It gets no samples."""
        if signal := self._shared.memory.last_signal(self.name):
            return self._shared.memory.recall(self.name, signal, lambda: self._idle_channel(signal))[0]
        return None

    def _idle_channel(self, signal: SignalFormat) -> Channel:
        return Channel(self.name, signal.rate_hz, signal.unit, self._shared.config)

    def _begin(self) -> None:
        assert self._signal
        memory, known = self._shared.memory, self.state
        channel, restored = memory.recall(self.name, self._signal, self._new_channel, distrust=self._failures > 1)
        self._channel, self._save_s = channel, FIRST_SAVE_S
        self._save_at = time.monotonic() + self._save_s
        # One that has kept what it learned does not go back to `learning`; its first verdict follows at once.
        state = channel.state
        if restored and not self._state_before_absence:
            state = replace(state, status=known.status, kind=known.kind, reason=known.reason)
        is_news = (state.status, state.condition) != (known.status, known.condition)
        self.take(([state] if is_news else []) + channel.skip(self._position - self.base), with_samples=True)
        self.join_machine()

    def _new_channel(self) -> Channel:
        assert self._signal
        base, shared = self.base - self._origin, self._shared
        rate_hz, unit = self._signal.rate_hz, self._signal.unit
        traced = shared.config.web is not None  # only the page shows the scores
        return Channel(
            self.name, rate_hz, unit, shared.config, lambda n: self._time_of(base + n), [shared.observer], traced=traced
        )

    def _end(self, standing: Standing | None) -> None:
        self._channel, self.base, self._standing = None, self._position, standing
        self.join_machine()

    def _fail(self, error: Exception) -> None:
        self._shared.problems.note(f"channel {self.name}", error)
        self._failures += 1
        self._restart_at = time.monotonic() + RESTART_S
        self._send([cut_short(event, "the channel had to be restarted") for event in self._open_events.values()])
        self._say("bad", "other", FAILED)
        self._end(self._standing)

    def _save(self) -> None:
        if self._channel is None or self._signal is None:
            return
        if self._alarm_changed:
            self._shared.flush()  # a stage that is saved is never raised again, so its alarm must be stored first
        self._save_s = min(2 * self._save_s, LONGEST_SAVE_S)
        self._save_at, self._failures, self._alarm_changed = time.monotonic() + self._save_s, 0, False
        with self._shared.problems.contained(f"channel {self.name}"):
            self._standing = self._channel.standing
            self._shared.memory.remember(self._signal, self._channel)

    def _say(self, status: Status, kind: Kind | None, reason: str) -> None:
        state = replace(self.state, status=status, kind=kind, reason=reason, since_sample=self._position)
        state.hum &= status != "bad"
        self._send_own(state, rfc3339(time.time()))
        self._shared.machines.hear(self.name, [state])

    def _send_own(self, message: Message, moment: str) -> None:
        """Send what no Channel has made."""
        message.gateway, message.channel, message.time = self._shared.config.gateway, self.name, moment
        self._send([message])

    def _send(self, messages: list[Message]) -> None:
        for message in messages:
            if isinstance(message, State):
                before, self.state = self.state, message
                self._alarm_changed |= _alarm_in(message) != _alarm_in(before) or message.armed > before.armed
                if message.reason and message.reason != before.reason and message.status != "bad":
                    log.warning("channel %s: %s", self.name, message.reason)
            elif isinstance(message, Degradation | Limit):
                self._alarm_changed = True
            elif isinstance(message, Anomaly | Hum) and message.state == "open":
                self._open_events[message.event] = message
            elif isinstance(message, Anomaly | Hum):
                self._open_events.pop(message.event, None)
            self._shared.publish(message)


def _alarm_in(state: State) -> tuple[object, ...]:
    return state.stage, state.defect, state.zone in ("C", "D")


def _shifted(message: Message, base: int) -> Message:
    if not base:
        return message
    positions = [name for name in message.__struct_fields__ if name.endswith("_sample")]
    return replace(message, **{name: getattr(message, name) + base for name in positions})
