"""Machines that the default settings do not suit."""

import numpy as np

from drivers.simulation.machine import Machine


def hissing(rate, seconds, seed=0):
    """Under so much white noise that it is hard to tell when only noise is left."""
    samples = Machine(rate, seed).take(seconds * rate)
    return samples + np.random.default_rng(seed + 1).normal(0, 1.5 * samples.std(), len(samples)).astype(np.float32)


def surging(rate, seconds, seed=0):
    """Now and then it runs rough for a moment, as a pump does when it draws air."""
    samples, rng = Machine(rate, seed).take(seconds * rate), np.random.default_rng(seed + 1)
    sigma = samples.std()
    for part in now_and_then(samples, rate, rate // 8, rng):
        part += rng.normal(0, sigma, len(part))
    return samples


def now_and_then(samples, rate, length, rng):
    """Views of `length` samples, one every 2 to 5 s."""
    starts = np.cumsum(rng.uniform(2, 5, len(samples) // rate) * rate).astype(int)
    return [samples[start : start + length] for start in starts if start + length < len(samples)]
