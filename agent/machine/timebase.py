"""Relates the sample positions of two inputs of one machine."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

SAME_TIME_S = 1.0
NEVER = 1 << 60  # a position that no input reaches


class Input(Protocol):
    position: int
    true_rate_hz: float

    @property
    def time_of(self) -> Callable[[int], float]: ...


@dataclass(frozen=True)
class Timebase:
    """Inputs of one device share their sample clock. Those of two devices only share the time, and loosely."""

    input: Input
    device: str = ""
    first: int = 0  # the device's position at the input's first sample

    def position_in(self, other: "Timebase", position: int) -> int:
        """The other input's position at the same moment, or NEVER where it has a pause between snapshots."""
        if other.device == self.device:
            return position + self.first - other.first
        theirs, moment = other.input, self.input.time_of(position)
        latest = max(theirs.position - 1, 0)
        found = latest + round((moment - theirs.time_of(latest)) * theirs.true_rate_hz)
        return found if found >= latest or abs(theirs.time_of(max(found, 0)) - moment) < SAME_TIME_S else NEVER

    def positions_in(self, other: "Timebase", positions: NDArray[np.float64]) -> NDArray[np.float64]:
        """The same for positions that follow each other with no pause."""
        if not len(positions):
            return positions
        start = int(positions[0])
        stretch = 1.0 if other.device == self.device else other.input.true_rate_hz / self.input.true_rate_hz
        return self.position_in(other, start) + (positions - start) * stretch
