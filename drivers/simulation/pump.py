"""One pump as several sensors and a tacho feel it, and the faults that it can get.

>>> settings = PumpSettings(faults=(PumpFault("unbalance", from_s=30),))
>>> samples = Pump(settings, 6400, sensors=3).take(60 * 6400)  # a minute, in g, one sensor a column
"""

import math
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from drivers.settings import Name, Settings
from drivers.simulation.machine import CHUNK, FLOOR_G, OUTER_RACE_ORDER, RING_SAMPLES, RUMBLE_G, SHAFT_HZ, ringing
from drivers.source import Samples

Kind = Literal["unbalance", "misalignment", "looseness", "vane_pass", "electrical", "noise", "outer_race", "hum"]
Seconds = Annotated[float, Meta(ge=0, le=1e9)]
Signal = NDArray[np.float64]

VANES = 7
# Tones in mm/s RMS at the stated speed, by their multiple of the shaft's speed or of the mains frequency.
HEALTHY_TONES: dict[float, float] = {1: 1.0, 2: 0.3, 3: 0.12, VANES: 0.25}
SHAFT_TONES: dict[Kind, dict[float, float]] = {
    "unbalance": {1: 4.0},
    "misalignment": {2: 2.5, 3: 0.3},
    "looseness": {order: 1.2 / math.sqrt(max(order, 1)) for order in (0.5, *range(1, 11))},
    "vane_pass": {VANES: 2.0},
}
MAINS_TONES: dict[Kind, dict[float, float]] = {"electrical": {2: 2.0}, "hum": {1: 4.0, 3: 0.3, 5: 0.1}}
NOISE_G, IMPACT_G = 0.2, 0.8
# The share of a fault that the other sensors feel, where it is not the usual one. Hum is in one cable only.
ELSEWHERE: dict[Kind, float] = {"outer_race": 0.25, "hum": 0.0}
USUALLY_ELSEWHERE = 0.7
SWEEP_S = 40.0
PULSE_SHARE = 0.2  # of the time for which the tacho is high
G_PER_MM_S_AND_HZ = math.sqrt(2) * 2 * math.pi / 9806.65  # from RMS velocity to the height of the acceleration


class PumpFault(Settings, frozen=True):
    kind: Annotated[Kind, Meta(description="What goes wrong. `hum` is mains hum in one sensor's cable.")]
    from_s: Annotated[Seconds, Meta(description="When it begins, in seconds.")] = 0.0
    until_s: Annotated[Seconds | None, Meta(description="When it ends. By default it stays.")] = None
    growth_s: Annotated[Seconds, Meta(description="How long it takes to reach its size, in seconds.")] = 5.0
    size: Annotated[float, Meta(gt=0, le=100, description="1 is a fault that an analyst would report.")] = 1.0
    sensor: Annotated[int, Meta(ge=1, description="The sensor that feels it most, counted from 1.")] = 1

    def size_at(self, seconds: Signal) -> Signal:
        grown = np.clip((seconds - self.from_s) / (self.growth_s or 1e-9), 0, 1)
        return self.size * grown * (seconds < (math.inf if self.until_s is None else self.until_s))


class PumpSettings(Settings, frozen=True):
    rpm: Annotated[float, Meta(ge=1, le=60_000, description="The shaft's speed in turns a minute.")] = 60 * SHAFT_HZ
    sweep: Annotated[
        float, Meta(ge=0, le=0.9, description=f"The share by which the speed swings up and down, every {SWEEP_S:g} s.")
    ] = 0.0
    mains_hz: Annotated[float, Meta(ge=10, le=400, description="The grid's frequency.")] = 50.0
    tacho: Annotated[Name | None, Meta(description="The channel that carries a tacho's pulses, and no vibration.")] = (
        None
    )
    pulses: Annotated[int, Meta(ge=1, le=1000, description="The tacho's pulses in each turn.")] = 1
    faults: Annotated[tuple[PumpFault, ...], Meta(max_length=32, description="What goes wrong, and when.")] = ()


