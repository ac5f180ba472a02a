"""Names the cause of a stretch's measures: the machine, or one of the ways in which a sensor's signal breaks.

It is a small neural network, trained on the project's simulator alone by `python -m agent.training.sensor_model`.
It knows nothing of the mains, which mains.py tests exactly, nor of how a stretch began.
"""

import math
from functools import cache
from pathlib import Path

import numpy as np

from agent.detection.sensor.measures import Measures, compare

CAUSES = (
    "machine",
    "no_machine",
    "chatter",
    "bias",
    "saturation",
    "overflow",
    "garbled",
    "repeating",
    "electrical",
    "hiss",
)
WEIGHTS = Path(__file__).with_name("weights.npz")
WIDEST = 4.0  # standard deviations of the training set: the network has seen too little beyond them


def inputs(now: Measures, usual: Measures | None, rate_hz: float, in_g: bool) -> np.ndarray:
    """One row for the network. NaN stands for what is not known."""
    slow_rms = float(np.sqrt(np.mean((now.slow - (usual or now).levels[0]) ** 2)))
    context = [math.log(now.count), math.log(rate_hz), usual is not None, in_g]
    slow_g = math.log(min(slow_rms, 10) + 0.01) if in_g else math.nan
    relative = np.concatenate([now.values - (usual or now).values, compare(now, usual or now)])
    return np.concatenate([context, [slow_g], now.values, relative if usual else relative * math.nan])


class Network:
    def __init__(self, arrays: dict[str, np.ndarray]) -> None:
        self._centre, self._spread = arrays["centre"], arrays["spread"]
        layers = range(sum(name.startswith("weights") for name in arrays))
        self._layers = [(arrays[f"weights{n}"].astype(np.float32), arrays[f"offsets{n}"]) for n in layers]

    def chances(self, rows: np.ndarray) -> np.ndarray:
        """For each row, the chance of each of the CAUSES."""
        values = standardised(rows, self._centre, self._spread)
        for weights, offsets in self._layers[:-1]:
            values = np.maximum(values @ weights + offsets, 0)
        values = values @ self._layers[-1][0] + self._layers[-1][1]
        odds = np.exp(values - values.max(axis=-1, keepdims=True))
        return odds / odds.sum(axis=-1, keepdims=True)


def standardised(rows: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    values = np.clip((rows - centre) / spread, -WIDEST, WIDEST).astype(np.float32)
    values[np.isnan(values)] = 0
    return values


@cache
def shipped_network() -> Network:
    with np.load(WEIGHTS, allow_pickle=False) as arrays:
        return Network(dict(arrays))
