"""The channels' retained states. Only the latest on each topic matters, so they bypass the outbox."""

import logging
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Literal

import msgspec

from agent.storage import write_atomically
from agent.upstream.mqtt.outgoing import Retained

log = logging.getLogger(__name__)

FILE_NAME = "retained.json"
QUEUE_LENGTH = 1000
MOST_LEFT_OVER = 10_000
FRESH_S = 2.0  # a state that was superseded longer ago is not worth sending to a new connection


class _StoredTopics(msgspec.Struct):
    version: Literal[1]
    topics: list[str]


class RetainedStates:
    """Also clears what earlier runs left under `root`.

    It knows of that from a file, as access rules may forbid reading, and from the broker, as the file may be new.
    """

    def __init__(self, folder: Path, root: str) -> None:
        self._path = folder / FILE_NAME
        self._latest: dict[str, Retained] = {}
        self._queue: deque[Retained] = deque()
        self._left_over = {topic for topic in self._load() if topic.rsplit("/", 2)[0] == root}
        self._saved = set(self._left_over)
        self._all_announced = False

    def put(self, topic: str, payload: bytes) -> None:
        self._left_over.discard(topic)
        self._latest[topic] = message = Retained(topic, payload, time.monotonic())
        self._queue.append(message)
        if len(self._queue) > QUEUE_LENGTH + len(self._latest):
            self._queue = deque(self._latest.values())

    def take(self, limit: int) -> list[Retained]:
        return [self._queue.popleft() for _ in range(min(limit, len(self._queue)))]

    def repeat(self) -> None:
        """Queue the latest of every topic, for a broker that may have forgotten them."""
        fresh = [message for message in self._queue if time.monotonic() - message.since < FRESH_S]
        covered = {message.topic for message in fresh}
        self._queue = deque([message for message in self._latest.values() if message.topic not in covered] + fresh)

    def clear_left_over(self) -> None:
        """Every channel of this run has put its state."""
        self._all_announced = True
        for topic in sorted(self._left_over):
            self.put(topic, b"")

    def hear(self, topic: str, payload: bytes, *, retained: bool) -> None:
        """A message on one of this gateway's state topics."""
        if latest := self._latest.get(topic):
            if latest.payload and not payload:  # someone else has cleared it
                self.put(topic, latest.payload)
        elif retained and payload and len(self._left_over) < MOST_LEFT_OVER:
            self._left_over.add(topic)
            if self._all_announced:
                self.clear_left_over()

    def acknowledge(self, message: Retained) -> None:
        if not message.payload and self._latest.get(message.topic) == message:
            del self._latest[message.topic]

    def save(self) -> None:
        """Store the topics, if they have changed."""
        if (topics := self._left_over | self._latest.keys()) != self._saved:
            self._saved = topics
            with suppress(OSError):  # the outbox, in the same folder, warns of a bad disk
                write_atomically(self._path, msgspec.json.encode(_StoredTopics(1, sorted(topics))))

    def _load(self) -> list[str]:
        try:
            topics = msgspec.json.decode(self._path.read_bytes(), type=_StoredTopics).topics
        except (FileNotFoundError, NotADirectoryError):
            return []
        except (OSError, ValueError, msgspec.DecodeError) as error:
            log.warning("%s cannot be used (%s), and is written anew", self._path, error)
            return []
        return [topic for topic in topics if topic.isprintable() and not set(topic) & set("+#")]
