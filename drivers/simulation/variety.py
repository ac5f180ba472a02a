"""Machines and sensors of every sort, drawn at random, for training and for measuring the detector."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from drivers.simulation.waves import (
    Wave,
    band_noise,
    beats,
    convolved,
    filtered,
    harmonics,
    log_uniform,
    ringing,
    slow_noise,
    unit_rms,
)

RESPONSE_SAMPLES = 2048


def steady_vibration(rng: Generator, rate_hz: float, count: int) -> Wave:
    """A machine at constant speed, of unit RMS: some mix of flow noise, shaft and gear tones, and impacts."""
    shaft = log_uniform(rng, min(4, rate_hz / 40), min(250, rate_hz / 5)) / rate_hz
    turns = np.cumsum(shaft * (1 + log_uniform(rng, 1e-5, 3e-3) * slow_noise(rng, count, 1 / rate_hz)))
    response = _structure(rng)
    swell = np.exp(log_uniform(rng, 0.01, 0.4) * slow_noise(rng, count, log_uniform(rng, 0.3, 12) / rate_hz))
    wave = unit_rms(convolved(rng.standard_normal(count) * swell, response))
    if rng.random() < 0.6:  # a forest of lines, shaped by the same structure
        orders = np.arange(1, min(int(0.48 / shaft), 600) + 1)
        force = harmonics(rng, turns, np.exp(rng.normal(0, rng.uniform(0.5, 2), len(orders))))
        wave += log_uniform(rng, 0.3, 5) * unit_rms(convolved(force, response))
    if rng.random() < 0.55:  # unbalance, misalignment, or the teeth of a gear or a cutter
        order = 1 if rng.random() < 0.5 else rng.integers(1, max(int(0.45 / shaft), 2))
        heights = rng.random(rng.integers(1, 7)) ** 2 * log_uniform(rng, 0.03, 1)
        heights[0] = 1
        wave += log_uniform(rng, 0.2, 12) * harmonics(rng, order * turns, heights) * swell ** rng.random()
    if rng.random() < 0.45:  # a damaged bearing, whose impacts pass through the load zone
        force, places = np.zeros(count), beats(rng, count, max(1 / (shaft * log_uniform(rng, 0.4, 8)), 4), 0.015)
        loaded = np.exp(rng.uniform(0, 2) * np.cos(2 * np.pi * turns[places]))
        force[places] = loaded * np.exp(rng.normal(0, rng.uniform(0.05, 0.7), len(places)))
        wave = unit_rms(wave) + log_uniform(rng, 0.3, 6) * unit_rms(convolved(force, _structure(rng)))
    if rng.random() < 0.25:  # the foundation
        corner = min(log_uniform(rng, 5, 60) / rate_hz, 0.1)
        wave = unit_rms(wave) + log_uniform(rng, 0.1, 1.5) * band_noise(rng, count, corner / 2, corner)
    return unit_rms(wave)


def polled_vibration(rng: Generator, rate_hz: float, count: int) -> Wave:
    """What a program gets that polls a sensor with no filter, of unit RMS.

    Faster vibration folds into the band, so an impact is a single tall sample. The polls may come unevenly. A tone
    then keeps its height and its two-horned histogram, but its spectrum grows as broad as a clipped signal's.
    """
    finer = int(rng.integers(4, 17))
    pauses = 1 + rng.choice([0, 1, 1, 1]) * log_uniform(rng, 0.01, 0.5) * rng.standard_normal(count)
    pauses += rng.choice([0, 1]) * (rng.random(count) < log_uniform(rng, 0.005, 0.2)) * rng.uniform(0.3, 2)
    times = np.cumsum(pauses) if rng.random() < 0.7 else np.arange(count) + pauses
    times = np.maximum.accumulate(times - times.min())
    fine = steady_vibration(rng, finer * rate_hz, int(finer * times[-1]) + 2)
    wave = unit_rms(np.interp(finer * times, np.arange(len(fine)), fine))
    if rng.random() < 0.6:  # a small motor's unbalance, or those of several rotors
        pitch, height = log_uniform(rng, 0.04, 0.9), log_uniform(rng, 1.5, 80)
        for rotor in range(rng.choice([1, 1, 1, 2, 4])):
            speed = 1 + log_uniform(rng, 1e-4, 0.1) * slow_noise(rng, count, 1 / rate_hz) + rotor * rng.normal(0, 0.05)
            turns = pitch * np.cumsum(speed * np.diff(times, prepend=0))
            heights = [1, *(rng.random(2) * log_uniform(rng, 0.005, 0.4))]
            wave += height * rng.uniform(0.1, 1) ** min(rotor, 1) * harmonics(rng, turns, heights)
    return unit_rms(wave)


def generated_signal(rng: Generator, rate_hz: float, count: int) -> Wave:
    """What a shaker or a program gives, of unit RMS: exact tones, white noise and identical impacts, in any mix."""
    steps, wave = np.arange(count), np.zeros(count)
    for _ in range(rng.choice([0, 1, 1, 1, 2, 3, 5])):
        pitch = 1 / rng.integers(3, 50) if rng.random() < 0.3 else log_uniform(rng, min(1.5 / rate_hz, 0.1), 0.45)
        wave += log_uniform(rng, 0.1, 1) * np.sin(2 * np.pi * (pitch * steps + rng.random()))
    if rng.random() < 0.25:
        force = np.zeros(count)
        force[beats(rng, count, max(rate_hz / log_uniform(rng, 5, 300), 12), 0)] = 1
        wave += log_uniform(rng, 0.1, 2) * unit_rms(convolved(force, ringing(rng, rate_hz, 0.0003, 0.005)))
    noise = log_uniform(rng, 1e-3, 2) if rng.random() < 0.85 else 1e-7
    return unit_rms(wave + noise * rng.standard_normal(count))


def _structure(rng: Generator) -> Wave:
    """The impulse response of a housing: many modes, which may lie in a small part of the sensor's band."""
    modes = rng.integers(2, 40)
    top = 0.5 if rng.random() < 0.7 else log_uniform(rng, 0.05, 0.5)
    centres, damping = rng.uniform(0.01, 1, (modes, 1)) * top, log_uniform(rng, 0.008, 0.15)
    ratios = np.fft.rfftfreq(RESPONSE_SAMPLES) / centres
    widths = damping * np.exp(rng.normal(0, 0.6, (modes, 1)))
    weights = np.exp(rng.normal(0, rng.uniform(0.3, 2), (modes, 1))) * rng.choice([-1, 1], (modes, 1))
    poles = 1 - ratios**2 + 2j * widths * ratios
    return np.fft.irfft((weights * widths * (1j * ratios) ** rng.integers(3) / poles).sum(axis=0))


