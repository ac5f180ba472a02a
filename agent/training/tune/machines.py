"""Which part of a config holds the detection settings of a channel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import msgspec

from agent.config.condition import machine_of
from agent.config.detection import DetectionOverrides
from agent.config.root import Config


@dataclass(frozen=True)
class TuningTarget:
    """Channels that share their detection settings."""

    channels: list[str]
    machine: int | None  # its place in `machines`; None for the `detection` section
    is_new: bool = False  # the machine is not in the config yet

    @property
    def section(self) -> str:
        return "detection" if self.machine is None else f"machines[{self.machine}].detection"

    def overrides(self, tuned: Mapping[str, float]) -> list[str]:
        """What puts the tuned settings into the config, written as for --set."""
        names = msgspec.json.encode(self.channels).decode()
        entry = [f"machines[{self.machine}].channels={names}"] if self.is_new else []
        return entry + [f"{self.section}.{key}={value:g}" for key, value in tuned.items()]


def targets_of(channels: Sequence[str], config: Config) -> list[TuningTarget]:
    """One target for each machine. Channels of the config that have no machine get one, if there are other channels."""
    by_machine: dict[int | None, list[str]] = {}
    for channel in dict.fromkeys(channels):
        by_machine.setdefault(_machine_index(channel, config), []).append(channel)
    return [
        TuningTarget(names, len(config.machines), is_new=True)
        if machine is None and _need_a_machine(names, config)
        else TuningTarget(names, machine)
        for machine, names in by_machine.items()
    ]


def _machine_index(channel: str, config: Config) -> int | None:
    machine = machine_of(channel, config.machines)
    if len(config.machines) == 1 and machine.channels is None and machine.detection == DetectionOverrides():
        return None  # the whole gateway is one machine
    return next((index for index, other in enumerate(config.machines) if other is machine), None)


def _need_a_machine(channels: Sequence[str], config: Config) -> bool:
    is_one_machine = any(machine.channels is None for machine in config.machines)
    return not is_one_machine and all(map(config.can_have, channels)) and config.most_channels > len(channels)
