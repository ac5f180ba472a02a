"""What goes wrong between the machine and the samples, and can stay wrong: sensor, cable, amplifier and link.

Each function spoils all of `part` in place. A sensor fault's `cause` is what a technician would look for.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from drivers.simulation.waves import (
    Baseline,
    Wave,
    beats,
    convolved,
    filtered,
    harmonics,
    log_uniform,
    settling,
    sign,
    sloped_noise,
    slow_noise,
    spells,
    unit_rms,
)

Spoil = Callable[[Wave, Baseline, Generator], None]


@dataclass(frozen=True)
class SensorFault:
    cause: str
    spoil: Spoil


SENSOR_FAULTS: dict[str, SensorFault] = {}


def _fault(cause: str) -> Callable[[Spoil], Spoil]:
    def register(spoil: Spoil) -> Spoil:
        SENSOR_FAULTS[spoil.__name__] = SensorFault(cause, spoil)
        return spoil

    return register


def _mains_turns(count: int, usual: Baseline, rng: Generator) -> Wave:
    hz = rng.choice([50, 60]) + rng.uniform(-0.06, 0.06) + 0.01 * slow_noise(rng, count, 0.05 / usual.rate_hz)
    return np.cumsum(hz) / usual.rate_hz + rng.random()


def _hum(count: int, usual: Baseline, rng: Generator) -> Wave:
    heights = np.append(1, rng.random(10) ** 2 / np.arange(2, 12) ** rng.uniform(0.5, 1.5))
    return harmonics(rng, _mains_turns(count, usual, rng), heights)


@_fault("mains")
def ground_loop(part: Wave, usual: Baseline, rng: Generator) -> None:
    part += log_uniform(rng, 1, 10) * usual.sigma * _hum(len(part), usual, rng)


@_fault("mains")
def dimmer_buzz(part: Wave, usual: Baseline, rng: Generator) -> None:
    """A thyristor or a rectifier draws a short pulse of current in each half wave, or in every second one."""
    wave = np.cos(2 * np.pi * _mains_turns(len(part), usual, rng))
    pulses = np.maximum(wave, rng.choice([-1, 0])) ** (2 * rng.integers(3, 60) + 1)
    part += log_uniform(rng, 1.2, 6) * usual.sigma * unit_rms(pulses - pulses.mean())


@_fault("mains")
def open_cable(part: Wave, usual: Baseline, rng: Generator) -> None:
    hiss = log_uniform(rng, 0.01, 0.1) * sloped_noise(rng, len(part), rng.random())
    part[:] = usual.mean + usual.sigma * (log_uniform(rng, 0.2, 4) * _hum(len(part), usual, rng) + hiss)


@_fault("no_machine")
def dead_sensor(part: Wave, usual: Baseline, rng: Generator) -> None:
    part[:] = usual.mean + log_uniform(rng, 0.003, 0.3) * usual.sigma * rng.standard_normal(len(part))


@_fault("no_machine")
def detached_sensor(part: Wave, usual: Baseline, rng: Generator) -> None:
    """It hangs by its cable, and gives the amplifier's flicker noise with a little hum."""
    noise = sloped_noise(rng, len(part), rng.uniform(0, 1.5)) + rng.random() ** 3 * _hum(len(part), usual, rng)
    part[:] = usual.mean + log_uniform(rng, 0.003, 0.1) * usual.sigma * noise


@_fault("no_machine")
def floating_input(part: Wave, usual: Baseline, rng: Generator) -> None:
    """Hiss about as loud as the machine was, so that no level gives it away."""
    part[:] = usual.mean + log_uniform(rng, 0.3, 1.3) * usual.sigma * rng.standard_normal(len(part))


@_fault("chatter")
def chattering_contact(part: Wave, usual: Baseline, rng: Generator) -> None:
    broken_for = max(log_uniform(rng, 0.0005, 0.025) * usual.rate_hz, 4)
    broken = spells(rng, len(part), broken_for, broken_for * log_uniform(rng, 0.3, 4), 0.9)
    part[broken] = usual.mean + log_uniform(rng, 1e-4, 0.05) * usual.sigma * rng.standard_normal(broken.sum())


def _add_bias(part: Wave, usual: Baseline, rng: Generator, shape: Wave) -> None:
    part += sign(rng) * log_uniform(rng, 1.4, 20) * usual.sigma * shape


@_fault("bias")
def bias_step(part: Wave, usual: Baseline, rng: Generator) -> None:
    _add_bias(part, usual, rng, np.ones(len(part)))


