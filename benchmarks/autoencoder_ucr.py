"""The paper's experiment: outliers written into UCR series, one or five in a row."""

import math
from functools import partial
from pathlib import Path

import numpy as np

from agent.config.detection import AutoencoderSettings
from agent.detection.autoencoder.outliers import OutlierFinder
from agent.training.autoencoder.train import train
from benchmarks.harness import in_parallel

# Per data set: the length that is judged, and the paper's accuracy for one and for five outliers.
PAPER = {"Adiac": (176, 98.21, 92.86), "ChlorineConcentration": (166, 98.30, 85.45), "Mallat": (150, 95.90, 88.40)}
TRAINING_SHARE = 500 / 780  # the paper's, for Adiac
SIZES = 0.5, 1, 2, 4  # in standard deviations of a series
RUNS = 1, 5
MOST_SPLITS, ENOUGH_TESTS = 5, 500
RATE_HZ = 50  # a series has none; at this one it is its own whole context


def rows(folder: Path, scratch: Path) -> list[list[str]]:
    found = []
    for name, (length, *papers) in PAPER.items():
        with np.load(folder / f"{name}.npz") as file:
            series = np.concatenate([file[part] for part in ("train", "test") if part in file])
        crops = {name: 1}
        if pieces := series.shape[1] // length - 1:
            crops = {f"{name}, first {length} points": 1, f"{name}, all pieces of {length}": pieces + 1}
        for title, count in crops.items():
            splits = min(MOST_SPLITS, math.ceil(ENOUGH_TESTS / ((1 - TRAINING_SHARE) * len(series))))
            accuracy = np.mean(in_parallel(partial(_split, series, length, count, scratch), range(1, splits + 1)), 0)
            for run, paper, shares in zip(RUNS, papers, accuracy, strict=True):
                found.append([title, str(run), f"{paper:.2f}", *(f"{100 * share:.2f}" for share in shares)])
    return found


def _split(series: np.ndarray, length: int, pieces: int, scratch: Path, seed: int) -> list[list[float]]:
    """Accuracy by run and size. Each test series is judged once as it is and once with outliers."""
    rng = np.random.default_rng(seed)
    training, test = np.split(rng.permutation(series), [round(TRAINING_SHARE * len(series))])
    model = scratch / f"ucr-{seed}.onnx"
    train(list(training), RATE_HZ, model, seed, window=length)
    finder = OutlierFinder(AutoencoderSettings(model=model), RATE_HZ)
    test = test[:, : pieces * length].reshape(-1, length)
    quiet = np.mean([not finder.find(each, 0, length) for each in test])

    def placed(clean: np.ndarray, run: int, size: float) -> bool:
        spoiled, at = clean.copy(), rng.integers(length - run + 1)
        spoiled[at : at + run] += size * rng.choice([-1, 1])
        flagged = [index for start, end, _ in finder.find(spoiled, 0, length) for index in range(start, end)]
        return flagged == list(range(at, at + run))

    return [[(quiet + np.mean([placed(each, run, size) for each in test])) / 2 for size in SIZES] for run in RUNS]
