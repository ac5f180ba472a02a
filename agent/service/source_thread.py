"""Keeps one source open on a thread of its own, and opens it again when it fails."""

import logging
import threading
import time
from collections import Counter

from drivers.backoff import Backoff
from drivers.block_queue import BlockQueue
from drivers.source import Block, Source, SourceError

log = logging.getLogger(__name__)

FIRST_RETRY_S, LONGEST_RETRY_S = 0.5, 4.0
SETTLED_S = 10.0  # a source that has stayed open so long has recovered
WARN_EVERY_S = 60.0


class SourceThread:
    def __init__(self, source: Source, queue: BlockQueue, label: str, channels: int) -> None:
        self._source, self._queue, self._label, self._channels = source, queue, label, channels
        self._stop = threading.Event()
        self._counters: Counter[str] = Counter()
        self._error: str | None = None
        self._opened_at: float | None = None
        self._warn_at = {"failed": 0.0, "shed": 0.0}
        self._thread = threading.Thread(target=self._run, name=label, daemon=True)

    @property
    def error(self) -> str | None:
        opened_at = self._opened_at
        settled = opened_at is not None and time.monotonic() - opened_at > SETTLED_S
        return None if settled or self._source.listening else self._error

    @property
    def counters(self) -> dict[str, int]:
        return dict(self._source.counters) | dict(self._counters)

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    @property
    def stopping(self) -> bool:
        return self._stop.is_set()

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        self._queue.close()

    def join(self, timeout_s: float) -> None:
        if self._thread.is_alive():
            self._thread.join(max(0.0, timeout_s))

    def _run(self) -> None:
        backoff = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S)
        while not self._stop.is_set():
            self._opened_at = opened_at = time.monotonic()
            try:
                self._source.run(self._put, self._stop)
                return
            except Exception as error:
                self._fail(error)
            if not self._source.endless:
                return
            if time.monotonic() - opened_at > SETTLED_S:
                backoff.reset()
            self._stop.wait(backoff.next_wait_s())

    def _fail(self, error: Exception) -> None:
        foreseen = isinstance(error, SourceError | OSError)
        cause = str(error) if foreseen else f"internal error {error!r}"
        known, self._error, self._opened_at = self.error, cause, None
        self._counters["failures"] += 1
        if known is None or (cause != known and self._may_warn("failed")):
            log.error("%s: %s", self._label, cause, exc_info=None if foreseen else error)

    def _put(self, block: Block) -> None:
        if block.samples.shape[1:] != (self._channels,):
            raise SourceError(f"it delivers blocks of shape {block.samples.shape} for {self._channels} channel(s)")
        if self._error:
            log.info("%s delivers again", self._label)
            self._error = None
        if shed := self._queue.put(block, self._counters["failures"]):
            self._counters.update(shed=1, shed_frames=shed)
            if self._may_warn("shed"):
                log.warning("%s: the agent cannot keep up, and drops samples; they are reported as gaps", self._label)

    def _may_warn(self, topic: str) -> bool:
        if may := time.monotonic() >= self._warn_at[topic]:
            self._warn_at[topic] = time.monotonic() + WARN_EVERY_S
        return may
