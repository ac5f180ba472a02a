"""The engine of one machine: blocks in, messages out. No I/O, no clock, no threads."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from agent.channel import Channel
from agent.condition.rotation import NO_PULSES
from agent.condition.standing import Standing
from agent.condition.tacho import Tacho
from agent.condition.wear.signs import Signs
from agent.config.machines import MachineIdentity
from agent.detection.detector import TICK_S
from agent.detection.witnesses import Witness
from agent.machine.timebase import Timebase
from agent.machine.verdict import verdict_of
from agent.messages.base import Message
from agent.messages.condition import Degradation, Limit, Summary
from agent.messages.detection import State
from agent.messages.machine import MachineState
from drivers.source import Samples

Columns = Mapping[str, Samples]  # by channel: samples of one device, all of one length
OnFailure = Callable[[str, Exception], None]


class _TachoInput:
    """A channel that gives the speed, and is not judged itself."""

    def __init__(self, rate_hz: float, pulses: int, time_of: Callable[[int], float], device: str, first: int) -> None:
        self.true_rate_hz, self.time_of, self.position = rate_hz, time_of, 0
        self.reader, self.timebase = Tacho(rate_hz, pulses), Timebase(self, device, first)


class Machine:
    """Takes the channels of each device in step, so that each can ask the others, and gives one verdict.

    Channels without a machine's name go through it too. They may share a tacho, but they neither witness nor get a
    verdict. With `on_failure`, a channel that raises is taken out and the others go on.
    """

    def __init__(self, identity: MachineIdentity, on_failure: OnFailure | None = None) -> None:
        self.identity, self._on_failure = identity, on_failure
        self.state: MachineState | None = None
        self._channels: dict[str, tuple[Channel, Timebase]] = {}
        self._witnesses: dict[str, list[Witness]] = {}  # made when a channel first asks
        self._tacho: _TachoInput | None = None
        self._states: dict[str, State] = {}
        self._standings: dict[str, Standing | None] = {}  # of the channels that are not judged now
        self._news: Message | None = None  # the latest that may change the verdict
        self._alarmed = False  # by an event since the last verdict

    @property
    def channel_names(self) -> list[str]:
        return list(self._states)

    def add_channel(self, channel: Channel, device: str = "", first: int = 0) -> None:
        """`first` is the device's position at the channel's first sample."""
        timebase = Timebase(channel, device, first)
        self._channels[channel.name] = channel, timebase
        self._states.setdefault(channel.name, channel.state)
        self._witnesses.clear()
        if self.identity.name:
            channel.set_witnesses(partial(self._witnesses_of, channel.name))
            channel.set_neighbours(partial(self._signs_beside, channel.name))
        if self.identity.tacho:
            channel.follow_shaft(partial(self._turns_at, timebase))

    def add_tacho(self, rate_hz: float, time_of: Callable[[int], float], device: str = "", first: int = 0) -> None:
        self._tacho = _TachoInput(rate_hz, self.identity.pulses, time_of, device, first)

    def correct_tacho_rate(self, rate_hz: float) -> None:
        if self._tacho:
            self._tacho.reader.correct_rate(rate_hz)
            self._tacho.true_rate_hz = rate_hz

    def release(self, name: str, standing: Standing | None) -> None:
        """The channel is not judged now. The verdict goes on from its last state and standing."""
        self._channels.pop(name, None)
        self._standings[name] = standing
        self._witnesses.clear()

    def push(self, columns: Columns) -> list[Message]:
        if not (self.identity.name or self.identity.tacho):
            return self._judge(Channel.push, columns)
        messages: list[Message] = []
        done, length = 0, len(next(iter(columns.values())))
        while done < length:
            end = done + self._rest_of_tick(columns, length)
            piece = {name: samples[done:end] for name, samples in columns.items()}
            self._time(Tacho.push, piece)
            messages += self._judge(Channel.push, piece)
            done = end
        return messages

    def push_snapshot(self, columns: Columns) -> list[Message]:
        self._time(Tacho.push_snapshot, columns)
        for name in columns.keys() & self._channels.keys() if self.identity.name else ():
            self._channels[name][0].foresee(columns[name])
        return self._judge(lambda channel, samples: channel.push_snapshot(np.ascontiguousarray(samples)), columns)

    def finish(self, names: Iterable[str]) -> list[Message]:
        """End the stream of these channels."""
        return self._judge(lambda channel, _: channel.finish(), dict.fromkeys(names, np.empty(0, np.float32)))

    def hear(self, messages: Iterable[Message]) -> None:
        """Take note of a channel's messages. Those that the machine returns itself are heard already."""
        for message in messages:
            if isinstance(message, State):
                self._states[message.channel] = message
            if isinstance(message, State | Summary | Degradation | Limit):
                self._news = message
                self._alarmed |= isinstance(message, Degradation | Limit)

    def verdict(self) -> list[MachineState]:
        """The machine's state, if it is new. Other figures in the same reason are no news."""
        news, alarmed, self._news, self._alarmed = self._news, self._alarmed, None, False
        if not (self.identity.name and news):
            return []
        standings = {name: self._standing(name) for name in self._states}
        state = verdict_of(self.identity.name, {name: (self._states[name], each) for name, each in standings.items()})
        if self.identity.tacho and any(each and NO_PULSES in each.notes for each in standings.values()):
            state.bad_channels = sorted([*state.bad_channels, self.identity.tacho])
        if self.state and not alarmed and _gist(state) == _gist(self.state):
            return []
        self.state = replace(state, gateway=news.gateway, time=news.time, since_sample=news.sample)
        return [self.state]

    def _judge(self, step: Callable[[Channel, Samples], list[Message]], columns: Columns) -> list[Message]:
        messages: list[Message] = []
        for name, samples in columns.items():
            if name in self._channels:
                try:
                    messages += step(self._channels[name][0], samples)
                except Exception as error:
                    if self._on_failure is None:
                        raise
                    self.release(name, self._standings.get(name))
                    self._on_failure(name, error)
        if not messages:
            return messages
        self.hear(messages)
        return [*messages, *self.verdict()]

    def _rest_of_tick(self, columns: Columns, otherwise: int) -> int:
        """A channel acts only at the end of a tick. There, no neighbour may be more than that tick ahead."""
        for name in columns:
            if name in self._channels:
                channel = self._channels[name][0]
                tick = int(TICK_S * channel.rate_hz)
                return tick - channel.position % tick
        return int(TICK_S * self._tacho.true_rate_hz) if self._tacho else otherwise

    def _time(self, step: Callable[[Tacho, Samples, Sequence[Samples]], None], columns: Columns) -> None:
        """Read the tacho, and tell the channels the speed. Their vibration tells a broken wire from a stop."""
        if not self.identity.tacho:
            return
        judged = [name for name in columns if name in self._channels]
        if self._tacho and (pulses := columns.get(self.identity.tacho)) is not None:
            step(self._tacho.reader, pulses, [columns[name] for name in judged])
            self._tacho.position += len(pulses)
        shaft_hz = self._tacho.reader.shaft_hz if self._tacho else None
        for name in judged:
            self._channels[name][0].set_tacho_speed(shaft_hz)

    def _turns_at(self, timebase: Timebase, positions: NDArray[np.float64]) -> NDArray[np.float64]:
        if not self._tacho:
            return np.full(len(positions), np.nan)
        return self._tacho.reader.turns_at(timebase.positions_in(self._tacho.timebase, positions))

    def _witnesses_of(self, name: str) -> list[Witness]:
        if name not in self._witnesses:
            timebase = self._channels[name][1]
            self._witnesses[name] = [
                Witness(other.name, other.testimony, partial(timebase.position_in, theirs))
                for other, theirs in self._channels.values()
                if other.name != name
            ]
        return self._witnesses[name]

    def _signs_beside(self, name: str) -> list[Signs]:
        return [other.signs for other, _ in self._channels.values() if other.name != name]

    def _standing(self, name: str) -> Standing | None:
        return self._channels[name][0].standing if name in self._channels else self._standings.get(name)


def _gist(state: MachineState) -> MachineState:
    words = "".join(letter for letter in state.reason if letter.isalpha())
    return replace(state, gateway="", time="", since_sample=0, reason=words)
