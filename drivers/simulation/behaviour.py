"""What machines do by themselves, in health or in failing. None of it is bad data.

Each function changes `part` in place, and begins to do so at its first sample.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from drivers.simulation.variety import steady_vibration
from drivers.simulation.waves import (
    Baseline,
    Wave,
    band_noise,
    beats,
    convolved,
    harmonics,
    log_uniform,
    ringing,
    settling,
    sign,
    sloped_noise,
    slow_noise,
    spells,
    unit_rms,
)

Behaviour = Callable[[Wave, Baseline, Generator], None]
BEHAVIOURS: dict[str, Behaviour] = {}


def _behaviour(function: Behaviour) -> Behaviour:
    BEHAVIOURS[function.__name__] = function
    return function


def _strike(part: Wave, places: np.ndarray, heights: Wave, response: Wave, rng: Generator) -> None:
    """The point of contact differs a little each time, and so does the sound."""
    force = np.zeros(len(part) + 3)
    for lag in range(rng.choice([1, 3, 3])):
        np.add.at(force, places + lag, heights * (rng.normal(0, 0.2, len(places)) if lag else 1))
    part += convolved(force[: len(part)], response)


def _gate(rng: Generator, usual: Baseline, count: int, on_s: float, off_s: float, edge_s: float) -> Wave:
    """From 0 to 1 and back, again and again."""
    edge = max(edge_s * usual.rate_hz, 0.5)
    working = spells(rng, count, on_s * usual.rate_hz, off_s * usual.rate_hz, 0.1).astype(float)
    return np.clip(settling(working, edge) * -np.expm1(-1 / edge), 0, 1)


def _tone_hz(rng: Generator, usual: Baseline, low: float, high: float) -> float:
    """Within the sensor's band, and off the mains frequencies."""
    hz = log_uniform(rng, min(low, usual.rate_hz / 20), min(high, 0.44 * usual.rate_hz))
    return hz * 0.98 if min(abs(hz - 50), abs(hz - 60)) < 0.3 else hz


@_behaviour
def press(part: Wave, usual: Baseline, rng: Generator) -> None:
    places = beats(rng, len(part), log_uniform(rng, 0.8, 10) * usual.rate_hz, rng.choice([0.01, 0.3]))
    heights = log_uniform(rng, 2, 20) * usual.peak * rng.uniform(0.8, 1.2, len(places))
    _strike(part, places, heights, ringing(rng, usual.rate_hz, 0.003, 0.08), rng)


@_behaviour
def slow_bearing(part: Wave, usual: Baseline, rng: Generator) -> None:
    places = beats(rng, len(part), log_uniform(rng, 0.3, 5) * usual.rate_hz, 0.02)
    heights = log_uniform(rng, 2, 8) * usual.peak * rng.uniform(0.6, 1.3, len(places))
    _strike(part, places, heights, ringing(rng, usual.rate_hz, 0.0007, 0.005), rng)


@_behaviour
def bearing_defect(part: Wave, usual: Baseline, rng: Generator) -> None:
    period = usual.rate_hz / _tone_hz(rng, usual, 8, min(400, usual.rate_hz / 8))
    uneven = rng.choice([0, rng.random(), 1])
    places = beats(rng, len(part), period, uneven * log_uniform(rng, 0.003, 0.03))
    loaded = np.exp(uneven * rng.uniform(0, 1.5) * (np.cos(places / period * rng.uniform(0.5, 2)) - 1))
    heights = log_uniform(rng, 0.7, 10) * usual.peak * loaded * rng.uniform(1 - 0.3 * uneven, 1, len(places))
    _strike(part, places, heights, ringing(rng, usual.rate_hz, 0.0004, 0.004), rng)


@_behaviour
def crusher(part: Wave, usual: Baseline, rng: Generator) -> None:
    """Stones of any size strike at random, in several places."""
    per_sample, height = log_uniform(rng, 0.15, 10) / usual.rate_hz, log_uniform(rng, 1.5, 6) * usual.peak
    for _ in range(3):
        places = np.append(0, np.flatnonzero(rng.random(len(part)) < per_sample))
        heights = height * np.exp(rng.normal(0, 0.5, len(places)))
        _strike(part, places, heights, ringing(rng, usual.rate_hz, 0.001, 0.02), rng)


