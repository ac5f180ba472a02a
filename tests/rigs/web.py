"""A status page over real channels that are fed by hand."""

import http.client
import json
from collections import defaultdict
from typing import NamedTuple

import msgspec
import numpy as np

from agent.channel import Channel
from agent.config.condition import BearingSettings, MachineSettings, SummarySettings
from agent.config.root import Config
from agent.config.web import WebSettings
from agent.history.history import History
from agent.machine.verdict import verdict_of
from agent.messages.command import Reply
from agent.messages.health import BrokerHealth, ChannelHealth, Health, OutboxHealth, SourceHealth
from agent.web.server import StatusServer
from drivers.simulation.faults import inject
from drivers.simulation.machine import SHAFT_HZ, Machine
from drivers.simulation.settings import SimulatorSettings
from tests.rigs.waiting import PATIENCE_S, free_port

RATE = 8000
EPOCH_S = 1_800_000_000
MARKUP = "<img src=x onerror=alert(1)>\"\\&'"
BEARING = BearingSettings(balls=9, ball_mm=7.94, pitch_mm=39.04)  # the simulated machine's
PUMP = MachineSettings(machine_class="group2-flexible", rpm=60 * SHAFT_HZ, bearing=BEARING)


def recording(seconds, **faults_at_s):
    """A healthy machine, with half a second of each named fault."""
    samples, rng = Machine(RATE, seed=2).take(seconds * RATE), np.random.default_rng(1)
    for fault, at_s in faults_at_s.items():
        inject(fault, samples[at_s * RATE :][:RATE], RATE, 0, rng, seconds=0.5)
    return samples


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes


def get(port, path, method="GET", body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE_S)
    try:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read())
    finally:
        connection.close()


class Site:
    """Set `broker`, `outbox`, `source`, `working` or `problems` to change the health that it reports.

    Commands are answered with `refusal` if it is set, and gather in `commands`.
    """

    def __init__(self, state_dir, *names, sections=None, **web):
        names = names or ("pump",)
        self.port = web.setdefault("port", free_port())
        self.config = Config(
            gateway="line-3",
            sources=[SimulatorSettings(channels=list(names))],
            summary=SummarySettings(interval_s=1),
            machines=[MachineSettings(machine_class="group2-flexible")],
            web=WebSettings(**web),
        )
        self.config = msgspec.structs.replace(self.config, **sections or {})
        self.history = History(self.config, state_dir)
        self.server = StatusServer(self.config, self._health, self.history, self._obey)
        self.channels = {name: self.new_channel(name) for name in names}
        self.broker, self.outbox = BrokerHealth("127.0.0.1:1883", True), OutboxHealth(0, 0)
        self.source, self.working, self.problems = SourceHealth("simulator", list(names), None, {}), True, []
        self.commands, self.refusal = [], None

    def new_channel(self, name, time_of=lambda sample: EPOCH_S + sample / RATE, unit="g"):
        return Channel(name, RATE, unit, self.config, time_of, [self])

    def on_judged(self, channel, judged):
        self.history.on_judged(channel, judged)

    def on_message(self, channel, message):
        self.history.on_message(channel, message)
        self.history.follow(message)

    def pretend(self, name, **state):
        self.channels[name].state = msgspec.structs.replace(self.channels[name].state, **state)

    def get(self, path, **headers):
        return get(self.port, path, **headers)

    def json(self, path):
        answer = self.get(path)
        assert answer.status == 200, answer.body
        return json.loads(answer.body)

    def events(self):
        return self.json("/data/overview")["events"]

    def _obey(self, command):
        if not self.refusal:
            self.commands.append(command)
            self.history.note(command.target, command.action, command.note)
        return Reply(ok=not self.refusal, reason=self.refusal or "Done.")

    def _machines(self):
        by_machine = defaultdict(dict)
        for name, channel in list(self.channels.items()):
            by_machine[channel.machine_name][name] = channel.state, channel.standing
        seen = {command.target for command in self.commands if command.action == "acknowledge"}
        return {
            name: msgspec.structs.replace(verdict_of(name, channels), acknowledged=name in seen)
            for name, channels in by_machine.items()
            if name
        }

    def _health(self):
        channels = {
            name: msgspec.convert(
                msgspec.structs.asdict(channel.state)
                | {"rate_hz": RATE, "samples": channel.position, "machine": channel.machine_name},
                ChannelHealth,
            )
            for name, channel in list(self.channels.items())
        }
        parts = {"broker": self.broker, "outbox": self.outbox, "sources": [self.source], "channels": channels}
        parts |= {"working": self.working, "problems": self.problems, "machines": self._machines()}
        return Health(gateway=self.config.gateway, version="1.0", uptime_s=60, **parts)

    def __enter__(self):
        self.history.start()
        self.server.start()
        return self

    def __exit__(self, *_):
        self.server.stop()
        self.history.stop()
