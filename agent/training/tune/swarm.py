"""Particle swarm search for the highest point of a function on the unit cube.

>>> best = search(lambda x, _: -abs(x[0] - 0.3), [[0.9]], np.random.default_rng(0), particles=8, rounds=20)
>>> round(float(best[0]), 1)
0.3
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Position = NDArray[np.float64]
# Takes a position and the value that it must beat. Once it is sure not to, it may return any value up to that one.
Fitness = Callable[[Position, float], float]

INERTIA, PULL = 0.6, 1.5
TOP_SPEED = 0.4


def search(fitness: Fitness, starts: ArrayLike, rng: np.random.Generator, particles: int, rounds: int) -> Position:
    """The first particles begin at `starts`. Of equals, the one that began earliest in that order wins."""
    starts = np.asarray(starts, float)
    shape = particles - len(starts), starts.shape[1]
    # One in each stripe of each axis, as chance would leave a small swarm's start with holes.
    spread = (rng.random(shape).argsort(axis=0) + rng.random(shape)) / shape[0]
    positions = np.concatenate([starts, spread])
    speeds = rng.uniform(-TOP_SPEED, TOP_SPEED, positions.shape) / 2
    bests, values = positions.copy(), np.full(particles, -np.inf)
    for _ in range(rounds):
        for particle, position in enumerate(positions):
            value = fitness(position, values[particle])
            if value > values[particle]:
                bests[particle], values[particle] = position, value
        own, shared = PULL * rng.random((2, *positions.shape))
        speeds = INERTIA * speeds + own * (bests - positions) + shared * (bests[values.argmax()] - positions)
        speeds = speeds.clip(-TOP_SPEED, TOP_SPEED)
        speeds[(positions + speeds < 0) | (positions + speeds > 1)] *= -0.5  # bounce, or they gather on the walls
        positions = (positions + speeds).clip(0, 1)
    return bests[values.argmax()]
