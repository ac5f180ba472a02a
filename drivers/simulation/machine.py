"""What an accelerometer on the bearing housing of a pump would read.

>>> samples = Machine(12_000, seed=1).take(120_000)  # ten seconds, in g
"""

import numpy as np
from numpy.typing import NDArray

from drivers.source import Samples

SHAFT_HZ = 24.7
OUTER_RACE_ORDER = 3.585  # balls over a point of the outer race per turn, in a 6205 bearing
TONES_G = {1: 0.035, 2: 0.02, 3: 0.01, 7: 0.03, 14: 0.012}  # by shaft order: unbalance, misalignment, vanes
RUMBLE_G = 0.06
FLOOR_G = 0.015
RESONANCE_HZ = 3_000.0
RING_SAMPLES = 64
CHUNK = 4096  # made at a time, so that the signal does not depend on how it is taken


def ringing(rate_hz: float) -> NDArray[np.float64]:
    """How the housing answers one impact."""
    steps = np.arange(RING_SAMPLES)
    return np.exp(-steps / 8) * np.cos(2 * np.pi * min(RESONANCE_HZ / rate_hz, 0.25) * steps)


class Machine:
    """Shaft tones, and broadband noise that rings the housing. About 0.075 g RMS at any rate.

    `defect_g` is the height of the impacts from a pit in the outer race. It may be changed between takes, and
    holds from the next chunk on. For a slow sensor the default shaft is slower and the housing rings lower, so
    that both stay inside its band.
    """

    def __init__(self, rate_hz: float, seed: int = 0, *, shaft_hz: float | None = None, defect_g: float = 0.0) -> None:
        self.rate_hz, self.defect_g = rate_hz, defect_g
        self.shaft_hz = shaft_hz or min(SHAFT_HZ, rate_hz / 16)
        self.defect_hz = OUTER_RACE_ORDER * self.shaft_hz
        self._rng = np.random.default_rng(seed)
        self._turns = {order: self._rng.random() for order in TONES_G if order * self.shaft_hz < 0.45 * rate_hz}
        self._ring = ringing(rate_hz)
        self._force = self._rumble(RING_SAMPLES - 1)
        self._next_impact = self._rng.random() * rate_hz / self.defect_hz
        self._ready: Samples = np.empty(0, np.float32)

    def take(self, count: int) -> Samples:
        """The next `count` samples."""
        chunks = [self._chunk() for _ in range(len(self._ready), count, CHUNK)]
        samples = np.concatenate([self._ready, *chunks])
        self._ready = samples[count:].copy()
        return samples[:count]

    def _chunk(self) -> Samples:
        self._force = np.concatenate([self._force[1 - RING_SAMPLES :], self._rumble(CHUNK) + self._impacts()])
        samples = np.convolve(self._force, self._ring, "valid").astype(np.float32)
        samples += FLOOR_G * self._rng.standard_normal(CHUNK, np.float32)
        steps = np.arange(CHUNK, dtype=np.float32)
        for order, turn in self._turns.items():
            turns_per_sample = order * self.shaft_hz / self.rate_hz
            samples += TONES_G[order] * np.sin(2 * np.pi * (turn + turns_per_sample * steps))
            self._turns[order] = (turn + turns_per_sample * CHUNK) % 1
        return samples

    def _rumble(self, count: int) -> NDArray[np.float64]:
        return self._rng.normal(0, RUMBLE_G / np.linalg.norm(self._ring), count)

    def _impacts(self) -> NDArray[np.float64]:
        force = np.zeros(CHUNK)
        while self._next_impact < CHUNK:
            force[int(self._next_impact)] += self.defect_g * self._rng.uniform(0.8, 1.2)
            self._next_impact += self.rate_hz / self.defect_hz * self._rng.uniform(0.99, 1.01)  # the balls slip
        self._next_impact -= CHUNK
        return force
