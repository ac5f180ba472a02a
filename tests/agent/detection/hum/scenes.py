"""A motor, the hum on its sensor's cable, and what the detector makes of both."""

import numpy as np

from agent.detection.judged import Judged
from agent.messages.detection import Hum, State
from tests.rigs.detection import detect, running

RATE = 1600
NAME_PLATE = 25.3, False  # 2 % above the shaft, whose second order stands 0.6 Hz below the grid


def times(seconds, rate=RATE):
    return np.arange(round(seconds * rate)) / rate


def motor(seconds, shaft_hz=24.7, rate=RATE, seed=1):
    return running(seconds, rate, seed, shaft_hz=shaft_hz)


def tones(seconds, hz, heights, rate=RATE):
    """`heights` are by harmonic, and `hz` may be given for each sample."""
    phase = 2 * np.pi * np.cumsum(np.broadcast_to(hz, round(seconds * rate))) / rate
    return sum(height * np.sin(order * phase + order**2) for order, height in heights.items())


def hum(seconds, since_s=0.0, until_s=np.inf, hz=50.02, heights=None, rate=RATE):
    t = times(seconds, rate)
    wave = tones(seconds, hz + 0.02 * np.sin(t / 4), heights or {1: 0.3, 3: 0.08, 5: 0.04}, rate)
    return wave * ((t >= since_s) & (t < until_s))


def watch(samples, rate=RATE, speed=NAME_PLATE, **settings):
    return detect(samples, rate, speed=speed, **settings)


def cleaned(outcome):
    return np.concatenate([piece.cleaned for piece in outcome.of(Judged)])


def spans_s(outcome, rate=RATE):
    """Of the hum events."""
    return [(each.start_sample / rate, each.end_sample / rate) for each in outcome.of(Hum) if each.state == "closed"]


def error(outcome, machine, rate=RATE):
    """The RMS by which the kept samples differ from the machine, over its own RMS, in the worst second."""
    wrong = np.where(outcome.cut, 0, cleaned(outcome) - machine)[: len(machine) // rate * rate]
    return np.sqrt((wrong.reshape(-1, rate) ** 2).mean(axis=1)).max() / machine.std()


def size_at(samples, hz, rate=RATE):
    """The height of a tone."""
    taper = np.hanning(len(samples))
    return 2 * abs((samples * taper) @ np.exp(2j * np.pi * hz * np.arange(len(samples)) / rate)) / taper.sum()


def last_state(outcome):
    return outcome.of(State)[-1]
