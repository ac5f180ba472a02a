"""The service: one thread turns every source's pipeline, and takes orders between turns."""

import logging
import math
import os
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial

from agent import __version__
from agent.config.root import Config
from agent.errors import RunError, UsageError
from agent.messages.base import Message
from agent.messages.command import Reply
from agent.messages.health import Health
from agent.messages.machine import MachineState
from agent.service.checks import check_offline
from agent.service.commanding import Commanding
from agent.service.control import ControlServer, Request
from agent.service.extras import Extras
from agent.service.health_text import one_line
from agent.service.memory import Memory
from agent.service.notify import Notifier
from agent.service.orders import Orders
from agent.service.pipeline import Pipeline
from agent.service.pipelines import Pipelines
from agent.service.problems import FORESEEN, Problems
from agent.service.reload import channel_settings, check_reloadable
from agent.service.shared import SharedServices
from agent.service.state_folder import claimed, state_folder
from agent.upstream.sender import Sender, SinkSender
from agent.upstream.uplink import Uplink

log = logging.getLogger(__name__)

TURN_S = 0.2
BEAT_S, STATUS_LINE_S = 1.0, 3.0
STALLED_S = 10.0
DELIVER_S = 15.0  # once the sources have ended, the wait for a broker that acknowledges nothing
REFUSED = "the new config is refused, and the old one runs on"