@_fault("bias")
def bias_settling(part: Wave, usual: Baseline, rng: Generator) -> None:
    """After an overload or a break in its supply, an IEPE sensor's zero line comes back slowly."""
    _add_bias(part, usual, rng, 1.5 * np.exp(-rng.uniform(0.3, 3) * np.linspace(0, 1, len(part))))


@_fault("bias")
def thermal_transient(part: Wave, usual: Baseline, rng: Generator) -> None:
    _add_bias(part, usual, rng, 1.5 * np.sin(np.linspace(0.1, rng.uniform(1, 3), len(part))))


@_fault("bias")
def wandering_bias(part: Wave, usual: Baseline, rng: Generator) -> None:
    wander = unit_rms(slow_noise(rng, len(part), log_uniform(rng, 0.2, 3) / usual.rate_hz))
    part += max(log_uniform(rng, 2.5, 15) * usual.sigma, 0.3) * wander


@_fault("bias")
def crackling_contact(part: Wave, usual: Baseline, rng: Generator) -> None:
    """Each jolt of the bias settles through the input's high-pass."""
    jolts = np.zeros(len(part))
    places = beats(rng, len(part), max(usual.rate_hz / log_uniform(rng, 3, 80), 8), 1)
    jolts[places] = rng.standard_normal(len(places))
    _add_bias(part, usual, rng, unit_rms(settling(jolts, log_uniform(rng, 0.02, 0.8) * usual.rate_hz)))


@_fault("bias")
def popcorn_noise(part: Wave, usual: Baseline, rng: Generator) -> None:
    """A damaged amplifier's zero line jumps between two levels."""
    dwell = max(log_uniform(rng, 0.005, 0.5) * usual.rate_hz, 12)
    _add_bias(part, usual, rng, 2 * (spells(rng, len(part), dwell, dwell, 0.95) - rng.choice([0, 0.5])))


@_fault("bias")
def motorboating(part: Wave, usual: Baseline, rng: Generator) -> None:
    """A weak supply collapses and recovers, again and again."""
    _add_bias(part, usual, rng, 5 * ((log_uniform(rng, 0.5, 8) * usual.times(len(part)) + rng.random()) % 1 - 0.5))


def _overloaded(part: Wave, usual: Baseline, rng: Generator, least: float = 0.05) -> tuple[Wave, float]:
    """The swing in multiples of a range that many samples pass, and that range. The machine grew, or it shrank."""
    swing = part - usual.mean
    limit = float(np.quantile(np.abs(swing), 1 - log_uniform(rng, least, 0.6))) or usual.sigma
    return swing / limit, limit if rng.random() < 0.35 else log_uniform(rng, 0.8, 3) * usual.peak


@_fault("saturation")
def noisy_rails(part: Wave, usual: Baseline, rng: Generator) -> None:
    swing, rail = _overloaded(part, usual, rng)
    noise = log_uniform(rng, 1e-4, 0.05) * rng.standard_normal(len(part))
    part[:] = usual.mean + rail * (np.clip(swing, -1, rng.uniform(0.8, 1.2)) + noise)


@_fault("saturation")
def one_sided_clipping(part: Wave, usual: Baseline, rng: Generator) -> None:
    """The bias voltage has moved toward one rail."""
    (swing, rail), side = _overloaded(part, usual, rng, 0.15), sign(rng)
    limit, knee = rng.choice([1, rng.uniform(-0.5, 1)]), log_uniform(rng, 0.003, 0.3)
    part[:] = usual.mean + rail * side * (limit - knee * np.logaddexp(0, (limit - side * swing) / knee))


@_fault("saturation")
def soft_saturation(part: Wave, usual: Baseline, rng: Generator) -> None:
    swing, rail = _overloaded(part, usual, rng, 0.12)
    curves = np.tanh(swing), swing / np.hypot(1, swing), np.arctan(2 * swing) / 1.5, np.sin(np.clip(swing, -1.57, 1.57))
    part[:] = usual.mean + rail * curves[rng.integers(len(curves))]


