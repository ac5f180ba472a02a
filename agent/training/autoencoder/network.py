"""A stacked denoising autoencoder in numpy: layer-wise pre-training, then fine-tuning."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drivers.source import Samples

PRETRAINING_STEPS, TUNING_STEPS = 500, 3000
STEPS = 2 * PRETRAINING_STEPS + TUNING_STEPS
BATCH = 256
STEPS_PER_REPORT = 100
LEARNING_RATE = 1e-3
CORRUPTION = 3.0  # the noise to remove, in multiples of the signal's own noise floor
LOWEST_FLOOR = 1e-3  # of a window's spread; float32 training cannot go much finer
FLOOR_QUANTILE = 0.05  # of the principal spreads; a lower one finds fainter outliers, and places them worse
TINY = 1e-30


@dataclass
class Layer:
    """`inputs @ weights + bias`, and then tanh(bend × that) / bend unless `bend` is zero."""

    weights: Samples
    bias: Samples
    bend: float

    def __call__(self, inputs: Samples) -> Samples:
        sums = inputs @ self.weights + self.bias
        return np.asarray(np.tanh(self.bend * sums) / self.bend if self.bend else sums)


def standardise(windows: Samples) -> Samples:
    """Take each window's offset and gain away, as the exported model does."""
    centred = windows - windows.mean(axis=1, keepdims=True, dtype=float)
    return (centred / np.sqrt((centred**2).mean(axis=1, keepdims=True) + TINY)).astype(np.float32)


def fit(windows: Samples, rng: np.random.Generator, advance: Callable[[int], object]) -> list[Layer]:
    """Two encoders and their two decoders, in the order that data passes them. `advance` is told of STEPS in all."""
    inputs = standardise(windows)
    length = inputs.shape[1]
    spreads = _principal_axes(inputs)[0]
    # The fewer the windows, the more of the smallest spreads are small only by chance.
    quantile = FLOOR_QUANTILE + 0.5 * math.sqrt(length / max(len(inputs), length))
    floor = max(float(np.quantile(spreads[:-1], quantile)), LOWEST_FLOOR)
    noise = CORRUPTION * floor
    # A code wide enough for all that stands above the noise floor, and no wider, or it would pass outliers too.
    code = int(np.clip((spreads > noise / 2).sum(), length // 16, length - length // 32))
    # The cleaner the signal, the less distortion and the less jitter of the weights it takes to hide an outlier.
    bend, rate = 0.8 * math.sqrt(floor / length), LEARNING_RATE * min(1.0, 3 * floor) * 64 / length

    encoders: list[Layer] = []
    decoders: list[Layer] = []
    codes = inputs
    for width in ((length + code) // 2, code):
        axes = _principal_axes(codes)[1][:, :width]
        pair = [Layer(axes.copy(), np.zeros(width, np.float32), bend)]
        pair.append(Layer(axes.T.copy(), np.zeros(len(axes), np.float32), bend if encoders else 0.0))
        _descend(pair, codes, noise, rate, PRETRAINING_STEPS, rng, advance)
        encoders, decoders, codes = [*encoders, pair[0]], [pair[1], *decoders], pair[0](codes)
    _descend(encoders + decoders, inputs, noise, rate, TUNING_STEPS, rng, advance)
    return encoders + decoders


def gradients(layers: list[Layer], inputs: Samples, targets: Samples) -> list[Samples]:
    """The gradients of half the squared error per window, by each layer's weights and bias in turn."""
    outputs = [inputs]
    for layer in layers:
        outputs.append(layer(outputs[-1]))
    slope = (outputs[-1] - targets) / len(inputs)
    found: list[Samples] = []
    for layer, before, after in zip(layers[::-1], outputs[-2::-1], outputs[::-1], strict=False):
        slope = slope * (1 - (layer.bend * after) ** 2)
        found = [before.T @ slope, slope.sum(axis=0), *found]
        slope = slope @ layer.weights.T
    return found


def _principal_axes(rows: Samples) -> tuple[Samples, Samples]:
    """Spreads and their directions (columns), largest first: the best linear autoencoder, and so the best start."""
    precise = rows.astype(float)
    powers, axes = np.linalg.eigh(precise.T @ precise / len(rows))
    return np.sqrt(powers[::-1].clip(0)).astype(np.float32), axes[:, ::-1].astype(np.float32)


def _descend(
    layers: list[Layer],
    clean: Samples,
    noise: float,
    rate: float,
    steps: int,
    rng: np.random.Generator,
    advance: Callable[[int], object],
) -> None:
    """Teach the layers to take noise off `clean`, by Adam with a falling rate."""
    parameters = [array for layer in layers for array in (layer.weights, layer.bias)]
    means = [np.zeros_like(array) for array in parameters]
    powers = [np.zeros_like(array) for array in parameters]
    for step in range(1, steps + 1):
        targets = clean[rng.integers(len(clean), size=BATCH)]
        noisy = targets + noise * rng.standard_normal(targets.shape, np.float32)
        pace = rate * (1 - step / steps) * math.sqrt(1 - 0.999**step) / (1 - 0.9**step)
        for array, mean, power, slope in zip(parameters, means, powers, gradients(layers, noisy, targets), strict=True):
            mean += 0.1 * (slope - mean)
            power += 0.001 * (slope**2 - power)
            array -= pace * mean / (np.sqrt(power) + 1e-12)
        if step % STEPS_PER_REPORT == 0:
            advance(STEPS_PER_REPORT)