class Service:
    """`reload` reads the config anew. With `sink`, (topic, payload) go there instead of to a broker.

    `aliases` are further names by which `vibgate status` finds this agent.
    """

    def __init__(
        self,
        config: Config,
        reload: Callable[[], Config] | None = None,
        *,
        sink: Callable[[str, bytes], None] | None = None,
        aliases: Sequence[str] = (),
    ) -> None:
        self._read_config, self._sink, self._aliases = reload, sink, aliases
        self._state_dir = state_folder(config)
        self._orders = Orders()
        self._stopping = False
        self._notifier, self._problems = Notifier(), Problems()
        self._extras = Extras(config, self._state_dir, self.health, self._problems)
        self._shared = SharedServices(
            config,
            self._state_dir,
            Memory(self._state_dir),
            self._problems,
            self._publish,
            lambda: self._sender.flush(),
            self._extras,
        )
        self._pipelines = Pipelines(self._shared, self._note_progress)
        self._started_at = self._turned_at = time.monotonic()
        self._sender_working = True

    def run(self) -> int:
        """Work until `stop` or until every source has ended. Returns the exit status."""
        config = self._shared.config
        check_offline(config)
        self._channel_settings = channel_settings(config)
        with claimed(self._state_dir), ExitStack() as stack:
            log.info("vibgate %s starts as %s, with its state in %s", __version__, config.gateway, self._state_dir)
            control = ControlServer(config, self._aliases, self.health, self._obey)
            stack.callback(control.stop)
            self._sender: Sender = SinkSender(config, self._sink) if self._sink else Uplink(config, self._state_dir)
            stack.callback(self._close_sender)
            self._commanding = Commanding(self._shared, self._pipelines.runners, self._extras.history, self._orders)
            self._extras.intake = self._commanding.intake
            self._sender.start()
            self._extras.history.start()
            stack.callback(self._extras.history.stop)
            stack.callback(self._extras.stop)
            for start in self._extras.starters(config).values():
                start()
            self._pipelines.start(self._pipelines.plan(config), {}, lambda: self._stopping)
            if not self._pipelines.incomplete:
                self._sender.retire_unannounced()
            control.start()
            self._notifier.ready()
            try:
                self._work()
            finally:
                self._notifier.stopping()
                self._pipelines.close(but_for=[])
                self._finish_extras()
            self._deliver()
        return int(any(pipeline.failed for pipeline in self._pipelines))

    def stop(self) -> None:
        """Safe from any thread and from a signal handler, as is `reload`."""
        self._stopping = True
        self._orders.post(lambda: None)

    def reload(self) -> None:
        self._orders.post(self._reload_unasked)

    def health(self) -> Health:
        """Safe from any thread."""
        broker, outbox = self._sender.health()
        return Health(
            gateway=self._shared.config.gateway,
            version=__version__,
            uptime_s=round(time.monotonic() - self._started_at, 1),
            working=self._sender_working and time.monotonic() - self._turned_at < STALLED_S,
            broker=broker,
            outbox=outbox,
            sources=[pipeline.health() for pipeline in self._pipelines],
            channels=self._commanding.marked_channels(),
            machines=self._commanding.marked_machines(),
            problems=[
                *self._problems.current(),
                *self._extras.warnings(),
                *self._commanding.problems(),
                *self._shared.memory.problems(),
                *(warning for pipeline in self._pipelines for warning in pipeline.warnings()),
            ],
        )

    def _work(self) -> None:
        beat_at, status_at = 0.0, 0.0 if os.environ.get("NOTIFY_SOCKET") else math.inf
        while not self._stopping and not all(pipeline.finished for pipeline in self._pipelines):
            self._shared.readings = self._extras.latest_readings()
            busy = [pipeline.turn() for pipeline in self._pipelines]
            self._note_progress()
            if self._turned_at >= beat_at:
                beat_at = self._turned_at + BEAT_S
                self._beat()
            if self._turned_at >= status_at:
                status_at = self._turned_at + STATUS_LINE_S
                self._notifier.status(one_line(self.health()))
            self._commanding.board.publish_changes()
            self._orders.carry_out_next(0 if any(busy) else TURN_S)

    def _beat(self) -> None:
        """The chores that need not be done at every turn."""
        for pipeline in self._pipelines:
            pipeline.beat()
        self._shared.memory.shelf.retry()
        self._commanding.board.beat()
        self._extras.beat()

    def _note_progress(self) -> None:
        self._turned_at, self._sender_working = time.monotonic(), self._sender.working()
        if self._sender_working:
            self._notifier.progress()

    def _publish(self, message: Message) -> None:
        if self._pipelines.incomplete and isinstance(message, MachineState):
            return  # it may lack the very channel that is in alarm
        with self._problems.contained("acknowledgements"):
            message = self._commanding.follow(message)
        self._sender.publish(message)
        for consequence in self._extras.follow(message):
            self._publish(consequence)

    def _finish_extras(self) -> None:
        for message in self._extras.finish():
            self._publish(message)

    def _deliver(self) -> None:
        self._sender.flush()
        pending, deadline = 0, 0.0
        while not self._stopping and (left := self._sender.health()[1].pending):
            if left != pending:
                pending, deadline = left, time.monotonic() + DELIVER_S
            if time.monotonic() > deadline:
                return
            self._note_progress()
            time.sleep(TURN_S / 10)

    def _close_sender(self) -> None:
        self._sender.stop()
        if pending := self._sender.health()[1].pending:
            log.warning("%d messages are not delivered yet; the next run sends what the outbox holds", pending)

    def _obey(self, request: Request) -> Reply | None:
        if command := request.command:
            return self._orders.call(partial(self._commanding.obey, command))
        reset = partial(self._commanding.obey_reset, request.reset, request.note)
        return self._orders.call(self._reload if request.reload else reset)

    def _reload_unasked(self) -> None:
        with suppress(RunError, UsageError):  # nobody waits for the answer; the log and the status have it
            self._reload()

    def _reload(self) -> None:
        """Raises UsageError if the new config is refused, and RunError if a part of it does not start."""
        if self._read_config is None:
            raise UsageError("this agent has no config file to read again")
        self._notifier.reloading()
        self._problems.clear(REFUSED)
        try:
            config = self._read_config()
            check_reloadable(self._shared.config, config)
            check_offline(config)
            pipelines = self._pipelines.plan(config)
            self._extras.prepare(config)
        except FORESEEN as error:
            self._problems.note(REFUSED, error)
            raise UsageError(f"{REFUSED}: {error}") from error
        else:
            self._switch(config, pipelines)
            log.info("The config is reloaded")
        finally:
            self._notifier.ready()
        if idle := self._extras.starters(config):
            raise RunError(f"the new config runs, but without {', '.join(idle)}; `vibgate status` gives the cause")

    def _switch(self, config: Config, pipelines: list[Pipeline]) -> None:
        old = self._shared.config
        names, machines = set(self._pipelines.runners()), set(self._shared.machines.states())
        self._problems.clear()
        self._pipelines.close(but_for=pipelines)
        if (settings := channel_settings(config)) != self._channel_settings:
            self._channel_settings = settings
            for device in [device for pipeline in self._pipelines for device in pipeline.devices]:
                device.end_channels()
        self._shared.config = config
        self._sender.reconfigure(config)
        self._finish_extras()
        self._extras.reconfigure(old, config)
        for section, start in self._extras.starters(config).items():
            with self._problems.contained(section):
                start()
        earlier, kept = self._pipelines.runners(), [each for each in self._pipelines if each in pipelines]
        for pipeline in kept:
            pipeline.yield_names()
            for runner in pipeline.runners:
                self._extras.show(self._commanding.follow(runner.state))  # for an output that has just started
        self._shared.machines.reconfigure(config, [device for each in kept for device in each.devices])
        self._pipelines.start(pipelines, earlier, lambda: self._stopping)
        if not self._pipelines.incomplete:
            for name in names - set(self._pipelines.runners()):
                self._sender.retire(name)
            for name in machines - set(self._shared.machines.states()):
                self._sender.retire(name, "machine")
