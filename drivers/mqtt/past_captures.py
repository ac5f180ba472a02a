"""What a device's earlier captures tell about its next pieces."""

import math
from collections import deque
from itertools import pairwise
from statistics import median_high, median_low
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.mqtt.capture import Capture, Piece, UsualParts

REMEMBERED_CAPTURES = 8
REMEMBERED_PIECES = 4096
SHORTEST_PAUSE_S = 0.3  # less may be the network's or this computer's doing


class _Closed(NamedTuple):
    name: str | None
    heard_at: float
    places: NDArray[np.int64]


class PastCaptures:
    """Times are monotonic seconds. What is usual is a median, so that one bad capture teaches nothing."""

    def __init__(self) -> None:
        self.parts: UsualParts | None = None
        self.items_per_offset: int | None = None
        self._closed: deque[_Closed] = deque(maxlen=REMEMBERED_CAPTURES)
        self._marks = np.empty(0, np.int64)
        self._extents: deque[UsualParts] = deque(maxlen=5)
        self._starts: deque[float] = deque(maxlen=6)
        self._pauses: deque[float] = deque(maxlen=16)

    @property
    def pace_s(self) -> float:
        """The usual time from one piece to the next."""
        return median_low(self._pauses) if self._pauses else 0.0

    @property
    def next_capture_s(self) -> float:
        """After so long a pause, even the piece that comes next in turn is more likely the next capture's."""
        periods = [later - earlier for earlier, later in pairwise(self._starts)]
        return max(0.7 * median_high(periods), 2 * self.pace_s, SHORTEST_PAUSE_S) if periods else math.inf

    def holds(self, mark: int) -> bool:
        return mark in self._marks

    def has_name(self, name: str | None) -> bool:
        return bool(self._named(name))

    def lacks(self, name: str | None, place: int) -> bool:
        """Whether the last capture of this name never got this piece."""
        return any(place not in closed.places for closed in self._named(name)[-1:])

    def is_recent(self, name: str | None, now: float) -> bool:
        """Whether a piece that comes now is more likely the last capture's of this name than a new one's."""
        *earlier, last = self._named(name)
        return (name is not None and not earlier) or now - last.heard_at < self.next_capture_s

    def note_pause(self, seconds: float) -> None:
        self._pauses.append(seconds)

    def note_start(self, piece: Piece) -> None:
        self._starts.append(piece.arrived_at)

    def note_closed(self, capture: Capture) -> None:
        self._marks = np.append(self._marks, [piece.mark for piece in capture.pieces.values()])[-REMEMBERED_PIECES:]
        self._closed.append(_Closed(capture.name, capture.latest.arrived_at, np.array(list(capture.pieces))))
        self.items_per_offset = capture.items_per_offset
        self._learn(UsualParts(min(capture.pieces), max(capture.pieces)))

    def note_late(self, place: int) -> None:
        """The last capture was longer than it seemed."""
        if self._extents and place > self._extents[-1].highest:
            self._learn(self._extents.pop()._replace(highest=place))

    def _named(self, name: str | None) -> list[_Closed]:
        return [closed for closed in self._closed if closed.name == name]

    def _learn(self, extent: UsualParts) -> None:
        self._extents.append(extent)
        lowest, highest = zip(*self._extents, strict=True)
        self.parts = UsualParts(min(lowest), median_high(highest))
