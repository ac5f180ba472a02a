"""The control room's side of commands, and a small pump to send them to."""

import json
from itertools import count

from drivers.simulation.machine import Machine
from tests.rigs.waiting import wait_until

RATE = 2000
QUICK_ALARM = {"summary": {"interval_s": 1}, "degradation": {"reference_points": 10}}


class ControlRoom:
    """Hears all of one gateway's topics."""

    def __init__(self, broker, gateway="g"):
        self.heard, self.root = broker.subscribe(f"vibgate/{gateway}/#"), f"vibgate/{gateway}"
        self._ids = count(1)

    @property
    def replies(self):
        return self.heard.json(f"{self.root}/reply")

    def send(self, payload, retain=False):
        """Returns the next reply."""
        known = len(self.replies)
        self.heard.publish(f"{self.root}/command", payload, retain)
        return self.heard.wait_for(f"{self.root}/reply", count=known + 1)[known]

    def command(self, action, target, **more):
        return self.send(json.dumps({"id": f"n{next(self._ids)}", "action": action, "target": target} | more))

    def latest(self, topic):
        return (self.heard.json(f"{self.root}/{topic}") or [{}])[-1]

    def wait_for(self, topic, **fields):
        """Until the latest message on the topic has these values."""

        def fitting():
            return latest if fields.items() <= (latest := self.latest(topic)).items() else None

        return wait_until(fitting, lambda: f"{fields} in {self.latest(topic)}")


class PumpSensor:
    """Publishes snapshots of 1 s, each when the agent has judged the one before."""

    def __init__(self, room):
        self._room, self._machine, self.last = room, Machine(RATE), None
        self.source = {"type": "mqtt", "topic": "plant/de", "rate": RATE, "unit": "g", "channels": ["de"]}
        self.source |= {"snapshots": True, "max_silence_s": 3600}

    def send_until(self, condition, gain=1.0, most=100):
        heard, summaries = self._room.heard, f"{self._room.root}/de/summary"
        for _ in range(most):
            known, self.last = len(heard.on(summaries)), gain * self._machine.take(RATE)
            heard.publish("plant/de", json.dumps({"samples": self.last.tolist()}))
            wait_until(lambda known=known: len(heard.on(summaries)) > known, "a summary")
            if condition():
                return
        raise AssertionError(f"not after {most} snapshots: {self._room.latest('de/state')}")