@dataclass(frozen=True)
class SensorModel:
    """A working sensor with its converter. Sizes are in the samples' unit."""

    cutoff: float | None  # of the anti-alias filter, in cycles per sample
    order: int
    noise: float
    step: float | None
    offset: float

    @classmethod
    def drawn(cls, rng: Generator, sigma: float) -> "SensorModel":
        """For a machine of `sigma` g RMS: a DAQ card behind an IEPE sensor, or a MEMS chip that feels gravity."""
        if rng.random() < 0.55:
            cutoff, offset = rng.uniform(0.38, 0.48), sigma * rng.normal(0, 0.2)
            noise = log_uniform(rng, 2e-4, 0.03) if rng.random() < 0.85 else rng.uniform(0.1, 1.3)
            return cls(cutoff, int(rng.integers(15, 70)), sigma * noise, None, offset)
        step = sigma * (log_uniform(rng, 0.003, 0.7) if rng.random() < 0.93 else rng.uniform(0.7, 4))
        noise = max(sigma * log_uniform(rng, 0.01, 1.0), min(step / 3, sigma / 2))
        gentle = rng.uniform(0.2, 0.5) if rng.random() < 0.5 else None
        return cls(gentle, int(rng.integers(1, 6)), noise, step if rng.random() < 0.8 else None, rng.uniform(-1, 1))

    @classmethod
    def ideal(cls, rng: Generator, sigma: float) -> "SensorModel":
        """With no filter and next to no noise. It may round."""
        step = sigma * log_uniform(rng, 1e-4, 0.2) if rng.random() < 0.4 else None
        return cls(None, 0, sigma * 1e-7, step, float(rng.integers(2)))

    def band_limited(self, wave: Wave) -> Wave:
        if self.cutoff is None:
            return wave
        frequencies = np.linspace(0, 0.5, 256)
        return filtered(wave, frequencies, 1 / np.sqrt(1 + (frequencies / self.cutoff) ** (2 * self.order)))

    def read(self, wave: Wave, rng: Generator) -> Wave:
        samples = wave + self.offset + self.noise * rng.standard_normal(len(wave))
        return samples if self.step is None else np.round(samples / self.step) * self.step
