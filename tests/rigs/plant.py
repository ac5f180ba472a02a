"""A machine that runs one short summary at a time, for tests of the degradation alarm."""

import numpy as np

from agent.detection.judged import Judged
from agent.detection.spans import runs
from agent.messages.detection import State
from tests.rigs.condition import monitor

RATE, LENGTH, REFERENCE = 8000, 2000, 40


class Plant:
    def __init__(self, snapshots=False, reference=REFERENCE, **config):
        self.monitor = monitor(
            RATE, summary={"interval_s": LENGTH / RATE}, degradation={"reference_points": reference}, **config
        )
        self.snapshots, self.position, self.rng = snapshots, 0, np.random.default_rng(1)

    @property
    def state(self):
        return self.monitor.fill_in(State(status="good", since_sample=0))

    def run(self, gains, *, extra=0.0, kept=1.0, on=1.0, stopped=False, rail=np.inf, cut_around=LENGTH):
        """The alarms that summaries of these loudnesses raise. From a sample on the `rail`, `cut_around` are cut."""
        messages, steps = [], np.arange(LENGTH)
        for gain in gains:
            signal = gain * self.rng.normal(size=LENGTH) * (steps < on * LENGTH) + extra
            clipped = np.zeros(LENGTH, bool)
            for at in np.flatnonzero(np.abs(signal) >= rail):
                clipped[max(at - cut_around, 0) : at + cut_around] = True
            samples = (1 + np.clip(signal, -rail, rail)).astype(np.float32)
            spans = tuple(map(tuple, (runs(clipped) + self.position).tolist()))
            piece = Judged(self.position, samples, (steps < kept * LENGTH) & ~clipped, stopped, clipped=spans)
            messages += self.monitor.push_snapshot([piece]) if self.snapshots else self.monitor.push(piece)
            self.position += LENGTH
        return [message for message in messages if message.type == "degradation"]


def healthy(**options):
    plant = Plant(**options)
    assert plant.run([1] * REFERENCE) == []
    return plant


def as_released(points):
    """The columns that versions 1 and 2 of the reference have: the basic indicators, and then the octaves."""
    return points[:, [7, 8, 9, *range(7)]]
