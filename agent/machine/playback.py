"""Plays the samples of one recorded device through its machines. `scan`, `tune`, a replay and the library use it."""

from collections.abc import Callable, Mapping, Sequence

from msgspec.structs import replace

from agent.channel import Channel, Observer
from agent.config.condition import MachineSettings, TachoSettings
from agent.config.detection import DetectionOverrides, DetectionSettings
from agent.config.machines import is_tacho
from agent.config.root import Config
from agent.machine.plant import Plant
from agent.messages.base import Message
from agent.messages.machine import MachineState
from drivers.source import Samples, Unit

SENSOR, TACHO = "sensor", "tacho"  # the channels of a trial


def trial_config(machine: MachineSettings, detection: DetectionSettings) -> Config:
    """For one sensor of a machine, and its tacho if it has one, with other detection settings than its own."""
    tacho = machine.tacho and TachoSettings(TACHO, machine.tacho.pulses)
    alone = replace(machine, name=None, channels=None, tacho=tacho, detection=DetectionOverrides())
    return Config(gateway="trial", detection=detection, machines=[alone])


class Playback:
    """`units` names the columns in their order. An observer that has `on_machine` also sees each verdict."""

    def __init__(
        self,
        config: Config,
        units: Mapping[str, Unit | None],
        rate_hz: float,
        time_of: Callable[[int], float] | None = None,
        observers: Sequence[Observer] = (),
        *,
        traced: bool | None = None,
    ) -> None:
        self.position = 0
        self.channels: dict[str, Channel] = {}  # all but the tachos
        self._names, self._observers, self._plant = list(units), observers, Plant(config)
        time_of = time_of or (lambda sample: sample / rate_hz)
        for name, unit in units.items():
            for machine in self._plant.machines_of(name):
                if is_tacho(config, name):
                    machine.add_tacho(rate_hz, time_of)
                else:
                    self.channels[name] = Channel(name, rate_hz, unit, config, time_of, observers, traced=traced)
                    machine.add_channel(self.channels[name])
                    machine.hear([self.channels[name].state])
        self._unsaid = [state for machine in self._plant.machines.values() for state in machine.verdict()]

    @property
    def missing_tachos(self) -> list[str]:
        """Those that the config gives to these channels' machines, and that the recording does not hold."""
        return [each.tacho for each in self._plant.machines if each.tacho and each.tacho not in self._names]

    def push(self, frames: Samples, *, snapshot: bool = False) -> list[Message]:
        """`frames` has a column for each channel, and NaN where samples were lost."""
        self.position += len(frames)
        return self._shown(self._plant.push(dict(zip(self._names, frames.T, strict=True)), snapshot=snapshot))

    def finish(self) -> list[Message]:
        return self._shown(self._plant.finish(self._names))

    def _shown(self, messages: list[Message]) -> list[Message]:
        messages, self._unsaid = [*self._unsaid, *messages], []
        for observer in self._observers:
            if on_machine := getattr(observer, "on_machine", None):
                for message in messages:
                    if isinstance(message, MachineState):
                        on_machine(message)
        return messages
