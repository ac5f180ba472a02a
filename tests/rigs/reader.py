"""A source, built from its config and read on a thread as the service reads it."""

import logging
import threading
from contextlib import contextmanager

import msgspec
import numpy as np

from agent.config.loader import load_config
from drivers.source import SourceError
from tests.rigs.waiting import PATIENCE_S, wait_until


def build(settings, **sections):
    sections["sources"] = [settings]
    config = load_config(None, [f"{key}={msgspec.json.encode(value).decode()}" for key, value in sections.items()])
    return config.sources[0].build(config.mqtt)


def ramp(start, count, channels=2):
    """What the fake devices measure: exact in float32, and different for each channel and nearby frame."""
    return ((np.arange(start, start + count)[:, None] % 1000 + 1000 * np.arange(channels) + 1) / 4096).astype("f4")


@contextmanager
def subscribing():
    """Waits, at its end, until a subscription that was started within it is granted."""
    granted, logger = threading.Event(), logging.getLogger("drivers.broker.subscription")
    handler = logging.Handler()
    handler.emit = lambda record: record.getMessage().startswith("subscribed") and granted.set()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
        assert granted.wait(PATIENCE_S), "no subscription"
    finally:
        logger.removeHandler(handler)


class Reader:
    """Clear `flowing` to hold it up after its next block, as a busy agent would."""

    def __init__(self, source):
        self.source, self.blocks, self.error = source, [], None
        self.stop, self.flowing = threading.Event(), threading.Event()
        self.flowing.set()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        try:
            for block in self.source.blocks(self.stop):
                self.blocks.append(block)
                self.flowing.wait()
        except Exception as error:
            self.error = error

    @property
    def frames(self):
        """Lost ones too."""
        return sum(block.lost + len(block.samples) for block in list(self.blocks))

    def take(self, frames):
        """The first `frames`, with NaN where some were lost."""
        wait_until(lambda: self.frames >= frames or not self._thread.is_alive(), lambda: f"{frames}, at {self.frames}")
        assert self.frames >= frames, f"ended after {self.frames} frames: {self.error!r}"
        padded = [np.pad(b.samples, ((b.lost, 0), (0, 0)), constant_values=np.nan) for b in list(self.blocks)]
        return np.concatenate(padded)[:frames]

    def first_loss(self):
        return wait_until(lambda: next((block for block in self.blocks if block.lost), None), "a loss")

    def failure(self):
        """Waits for the source to give up, and returns what it says."""
        self._thread.join(PATIENCE_S)
        assert isinstance(self.error, SourceError), repr(self.error)
        return str(self.error)

    def close(self, patience_s=PATIENCE_S):
        self.stop.set()
        self.flowing.set()
        self._thread.join(patience_s)
        assert not self._thread.is_alive(), "the source does not stop"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
        assert self.error is None or isinstance(self.error, SourceError), repr(self.error)
