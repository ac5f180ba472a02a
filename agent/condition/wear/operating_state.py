"""The speed and the other readings under which a summary was taken, and how much louder they may make a machine."""

import math

import msgspec

SAME_SPEED = 1.05  # speeds within this factor share a reference
SAME_READING = 0.1  # of the largest value that a reading has had
RESONANCE = 1.25  # by which any other speed may be louder, beyond the square of its ratio
OTHER_READING = 4.0  # by which another load or product may be louder, at most


class OperatingState(msgspec.Struct, frozen=True):
    """Only what is known is in it."""

    shaft_hz: float | None = None  # from a reading
    line_ratio: float = 1.0  # without one, by how much the machine's lines have moved
    readings: tuple[tuple[str, float | str], ...] = ()

    def __str__(self) -> str:
        words = [f"{60 * self.shaft_hz:.0f} rpm"] if self.shaft_hz else []
        words += [f"{self.line_ratio:.2f} times the first speed"] if self.line_ratio != 1 else []
        words += [
            f"{name} {value if isinstance(value, str) else format(value, '.3g')}" for name, value in self.readings
        ]
        return ", ".join(words)

    @property
    def known(self) -> set[str | None]:
        """The names of its readings, and None for a measured speed."""
        return {name for name, _ in self.readings} | ({None} if self.shaft_hz else set[None]())

    def is_same(self, other: "OperatingState", scales: dict[str, float]) -> bool:
        if self.known != other.known or not 1 / SAME_SPEED <= self._speed_ratio(other) <= SAME_SPEED:
            return False
        return all(
            ours == theirs
            if isinstance(ours, str) or isinstance(theirs, str)
            else abs(ours - theirs) <= SAME_READING * scales[name]
            for name, ours, theirs in self._shared_readings(other)
        )

    def distance(self, other: "OperatingState") -> float:
        """By what both know."""
        return abs(math.log(self._speed_ratio(other))) + math.log(self._reading_allowance(other))

    def allowance(self, other: "OperatingState") -> float:
        """The factor by which a healthy machine may be louder in this state than in the other."""
        ratio = self._speed_ratio(other)
        resonance = min(max(ratio, 1 / ratio), RESONANCE) if self.known == other.known else RESONANCE
        return max(ratio, 1) ** 2 * resonance * self._reading_allowance(other)

    def _speed_ratio(self, other: "OperatingState") -> float:
        if self.shaft_hz and other.shaft_hz:
            return self.shaft_hz / other.shaft_hz
        return 1.0 if self.shaft_hz or other.shaft_hz else self.line_ratio / other.line_ratio

    def _reading_allowance(self, other: "OperatingState") -> float:
        # In both directions, as gears rattle without load.
        factor = 1.0
        for _, ours, theirs in self._shared_readings(other):
            if ours == theirs:
                continue
            if isinstance(ours, str) or isinstance(theirs, str) or ours * theirs <= 0:
                return OTHER_READING
            factor *= min(max(ours / theirs, theirs / ours), OTHER_READING) ** 2
        return min(factor, OTHER_READING)

    def _shared_readings(self, other: "OperatingState") -> list[tuple[str, float | str, float | str]]:
        theirs = dict(other.readings)
        return [(name, value, theirs[name]) for name, value in self.readings if name in theirs]
