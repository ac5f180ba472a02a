"""From the latest messages to the numbers in a block. No network, and the caller tells the time.

One rule keeps a PLC safe: what reassures is shown only while it is fresh, and what alarms stays however old it is.
"""

import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from agent.config.machines import machine_name
from agent.config.modbus import BLOCK_REGISTERS
from agent.config.root import Config
from agent.messages.base import Message
from agent.messages.condition import CAUSES as ENGINE_CAUSES
from agent.messages.condition import Summary
from agent.messages.detection import State
from agent.messages.machine import MachineState
from agent.outputs.modbus import layout
from agent.outputs.modbus.addresses import Holder
from agent.outputs.modbus.layout import UNKNOWN, Register
from agent.outputs.tags import CHANNEL_TAGS, MACHINE_TAGS, Trust, Value, trust_in, values_in

STALLED_S = 10.0
STALE_INTERVALS, JUDGING_S = 3, 15.0  # a stream's summary is stale after so many intervals, plus the time to judge it
LARGEST_FLOAT = 3.4e38


@dataclass
class _Channel:
    machine: str | None
    has_bearing: bool
    stale_after_s: float
    state: State | None = None
    summary: Summary | None = None
    values: dict[str, Value] = field(default_factory=dict)
    known_at: dict[str, float] = field(default_factory=dict)  # when each level was last measured
    measured_at: float | None = None  # when a summary last had good data


class Registers:
    """Not safe for threads."""

    def __init__(self, config: Config, now: float) -> None:
        self._config = config
        self._channels: dict[str, _Channel] = {}
        self._machines: dict[str, MachineState] = {}
        self._heartbeat, self._beat_at = 0, now

    def beat(self, now: float) -> None:
        self._heartbeat, self._beat_at = self._heartbeat % layout.OLDEST_AGE_S + 1, now

    def follow(self, message: Message, now: float) -> Holder | None:
        """Returns whom the message is about, if it changes any register."""
        if isinstance(message, MachineState):
            self._machines[message.machine] = message
            return Holder("machine", message.machine)
        if not isinstance(message, State | Summary):
            return None
        channel = self._channels.get(message.channel) or self._add(message.channel)
        values = values_in(message, CHANNEL_TAGS)
        channel.values |= values
        if isinstance(message, State):
            channel.state = message
        else:
            channel.summary = message
            channel.known_at |= {tag: now for tag, value in values.items() if value is not None}
            channel.measured_at = now if message.clean.rms is not None else channel.measured_at
        return Holder("channel", message.channel)

    def gateway_block(self) -> list[int]:
        block = [UNKNOWN] * BLOCK_REGISTERS
        block[layout.HEARTBEAT], block[layout.LAYOUT_VERSION] = self._heartbeat or UNKNOWN, layout.VERSION
        return block

    def block_of(self, holder: Holder | None, now: float) -> list[int]:
        if holder and holder.kind == "channel" and holder.name in self._channels:
            return self._channel_block(self._channels[holder.name], now)
        if holder and holder.kind == "machine" and holder.name in self._machines:
            return self._machine_block(self._machines[holder.name], now)
        return [UNKNOWN] * BLOCK_REGISTERS

    def _add(self, name: str) -> _Channel:
        """Snapshots may be hours apart. When one is overdue, the channel's state says so."""
        config = self._config
        snapshots = any(getattr(source, "snapshots", False) and source.can_have(name) for source in config.sources)
        stale_after_s = float("inf") if snapshots else STALE_INTERVALS * config.summary.interval_s + JUDGING_S
        has_bearing = config.machine_for(name).bearing is not None
        channel = self._channels[name] = _Channel(machine_name(config, name), has_bearing, stale_after_s)
        return channel

    def _is_fresh(self, channel: _Channel, now: float) -> bool:
        recent = channel.measured_at is not None and now - channel.measured_at < channel.stale_after_s
        return recent and now - self._beat_at < STALLED_S and trust_in(channel.state, channel.summary) == Trust.GOOD

    def _channel_block(self, channel: _Channel, now: float) -> list[int]:
        values = dict(channel.values)
        if state := channel.state:
            searched = channel.has_bearing and values.get("summary/shaft_hz")
            values["state/defect"] = state.defect or (layout.NO_CAUSE if searched else None)
            values |= _alarm_values("state", state, armed=state.armed)
        known_at = {each.tag: channel.measured_at for each in layout.CHANNEL if not each.is_float} | channel.known_at
        return _block(layout.CHANNEL, values, known_at, now, fresh=self._is_fresh(channel, now))

    def _machine_block(self, state: MachineState, now: float) -> list[int]:
        channels = [channel for channel in self._channels.values() if channel.machine == state.machine]
        fresh = [channel for channel in channels if self._is_fresh(channel, now)]
        armed = any(channel.state and channel.state.armed for channel in fresh)
        values = values_in(state, MACHINE_TAGS) | _alarm_values("machine", state, armed=armed)
        values |= {"machine/cause": _cause_of(state), "machine/bad_channels": len(state.bad_channels)}
        velocities = [channel.values.get(layout.VELOCITY) for channel in fresh]
        values[layout.VELOCITY] = max((each for each in velocities if isinstance(each, float)), default=None)
        measured_at = _latest(channel.measured_at for channel in channels)
        known_at = {each.tag: measured_at for each in layout.MACHINE}
        known_at[layout.VELOCITY] = _latest(channel.known_at.get(layout.VELOCITY) for channel in channels)
        return _block(layout.MACHINE, values, known_at, now, fresh=bool(fresh) and state.status != "unknown")


def _alarm_values(message_type: str, state: State | MachineState, *, armed: bool) -> dict[str, Value]:
    """Without a healthy reference, stage 0 only says that nobody has looked."""
    stages = {"stage": state.stage, "stage_now": state.stage_now}
    values: dict[str, Value] = {field: stage if stage or armed else None for field, stage in stages.items()}
    values["shelved_until"] = state.shelved_until is not None
    return {f"{message_type}/{field}": value for field, value in values.items()}


def _cause_of(state: MachineState) -> str | None:
    if state.cause:
        return state.cause if state.cause in ENGINE_CAUSES else layout.OWN_ORDER
    return {"alarm": layout.UNCLEAR_CAUSE, "good": layout.NO_CAUSE}.get(state.status)


def _latest(times: Iterable[float | None]) -> float | None:
    return max((time for time in times if time is not None), default=None)


def _block(
    registers: Iterable[Register],
    values: Mapping[str, Value],
    known_at: Mapping[str, float | None],
    now: float,
    *,
    fresh: bool,
) -> list[int]:
    block = [UNKNOWN] * BLOCK_REGISTERS
    for register in registers:
        if (measured_at := known_at.get(register.tag)) is not None:
            block[register.age_offset] = min(layout.OLDEST_AGE_S, int(now - measured_at))
        if (value := values.get(register.tag)) is None:
            continue
        if not register.is_float:
            code = register.codes.get(str(value), UNKNOWN) if register.codes else int(value)
            block[register.offset] = code if fresh or code not in register.reassuring else UNKNOWN
        elif fresh:
            number = min(float(value), LARGEST_FLOAT)
            block[register.offset : register.offset + 2] = struct.unpack(">HH", struct.pack(">f", number))
    return block