@_fault("saturation")
def filtered_clipping(part: Wave, usual: Baseline, rng: Generator) -> None:
    """An amplifier clips, and the converter's filter then rounds the corners and makes them ripple."""
    swing, rail = _overloaded(part, usual, rng, 0.12)
    upper = 1 if rng.random() < 0.85 else np.inf
    analogue = np.clip(np.fft.irfft(np.fft.rfft(swing), 4 * len(part)) * 4, -1, upper) * sign(rng)
    edge = rng.uniform(0.1, 0.125)
    band_limited = filtered(analogue, np.array([edge - 0.02, edge + 0.02]), np.array([1.0, 0.0]))
    part[:] = usual.mean + rail * band_limited[::4]


@_fault("saturation")
def clipping_with_droop(part: Wave, usual: Baseline, rng: Generator) -> None:
    """A coupling capacitor after the clipping stage tilts the flat tops."""
    swing, rail = _overloaded(part, usual, rng, 0.1)
    clipped, samples = np.clip(swing, -rng.uniform(0.5, 1.5), 1), log_uniform(rng, 20, 2000)
    part[:] = usual.mean + rail * (clipped - settling(clipped, samples) / samples)


@_fault("saturation")
def slew_limiting(part: Wave, usual: Baseline, rng: Generator) -> None:
    """Too little current for a long cable: the voltage cannot follow the signal."""
    swing, level = (part - usual.mean) * log_uniform(rng, 1, 6), 0.0
    limit = float(np.quantile(np.abs(np.diff(swing)), rng.uniform(0.1, 0.5))) or usual.sigma
    followed = [level := min(max(value, level - limit), level + limit) for value in swing.tolist()]
    part[:] = usual.mean + np.array(followed)


@_fault("saturation")
def phase_reversal(part: Wave, usual: Baseline, rng: Generator) -> None:
    """An overdriven amplifier folds the peaks back."""
    swing, rail = _overloaded(part, usual, rng, 0.2)
    part[:] = usual.mean + rail * (np.abs((swing - 1) % 4 - 2) - 1)


@_fault("saturation")
def resting_on_a_rail(part: Wave, usual: Baseline, rng: Generator) -> None:
    """A slow, huge swing drives the sensor from rail to rail, or keeps it at one."""
    drive = rng.normal(0, 1) + log_uniform(rng, 0.7, 6) * slow_noise(rng, len(part), log_uniform(rng, 0.005, 0.1))
    if np.mean(np.abs(drive) > 1) < 0.2:
        drive /= np.quantile(np.abs(drive), 0.7)
    ripple = filtered(np.clip(drive, -1, 1), np.array([0.3, 0.45]), np.array([1, rng.uniform(0, 3)]))
    part[:] = usual.mean + log_uniform(rng, 1, 100) * usual.peak * (ripple + rng.normal(0, 0.003, len(part)))


@_fault("overflow")
def wrap_around(part: Wave, usual: Baseline, rng: Generator) -> None:
    swing, rail = _overloaded(part, usual, rng, 0.02)
    part[:] = usual.mean + rail * ((swing + 1) % 2 - 1)


@_fault("overflow")
def overflow_at_a_rail(part: Wave, usual: Baseline, rng: Generator) -> None:
    """The ripple on a saturated signal passes the largest integer."""
    drive = rng.uniform(0.3, 1.5) + rng.uniform(0.2, 1) * slow_noise(rng, len(part), log_uniform(rng, 0.003, 0.12))
    ripple = log_uniform(rng, 0.02, 0.2) * rng.standard_normal(len(part)) * np.clip(3 * drive - 1.5, 0.05, 1)
    level = np.clip(drive, -1, rng.uniform(0.85, 1)) + ripple
    level[np.argsort(level)[-3:]] = 1.01
    level[drive > rng.uniform(1.3, 3)] = 1.001
    part[:] = usual.mean + sign(rng) * log_uniform(rng, 1, 100) * usual.peak * ((level + 1) % 2 - 1)


def _garble(part: Wave, usual: Baseline, rng: Generator, change: Callable[[np.ndarray], np.ndarray]) -> None:
    """Apply `change` to the samples as 16-bit counts."""
    count = log_uniform(rng, 1.2, 30) * usual.peak / 32768
    counts = np.clip(np.round((part - usual.mean) / count), -32768, 32767).astype("<i2")
    part[:] = usual.mean + count * change(counts)


@_fault("garbled")
def byte_slip(part: Wave, usual: Baseline, rng: Generator) -> None:
    _garble(part, usual, rng, lambda counts: np.roll(counts.view(np.uint8), 1).view("<i2"))


@_fault("garbled")
def byte_swap(part: Wave, usual: Baseline, rng: Generator) -> None:
    _garble(part, usual, rng, lambda counts: counts.byteswap())


