"""Checks a sensor's unit and scale against gravity, which three axes at rest must add up to."""

import math
from collections.abc import Sequence
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from drivers.source import G_PER_UNIT, Block, Samples

RIGHT_G = (0.7, 1.4)  # a cheap sensor's offset can be a quarter of a g
STUDIED_S, MOST_STUDIED_FRAMES = 2.0, 1 << 15
REST_S, REST_IN_DOUBT_S = 300.0, 5.0  # of signal, between two studies
_FEWEST_FRAMES = 32
_PARTS = 4
_STEADY = 0.15  # how far the mean of a part may lie from that of the whole, as a share of gravity
_LARGEST_OFFSET_G = 0.09  # of a sensor that does not pass gravity
_STANDS_OUT = 2  # times the vibration, for a mean of under 1 g
_UNIT_TOLERANCE = 0.06


def steady_pull(axes: NDArray[np.floating]) -> float | None:
    """The length of the mean of (frames, 3), where it stands still and stands out of the vibration."""
    values = axes[np.isfinite(axes).all(axis=1)].astype(np.float64)
    if len(values) < _FEWEST_FRAMES or np.count_nonzero(np.ptp(values, axis=0)) == 2:
        return None  # one dead axis may be the one that holds gravity
    mean = values.mean(axis=0)
    pull = math.hypot(*mean)
    wander = max(math.dist(part.mean(axis=0), mean) for part in np.array_split(values, _PARTS))
    return pull if wander < _STEADY * pull and math.hypot(*values.std(axis=0)) < pull else None


def unit_of(pull: float) -> str | None:
    """The unit in which gravity has this size."""
    return next((unit for unit, g in G_PER_UNIT.items() if abs(pull * g - 1) < 2 * _UNIT_TOLERANCE), None)


def gravity_doubt(samples: Samples, names: Sequence[str]) -> str | None:
    """A sentence, if three of these channels hold gravity and it is not about 1 g. The samples are in g.

    A sensor that blocks gravity may still have an offset. So a small mean only counts where it is just what a mix-up
    of two units gives. A wrong scale stays unseen if it is under a tenth of the right one, or if the vibration is
    about as strong as gravity. An offset of over 0.09 g on a quiet machine is doubted although the scale is right.
    """
    for triple in axis_triples(names):
        axes = samples[:, triple]
        if (pull := steady_pull(axes)) is None or RIGHT_G[0] < pull < RIGHT_G[1]:
            continue
        if pull < 1 and pull < _STANDS_OUT * math.hypot(*np.nanstd(axes, axis=0)):
            continue  # it may be an offset
        if abs(np.abs(np.nanmean(axes, axis=0)).max() - 1) < 2 * _UNIT_TOLERANCE:
            continue  # they may be the upright axes of several sensors
        mix_ups = [
            f"values in {true} are read as {taken}"
            for true, taken in permutations(G_PER_UNIT, 2)
            if abs(pull * G_PER_UNIT[true] / G_PER_UNIT[taken] - 1) < _UNIT_TOLERANCE
        ]
        if mix_ups or pull > _LARGEST_OFFSET_G:
            cause = f", as when {mix_ups[0]}" if mix_ups else ""
            return (
                f"gravity reads {pull:.3g} g in place of 1 g on {', '.join(names[at] for at in triple)}{cause}, "
                "so all levels may be wrong by that factor; check the unit and the scale"
            )
    return None


def axis_triples(names: Sequence[str]) -> list[list[int]]:
    """The channels whose names differ only in x, y and z. Where none do, each three in turn."""
    by_stem: dict[tuple[str, str], dict[str, int]] = {}
    for at, name in enumerate(map(str.lower, names)):
        for place, letter in enumerate(name):
            if letter in "xyz":
                by_stem.setdefault((name[:place], name[place + 1 :]), {})[letter] = at
    named = [list(axes.values()) for axes in by_stem.values() if len(axes) == 3]
    return named or ([] if len(names) % 3 else [[at, at + 1, at + 2] for at in range(0, len(names), 3)])


class GravityWatch:
    """Applies `gravity_doubt` to a device's first seconds, and again now and then. Other threads may read `doubt`."""

    def __init__(self, names: Sequence[str], units: Sequence[str | None] | None = None) -> None:
        self.doubt: str | None = None
        self._columns = [at for at in range(len(names)) if units is None or units[at]]
        self._names = names = [names[at] for at in self._columns]
        self._held: list[Samples] = []
        self._frames = 0
        self._rest_s = 0.0 if axis_triples(names) else math.inf

    def see(self, block: Block) -> None:
        if self._rest_s > 0 or not block.unit_of(self._columns[0]) or not len(block.samples):
            self._rest_s -= REST_S / 10 if block.snapshot else len(block.samples) / block.rate_hz
            return
        wanted = min(round(STUDIED_S * block.rate_hz), MOST_STUDIED_FRAMES)
        self._held.append(block.samples[:wanted, self._columns])
        self._frames += len(self._held[-1])
        if self._frames >= wanted or block.snapshot:
            self.conclude()

    def conclude(self) -> None:
        """Judge what it has seen so far, as at the end of a short recording."""
        if self._held:
            self.doubt = gravity_doubt(np.concatenate(self._held), self._names)
            self._held, self._frames = [], 0
            self._rest_s = REST_IN_DOUBT_S if self.doubt else REST_S
