"""The shaft's angle and speed from a channel of pulses or a sine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from agent.condition.pulses import NO_EDGES, EdgeFinder
from drivers.source import Samples

# The shaft's angle in turns at each of some sample positions, which may have fractions. It is NaN where unknown.
TurnsAt = Callable[[NDArray[np.float64]], NDArray[np.float64]]

MEMORY_S, LATEST_S = 20.0, 0.25
MOST_STEP = 0.2  # by which the time between two pulses may differ from the time before
FEWEST_EDGES, FEWEST_AFTER_DOUBT, SHORTEST_AFTER_DOUBT_S = 3, 8, 0.2  # in a row that is trusted
REACH = 1.25  # times between pulses, for which a row holds before its first edge and after its last
MISCOUNTS, MISCOUNT_WITHIN = (2, 3, 4), 0.08  # what pulses that are lost or added in a pattern do to the speed
SILENT_PULSES, SILENT_S = 4, 1.0  # after both, the pulses have ended
COASTED, CREEPING_HZ = 0.5, 2.0  # a shaft that slowed to this share of its speed, or to this speed, may have stopped
# A machine runs on without pulses if it shakes more than this, in multiples of its vibration with the last ones.
RUNS_ON, RUNS_AFTER_COASTING = 0.5, 3.0


@dataclass
class _Row:
    """Evenly spaced edges, between which no pulse was lost or added."""

    edges: NDArray[np.float64]
    first_turn: float
    opens: bool  # nothing doubtful came before it, so it also holds just before its first edge


class Tacho:
    """Trusts only rows of evenly spaced pulses, so that a lost or an extra pulse leaves a short stretch unknown.

    Pulses that end mean a stop, unless they end at full speed and the machine shakes on. A speed that halves or
    doubles at once is taken for miscounted pulses. A tacho that miscounts from its first pulse on is believed.
    """

    def __init__(self, rate_hz: float, pulses: int) -> None:
        self._rate_hz, self._pulses = rate_hz, pulses
        self._finder, self._position = EdgeFinder(), 0
        self._running_rms = 0.0
        self._begin_anew()

    @property
    def shaft_hz(self) -> float | None:
        """The latest speed: None where it is not known, and zero at rest."""
        if self._rests and self._rests[-1][1] == self._position:
            return 0.0
        if not self._trusted or self._position - self._open[-1] > 2 * (self._open[-1] - self._open[-2]):
            return None
        return self._rate_hz / self._pulses / self._spacing(self._open)

    def correct_rate(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz

    def push(self, samples: Samples, vibration: Sequence[Samples] = ()) -> None:
        """A fraction of a second, NaN where lost. `vibration` is what the machine's sensors read in the same time."""
        self._take_in(samples, vibration, max(SILENT_S * self._rate_hz, SILENT_PULSES * self._last_spacing))

    def push_snapshot(self, samples: Samples, vibration: Sequence[Samples] = ()) -> None:
        """One whole capture, which does not follow the last."""
        self._begin_anew()
        self._finder.begin_anew()
        self._take_in(samples, vibration, len(samples))

    def turns_at(self, positions: NDArray[np.float64]) -> NDArray[np.float64]:
        """NaN where unknown. It is good for the last 15 s, or the last snapshot."""
        turns = np.full(len(positions), np.nan)
        for row in self._rows:
            edges, first, last = row.edges, row.edges[1] - row.edges[0], row.edges[-1] - row.edges[-2]
            before, after = REACH * row.opens, REACH * (self._trusted and row is self._rows[-1])
            inside = (positions >= edges[0] - before * first) & (positions <= edges[-1] + after * last)
            if inside.any():
                places = positions[inside]
                below = np.clip(np.searchsorted(edges, places) - 1, 0, len(edges) - 2)
                counts = below + (places - edges[below]) / (edges[below + 1] - edges[below])
                turns[inside] = row.first_turn + counts / self._pulses
        for start, end, turn in self._rests:
            turns[(positions >= start) & (positions <= end)] = turn
        return turns

    def _begin_anew(self) -> None:
        self._rows: list[_Row] = []
        self._rests: list[tuple[float, float, float]] = []  # from, to, and the angle
        self._open = NO_EDGES  # the latest row, trusted or not
        self._trusted = self._doubted = False  # the open row; anything since the last silence
        self._silent_since = float(self._position)
        self._last_spacing = 0.0  # of the last trusted pulses; zero after a stop
        self._coasted = False

    def _take_in(self, samples: Samples, vibration: Sequence[Samples], silence: float) -> None:
        start, self._position = self._position, self._position + len(samples)
        edges = start + self._finder.find(samples, self._position / self._rate_hz)
        if len(edges):
            self._follow(edges)
            self._silent_since = float(edges[-1])
            if self._trusted:
                self._finder.confirm()
                self._running_rms = _loudest(vibration)
        if not np.isfinite(samples).all():
            self._silent_since = float(self._position)
        elif self._position - self._silent_since >= silence and not len(edges):
            self._fall_silent(vibration)
        self._forget(min(start, self._position - MEMORY_S * self._rate_hz))

    def _follow(self, new: NDArray[np.float64]) -> None:
        """An edge between two unlike spacings belongs to no row."""
        edges, first = np.append(self._open, new), max(len(self._open) - 2, 0)
        spacings = np.diff(edges[first:])
        unlike = np.abs(np.diff(spacings)) > MOST_STEP * np.minimum(spacings[1:], spacings[:-1]) + 1
        borders = [-1, *(first + 1 + np.flatnonzero(unlike)).tolist(), len(edges)]
        for before, after in pairwise(borders):
            if before >= 0:
                self._trusted, self._doubted = False, True
            self._open = edges[before + 1 : after]
            if self._trusted:
                self._rows[-1].edges = self._open
            elif self._earns_trust(self._open):
                self._rows.append(_Row(self._open, self._turn_at(self._open), opens=not self._doubted))
                self._rests = [rest for rest in self._rests if rest[0] < self._open[0]]
                self._trusted = True
            if self._trusted:
                self._last_spacing = self._spacing(self._open)

    def _earns_trust(self, edges: NDArray[np.float64]) -> bool:
        if not self._doubted:
            enough = len(edges) >= FEWEST_EDGES
        else:
            enough = len(edges) >= FEWEST_AFTER_DOUBT and edges[-1] - edges[0] >= SHORTEST_AFTER_DOUBT_S * self._rate_hz
        if not (enough and self._last_spacing):
            return enough
        ratio = float(edges[2] - edges[0]) / 2 / self._last_spacing
        if any(abs(max(ratio, 1 / ratio) / miscount - 1) < MISCOUNT_WITHIN for miscount in MISCOUNTS):
            # The true speed is followed meanwhile, so that neither the miscount nor its end is taken for a change.
            miscount = round(ratio) if ratio > 1 else 1 / round(1 / ratio)
            self._last_spacing, self._open = self._spacing(edges) / miscount, edges[-FEWEST_EDGES:]
            return False
        return True

    def _turn_at(self, edges: NDArray[np.float64]) -> float:
        """The angle at a new row's first edge. The turns since the last row are estimated, as none counted them."""
        if not self._rows:
            return self._rests[-1][2] if self._rests else 0.0
        last = self._rows[-1]
        missed = (edges[0] - last.edges[-1]) / (edges[1] - edges[0]) if self._last_spacing else 0
        return float(last.first_turn + (len(last.edges) - 1 + missed) / self._pulses)

    def _fall_silent(self, vibration: Sequence[Samples]) -> None:
        if self._rows and self._last_spacing:
            shortest = min(float(np.diff(row.edges).min()) for row in self._rows)
            creeping = self._rate_hz / self._pulses / self._last_spacing < CREEPING_HZ
            self._coasted = creeping or shortest < COASTED * self._last_spacing
        # Lone edges stay, as they may be the first of a very slow shaft.
        self._open, self._trusted, self._doubted = NO_EDGES if self._trusted else self._open[-2:], False, False
        if _loudest(vibration) > (RUNS_AFTER_COASTING if self._coasted else RUNS_ON) * self._running_rms > 0:
            self._silent_since = max(self._silent_since, self._position - self._rate_hz * SILENT_S)
            return
        self._last_spacing = 0.0
        if self._rests and self._rests[-1][1] >= self._silent_since:
            self._rests[-1] = self._rests[-1][0], self._position, self._rests[-1][2]
        else:
            turn = self._rows[-1].first_turn + (len(self._rows[-1].edges) - 1) / self._pulses if self._rows else 0.0
            self._rests.append((self._silent_since, self._position, turn))

    def _forget(self, before: float) -> None:
        self._rests = [rest for rest in self._rests if rest[1] >= before]
        self._rows = [row for row in self._rows[:-1] if row.edges[-1] >= before] + self._rows[-1:]
        if self._trusted and (old := min(int(np.searchsorted(self._open, before)), len(self._open) - FEWEST_EDGES)) > 0:
            self._open = self._open[old:]
            self._rows[-1] = _Row(self._open, self._rows[-1].first_turn + old / self._pulses, opens=False)

    def _spacing(self, edges: NDArray[np.float64]) -> float:
        """The mean time between the latest edges, in samples."""
        first = min(int(np.searchsorted(edges, edges[-1] - LATEST_S * self._rate_hz)), len(edges) - 2)
        return float(edges[-1] - edges[first]) / (len(edges) - 1 - first)


def _loudest(vibration: Sequence[Samples]) -> float:
    """The highest RMS among the sensors that lost nothing."""
    return max((float(each.std(dtype=float)) for each in vibration if len(each) and np.isfinite(each).all()), default=0)