@_behaviour
def reciprocating(part: Wave, usual: Baseline, rng: Generator) -> None:
    """A piston's forces, and valves that close at fixed angles."""
    period = usual.rate_hz / _tone_hz(rng, usual, 3, 25)
    part += rng.uniform(0, 3) * usual.sigma * harmonics(rng, np.arange(len(part)) / period, rng.random(4) ** 2)
    for angle in rng.random(rng.integers(2, 5)):
        places = beats(rng, len(part), period, 0.002) + int(angle * period)
        places = places[places < len(part)]
        heights = log_uniform(rng, 1, 5) * usual.peak * rng.uniform(0.8, 1.2, len(places))
        _strike(part, places, heights, ringing(rng, usual.rate_hz, 0.001, 0.008), rng)


@_behaviour
def cutting(part: Wave, usual: Baseline, rng: Generator) -> None:
    rasp = unit_rms(convolved(rng.standard_normal(len(part)), ringing(rng, usual.rate_hz, 0.0004, 0.005)))
    gate = _gate(rng, usual, len(part), log_uniform(rng, 0.2, 4), log_uniform(rng, 1, 8), log_uniform(rng, 0.001, 0.1))
    part += log_uniform(rng, 1.5, 10) * usual.sigma * rasp * gate


@_behaviour
def milling(part: Wave, usual: Baseline, rng: Generator) -> None:
    turns = _tone_hz(rng, usual, 70, 1500) * usual.times(len(part))
    teeth = harmonics(rng, turns, [1, *(rng.random(5) ** 2 * log_uniform(rng, 0.05, 1.5))])
    depth = np.exp(rng.uniform(0.02, 0.4) * slow_noise(rng, len(part), log_uniform(rng, 0.3, 20) / usual.rate_hz))
    gate = _gate(rng, usual, len(part), log_uniform(rng, 0.4, 12), log_uniform(rng, 1, 8), log_uniform(rng, 0.003, 0.3))
    part += log_uniform(rng, 1.5, 60) * usual.sigma * teeth * depth * gate


@_behaviour
def air_blast(part: Wave, usual: Baseline, rng: Generator) -> None:
    """A valve opens, and its hiss dies away."""
    opened = np.zeros(len(part))
    opened[beats(rng, len(part), log_uniform(rng, 2, 12) * usual.rate_hz, 0.1)] = 1
    loudness = settling(opened, log_uniform(rng, 0.04, 0.5) * usual.rate_hz)
    low = rng.uniform(0.05, 0.3)
    hiss = band_noise(rng, len(part), low, rng.uniform(low + 0.1, 0.5), int(rng.integers(1, 4)))
    part += log_uniform(rng, 2, 12) * usual.sigma * loudness * hiss


@_behaviour
def load_steps(part: Wave, usual: Baseline, rng: Generator) -> None:
    gate = _gate(rng, usual, len(part), log_uniform(rng, 0.5, 15), log_uniform(rng, 2, 15), log_uniform(rng, 0.002, 1))
    part[:] = usual.mean + (part - usual.mean) * log_uniform(rng, 0.25, 15) ** gate


@_behaviour
def second_machine(part: Wave, usual: Baseline, rng: Generator) -> None:
    """Another drive on the same frame works in spells, beside the first or in its place."""
    gate = _gate(rng, usual, len(part), log_uniform(rng, 3, 20), log_uniform(rng, 3, 20), log_uniform(rng, 0.003, 0.5))
    other = log_uniform(rng, 0.3, 10) * usual.sigma * steady_vibration(rng, usual.rate_hz, len(part))
    part += gate * (other - rng.integers(2) * (part - usual.mean))


