"""Which machine a channel belongs to, and which channels are tachos. In a fleet, `{device}` is filled in."""

from collections.abc import Iterable
from typing import NamedTuple

from agent.config.condition import MachineSettings
from agent.config.root import Config
from drivers.source import DEVICE, match_template


class MachineIdentity(NamedTuple):
    """The channels that agree in all of it are judged together."""

    name: str | None  # without one, they only share settings
    tacho: str | None
    pulses: int


def identity_of(config: Config, channel: str) -> MachineIdentity:
    entry = config.machine_for(channel)
    templates = [*(entry.channels or ()), *(name for source in config.sources for name in source.channel_names)]
    return _identity(entry, None if channel in config.channel_names else _device_in(channel, templates))


def machine_name(config: Config, channel: str) -> str | None:
    return identity_of(config, channel).name


def timed_by(config: Config, channel: str) -> list[MachineIdentity]:
    """The machines whose tacho this channel is."""
    found = [_identity(entry, _device_in(channel, [entry.tacho.channel])) for entry in config.machines if entry.tacho]
    return [identity for identity in found if identity.tacho == channel]


def is_tacho(config: Config, channel: str) -> bool:
    return bool(timed_by(config, channel))


def _identity(entry: MachineSettings, device: str | None) -> MachineIdentity:
    def filled(template: str | None) -> str | None:
        if template is None or DEVICE not in template:
            return template
        return template.replace(DEVICE, device) if device else None

    tacho = entry.tacho
    return MachineIdentity(filled(entry.name), filled(tacho.channel) if tacho else None, tacho.pulses if tacho else 0)


def _device_in(channel: str, templates: Iterable[str]) -> str | None:
    """The longest template goes first, so that `{device}` does not swallow the end of `{device}-x`."""
    for template in sorted((each for each in templates if DEVICE in each), key=len, reverse=True):
        if found := match_template(template, channel):
            return found[1]
    return None
