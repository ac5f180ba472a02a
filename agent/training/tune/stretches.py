"""A bounded, even sample of the recordings to tune on."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from agent.config.condition import MachineSettings
from drivers.source import Block, Samples, Unit

KEPT = 8
LONGEST_S, SHORTEST_S = 30.0, 4.0
MOST_SAMPLES, FEWEST_SAMPLES = 1 << 21, 1500  # fast sensors get shorter stretches, and slow ones need longer


@dataclass(frozen=True)
class Stretch:
    """Consecutive samples of one channel, NaN where lost, with what its engine needs to know besides."""

    samples: Samples
    rate_hz: float
    unit: Unit | None = None
    machine: MachineSettings = field(default_factory=MachineSettings)
    tacho: Samples | None = None

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.rate_hz

    def halves(self) -> list["Stretch"]:
        middle = (len(self.samples) + 1) // 2
        return [
            replace(self, samples=self.samples[half], tacho=None if self.tacho is None else self.tacho[half])
            for half in (slice(middle), slice(middle, None))
        ]


class Column(NamedTuple):
    """A channel of a recording to take stretches from."""

    place: int
    unit: Unit | None = None
    machine: MachineSettings = MachineSettings()
    tacho: int | None = None  # the place of its machine's tacho


def shortest(rate_hz: float) -> int:
    """The fewest samples that can be tuned on."""
    return max(round(SHORTEST_S * rate_hz), FEWEST_SAMPLES)


class Stretches:
    """Every stretch of every channel has the same chance of being among the few that are kept."""

    def __init__(self, seed: int) -> None:
        self.kept: list[Stretch] = []
        self._rng, self._seen = np.random.default_rng(seed), 0

    def read(
        self,
        blocks: Iterable[Block],
        rate_hz: float,
        columns: Sequence[Column],
        most: int,
        advance: Callable[[float], None] = lambda _: None,
    ) -> int:
        """Take in a recording, or about its first `most` frames. Returns the frames read."""
        size = max(shortest(rate_hz), min(round(LONGEST_S * rate_hz), MOST_SAMPLES), 2 * FEWEST_SAMPLES)
        pending: list[Samples] = []
        waiting = read = 0
        for piece in _pieces(blocks, size):
            pending.append(piece)
            waiting, read = waiting + len(piece), read + len(piece)
            advance(len(piece))
            if waiting >= size:
                whole = np.concatenate(pending)
                waiting %= size
                for frames in whole[: len(whole) - waiting].reshape(-1, size, whole.shape[1]):
                    self._offer(frames, rate_hz, columns)
                pending = [whole[len(whole) - waiting :].copy()]
            if read >= max(most, shortest(rate_hz)):
                break
        if waiting >= shortest(rate_hz):
            self._offer(np.concatenate(pending), rate_hz, columns)
        return read

    def _offer(self, frames: Samples, rate_hz: float, columns: Sequence[Column]) -> None:
        for column in columns:
            samples = frames[:, column.place]
            if not all(map(_is_alive, np.array_split(samples, 2))):
                continue
            self._seen += 1
            place = len(self.kept) if len(self.kept) < KEPT else int(self._rng.integers(self._seen))
            if place < KEPT:
                tacho = None if column.tacho is None else frames[:, column.tacho].copy()
                self.kept[place : place + 1] = [Stretch(samples.copy(), rate_hz, column.unit, column.machine, tacho)]


def _pieces(blocks: Iterable[Block], longest_gap: int) -> Iterator[Samples]:
    for block in blocks:
        if block.lost:
            yield np.full((min(block.lost, longest_gap), block.samples.shape[1]), np.nan, np.float32)
        yield block.samples


def _is_alive(samples: Samples) -> bool:
    known = samples[np.isfinite(samples)]
    return len(known) > len(samples) / 2 and known.min() < known.max()