@_behaviour
def speed_changes(part: Wave, usual: Baseline, rng: Generator) -> None:
    gate = _gate(rng, usual, len(part), log_uniform(rng, 3, 20), log_uniform(rng, 3, 20), log_uniform(rng, 0.05, 3))
    speed = 1 - rng.uniform(0.05, 0.6) * gate
    finer = np.fft.irfft(np.fft.rfft(part - usual.mean), 4 * len(part)) * 4
    part[:] = usual.mean + np.interp(4 * np.cumsum(speed), np.arange(len(finer)), finer) * speed ** rng.uniform(0, 2)


@_behaviour
def resonance(part: Wave, usual: Baseline, rng: Generator) -> None:
    """A tone swells and fades as the speed passes through a natural frequency."""
    angle = 2 * np.pi * usual.times(len(part)) / log_uniform(rng, 2, 30)
    turns = np.cumsum(_tone_hz(rng, usual, 8, 2000) * (1 + 0.1 * np.sin(angle))) / usual.rate_hz
    part += log_uniform(rng, 2, 12) * usual.sigma * np.sin(2 * np.pi * turns) / np.hypot(1, 5 * np.sin(angle))


@_behaviour
def beating(part: Wave, usual: Baseline, rng: Generator) -> None:
    hz, angle = _tone_hz(rng, usual, 10, 500), 2 * np.pi * usual.times(len(part))
    pair = np.sin(hz * angle) + rng.uniform(0.4, 1) * np.sin((hz + log_uniform(rng, 0.1, 3)) * angle)
    part += log_uniform(rng, 1, 6) * usual.sigma * pair


@_behaviour
def start_and_stop(part: Wave, usual: Baseline, rng: Generator) -> None:
    stopped = _gate(rng, usual, len(part), log_uniform(rng, 2, 20), log_uniform(rng, 4, 20), log_uniform(rng, 0.02, 2))
    floor = log_uniform(rng, 0.005, 0.1) * usual.sigma * sloped_noise(rng, len(part), rng.random())
    part[:] = usual.mean + (part - usual.mean) * (1 - stopped) + floor


@_behaviour
def unbalance(part: Wave, usual: Baseline, rng: Generator) -> None:
    """At any speed, and often on a two-pole motor, which slips just under the mains frequency."""
    two_pole = rng.random() < 0.4 and usual.rate_hz > 300
    hz = rng.choice([50, 60]) * rng.uniform(0.97, 0.993) if two_pole else _tone_hz(rng, usual, 4, 200)
    heights = [1, *(rng.random(3) * log_uniform(rng, 0.01, 0.7))]
    part += log_uniform(rng, 1, 30) * usual.sigma * harmonics(rng, hz * usual.times(len(part)), heights)


@_behaviour
def stator_fault(part: Wave, usual: Baseline, rng: Generator) -> None:
    """Magnetic forces pull at exactly twice the mains frequency."""
    turns = min(rng.choice([100, 120]), 0.2 * usual.rate_hz) * usual.times(len(part))
    part += log_uniform(rng, 1, 8) * usual.sigma * harmonics(rng, turns, [1, *(0.5 * rng.random(4) ** 2)])


@_behaviour
def looseness(part: Wave, usual: Baseline, rng: Generator) -> None:
    """A loose foot or a rub: many harmonics of the shaft, and of half its speed."""
    hz = _tone_hz(rng, usual, 10, min(45, usual.rate_hz / 25))
    heights = rng.random(20) / np.arange(1, 21) ** rng.uniform(0, 1.2) * np.tile([rng.random() ** 2, 1], 10)
    part += log_uniform(rng, 1, 6) * usual.sigma * harmonics(rng, hz / 2 * usual.times(len(part)), heights)


@_behaviour
def pounding(part: Wave, usual: Baseline, rng: Generator) -> None:
    """A loose part lands on a soft seat once a turn. The pulses are smooth and one-sided, and hardly ring."""
    hz, orders = _tone_hz(rng, usual, 5, min(60, usual.rate_hz / 60)), np.arange(1, rng.integers(5, 17))
    spectrum = orders ** -rng.uniform(0, 1.2) * np.exp(1j * rng.normal(0, log_uniform(rng, 0.01, 0.6), len(orders)))
    turn = sign(rng) * unit_rms(np.fft.irfft(np.append(0, spectrum), 1 << 12))
    part += log_uniform(rng, 1, 8) * usual.sigma * turn[(hz * usual.times(len(part)) % 1 * len(turn)).astype(np.intp)]


