"""Examples for the classifier: simulated machines doing what machines do, through working and broken sensors."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from agent.detection.sensor.classifier import CAUSES, inputs
from agent.detection.sensor.measures import measure
from drivers.simulation.behaviour import BEHAVIOURS
from drivers.simulation.sensor_faults import SENSOR_FAULTS
from drivers.simulation.variety import SensorModel, generated_signal, polled_vibration, steady_vibration
from drivers.simulation.waves import Baseline, Wave, log_uniform

SLOW_RATES_HZ = (50, 100, 100, 200, 200, 400, 800, 1000, 1600)
RATES_HZ = (*SLOW_RATES_HZ, 2500, 3200, 3200, 6400, 12_000, 12_000, 12_000, 20_000, 25_600, 48_000)
POLLED_SHARE = 0.45  # of the slow sensors
GENERATED_SHARE = 0.17  # of the machines: people try the agent on a shaker or on computed tones
SCENES_PER_MACHINE = 3
GOOD_PER_SCENE, BAD_PER_SCENE = 3, 3
LEAST_HARM = 0.08  # a fault that changes less of the signal's power is left out, as neither answer is wrong
NEED_A_REFERENCE = ("bias_step", "lost_low_bits", "amplifier_hiss", "stale_buffer")  # or they may be how it always was
FAULTS = [name for name, fault in SENSOR_FAULTS.items() if fault.cause in CAUSES]
# These are common, and the most like a machine.
FAULTS += 2 * ["dead_sensor", "floating_input", "amplifier_hiss", "filtered_clipping"]


class Example(NamedTuple):
    inputs: np.ndarray
    cause: int  # among CAUSES
    behaviour: str
    fault: str


def recipe() -> dict[str, object]:
    """What the examples are made from. It is stored with the weights, and a test fails when the two differ."""
    return {
        "source": "vibgate's simulator, and no recording",
        "causes": list(CAUSES),
        "faults": sorted(set(FAULTS)),
        "behaviours": sorted(BEHAVIOURS),
        "rates_hz": sorted(set(RATES_HZ)),
    }


def draw_examples(seed: int, machines: int) -> list[Example]:
    """The same for any number of cores."""
    with ProcessPoolExecutor() as pool:
        drawn = pool.map(partial(examples_of_machine, seed), range(machines), chunksize=20)
        return [example for examples in drawn for example in examples]


def examples_of_machine(seed: int, number: int) -> list[Example]:
    rng = np.random.default_rng([seed, number])
    rate_hz = float(rng.choice(RATES_HZ))
    longest = max(round(2 * rate_hz), 256)
    sigma = log_uniform(rng, 0.005, 5)
    if rng.random() < GENERATED_SHARE:
        sensor, steady = SensorModel.ideal(rng, sigma), generated_signal(rng, rate_hz, 2 * longest)
    elif rate_hz in SLOW_RATES_HZ and rng.random() < POLLED_SHARE:
        sensor, steady = (
            replace(SensorModel.drawn(rng, sigma), cutoff=None),
            polled_vibration(rng, rate_hz, 2 * longest),
        )
    else:
        sensor = SensorModel.drawn(rng, sigma)
        steady = sensor.band_limited(steady_vibration(rng, rate_hz, 2 * longest + 1024))[1024:]
    steady *= sigma / steady.std()
    return [example for _ in range(SCENES_PER_MACHINE) for example in _scene(rng, steady, sensor, rate_hz)]


def _scene(rng: Generator, steady: Wave, sensor: SensorModel, rate_hz: float) -> Iterator[Example]:
    """A behaviour begins early on, or just where the stretch to judge does. The usual signal lies before that."""
    longest, vibration = len(steady) // 2, steady.copy()
    start = int(rng.uniform(0.5, 0.9) * longest)
    behaviour = str(rng.choice(list(BEHAVIOURS))) if rng.random() < (0.8 if sensor.order else 0.55) else ""
    if rng.random() < 0.12:  # the machine starts, out of the sensor's own noise
        vibration[: start - int(rng.uniform(0, 0.1) * start)] = 0
    elif sensor.order and rng.random() < 0.05:  # or the sensor barely feels it
        vibration *= log_uniform(rng, 0.1, 3) * sensor.noise / steady.std()
    if behaviour and np.ptp(vibration[start:]):
        onset = start - int(rng.choice([0, rng.uniform(0, 0.1), 1, 1]) * start)
        BEHAVIOURS[behaviour](vibration[onset:], Baseline.of(vibration[start:], rate_hz), rng)
        if rng.random() < 0.4:
            vibration = sensor.band_limited(vibration)
        if rng.random() < 0.15:  # or it ends there
            vibration, start = vibration[::-1], min(len(vibration) - onset, longest)
    samples = sensor.read(vibration, rng)
    before = samples[max(start - int(log_uniform(rng, 0.1, 1) * longest), 0) : start]
    usual = measure(before, rate_hz)
    if usual is None:
        return
    floor_only = vibration[max(start - len(before), 0) : start].std() < 0.6 * sensor.noise
    for fault in [""] * GOOD_PER_SCENE + rng.choice(FAULTS, BAD_PER_SCENE).tolist():
        count = longest if rng.random() < 0.45 else int(log_uniform(rng, max(0.03 * rate_hz, 32), longest))
        first = start if rng.random() < 0.6 else rng.integers(start, len(samples) - count + 1)
        part = samples[first : first + count].copy()
        known = rng.random() < 0.8
        cause = _spoil(rng, part, before, fault, rate_hz) if fault else _disturb(rng, part, before)
        if fault == "dead_sensor" and sensor.order and cause and rng.random() < 0.6:
            part = sensor.read(0 * part, rng)  # its own noise, which was there all along
        if cause == "no_machine" and (floor_only or not known):
            cause = "machine"  # nothing tells it from one that stands still
        elif not fault and behaviour == "start_and_stop" and part.std() < 0.15 * before.std():
            cause = "no_machine"  # a stop: how it began tells it from a dead sensor
        if cause and (known or fault not in NEED_A_REFERENCE) and (now := measure(part, rate_hz)):
            in_g = rng.random() < 0.5
            yield Example(inputs(now, usual if known else None, rate_hz, in_g), CAUSES.index(cause), behaviour, fault)


def _spoil(rng: Generator, part: Wave, before: Wave, fault: str, rate_hz: float) -> str | None:
    good, usual = part.copy(), Baseline.of(before, rate_hz)
    usual = replace(usual, sigma=min(usual.sigma, 1.5 * float(part.std()) or usual.sigma))
    if part.std() > 1.5 * usual.sigma or SENSOR_FAULTS[fault].cause == "garbled":
        usual = Baseline(
            rate_hz, usual.mean, max(float(part.std()), usual.sigma), max(float(np.ptp(part)) / 2, usual.peak)
        )
    if not np.ptp(good):
        return None
    SENSOR_FAULTS[fault].spoil(part, usual, rng)
    if SENSOR_FAULTS[fault].cause != "bias" and (
        not np.ptp(part) or np.corrcoef(good, part)[0, 1] ** 2 > 1 - LEAST_HARM / 4
    ):
        return None
    if rng.random() < 0.2:  # the edges of a segment are not exact
        edge = int(rng.uniform(0, 0.05) * len(part))
        part[:edge] = good[:edge]
    return SENSOR_FAULTS[fault].cause if np.mean((part - good) ** 2) > LEAST_HARM * good.var() else None


def _disturb(rng: Generator, part: Wave, before: Wave) -> str:
    """What must not condemn a whole stretch: a lone spike, or a zero line that has moved a little."""
    if rng.random() < 0.04:
        at = rng.integers(len(part))
        part[at : at + rng.choice([1, 5])] += rng.uniform(-6, 6) * np.ptp(before)
    if rng.random() < 0.3:
        part += rng.uniform(-0.6, 0.6) * before.std() * np.linspace(rng.random(), 1, len(part))
    return "machine"
