"""A Service in this process, fed by hand."""

import json
import queue
import threading
from collections import defaultdict
from datetime import datetime

import numpy as np

from agent.config.machines import is_tacho
from agent.config.root import Config
from agent.config.upstream import UpstreamSettings
from agent.messages.condition import CleanLevels, Levels, Summary
from agent.messages.detection import Anomaly
from agent.service.service import Service
from drivers.simulation.machine import Machine
from drivers.source import Block, Source, SourceSettings
from tests.rigs.waiting import PATIENCE_S, wait_until

RATE = 2000


class Hand(Source):
    """Yields each Block that it is given, and raises each exception. `None` ends it."""

    def __init__(self, *, endless=True, snapshots=False, seed=0):
        super().__init__()
        self.endless, self.snapshots = endless, snapshots
        self.given = queue.Queue()
        self.opened = 0
        self._machine = Machine(RATE, seed)

    def give(self, seconds, *, rate_hz=RATE, channels=1, **block):
        samples = self._machine.take(round(seconds * rate_hz))[:, None]
        self.given.put(Block(np.tile(samples, channels), rate_hz, "g", snapshot=self.snapshots, **block))

    def blocks(self, stop):
        self.opened += 1
        while not stop.is_set():
            try:
                item = self.given.get(timeout=0.01)
            except queue.Empty:
                continue
            if isinstance(item, Exception):
                raise item
            if item is None:
                return
            yield item


class HandSettings(SourceSettings, tag="hand", kw_only=True, frozen=True):
    hand: Hand

    def build(self, broker):
        return self.hand


def by_hand(hand, *channels):
    return HandSettings(hand=hand, channels=list(channels))


class InProcess:
    """Set `config`, then call `reload`, as SIGHUP does."""

    def __init__(self, state_dir, *sources, **sections):
        self.config = Config(gateway="g", state_dir=state_dir, sources=list(sources), **sections)
        self.messages = defaultdict(list)  # by CHANNEL/TYPE
        self.service = Service(self.config, lambda: self.config, sink=self._receive)
        self.status = None
        self._thread = threading.Thread(target=self._run, daemon=True)

    def _run(self):
        self.status = self.service.run()

    def _receive(self, topic, payload):
        self.messages[topic.removeprefix("vibgate/g/")].append(json.loads(payload))

    def wait_for(self, topic, **fields):
        def found():
            return next((message for message in self.messages[topic] if fields.items() <= message.items()), None)

        return wait_until(found, lambda: f"{fields} among {self.messages[topic][-3:]}")

    def wait_for_samples(self, channel, count):
        def taken():  # during a reload, a channel may be missing for a moment
            return getattr(self.service.health().channels.get(channel), "samples", 0)

        wait_until(lambda: taken() >= count, f"{count} samples")

    def gaps(self, channel):
        closed = [event for event in self.messages[f"{channel}/anomaly"] if event["state"] == "closed"]
        return [(event["start_sample"], event["end_sample"]) for event in closed if event["kind"] == "gap"]

    def wait(self):
        self._thread.join(PATIENCE_S)
        return self.status

    def __enter__(self):
        self._thread.start()
        judged = [name for name in self.config.channel_names if not is_tacho(self.config, name)]
        wait_until(lambda: all(self.messages[f"{name}/state"] for name in judged), "the start")
        return self

    def __exit__(self, *_):
        self.service.stop()
        assert self.wait() is not None


def spans(agent, channel):
    return [(message["start_sample"], message["end_sample"]) for message in agent.messages[f"{channel}/summary"]]


def statuses(agent, channel):
    return [message["status"] for message in agent.messages[f"{channel}/state"]]


def epoch(message):
    return datetime.fromisoformat(message["time"]).timestamp()


def upstream_config(broker, **settings):
    return Config(gateway="g", mqtt=UpstreamSettings(**broker.settings, **settings))


def summary(channel="a"):
    positions = {"start_sample": 0, "end_sample": 1}
    return Summary(channel=channel, **positions, rate_hz=RATE, unit="g", quality=1, clean=CleanLevels(), raw=Levels())


def event(channel="a", state="closed"):
    return Anomaly(channel=channel, state=state, kind="gap", start_sample=0, end_sample=1, scores={}, reason="Lost.")


def first_arrivals(subscriber):
    """Each seq as it first came. A resend must be the very same message."""
    seen = {}
    for message in subscriber.json("vibgate/+/+/+"):
        if "seq" in message:
            assert seen.setdefault(message["seq"], message) == message, f"seq {message['seq']} was used twice"
    return list(seen)


def expect_unbroken(subscriber, last):
    wait_until(lambda: last in first_arrivals(subscriber), f"seq {last}")
    arrived = first_arrivals(subscriber)
    assert arrived == list(range(1, len(arrived) + 1))
