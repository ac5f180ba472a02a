"""Running the detector over a whole signal."""

from dataclasses import dataclass

import numpy as np

from agent.config.detection import DetectionSettings
from agent.detection.detector import Detector
from agent.detection.judged import Judged
from agent.detection.witnesses import Witness
from agent.messages.detection import Anomaly, Change, State
from drivers.simulation.faults import inject
from drivers.simulation.machine import Machine
from drivers.simulation.pump import Pump, PumpSettings

RATE = 12_000


@dataclass
class Outcome:
    found: list

    def of(self, kind):
        return [finding for finding in self.found if isinstance(finding, kind)]

    @property
    def events(self):
        return [event for event in self.of(Anomaly) if event.state == "closed"]

    @property
    def kinds(self):
        return [event.kind for event in self.events]

    @property
    def changes(self):
        return self.of(Change)

    @property
    def statuses(self):
        return [state.status for state in self.of(State)]

    @property
    def cut(self):
        return ~np.concatenate([piece.keep for piece in self.of(Judged)])


def detect(samples, rate=RATE, learned=None, speed=(None, False), in_g=False, **settings):
    detector = Detector(DetectionSettings(**settings), rate, traced=False, in_g=in_g)
    detector.set_speed(*speed)
    detector.restore(learned or {})
    return Outcome(detector.push(np.asarray(samples, np.float32)) + detector.flush())


def machine_of(count, rate, learned=None):
    """Detectors that witness for each other. They are named a, b, c and so on."""
    detectors = {name: Detector(DetectionSettings(), rate, traced=False, in_g=True) for name in "abcdef"[:count]}
    for number, (name, detector) in enumerate(detectors.items()):
        others = [Witness(other, each.testimony, int) for other, each in detectors.items() if other != name]
        detector.set_witnesses(name, others.copy)
        detector.restore(learned[number] if learned else {})
    return list(detectors.values())


def detect_machine(columns, rate, others_late_s=0, detectors=None):
    """An outcome for each column. All but the first may arrive late."""
    detectors, tick = detectors or machine_of(columns.shape[1], rate), rate // 4
    found, lag = [[] for _ in detectors], round(others_late_s * 4) * tick
    for at in range(0, len(columns) + lag, tick):
        for number, detector in enumerate(detectors):
            if (start := at - lag * (number > 0)) >= 0:
                found[number] += detector.push(columns[start : start + tick, number].astype(np.float32))
    return [Outcome(each + detector.flush()) for each, detector in zip(found, detectors, strict=True)]


def pump(seconds, rate, sensors=3, seed=0):
    return Pump(PumpSettings(), rate, sensors=sensors, seed=seed).take(round(seconds * rate)).astype(float)


def detect_snapshots(snapshots, rate=RATE, speeds=None):
    """`speeds` are readings of the shaft's speed, one for each snapshot."""
    detector, found = Detector(DetectionSettings(), rate, traced=False), []
    for number, samples in enumerate(snapshots):
        detector.set_speed(speeds and speeds[number], bool(speeds))
        found += detector.push(np.asarray(samples, np.float32), snapshot=True)
    return Outcome(found + detector.flush())


def running(seconds, rate=RATE, seed=1, **machine):
    return Machine(rate, seed, **machine).take(round(seconds * rate)).astype(float)


def spoilt(fault, at_s=6.0, seconds=0.5, total_s=12, rate=RATE, seed=1):
    """A running machine with one fault in it, and the fault's true span and right names."""
    samples = running(total_s, rate, seed)
    return samples, inject(fault, samples, rate, round(at_s * rate), np.random.default_rng(seed), seconds=seconds)


def floor(seconds, sigma=0.003, rate=RATE, seed=2):
    return np.random.default_rng(seed).normal(0, sigma, round(seconds * rate))


def impacts(count, per_second, height, rate=RATE):
    """What a pit in a bearing adds."""
    force, steps = np.zeros(count), np.arange(rate // 100)
    force[np.arange(0, count, rate / per_second).astype(int)] = height
    return np.convolve(force, np.exp(-steps / (0.001 * rate)) * np.cos(1.3 * steps))[:count]


def f1(cut, start, end):
    return 2 * cut[start:end].sum() / (cut.sum() + end - start)
