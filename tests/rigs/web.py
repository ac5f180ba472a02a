"""A status page over real channels that are fed by hand."""

import http.client
import json
from typing import NamedTuple

import msgspec
import numpy as np

from agent.channel import Channel
from agent.config.condition import BearingSettings, MachineSettings, SummarySettings
from agent.config.root import Config
from agent.config.web import WebSettings
from agent.messages.health import BrokerHealth, ChannelHealth, Health, OutboxHealth, SourceHealth
from agent.web.server import StatusServer
from drivers.simulation.faults import inject
from drivers.simulation.machine import SHAFT_HZ, Machine
from drivers.simulation.source import SimulatorSettings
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


def get(port, path, method="GET", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE_S)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read())
    finally:
        connection.close()


class Site:
    """Set `broker`, `outbox`, `source` or `working` to change the health that it reports."""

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
        self.server = StatusServer(self.config, self._health, state_dir)
        self.channels = {name: self.new_channel(name) for name in names}
        self.broker, self.outbox = BrokerHealth("127.0.0.1:1883", True), OutboxHealth(0, 0)
        self.source, self.working = SourceHealth("simulator", list(names), None, {}), True

    def new_channel(self, name, time_of=lambda sample: EPOCH_S + sample / RATE, unit="g"):
        return Channel(name, RATE, unit, self.config, time_of, [self.server])

    def get(self, path, **headers):
        return get(self.port, path, **headers)

    def json(self, path):
        answer = self.get(path)
        assert answer.status == 200, answer.body
        return json.loads(answer.body)

    def events(self):
        return self.json("/data/overview")["events"]

    def _health(self):
        channels = {
            name: msgspec.convert(
                {**msgspec.structs.asdict(channel.state), "rate_hz": RATE, "samples": channel.position}, ChannelHealth
            )
            for name, channel in self.channels.items()
        }
        parts = {"broker": self.broker, "outbox": self.outbox, "sources": [self.source], "channels": channels}
        return Health(gateway=self.config.gateway, version="1.0", uptime_s=60, working=self.working, **parts)

    def __enter__(self):
        self.server.start()
        return self

    def __exit__(self, *_):
        self.server.stop()
