"""`scan --clean`: the judged samples as a float WAV file, with hum subtracted and NaN where they were cut."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self

import numpy as np

from agent.channel import Channel
from agent.cleaning.restorer import Restorer
from agent.config.root import Config
from agent.detection.autoencoder.model import Autoencoder
from agent.detection.judged import Judged
from agent.errors import RunError
from agent.float_wav import FloatWav
from agent.messages.base import Message
from agent.storage import open_atomically
from drivers.source import Samples

log = logging.getLogger(__name__)


class _Discarded(Exception):
    """Ends the atomic write without putting the file in place."""


class CleanWriter:
    """An Observer, for a `with` block. Only `finish` puts the file in place.

    It works on copies, so that what it restores cannot reach a summary.
    """

    def __init__(self, path: Path, channel_names: Sequence[str], config: Config, restore: bool) -> None:
        self._path, self._names, self._config, self._restore = path, list(channel_names), config, restore
        self._restorers: dict[int, Restorer] = {}
        self._rate_hz = 0.0
        self._cut = self._left = 0  # samples
        self._draft = ExitStack()

    def __enter__(self) -> Self:
        with self._writing():
            self._wav = FloatWav(self._draft.enter_context(open_atomically(self._path)), len(self._names))
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(_Discarded, OSError), self._draft:
            raise _Discarded

    def on_judged(self, channel: Channel, judged: Judged) -> None:
        column, self._rate_hz = self._names.index(channel.name), channel.rate_hz
        samples = np.where(judged.keep, judged.cleaned, np.float32(np.nan))
        self._cut += int(np.isnan(samples).sum())
        if self._restore:
            if column not in self._restorers:
                settings = self._config.detection_for(channel.name).autoencoder
                self._restorers[column] = Restorer(channel.rate_hz, Autoencoder(settings.model) if settings else None)
            samples = self._restorers[column].push(samples)
        self._write(column, samples)

    def on_message(self, channel: Channel, message: Message) -> None:
        pass

    def finish(self) -> None:
        """If nothing was judged, an older file of that name stays as it is."""
        if not self._rate_hz:
            return
        for column, restorer in self._restorers.items():
            self._write(column, restorer.finish())
        with self._writing():
            self._wav.finish(round(self._rate_hz))
            self._draft.close()
        restored = f", {self._cut - self._left} of them restored" if self._restore else ""
        log.info("wrote %s: %d samples cut%s", self._path, self._cut, restored)
        if not math.isclose(self._rate_hz, round(self._rate_hz), rel_tol=1e-4):
            log.warning("%s: WAV holds only whole rates; the true one is %g Hz", self._path, self._rate_hz)

    def _write(self, column: int, samples: Samples) -> None:
        self._left += int(np.isnan(samples).sum())
        with self._writing():
            self._wav.append(column, samples)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(f"cannot write {self._path}: {error.strerror}") from error