@_fault("garbled")
def lost_sign(part: Wave, usual: Baseline, rng: Generator) -> None:
    """Signed counts are read as unsigned, or their sign bit is lost."""
    as_unsigned = rng.random() < 0.5
    _garble(part, usual, rng, lambda counts: counts.view("<u2") if as_unsigned else np.abs(counts.astype(float)))


@_fault("garbled")
def bit_errors(part: Wave, usual: Baseline, rng: Generator) -> None:
    hit = np.append(
        rng.integers(len(part), size=6), np.flatnonzero(rng.random(len(part)) < log_uniform(rng, 2e-3, 0.2))
    )
    flips = np.zeros(len(part), "<u2")
    flips[hit] = 1 << rng.integers(rng.choice([8, 14]), 16, len(hit))
    _garble(part, usual, rng, lambda counts: counts ^ flips.view("<i2"))


@_fault("garbled")
def stuck_bit(part: Wave, usual: Baseline, rng: Generator) -> None:
    weight = log_uniform(rng, 0.6, 6) * usual.sigma
    zero = usual.mean + rng.choice([0, rng.uniform(-1, 1)]) * usual.sigma
    part += sign(rng) * weight * (np.floor((part - zero) / weight) % 2)


@_fault("garbled")
def lost_low_bits(part: Wave, usual: Baseline, rng: Generator) -> None:
    step = log_uniform(rng, 1.2, 4) * usual.sigma
    part[:] = usual.mean + step * np.floor((part - usual.mean) / step + rng.choice([0, 0.5]))


@_fault("garbled")
def interleaved_channels(part: Wave, usual: Baseline, rng: Generator) -> None:
    """A reader that has lost its place in the frame takes turns among the axes."""
    axes = rng.integers(2, 4)
    for axis in range(1, axes):
        other = np.roll(part, rng.integers(len(part)))[axis::axes] - usual.mean
        part[axis::axes] = usual.mean + sign(rng) * log_uniform(rng, 2, 30) * usual.sigma + rng.random() * other


@_fault("garbled")
def zero_filled_packets(part: Wave, usual: Baseline, rng: Generator) -> None:
    lost_for = log_uniform(rng, 1, 100)
    lost = spells(rng, len(part), lost_for, lost_for * log_uniform(rng, 1, 8), rng.choice([0, 0.8]))
    part[lost] = rng.choice([0, usual.mean])


@_fault("garbled")
def sign_and_magnitude(part: Wave, usual: Baseline, rng: Generator) -> None:
    """Two's complement is read as a sign and a magnitude."""
    _garble(part, usual, rng, lambda counts: np.where(counts < 0, -32768.0 - counts, counts))


@_fault("garbled")
def crossover_distortion(part: Wave, usual: Baseline, rng: Generator) -> None:
    """An amplifier that has lost its bias passes nothing near zero."""
    swing, dead = part - usual.mean, rng.uniform(0.4, 1.5) * float(part.std())
    part[:] = usual.mean + swing - np.clip(swing, -dead, dead) + rng.normal(0, 0.003 * dead, len(part))


@_fault("repeating")
def held_samples(part: Wave, usual: Baseline, rng: Generator) -> None:
    """The converter is read faster than it converts."""
    held = log_uniform(rng, 1.6, 30)
    fresh = rng.random(len(part)) < 1 / held if rng.random() < 0.4 else np.arange(len(part)) % round(held) == 0
    part[:] = part[np.maximum.accumulate(np.arange(len(part)) * fresh)]


@_fault("repeating")
def stale_buffer(part: Wave, usual: Baseline, rng: Generator) -> None:
    part[:] = np.resize(part[: round(log_uniform(rng, 2, min(len(part) / 3, usual.rate_hz)))], len(part))


@_fault("repeating")
def interpolated_samples(part: Wave, usual: Baseline, rng: Generator) -> None:
    """Most samples are lost, and a driver draws straight lines between the others."""
    places, every = np.arange(len(part)), round(log_uniform(rng, 3, 24))
    part[:] = np.interp(places, places[::every], part[::every])


def _add_noise(part: Wave, usual: Baseline, rng: Generator, noise: Wave) -> None:
    part += log_uniform(rng, 1.3, 10) * usual.sigma * unit_rms(noise - noise.mean())


@_fault("hiss")
def amplifier_hiss(part: Wave, usual: Baseline, rng: Generator) -> None:
    _add_noise(part, usual, rng, rng.standard_normal(len(part)))