class Pump:
    """It has seven vanes and 6205 bearings. Its sensors share its tones and impacts, and each has its own noise.

    With a `tacho` in the settings, the pulses are one more column after the sensors'.
    """

    def __init__(self, settings: PumpSettings, rate_hz: float, sensors: int = 1, seed: int = 0) -> None:
        self._settings, self._rate_hz, self._sensors = settings, rate_hz, sensors
        self._rng = np.random.default_rng(seed)
        self._phases = self._rng.uniform(0, 2 * np.pi, sensors)
        self._gains = np.append(1, self._rng.uniform(0.7, 1, sensors - 1))
        self._ring = ringing(rate_hz)
        self._force = self._noise(RUMBLE_G, RING_SAMPLES - 1)
        self._made = 0
        self._ready: Samples = np.empty((0, sensors + bool(settings.tacho)), np.float32)

    def turns_at(self, seconds: Signal) -> Signal:
        """The shaft's true angle."""
        swing = self._settings.sweep * SWEEP_S / (2 * np.pi) * (1 - np.cos(2 * np.pi * seconds / SWEEP_S))
        return self._settings.rpm / 60 * (seconds + swing)

    def take(self, count: int) -> Samples:
        """The next `count` rows."""
        samples = np.concatenate([self._ready, *(self._chunk() for _ in range(len(self._ready), count, CHUNK))])
        self._ready = samples[count:].copy()
        return samples[:count]

    def _chunk(self) -> Samples:
        edges_s = (self._made + np.arange(CHUNK + 1)) / self._rate_hz
        seconds, turns, settings = edges_s[:-1], self.turns_at(edges_s), self._settings
        self._made += CHUNK
        force = self._noise(RUMBLE_G, CHUNK)
        samples = self._gains[:, None] * self._tones(HEALTHY_TONES, turns[:-1], settings.rpm / 60)
        for fault in settings.faults:
            if not (grown := fault.size_at(seconds)).any():
                continue
            felt = np.full((self._sensors, 1), ELSEWHERE.get(fault.kind, USUALLY_ELSEWHERE))
            felt[fault.sensor - 1] = 1
            if fault.kind in SHAFT_TONES:
                samples += felt * grown * self._tones(SHAFT_TONES[fault.kind], turns[:-1], settings.rpm / 60)
            elif fault.kind in MAINS_TONES:
                hz = settings.mains_hz
                samples += felt * grown * self._tones(MAINS_TONES[fault.kind], hz * seconds, hz)
            else:
                force += felt * grown * (self._noise(NOISE_G, CHUNK) if fault.kind == "noise" else self._impacts(turns))
        self._force = np.hstack([self._force[:, 1 - RING_SAMPLES :], force])
        samples += [np.convolve(row, self._ring, "valid") for row in self._force]
        samples += FLOOR_G * self._rng.standard_normal(samples.shape)
        pulses = [self._pulses(turns)] if settings.tacho else []
        return np.column_stack([*samples, *pulses]).astype(np.float32)

    def _tones(self, tones: dict[float, float], cycles: Signal, base_hz: float) -> Signal:
        """One sensor a row. A tone that the rate cannot hold is left out."""
        rows = np.zeros((self._sensors, len(cycles)))
        for multiple, mm_s in tones.items():
            if multiple * base_hz * (1 + self._settings.sweep) < 0.45 * self._rate_hz:
                angle, phases = (2 * np.pi * (multiple * cycles % 1)).astype(np.float32), multiple * self._phases
                height_g = G_PER_MM_S_AND_HZ * mm_s * multiple * base_hz
                rows += height_g * np.column_stack([np.cos(phases), np.sin(phases)]) @ [np.sin(angle), np.cos(angle)]
        return rows

    def _noise(self, rms_g: float, count: int) -> Signal:
        return self._rng.normal(0, rms_g / np.linalg.norm(self._ring), (self._sensors, count))

    def _impacts(self, turns: Signal) -> Signal:
        force = np.diff(np.floor(turns * OUTER_RACE_ORDER))
        return IMPACT_G * force * self._rng.uniform(0.8, 1.2, CHUNK)

    def _pulses(self, turns: Signal) -> Signal:
        """Each sample is the share of its time for which the tacho was high, so edges fall between samples."""
        whole, part = np.divmod(turns * self._settings.pulses, 1)
        high = np.diff(whole * PULSE_SHARE + np.minimum(part, PULSE_SHARE)) / np.diff(whole + part)
        return high + 0.01 * self._rng.standard_normal(CHUNK)
