"""Runs a Summariser, with or without a tacho, on signals whose tones the test knows."""

import msgspec
import numpy as np

from agent.condition.summariser import Summariser
from agent.condition.tacho import Tacho
from agent.config.condition import MachineSettings, SummarySettings
from agent.detection.judged import Judged

RATE = 6400
BEARING = {"balls": 9, "ball_mm": 7.94, "pitch_mm": 39.04}
OUTER_RACE, INNER_RACE = 3.5848, 5.4152


def steady(hz, seconds, rate=RATE):
    """The speed at each sample."""
    return np.full(round(seconds * rate), float(hz))


def tone(hz, mm_s, rate=RATE):
    """In g. It keeps its RMS velocity while its frequency `hz`, one for each sample, changes."""
    return np.sqrt(2) * mm_s * 2 * np.pi * hz / 9806.65 * np.sin(2 * np.pi * np.cumsum(hz) / rate + hz[0])


def orders(shaft_hz, levels, noise_g=0.02, rate=RATE):
    noise = np.random.default_rng(0).normal(1, noise_g, len(shaft_hz))
    return noise + sum(tone(order * shaft_hz, mm_s, rate) for order, mm_s in levels.items())


def strikes(shaft_hz, order, swell=0.0):
    """The impacts of a defect, which `swell` makes harder once a turn."""
    turns, steps = np.cumsum(shaft_hz) / RATE, np.arange(48)
    force = np.diff(np.floor(turns * order), prepend=0) * (1 + swell * np.cos(2 * np.pi * turns))
    return 0.3 * np.convolve(force, np.diff(np.exp(-steps / 8) * np.cos(2.2 * steps), prepend=0))[: len(force)]


def analyses(samples, rate=RATE, *, interval_s=None, keep=None, hum=None, pulses=None, mains_hz=None, **machine):
    """One snapshot, or a stream with `interval_s`. The tacho is two seconds ahead, as it is of the detector."""
    unit, settings = machine.pop("unit", "g"), msgspec.convert(machine, MachineSettings)
    summariser = Summariser(SummarySettings(interval_s or 10), settings, rate, unit)
    summariser.mains_hz, samples = mains_hz, np.asarray(samples, np.float32)
    keep = np.isfinite(samples) if keep is None else keep
    parts = [slice(at, at + 2 * rate) for at in range(0, len(samples), 2 * rate)]
    pieces = [Judged(p.start, samples[p], keep[p], hum=None if hum is None else hum[p]) for p in parts]
    if tacho := settings.tacho and Tacho(rate, settings.tacho.pulses):
        summariser.follow_shaft(tacho.turns_at)
    if not interval_s:
        if tacho:
            tacho.push_snapshot(pulses)
        return [summariser.analyse(period) for period in summariser.push_snapshot(pieces)]
    found, timed, tick = [], 0, rate // 4
    for piece in pieces:
        while tacho and timed < min(piece.end + 2 * rate, len(samples)):
            tacho.push(pulses[timed : timed + tick], [samples[timed : timed + tick]])
            timed += tick
        found += [summariser.analyse(period) for period in summariser.push(piece)]
    return found


def analysis(samples, rate=RATE, **how):
    (only,) = analyses(samples, rate, **how)
    return only
