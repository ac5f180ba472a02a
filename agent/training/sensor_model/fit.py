"""Fits the classifier's network with Adam, in numpy."""

import itertools
from collections.abc import Sequence

import numpy as np

from agent.detection.sensor.classifier import CAUSES, standardised
from agent.training.sensor_model.examples import Example

HIDDEN = (128, 64)
EPOCHS, BATCH = 30, 256
STEP, DECAY = 3e-3, 0.05
INPUT_NOISE = 0.15  # real machines differ from simulated ones in small ways, which must not matter
DROPPED_INPUTS = 0.05
MACHINE_WEIGHT = 2.0  # cutting a machine is worse than missing a fault


def fit(examples: Sequence[Example], seed: int, epochs: int = EPOCHS) -> dict[str, np.ndarray]:
    """The arrays of a `Network`."""
    rng = np.random.default_rng(seed)
    rows, causes = np.array([each.inputs for each in examples], np.float32), np.array([each.cause for each in examples])
    centre, spread = np.nanmean(rows, axis=0), np.nanstd(rows, axis=0) + 1e-6
    values = standardised(rows, centre, spread)
    parameters = []
    for wide, narrow in itertools.pairwise((rows.shape[1], *HIDDEN, len(CAUSES))):
        parameters += [rng.standard_normal((wide, narrow), np.float32) * (2 / wide) ** 0.5, np.zeros(narrow, "f4")]
    means, squares = [np.zeros_like(each) for each in parameters], [np.zeros_like(each) for each in parameters]
    batches = epochs * len(rows) // BATCH
    for done in range(batches):
        chosen = rng.integers(len(rows), size=BATCH)
        chance = rng.random((BATCH, rows.shape[1]), np.float32)
        noise = np.roll(chance - 0.5, 1, axis=0) * (INPUT_NOISE * 12**0.5)
        gradients = _gradients(parameters, (values[chosen] + noise) * (chance > DROPPED_INPUTS), causes[chosen])
        step = STEP * min((done + 1) / 200, 1) * (1 - done / batches)
        for parameter, gradient, mean, square in zip(parameters, gradients, means, squares, strict=True):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient * gradient - square)
            parameter -= step * (mean / (np.sqrt(square) + 1e-7) + DECAY * parameter)
    arrays = {"centre": centre.astype(np.float32), "spread": spread.astype(np.float32)}
    for layer, (weights, offsets) in enumerate(zip(parameters[::2], parameters[1::2], strict=True)):
        arrays |= {f"weights{layer}": weights.astype(np.float16), f"offsets{layer}": offsets}
    return arrays


def _gradients(parameters: list[np.ndarray], values: np.ndarray, causes: np.ndarray) -> list[np.ndarray]:
    """Of the weighted cross-entropy, by back-propagation."""
    layers = [values]
    for weights, offsets in zip(parameters[:-2:2], parameters[1:-2:2], strict=True):
        layers.append(np.maximum(layers[-1] @ weights + offsets, 0))
    scores = layers[-1] @ parameters[-2] + parameters[-1]
    error = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -20))
    error /= error.sum(axis=1, keepdims=True)
    error[np.arange(len(causes)), causes] -= 1
    error *= (np.where(causes == 0, MACHINE_WEIGHT, 1) / len(causes))[:, None].astype(np.float32)
    gradients: list[np.ndarray] = []
    for layer, weights in zip(layers[::-1], parameters[-2::-2], strict=True):
        gradients = [layer.T @ error, error.sum(axis=0), *gradients]
        if layer is not values:
            error = (error @ weights.T) * (layer > 0)
    return gradients
