"""MQTT payloads as firmware writes them, and a topic that takes them without a broker."""

import json
from collections import Counter

import msgspec
import numpy as np

from drivers.mqtt.receiver import TopicReceiver
from drivers.mqtt.settings import TopicSettings


def packed(values, name):
    """In a format such as i24be, by other means than the product reads it with."""
    size, order = int(name[1:].rstrip("leb")) // 8, "big" if name.endswith("be") else "little"
    if name[0] == "f":
        return np.asarray(values).astype(f"{'>' if order == 'big' else '<'}f{size}").tobytes()
    return b"".join(int(value).to_bytes(size, order, signed=name[0] == "i") for value in np.ravel(values))


def encoded(message):
    return message if isinstance(message, bytes) else json.dumps(message).encode()


def vibration(frames, rate_hz=1000, seed=0):
    """Three axes in g, with gravity on the last."""
    tone = 0.1 * np.sin(2 * np.pi * 49.3 * np.arange(frames)[:, None] / rate_hz + [0, 1, 2])
    return tone + np.random.default_rng(seed).normal([0.02, -0.03, 1], 0.02, (frames, 3))


def settings_of(channels=1, **settings):
    names = [f"c{number}" for number in range(channels)] if isinstance(channels, int) else channels
    return msgspec.convert({"topic": "raw", "rate": 1000, "channels": names} | settings, TopicSettings)


class Topic:
    def __init__(self, channels=1, **settings):
        self.counters, self.blocks, self.now = Counter(), [], 0.0
        self.receiver = TopicReceiver(settings_of(channels, **settings), self.counters)

    def send(self, *messages, topic="raw"):
        for message in messages:
            self.blocks += self.receiver.receive(topic, encoded(message), self.now)
        return self

    def wait(self, seconds):
        self.now += seconds
        self.blocks += self.receiver.release(self.now)
        return self

    @property
    def samples(self):
        return np.concatenate([block.samples for block in self.blocks])

    @property
    def warnings(self):
        return list(self.receiver.warnings(self.now).values())
