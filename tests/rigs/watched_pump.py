"""The simulated pump under the alarms of its sensors, with all of its samples kept."""

import msgspec
import numpy as np

from agent.condition.analysis import Analysis
from agent.condition.monitor import ConditionMonitor
from agent.config.root import Config
from agent.detection.judged import Judged
from agent.machine.verdict import verdict_of
from agent.messages.detection import State
from drivers.simulation.machine import SHAFT_HZ
from drivers.simulation.pump import VANES, Pump, PumpFault, PumpSettings

RATE, LENGTH, REFERENCE = 6400, 12_800, 8
ENTRY = {"rpm": 60 * SHAFT_HZ, "orders": {"vane_pass": VANES}, "bearing": {"bpfo": 3.585, "bpfi": 5.415}}
SECONDS = np.arange(LENGTH) / RATE


def tone(hz, mm_s):
    """In g, of that RMS velocity."""
    return np.sqrt(2) * mm_s * 2 * np.pi * hz / 9806.65 * np.sin(2 * np.pi * hz * SECONDS)


class WatchedPump:
    def __init__(self, sensors=1, unit="g", **entry):
        self.unit = unit
        self.sensors, self.position, self.analyses = sensors, 0, []
        self._start({**ENTRY, **entry})

    def _start(self, entry):
        self.entry = {key: value for key, value in entry.items() if value is not None}
        config = msgspec.convert({"machines": [self.entry], "degradation": {"reference_points": REFERENCE}}, Config)
        self.monitors = [ConditionMonitor(config, f"s{i + 1}", RATE, self.unit) for i in range(self.sensors)]
        self.monitor = self.monitors[0]
        for own in self.monitors:
            own.neighbours = lambda own=own: [other.signs for other in self.monitors if other is not own]

    def restart(self, **changes):
        learned = [monitor.learned() for monitor in self.monitors]
        self.position = 0
        self._start({**self.entry, **changes})
        for monitor, saved in zip(self.monitors, learned, strict=True):
            monitor.restore(saved)

    @property
    def state(self):
        return self.monitor.fill_in(State(status="good", since_sample=0))

    @property
    def verdict(self):
        good = State(status="good", since_sample=0)
        return verdict_of("pump", {f"s{i + 1}": (m.fill_in(good), m.standing) for i, m in enumerate(self.monitors)})

    def run(self, count, *kinds, size=1.0, sensor=1, gain=1.0, extra=0.0, kept=1.0, **flags):
        """The events of so many snapshots with these faults. `extra` is added: one row for all, or one a sensor."""
        faults = tuple(PumpFault(kind, growth_s=0, size=size, sensor=sensor) for kind in kinds)
        pump, events = Pump(PumpSettings(faults=faults), RATE, self.sensors, seed=self.sensors), []
        pump._rng = np.random.default_rng(self.position)  # the same pump, with other noise
        for _ in range(count):
            rows = (gain * pump.take(LENGTH).T + (extra() if callable(extra) else extra)).astype(np.float32)
            for monitor, row in zip(self.monitors, rows, strict=True):
                piece = Judged(self.position, row, np.arange(LENGTH) < kept * LENGTH, **flags)
                for result in monitor.push_snapshot([piece]):
                    (self.analyses if isinstance(result, Analysis) else events).append(result)
            self.position += LENGTH
        return events


def armed(sensors=1, **entry):
    pump = WatchedPump(sensors, **entry)
    assert pump.run(REFERENCE + 1) == []
    return pump
