"""A sensor's sound beside its neighbours' levels: who has moved, and could a structure have done that?

What several sensors feel at once is the machine. What one alone shows is the sensor if no structure could do it: the
machine's vibration vanishes, or every band moves by one factor. A new sound changes the spectrum's shape, and stays.
This fails where the only neighbour hears something other than the machine, and where all sensors fail together.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agent.detection.features import MEAN
from agent.detection.judged import Learned
from agent.detection.segments.profile import ALIKE, FAINT, FLOOR, Profile
from agent.detection.spans import Span, median, quantile
from agent.detection.witnesses import Testimony, Witness

# As logarithms of ratios of the RMS:
STEP = math.log(1.6)  # the least that is taken for another gain
STEADY = math.log(1.25)  # a neighbour that moves by more has felt something, however large the sensor's own step
FADED = 3 * STEP  # below the level that was first seen with the neighbours as they are now
SHARED = 0.25  # of the sensor's own step: a neighbour that moves by more has felt it too
BESIDE_A_LINE = 48  # bins of a spectrum
MOST_ACCORDS = 8


@dataclass(frozen=True)
class Accord:
    """How a sensor sounded, and how loud its neighbours were at the same time. All are logarithms of an RMS."""

    level: float
    slow: float  # of what is slower than a frame, where the shaft's first orders lie
    lines: float  # how far the clearest line stands above the spectrum beside it
    frames: int
    bands: np.ndarray
    others: dict[str, float]

    @classmethod
    def of(cls, rows: np.ndarray, samples: np.ndarray, others: dict[str, float]) -> "Accord":
        profile, swings = Profile.of(rows), np.diff(rows[:, MEAN].astype(float), append=rows[0, MEAN])
        slow = math.log(swings @ swings / len(rows) + (1e-6 * profile.sigma) ** 2) / 2
        return cls(math.log(profile.typical_sigma), slow, _prominence(samples), len(rows), profile.bands / 2, others)

    def moves_since(self, earlier: "Accord") -> dict[str, float]:
        return moves(earlier.others, self.others)


def _prominence(samples: np.ndarray) -> float:
    if len(samples) < 4 * BESIDE_A_LINE:
        return math.nan
    sizes = np.abs(np.fft.rfft((samples - samples.mean()) * np.hanning(len(samples))))[1:] + 1e-300
    blocks = sizes[: len(sizes) - len(sizes) % BESIDE_A_LINE].reshape(-1, BESIDE_A_LINE).T
    return math.log((blocks.max(axis=0) / median(blocks)).max())


def moves(before: dict[str, float], after: dict[str, float]) -> dict[str, float]:
    return {name: level - before[name] for name, level in after.items() if name in before}


def levels_of(witnesses: Sequence[Witness], own: Testimony, span: Span, length: int) -> dict[str, float]:
    """The neighbours' levels over the last `length` samples of a span, or the last that a late one has of it.

    A machine may have stopped since then. So an earlier part counts only if the sensor itself was already as it is at
    the end, or had already left the level that it had before the span.
    """
    (start, end), levels = span, {}
    for witness in witnesses:
        last = start + round(witness.share_held(span) * (end - start))
        part = max(start, last - length), last
        if last < end:
            spans = (start - length, start), part, (max(start, end - length), end)
            before, then, latest = (math.nan if (level := own.level(*each)) is None else level for each in spans)
            if not (abs(then - latest) < STEADY or abs(then - before) > STEP):
                continue
        if (level := witness.level(part)) is not None:
            levels[witness.name] = level
    return levels


def is_shared(size: float, others: dict[str, float]) -> bool:
    """Whether a neighbour has moved the way that the sensor did."""
    return any(move * np.sign(size) > min(SHARED * max(abs(size), STEP), STEADY) for move in others.values())


@dataclass(frozen=True)
class Step:
    """From one accord to a later one."""

    before: Accord
    now: Accord
    hearing: frozenset[str]  # the neighbours that are good, and hear the machine run

    @property
    def size(self) -> float:
        return self.now.level - self.before.level

    @property
    def chance(self) -> float:
        """How far two levels can differ by chance. It is much for a slow sensor, whose frames are few."""
        return math.sqrt(1 / self.before.frames + 1 / self.now.frames)

    @cached_property
    def others(self) -> dict[str, float]:
        return self.now.moves_since(self.before)

    @property
    def vouching(self) -> list[str]:
        """The neighbours that say that the machine runs on. There are none if any of them has felt the step."""
        return [] if is_shared(self.size, self.others) else sorted(self.hearing & self.others.keys())

    def __str__(self) -> str:
        return f"{math.exp(self.size):.2g} times its level, while the machine runs as before at {self.vouching[0]}"

    @property
    def is_one_factor(self) -> bool:
        """Whether every band has moved alike, but for those that sink into the converter's own noise.

        New noise can raise every band alike too, but it leaves the machine's lines as they were.
        """
        before, now, size = self.before, self.now, self.size
        expected = np.maximum(before.bands + size, now.bands.min() if size < 0 else -np.inf)
        scatter = min(ALIKE / 2 + self.chance, abs(size) / 2)
        lines_stay = now.slow - before.slow < size - scatter or before.lines - now.lines > size * 2 / 3
        return bool(np.abs(now.bands - expected).max() < scatter) and not (size > 0 and lines_stay)

    @property
    def gain(self) -> float:
        """How far the bands that rose least have moved. A new sound of the machine leaves those as they were."""
        return float(quantile(self.now.bands - self.before.bands, 0.1))

    def has_left(self, wrong: float) -> bool:
        """From before a fault to now: whether the sensor has left a `wrong` gain, however the machine has moved.

        While the machine is near rest, nobody can tell. A new sound can make up for a gain that is only somewhat low.
        """
        gain, machine, near = self.gain, float(median(np.array([*self.others.values()] or [0]))), _near(wrong)
        lines_stay = self.now.slow - self.before.slow < gain - STEADY
        is_reshaped = lines_stay or (self.now.bands - self.before.bands).std() > ALIKE / 2
        is_new_sound = is_reshaped and math.log(FAINT) < wrong < 0
        is_plausible = machine > math.log(FLOOR) and min(machine, 0) - near < gain < max(machine, 0) + near
        return is_plausible and not is_new_sound and min(abs(gain - wrong), abs(gain - wrong - machine)) > near

    def undoes(self, wrong: float) -> bool:
        """From a moment ago to now: whether the sensor alone has made the opposite of a `wrong` step."""
        is_opposite = abs(self.gain + wrong) < _near(wrong) and (wrong < 0 or self.is_one_factor)
        return is_opposite and not is_shared(self.size, self.others)


def _near(wrong: float) -> float:
    """How near to its old gain a sensor must come. One that has fallen off is not mounted just as it was."""
    return min(wrong / 2, STEP) if wrong > 0 else -wrong / 2


class Accords:
    """The latest accord, and for each way in which the neighbours have run, the first."""

    def __init__(self) -> None:
        self.latest: Accord | None = None
        self.has_jumped = False  # the signal has changed abruptly since then, and a late neighbour may yet speak
        self._first: list[Accord] = []

    def first_like(self, now: Accord) -> Accord | None:
        """The accord that was first seen with the neighbours as they are now."""
        worst = ((each, max(map(abs, now.moves_since(each).values()), default=STEADY)) for each in self._first)
        return next((each for each, move in worst if move < STEADY), None)

    def note(self, accord: Accord, is_running: bool) -> None:
        if accord.others:
            self.latest, self.has_jumped = accord, False
            if is_running and not self.first_like(accord):
                self._first = [*self._first[: MOST_ACCORDS - 1], accord]

    def learned(self) -> Learned:
        return packed("accords", [self.latest, *self._first]) if self.latest else {}

    def restore(self, learned: Learned) -> None:
        if "accords" in learned:
            self.latest, *self._first = unpacked("accords", learned)


def packed(key: str, accords: Sequence[Accord]) -> Learned:
    """A row for each: the fields in their order, and for the neighbours their levels or NaN."""
    names = sorted({name for each in accords for name in each.others})
    rows = [
        [a.level, a.slow, a.lines, a.frames, *a.bands, *(a.others.get(name, np.nan) for name in names)] for a in accords
    ]
    return {key: np.array(rows, np.float32), f"{key}_names": np.array(names, str)}


def unpacked(key: str, learned: Learned) -> list[Accord]:
    names, accords = learned[f"{key}_names"].tolist(), []
    for level, slow, lines, frames, *rest in learned[key].tolist():
        bands, levels = rest[: len(rest) - len(names)], rest[len(rest) - len(names) :]
        others = {name: other for name, other in zip(names, levels, strict=True) if math.isfinite(other)}
        accords.append(Accord(level, slow, lines, int(frames), np.array(bands), others))
    return accords
