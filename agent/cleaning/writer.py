"""`scan --clean`: the judged samples as a float WAV file, with NaN where they were cut."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from agent.channel import Channel
from agent.cleaning.restorer import Restorer
from agent.config.root import Config
from agent.detection.autoencoder.model import Autoencoder
from agent.detection.judged import Judged
from agent.errors import RunError
from agent.float_wav import FloatWav
from agent.messages.base import Message
from drivers.source import Samples

log = logging.getLogger(__name__)


class CleanWriter:
    """An Observer. It works on copies, so that what it restores cannot reach a summary."""

    def __init__(self, path: Path, channel_names: Sequence[str], config: Config, restore: bool) -> None:
        settings = config.detection.autoencoder
        self._model = Autoencoder(settings.model) if restore and settings else None
        self._path, self._names, self._restore = path, list(channel_names), restore
        self._restorers: dict[int, Restorer] = {}
        self._rate_hz = 0.0
        self._cut = self._left = 0  # samples
        if path.exists() and not path.is_file():
            raise RunError(f"cannot write {path}: it is not a regular file")
        self._draft = path.with_name(f"{path.name}.part")
        try:
            self._file = self._draft.open("w+b")
        except OSError as error:
            raise RunError(f"cannot write {path}: {error.strerror}") from error
        self._wav = FloatWav(self._file, len(self._names))

    def on_judged(self, channel: Channel, judged: Judged) -> None:
        column, self._rate_hz = self._names.index(channel.name), channel.rate_hz
        samples = np.where(judged.keep, judged.samples, np.float32(np.nan))
        self._cut += int(np.isnan(samples).sum())
        if self._restore:
            if column not in self._restorers:
                self._restorers[column] = Restorer(channel.rate_hz, self._model)
            samples = self._restorers[column].push(samples)
        self._write(column, samples)

    def on_message(self, channel: Channel, message: Message) -> None:
        pass

    def close(self) -> None:
        """Put the file in place. If nothing was judged, an older file of that name stays as it is."""
        try:
            with self._file:
                if not self._rate_hz:
                    return
                for column, restorer in self._restorers.items():
                    self._write(column, restorer.finish())
                self._wav.finish(round(self._rate_hz))
            self._draft.replace(self._path)
        finally:
            self._draft.unlink(missing_ok=True)
        restored = f", {self._cut - self._left} of them restored" if self._restore else ""
        log.info("wrote %s: %d samples cut%s", self._path, self._cut, restored)
        if not math.isclose(self._rate_hz, round(self._rate_hz), rel_tol=1e-4):
            log.warning("%s: WAV holds only whole rates; the true one is %g Hz", self._path, self._rate_hz)

    def _write(self, column: int, samples: Samples) -> None:
        self._left += int(np.isnan(samples).sum())
        try:
            self._wav.append(column, samples)
        except OSError as error:
            self._rate_hz = 0.0  # a file with a hole is never put in place
            raise RunError(f"cannot write {self._path}: {error.strerror}") from error
