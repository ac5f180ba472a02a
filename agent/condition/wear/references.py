"""A channel's healthy references, one for each operating state, and their stored form."""

import math

import msgspec
import numpy as np

from agent.condition.wear.indicators import BASIC, LOAD, OCTAVES, Indicators, Point
from agent.condition.wear.operating_state import SAME_SPEED, OperatingState
from agent.condition.wear.reference import (
    FEWEST_AS_LOUD,
    Comparison,
    HealthyReference,
    compare_with_loudest,
    loudest_of,
)
from agent.condition.wear.stored import decoded, encoded
from agent.detection.judged import Learned
from drivers.source import Samples

MOST_STATES = 32

Column = tuple[str, float]  # its name, and its value in `Indicators.basis`


class _StoredReference(msgspec.Struct):
    state: OperatingState
    complete: bool
    unjudged: int
    later: int = 0  # baselines beyond the first


class References:
    """A state that has no complete reference yet is judged by the nearest that has."""

    def __init__(self, size: int, indicators: Indicators) -> None:
        self._size, self._indicators = size, indicators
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
            compare_with_loudest(self._indicators, point, self._by_state[known].loudest, state.allowance(known))
            for known, distance in distances.items()
            if distance == least
        ]
        # What ran beside the first reference is as healthy as that.
        if (own := self.own(state)) and not own.complete and own.unjudged >= FEWEST_AS_LOUD:
            comparisons.append(
                compare_with_loudest(self._indicators, point, loudest_of(own.points[: own.unjudged]), 1.0)
            )
        return min(comparisons, key=lambda comparison: comparison.excess.max())

    def learn(self, point: Point, state: OperatingState) -> HealthyReference | None:
        """For a state whose reference is not complete. Returns that reference, if it took the point."""
        complete = [known for known, reference in self._by_state.items() if reference.complete]
        if any(state.known < known.known for known in complete):
            return None  # a reading is missing, so this could be any state
        if reference := self.own(state) or self._add(state):
            reference.learn(point[None])
            reference.unjudged += not complete
        return reference

    def name_of(self, reference: HealthyReference) -> str:
        return next(str(state) for state, other in self._by_state.items() if other is reference)

    def drop_pending(self) -> None:
        for reference in self._by_state.values():
            reference.pending = []

    def forget(self, reference: HealthyReference) -> None:
        self._by_state = {state: other for state, other in self._by_state.items() if other is not reference}

    def _add(self, state: OperatingState) -> HealthyReference | None:
        if len(self._by_state) == MOST_STATES:
            # Speeds that were only passed through on the way up make room.
            learning = [reference for reference in self._by_state.values() if not reference.complete]
            if not learning:
                return None
            self.forget(min(learning, key=lambda reference: len(reference.points)))
        return self._by_state.setdefault(state, HealthyReference(self._size, self._indicators))

    def learned(self) -> Learned:
        """The points' columns are stored by name, so that another set of indicators needs no other format."""
        index, learned = (
            [],
            {"columns": encoded([(name, self._indicators.basis.get(name, 1.0)) for name in self._indicators.columns])},
        )
        for number, (state, each) in enumerate(self._by_state.items()):
            later = each.baselines[1:]
            index.append(_StoredReference(state, each.complete, each.unjudged, len(later)))
            learned |= {f"points.{number}": each.points.copy(), f"settled.{number}": each.settled}
            learned |= {f"later.{number}.{run}": baseline.points for run, baseline in enumerate(later)}
            if each.pending:
                learned[f"pending.{number}"] = np.array(each.pending)
        return {"states": encoded(index), **learned}

    def restore(self, learned: Learned) -> None:
        """A complete reference stays as it is, whatever the size is now. Raises KeyError or ValueError for damage."""
        named = "columns" in learned
        columns = decoded(learned["columns"], list[Column]) if named else self._unnamed_columns()
        for number, stored in enumerate(decoded(learned["states"], list[_StoredReference])):
            reference = self._restore(stored, self._by_name(learned[f"points.{number}"], columns))
            settled = self._by_name(learned[f"settled.{number}"], columns[LOAD])
            reference.settled = settled[:, LOAD].copy()
            for run in range(stored.later):
                reference.add_baseline(self._by_name(learned[f"later.{number}.{run}"], columns))
            if (pending := learned.get(f"pending.{number}")) is not None:
                reference.pending = list(self._by_name(pending, columns))

    def restore_version_1(self, learned: Learned, *, alarmed: bool) -> None:
        """It has points by speed, with 0 for none, and does not say which references are complete."""
        saved = {
            float(key.removeprefix("points.")): self._by_name(rows, self._unnamed_columns())
            for key, rows in learned.items()
            if key.startswith("points.")
        }
        fullest = max(map(len, saved.values()), default=0)
        for hz, points in saved.items():
            complete = len(points) >= self._size or (alarmed and len(points) == fullest)
            self._restore(_StoredReference(OperatingState(hz or None), complete, len(points)), points)

    def _restore(self, stored: _StoredReference, points: Samples) -> HealthyReference:
        speeds = stored.state.shaft_hz or 1.0, stored.state.line_ratio
        if len(self._by_state) == MOST_STATES or not all(0 < speed < math.inf for speed in speeds):
            raise ValueError("it has impossible operating states")
        count = len(points)
        reference = HealthyReference(count if stored.complete and count else max(self._size, count), self._indicators)
        reference.learn(points)
        reference.unjudged, self._by_state[stored.state] = min(stored.unjudged, count), reference
        return reference

    def _unnamed_columns(self) -> list[Column]:
        """Versions 1 and 2 have the basic indicators, and then the octaves."""
        columns = self._indicators.columns
        return [(name, 1.0) for name in columns[OCTAVES : OCTAVES + BASIC] + columns[:OCTAVES]]

    def _by_name(self, stored: np.ndarray, columns: list[Column]) -> Samples:
        """The stored points with today's columns, and NaN in those that they lack."""
        if stored.shape[1:] != (len(columns),):
            raise ValueError("it has impossible points")
        today = self._indicators.columns
        points = np.full((len(stored), len(today)), np.nan, np.float32)
        for (name, basis), values in zip(columns, stored.T, strict=True):
            if name in today and 1 / SAME_SPEED <= basis / self._indicators.basis.get(name, 1.0) <= SAME_SPEED:
                points[:, today.index(name)] = values
        if np.isinf(points).any() or np.isnan(points[:, LOAD]).any():
            raise ValueError("it has impossible points")
        return points
