"""A machine with a press's strokes on it, for the benchmarks of speed."""

import numpy as np

from drivers.simulation.waves import ringing

STROKE_EVERY_S, STROKE_G = 2.5, 2.0


def with_strokes(steady, rate_hz, seed=0):
    samples, rng = steady.copy(), np.random.default_rng(seed)
    stroke = STROKE_G * ringing(rng, rate_hz, 0.005, 0.05)
    for at_s in np.arange(rng.uniform(0, STROKE_EVERY_S), len(samples) / rate_hz - 1, STROKE_EVERY_S):
        samples[int(at_s * rate_hz) :][: len(stroke)] += rng.uniform(0.75, 1.25) * stroke
    return samples
