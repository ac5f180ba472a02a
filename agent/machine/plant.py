"""All machines of a config, and the way from a device's channels to them."""

from collections.abc import Iterable

from agent.config.machines import MachineIdentity, identity_of, timed_by
from agent.config.root import Config
from agent.machine.engine import Columns, Machine, OnFailure
from agent.messages.base import Message


class Plant:
    """A device can hold channels of several machines, and a machine can have channels on several devices."""

    def __init__(self, config: Config, on_failure: OnFailure | None = None) -> None:
        self._config, self._on_failure = config, on_failure
        self.machines: dict[MachineIdentity, Machine] = {}
        self._by_channel: dict[str, list[Machine]] = {}

    def machines_of(self, channel: str) -> list[Machine]:
        """One machine, unless the channel is a tacho that several share."""
        if channel not in self._by_channel:
            identities = timed_by(self._config, channel) or [identity_of(self._config, channel)]
            self._by_channel[channel] = [
                self.machines.setdefault(identity, Machine(identity, self._on_failure)) for identity in identities
            ]
        return self._by_channel[channel]

    def push(self, columns: Columns, *, snapshot: bool = False) -> list[Message]:
        push = Machine.push_snapshot if snapshot else Machine.push
        return [
            message
            for machine, names in self._sorted(columns).items()
            for message in push(machine, {name: columns[name] for name in names})
        ]

    def finish(self, channels: Iterable[str]) -> list[Message]:
        return [message for machine, names in self._sorted(channels).items() for message in machine.finish(names)]

    def _sorted(self, channels: Iterable[str]) -> dict[Machine, list[str]]:
        found: dict[Machine, list[str]] = {}
        for name in channels:
            for machine in self.machines_of(name):
                found.setdefault(machine, []).append(name)
        return found