@_fault("electrical")
def drive_switching(part: Wave, usual: Baseline, rng: Generator) -> None:
    """A square wave, whose duty a motor drive modulates."""
    turns = log_uniform(rng, max(0.003, 3 / len(part)), 0.23) * np.arange(len(part))
    duty = 0.5 + rng.choice([0, rng.uniform(0.1, 0.45)]) * np.sin(2 * np.pi * turns / rng.uniform(10, 200))
    _add_noise(part, usual, rng, (turns % 1 < duty).astype(float))


@_fault("electrical")
def switching_spikes(part: Wave, usual: Baseline, rng: Generator) -> None:
    """Each edge of a switched voltage couples into the cable as a needle."""
    needles, places = np.zeros(len(part)), beats(rng, len(part), log_uniform(rng, 8, min(400, len(part) / 6)), 0)
    needles[places] = rng.choice([-1, 1]) ** np.arange(len(places))
    _add_noise(part, usual, rng, settling(needles, log_uniform(rng, 0.1, 1.5)))


@_fault("electrical")
def radio_bursts(part: Wave, usual: Baseline, rng: Generator) -> None:
    """The amplifier rectifies a nearby transmitter's time slots."""
    turns = min(log_uniform(rng, 30, 500) / usual.rate_hz, 0.05) * np.arange(len(part))
    _add_noise(part, usual, rng, (turns % 1 < rng.uniform(0.08, 0.4)).astype(float))


@_fault("electrical")
def supply_ripple(part: Wave, usual: Baseline, rng: Generator) -> None:
    """A dried-out capacitor lets the rectifier's sawtooth through."""
    turns = min(rng.choice([100, 120]) / usual.rate_hz, 0.03) * np.arange(len(part))
    _add_noise(part, usual, rng, np.exp(-log_uniform(rng, 0.3, 20) * (turns % 1)))


@_fault("electrical")
def arcing(part: Wave, usual: Baseline, rng: Generator) -> None:
    """Brushes, a welder or static: needles of any height, at random."""
    sparks = rng.random(len(part)) < max(log_uniform(rng, 2e-3, 0.1), 8 / len(part))
    _add_noise(part, usual, rng, sparks * rng.standard_t(4, len(part)))


def _add_pulses(part: Wave, usual: Baseline, rng: Generator, shape: Wave) -> None:
    """A few each second, by a clock or at random."""
    period = max(min(usual.rate_hz / log_uniform(rng, 2, 40), len(part) / 4), 2 * len(shape))
    pulses, places = np.zeros(len(part)), beats(rng, len(part), period, rng.choice([0, 0.9]))
    signs = rng.choice([-1, 1], len(places) if rng.random() < 0.5 else 1)
    pulses[places] = signs * np.exp(rng.normal(0, rng.uniform(0, 0.4), len(places)))
    part += log_uniform(rng, 2, 15) * usual.peak * convolved(pulses, shape)


@_fault("electrical")
def static_discharges(part: Wave, usual: Baseline, rng: Generator) -> None:
    """A belt charges the housing. Each discharge leaks away through the input's resistance."""
    samples = max(log_uniform(rng, 0.0002, 0.005) * usual.rate_hz, 3)
    _add_pulses(part, usual, rng, np.exp(-np.arange(5 * samples) / samples))


@_fault("electrical")
def relay_pulses(part: Wave, usual: Baseline, rng: Generator) -> None:
    """A coil draws its current through the sensor's ground for a moment."""
    pulse = np.ones(max(round(log_uniform(rng, 0.0003, 0.01) * usual.rate_hz), 5))
    _add_pulses(part, usual, rng, np.append(pulse, rng.choice([0, 0, -1]) * pulse))


@_fault("electrical")
def filtered_needles(part: Wave, usual: Baseline, rng: Generator) -> None:
    """Behind the converter's filter, a needle ripples as much before its peak as after it."""
    _add_pulses(part, usual, rng, np.sinc(rng.uniform(0.75, 0.95) * (np.arange(-8, 9) + rng.random())) * np.hanning(17))


@_fault("electrical")
def oscillating_amplifier(part: Wave, usual: Baseline, rng: Generator) -> None:
    """It comes out next to half the rate, where a converter's filter lets no vibration through."""
    _add_noise(part, usual, rng, np.cos(2 * np.pi * rng.uniform(0.485, 0.5) * np.arange(len(part))))
