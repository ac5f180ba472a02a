"""The machines in the service: samples go to their engines, and each message goes back to its channel's runner."""

from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import TYPE_CHECKING

from agent.config.root import Config
from agent.machine.engine import Machine
from agent.machine.plant import Plant
from agent.messages.base import Message
from agent.messages.machine import MachineState
from agent.service.problems import Problems

if TYPE_CHECKING:
    from agent.service.channel_runner import ChannelRunner
    from agent.service.device_runner import DeviceRunner


class LiveMachines:
    """`states` and `channels_of` are safe from any thread."""

    def __init__(self, config: Config, publish: Callable[[Message], None], problems: Problems) -> None:
        self._publish, self._problems = publish, problems
        self._failures: dict[str, Exception] = {}
        self._plant = Plant(config, self._failures.__setitem__)
        self._unsettled: set[Machine] = set()
        self.devices: set[DeviceRunner] = set()  # those that deliver or may

    def states(self) -> dict[str, MachineState]:
        return {each.state.machine: each.state for each in list(self._plant.machines.values()) if each.state}

    def channels_of(self, name: str) -> list[str]:
        machines = [each for each in list(self._plant.machines.values()) if each.identity.name == name]
        return [channel for machine in machines for channel in machine.channel_names]

    def of(self, channel: str) -> list[Machine]:
        return self._plant.machines_of(channel)

    def drive(self, step: Callable[[Plant], list[Message]], runners: Sequence["ChannelRunner"], count: int = 0) -> None:
        """Take one step with the channels of a device, which moves them on by `count` samples."""
        by_name, messages = {runner.name: runner for runner in runners}, []
        try:
            messages = step(self._plant)
        except Exception as error:
            self._failures.update(dict.fromkeys(by_name, error))
        speaker = None  # a verdict follows the messages that caused it, and counts samples as they do
        for name, run in groupby(messages, lambda each: None if isinstance(each, MachineState) else each.channel):
            if name is None:
                for state in run:
                    assert speaker and isinstance(state, MachineState)
                    state.since_sample += speaker.base
                    self._publish(state)
            else:
                speaker = by_name[name]
                speaker.take(list(run), with_samples=count > 0)
        for runner in runners:
            runner.move_on(count, self._failures.pop(runner.name, None))

    def hear(self, channel: str, messages: Iterable[Message]) -> None:
        """Take note of what a channel says outside `drive`. The verdict follows in `settle`."""
        [machine] = self.of(channel)
        machine.hear(messages)
        self._unsettled.add(machine)

    def settle(self) -> None:
        """Publish the verdicts that have changed. Call it once all channels have spoken, so that none flickers."""
        while self._unsettled:
            machine = self._unsettled.pop()
            with self._problems.contained(f"machine {machine.identity.name}"):
                for state in machine.verdict():
                    self._publish(state)

    def reconfigure(self, config: Config, devices: Iterable["DeviceRunner"]) -> None:
        """Sort the devices' channels into the machines of a new config. Their verdicts follow in `settle`."""
        self._plant = Plant(config, self._failures.__setitem__)
        self._unsettled.clear()
        for device in devices:
            device.join_machines()
