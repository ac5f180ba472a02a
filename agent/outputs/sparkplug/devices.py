"""The node's devices: which there are, and which of them a message is about."""

from agent.config.root import Config
from agent.messages.base import Message
from agent.messages.command import Reply
from agent.messages.conformity import Conformity
from agent.messages.machine import MachineState
from agent.outputs.output import known_names
from agent.outputs.sparkplug.codec import Metric
from agent.outputs.sparkplug.connection import now_ms
from agent.outputs.sparkplug.device import Device
from agent.outputs.sparkplug.names import NODE, device_id, without_dots
from agent.outputs.tags import CHANNEL_TAGS, GATEWAY_TAGS, MACHINE_TAGS, REPLY_TAGS, TagType, epoch_ms, order_tags


def _known_devices(config: Config) -> list[tuple[str, dict[str, TagType]]]:
    """Each channel and machine that is known before the start, with its tags."""
    machines, channels = known_names(config)
    return [(name, _channel_tags(config, name)) for name in channels] + [(name, MACHINE_TAGS) for name in machines]


class Devices:
    """A channel or machine of a fleet becomes a device with its first message. Two of one name share a device."""

    def __init__(self, config: Config, *, writable: bool) -> None:
        self._config, self._writable = config, writable
        self.by_id = {NODE: Device(now_ms(), GATEWAY_TAGS | (REPLY_TAGS if writable else {}))}
        self._names: dict[str, str] = {}  # by id
        self._channels: set[str] = set()
        for name, tags in _known_devices(config):
            self._declare(name, tags, now_ms())

    def update(self, message: Message | Reply) -> list[tuple[str, list[Metric]]]:
        """What to report, with each device's id."""
        if isinstance(message, Conformity):
            return [(NODE, self.by_id[NODE].update(message))]
        if isinstance(message, Reply):
            written = device_id(message.target or "")
            released = self.by_id[written].release(message.action, now_ms()) if written in self.by_id else []
            return [(NODE, self.by_id[NODE].update(message)), (written, released)]
        name, before_ms = message.channel, min(now_ms(), max(0, epoch_ms(message.time) - 1))
        if isinstance(message, MachineState):
            self._declare(name, MACHINE_TAGS, before_ms)
        elif name not in self._channels:
            self._channels.add(name)
            self._declare(name, _channel_tags(self._config, name), before_ms)
        return [(device_id(name), self.by_id[device_id(name)].update(message))]

    def name_of(self, delivered_id: str) -> str:
        """The channel or machine that a host has written to."""
        alike = (name for known, name in self._names.items() if without_dots(known) == delivered_id)
        return self._names.get(delivered_id) or next(alike, delivered_id)

    def _declare(self, name: str, tags: dict[str, TagType], time_ms: int) -> None:
        if (key := device_id(name)) in self.by_id:
            self.by_id[key].declare(tags, time_ms)
        else:
            self.by_id[key], self._names[key] = Device(time_ms, tags, writable=self._writable), name


def _channel_tags(config: Config, channel: str) -> dict[str, TagType]:
    return CHANNEL_TAGS | order_tags(config.machine_for(channel).orders)
