"""From the clean parts of recordings to a calibrated autoencoder in a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from agent.channel import Channel
from agent.config.detection import AutoencoderSettings
from agent.detection.autoencoder.outliers import OutlierFinder
from agent.detection.judged import Judged
from agent.detection.spans import runs
from agent.errors import RunError
from agent.messages.base import Message
from agent.storage import write_atomically
from agent.training.autoencoder.export import to_onnx
from agent.training.autoencoder.network import fit
from drivers.source import Samples

WINDOW = 64
MOST_WINDOWS = 1 << 15
FEWEST_WINDOWS = 256
MOST_SAMPLES = 1 << 22  # held for training: 16 MiB
EXCERPT_S, SHORTEST_EXCERPT = 2, 2048
HEADROOM = 1.3  # of the threshold over the largest error in clean data
HIGHEST_CALIBRATION = 2.5  # what would need more is an outlier in the training data


class CleanExcerpts:
    """An Observer that holds an even, bounded sample of running machines' clean data, with NaN where it was cut."""

    def __init__(self, seed: int) -> None:
        self.excerpts: list[Samples] = []
        self.seen = self.kept = 0  # samples
        self._rng = np.random.default_rng(seed)
        self._offered = 0
        self._pending: dict[Channel, Samples] = {}

    def on_judged(self, channel: Channel, judged: Judged) -> None:
        keep = judged.keep & (not judged.stopped)
        self.seen, self.kept = self.seen + len(keep), self.kept + int(keep.sum())
        clean = np.where(keep, judged.samples, np.float32(np.nan))
        pending = np.concatenate([self._pending.get(channel, clean[:0]), clean])
        length = _excerpt_length(channel)
        while len(pending) >= length:
            self._offer(pending[:length].copy(), channel)
            pending = pending[length:]
        self._pending[channel] = pending

    def on_message(self, channel: Channel, message: Message) -> None:
        pass

    def end_recording(self) -> None:
        for channel, pending in self._pending.items():
            self._offer(pending.copy(), channel)
        self._pending.clear()

    def _offer(self, excerpt: Samples, channel: Channel) -> None:
        if np.isfinite(excerpt).sum() < WINDOW:
            return
        self._offered += 1
        if len(self.excerpts) < MOST_SAMPLES // _excerpt_length(channel):
            self.excerpts.append(excerpt)
        elif (slot := self._rng.integers(self._offered)) < len(self.excerpts):  # reservoir sampling
            self.excerpts[slot] = excerpt


@dataclass(frozen=True)
class Trained:
    widths: list[int]  # of the window and the encoder's layers
    calibration: float
    faintest: float  # about the smallest single outlier that it finds, in standard deviations of the signal
    outliers: int  # that it finds in its own training data


def train(
    excerpts: Sequence[Samples],
    rate_hz: float,
    path: Path,
    seed: int = 0,
    window: int = WINDOW,
    advance: Callable[[int], object] = lambda steps: None,
) -> Trained:
    """Write a model to `path`. An older file there stays until the new one is whole."""
    rng = np.random.default_rng(seed)
    layers = fit(_draw_windows(excerpts, window, rng), rng, advance)
    with TemporaryDirectory() as folder:
        trial = AutoencoderSettings(model=Path(folder, path.name))
        trial.model.write_bytes(to_onnx(layers, rate_hz))
        wary = OutlierFinder(trial, rate_hz, sensitivity=HEADROOM)
        scores = [score for excerpt in excerpts for _, _, score in wary.find(excerpt, 0, len(excerpt))]
        calibration = max((score for score in scores if score <= HIGHEST_CALIBRATION), default=1.0)
        trial.model.write_bytes(model := to_onnx(layers, rate_hz, calibration))
        faintest = _faintest(OutlierFinder(trial, rate_hz), excerpts, window)
    write_atomically(path, model)
    widths = [len(layer.weights) for layer in layers[: len(layers) // 2 + 1]]
    return Trained(widths, calibration, faintest, sum(score > HEADROOM * calibration for score in scores))


def _excerpt_length(channel: Channel) -> int:
    return max(round(EXCERPT_S * channel.rate_hz), SHORTEST_EXCERPT)


def _draw_windows(excerpts: Sequence[Samples], window: int, rng: np.random.Generator) -> Samples:
    """Whole windows without a cut, from any place with the same chance."""
    parts = [each[a:b] for each in excerpts for a, b in runs(np.isfinite(each)) if b - a >= window]
    parts = [part for part in parts if part.min() < part.max()]
    firsts = np.cumsum([0] + [len(part) - window + 1 for part in parts])
    if firsts[-1] < FEWEST_WINDOWS:
        raise RunError(
            f"too little clean data to learn from: training needs {FEWEST_WINDOWS + window} good samples of a running "
            "machine in a row, and better ten seconds; `vibgate scan` shows what was cut"
        )
    picks = rng.choice(firsts[-1], min(firsts[-1], MOST_WINDOWS), replace=False)
    homes = np.searchsorted(firsts, picks, side="right") - 1
    return np.stack([parts[home][at : at + window] for home, at in zip(homes, picks - firsts[homes], strict=True)])


def _faintest(finder: OutlierFinder, excerpts: Sequence[Samples], window: int) -> float:
    """The smallest outlier that the model finds, scaled down from the score of a large one."""
    size, found = 10, []
    for excerpt in excerpts[:: 1 + len(excerpts) // 16]:
        start, end = max(runs(np.isfinite(excerpt)).tolist(), key=lambda span: span[1] - span[0], default=(0, 0))
        if end - start >= window:
            spoiled, at = excerpt.copy(), (start + end) // 2
            spoiled[at] += size * np.nanstd(excerpt)
            found.append(finder.score(spoiled, at, at + 1))
    return size / max(float(np.median(found or [0])), 1e-3)