@_behaviour
def rub(part: Wave, usual: Baseline, rng: Generator) -> None:
    """The rotor touches its casing once a turn, which cuts one side off its motion."""
    wave = np.sin(2 * np.pi * _tone_hz(rng, usual, 10, min(100, usual.rate_hz / 15)) * usual.times(len(part)))
    touched = np.minimum(wave, rng.uniform(-0.2, 0.7))
    part += sign(rng) * log_uniform(rng, 1, 5) * usual.sigma * unit_rms(touched - touched.mean())


@_behaviour
def gear_damage(part: Wave, usual: Baseline, rng: Generator) -> None:
    """The mesh tone, louder each time that the damaged teeth pass."""
    hz, times = _tone_hz(rng, usual, 200, 5000), usual.times(len(part))
    shaft = 2 * np.pi * hz / rng.integers(15, 90) * times
    loudness = 1 + rng.uniform(0, 3) * np.exp(log_uniform(rng, 1, 30) * (np.cos(shaft) - 1))
    mesh = harmonics(rng, hz * times + 0.1 * np.sin(shaft), [1, *(0.5 * rng.random(2) ** 2)])
    part += log_uniform(rng, 1, 6) * usual.sigma * unit_rms(loudness * mesh)


@_behaviour
def squeal(part: Wave, usual: Baseline, rng: Generator) -> None:
    """A dry bearing, a belt or a brake."""
    pitch = rng.uniform(0.03, 0.43) * (1 + log_uniform(rng, 1e-5, 0.01) * slow_noise(rng, len(part), 2 / usual.rate_hz))
    gate = _gate(rng, usual, len(part), log_uniform(rng, 0.5, 20), log_uniform(rng, 1, 8), log_uniform(rng, 0.005, 0.3))
    part += log_uniform(rng, 1.5, 15) * usual.sigma * np.sin(2 * np.pi * np.cumsum(pitch)) * gate


@_behaviour
def cavitation(part: Wave, usual: Baseline, rng: Generator) -> None:
    """A broad roar, steady or in gusts. Like all that a structure passes, it fades toward half the rate."""
    low = log_uniform(rng, 0.02, 0.25)
    roar = band_noise(rng, len(part), low, min(low + rng.uniform(0.05, 0.3), 0.42), int(rng.integers(1, 5)))
    gusts = np.exp(log_uniform(rng, 0.01, 0.7) * slow_noise(rng, len(part), log_uniform(rng, 1, 30) / usual.rate_hz))
    part += log_uniform(rng, 1, 8) * usual.sigma * unit_rms(convolved(roar * gusts, np.array([1, 0.4, -1, -0.4])))


@_behaviour
def sway(part: Wave, usual: Baseline, rng: Generator) -> None:
    """A tower, a soft mount or a vehicle's body rocks by millimetres. The unit is taken to be g."""
    hz, times = log_uniform(rng, 1, 8), usual.times(len(part))
    height = min(log_uniform(rng, 0.5, 6) * usual.sigma, log_uniform(rng, 0.001, 0.015) * 4.03 * hz**2)
    excited = 1 + rng.uniform(0, 0.6) * slow_noise(rng, len(part), hz / 5 / usual.rate_hz)
    part += sign(rng) * height * excited * np.sin(2 * np.pi * hz * times)


@_behaviour
def road(part: Wave, usual: Baseline, rng: Generator) -> None:
    """A vehicle drives over an uneven road. The unit is taken to be g."""
    roughness = np.exp(rng.uniform(0.2, 0.9) * slow_noise(rng, len(part), 0.5 / usual.rate_hz))
    body = band_noise(rng, len(part), 1 / usual.rate_hz, log_uniform(rng, 2, 15) / usual.rate_hz)
    part[:] = usual.mean + (part - usual.mean + min(log_uniform(rng, 0.3, 2) * usual.sigma, 0.06) * body) * roughness
