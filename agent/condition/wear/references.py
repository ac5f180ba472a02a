"""A channel's healthy references, one for each operating state, and their stored form."""

import math

import msgspec
import numpy as np

from agent.condition.wear.indicators import COLUMNS, Point
from agent.condition.wear.operating_state import OperatingState
from agent.condition.wear.reference import FEWEST_AS_LOUD, Comparison, HealthyReference, compare_with_loudest
from agent.detection.judged import Learned
from drivers.source import Samples

MOST_STATES = 32


class _StoredReference(msgspec.Struct):
    state: OperatingState
    complete: bool
    unjudged: int


class References:
    """A state that has no complete reference yet is judged by the nearest that has."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._by_state: dict[OperatingState, HealthyReference] = {}

    @property
    def armed(self) -> bool:
        return any(reference.complete for reference in self._by_state.values())

    def own(self, state: OperatingState) -> HealthyReference | None:
        scales: dict[str, float] = {}
        for name, value in (reading for known in (state, *self._by_state) for reading in known.readings):
            scales[name] = max(scales.get(name, 0.0), 0.0 if isinstance(value, str) else abs(value))
        same = [known for known in self._by_state if state.is_same(known, scales)]
        best = min(same, key=lambda known: (not self._by_state[known].complete, state.distance(known)), default=None)
        return None if best is None else self._by_state[best]

    def compare_with_neighbours(self, point: Point, state: OperatingState) -> Comparison | None:
        """Of several that are as near, as when a reading is missing, the one that excuses most. None if not armed."""
        distances = {known: state.distance(known) for known, reference in self._by_state.items() if reference.complete}
        if not distances:
            return None
        least = min(distances.values())
        comparisons = [
            compare_with_loudest(point, self._by_state[known].points, state.allowance(known))
            for known, distance in distances.items()
            if distance == least
        ]
        # What ran beside the first reference is as healthy as that.
        if (own := self.own(state)) and not own.complete and own.unjudged >= FEWEST_AS_LOUD:
            comparisons.append(compare_with_loudest(point, own.points[: own.unjudged], 1.0))
        return min(comparisons, key=lambda comparison: comparison.excess.max())

    def learn(self, point: Point, state: OperatingState) -> None:
        complete = [known for known, reference in self._by_state.items() if reference.complete]
        if any(state.known < known.known for known in complete):
            return  # a reading is missing, so this could be any state
        if reference := self.own(state) or self._add(state):
            reference.learn(point[None])
            reference.unjudged += not complete

    def forget(self, reference: HealthyReference) -> None:
        self._by_state = {state: other for state, other in self._by_state.items() if other is not reference}

    def _add(self, state: OperatingState) -> HealthyReference | None:
        if len(self._by_state) == MOST_STATES:
            # Speeds that were only passed through on the way up make room.
            learning = [reference for reference in self._by_state.values() if not reference.complete]
            if not learning:
                return None
            self.forget(min(learning, key=lambda reference: len(reference.points)))
        return self._by_state.setdefault(state, HealthyReference(self._size))

    def learned(self) -> Learned:
        index = [_StoredReference(state, each.complete, each.unjudged) for state, each in self._by_state.items()]
        learned: Learned = {"states": np.frombuffer(msgspec.json.encode(index), np.uint8)}
        for number, reference in enumerate(self._by_state.values()):
            learned |= {f"points.{number}": reference.points.copy(), f"settled.{number}": reference.settled}
        return learned

    def restore(self, learned: Learned) -> None:
        """A complete reference stays as it is, whatever the size is now. Raises KeyError or ValueError for damage."""
        index = msgspec.json.decode(learned["states"].tobytes(), type=list[_StoredReference])
        for number, stored in enumerate(index):
            reference = self._restore(stored, learned[f"points.{number}"])
            reference.settled = _checked(learned[f"settled.{number}"])

    def restore_version_1(self, learned: Learned, *, alarmed: bool) -> None:
        """It has points by speed, with 0 for none, and does not say which references are complete."""
        saved = {float(key.removeprefix("points.")): rows for key, rows in learned.items() if key.startswith("points.")}
        fullest = max((len(_checked(points)) for points in saved.values()), default=0)
        for hz, points in saved.items():
            complete = len(points) >= self._size or (alarmed and len(points) == fullest)
            self._restore(_StoredReference(OperatingState(hz or None), complete, len(points)), points)

    def _restore(self, stored: _StoredReference, points: np.ndarray) -> HealthyReference:
        speeds = stored.state.shaft_hz or 1.0, stored.state.line_ratio
        if len(self._by_state) == MOST_STATES or not all(0 < speed < math.inf for speed in speeds):
            raise ValueError("it has impossible operating states")
        count = len(_checked(points))
        reference = HealthyReference(count if stored.complete and count else max(self._size, count))
        reference.learn(points)
        reference.unjudged, self._by_state[stored.state] = min(stored.unjudged, count), reference
        return reference


def _checked(points: np.ndarray) -> Samples:
    if points.shape[1:] != (COLUMNS,) or not np.isfinite(points).all():
        raise ValueError("it has impossible points")
    return points.astype(np.float32)
