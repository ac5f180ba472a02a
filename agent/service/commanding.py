"""The service's side of commands: its machines and channels, as commands see them."""

import logging
from collections.abc import Callable, Mapping

from msgspec.structs import replace

from agent.commands.board import AlarmBoard
from agent.commands.desk import CommandDesk
from agent.commands.equipment import Owner, Waveform
from agent.commands.intake import Intake
from agent.commands.ledger import Ledger
from agent.config.machines import machine_name
from agent.config.root import Config
from agent.errors import RunError
from agent.history.history import History
from agent.machine.verdict import verdict_of
from agent.messages.base import Message
from agent.messages.command import Command, Reply
from agent.messages.condition import Limit
from agent.messages.detection import State
from agent.messages.health import ChannelHealth
from agent.messages.machine import MachineState
from agent.service.channel_runner import ChannelRunner
from agent.service.orders import Orders
from agent.service.shared import SharedServices

log = logging.getLogger(__name__)

ORIGIN = "the command line"


class Commanding:
    """The Equipment that commands act on. Build it once the state folder is claimed."""

    def __init__(
        self,
        shared: SharedServices,
        runners: Callable[[], Mapping[str, ChannelRunner]],
        history: History,
        orders: Orders,
    ) -> None:
        self._shared, self._runners, self._history = shared, runners, history
        self._owners: tuple[Config, dict[str, Owner]] = shared.config, {}  # by channel, as matching patterns is slow
        self._limits: dict[str, list[str]] = {}  # by channel without a machine
        self._ledger = Ledger(shared.state_dir)
        self.board = AlarmBoard(self._ledger, self)
        self._desk = CommandDesk(self._ledger, self.board, self)
        self.intake = Intake(lambda: shared.config, self._desk.carry_out, orders.post)

    def follow(self, message: Message) -> Message:
        """See a message before it is published, and return it with its marks."""
        if isinstance(message, State | Limit) and self.owner_of(message.channel).kind == "channel":
            runner = self._runners().get(message.channel)
            standing = runner.standing if runner else None
            self._limits[message.channel] = list(standing.limits.values()) if standing else []
        return self.board.follow(message)

    def problems(self) -> list[str]:
        """Safe from any thread, as are the marked machines and channels."""
        return [problem] if (problem := self._ledger.problem) else []

    def marked_machines(self) -> dict[str, MachineState]:
        return {name: self.board.marked(state, Owner("machine", name)) for name, state in self.machines().items()}

    def marked_channels(self) -> dict[str, ChannelHealth]:
        return {name: self._marked_health(runner) for name, runner in self._runners().items()}

    def _marked_health(self, runner: ChannelRunner) -> ChannelHealth:
        owner = self.owner_of(runner.name)
        health = self.board.marked(runner.health(), owner)
        if owner.kind == "machine":
            return replace(health, reason=runner.state.reason, machine=owner.name)
        return replace(health, reason=runner.state.reason, limits=self._limits.get(runner.name, []))

    def obey(self, command: Command) -> Reply:
        return self.intake.run(command, ORIGIN)

    def obey_reset(self, targets: list[str], note: str) -> None:
        """`vibgate reset` works while commands are off, and also reaches a device of which there are only files."""
        memory, running = self._shared.memory, {*self.machines(), *self._runners()}
        if unknown := [name for name in targets if name not in running and not memory.load(name)]:
            raise RunError(f"the running agent has no channel {unknown[0]!r}; `vibgate status` lists its channels")
        for name in targets:
            if name in running:
                self._desk.reset(name)
            else:
                memory.mark_reset(name)
            self.note(name, "reset", note)
            log.info("%s is reset from %s, and learns anew (note %r)", name, ORIGIN, note)

    def machines(self) -> Mapping[str, MachineState]:
        return self._shared.machines.states()

    def channels(self) -> Mapping[str, State]:
        return {name: runner.state for name, runner in self._runners().items()}

    def channels_of(self, machine: str) -> list[str]:
        return self._shared.machines.channels_of(machine)

    def owner_of(self, channel: str) -> Owner:
        config, owners = self._owners
        if config is not self._shared.config:
            config, owners = self._owners = self._shared.config, {}
        if channel not in owners:
            machine = machine_name(config, channel)
            owners[channel] = Owner("machine", machine) if machine else Owner("channel", channel)
        return owners[channel]

    def verdict_on(self, owner: Owner) -> MachineState | None:
        if owner.kind == "machine":
            return self.machines().get(owner.name)
        runner = self._runners().get(owner.name)
        return verdict_of(owner.name, {owner.name: (runner.state, runner.standing)}) if runner else None

    def clear(self, channels: list[str]) -> None:
        self._change_each(channels, ChannelRunner.clear_alarm)

    def reset(self, channels: list[str]) -> None:
        self._change_each(channels, ChannelRunner.reset)

    def _change_each(self, channels: list[str], change: Callable[[ChannelRunner], None]) -> None:
        """One verdict follows them all, or it would blame each channel that is still waiting for its turn."""
        runners = self._runners()
        for channel in channels:
            change(runners[channel])
        self._shared.machines.settle()

    def waveform(self, channel: str) -> Waveform | None:
        return self._history.waveform(channel)

    def note(self, target: str, action: str, note: str) -> None:
        with self._shared.problems.contained("journal"):
            self._history.note(target, action, note)

    def publish(self, message: Message) -> None:
        self._shared.publish(message)
