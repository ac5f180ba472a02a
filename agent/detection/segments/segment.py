"""An abnormal stretch of frames: its samples, its surroundings and its exact edges."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from agent.detection.buffer import SignalBuffer
from agent.detection.features import LAGS, MEAN, POWER
from agent.detection.segments.edges import SAMPLES_PER_WEIGHT, Autoregression, find_edge, is_abrupt
from agent.detection.segments.profile import Profile, between_impulses
from agent.detection.spans import Span, moving_mean, quantile

EDGE_FRAMES = 3  # a segment no longer than this is all edge
SURROUNDING_FRAMES = 40
NEAREST_FRAMES = 16
EDGE_WITHIN_FRAMES = 13  # an abrupt edge further from the segment's own is not its cause
WHITE_LIMIT = 3.0  # times the autocorrelation that white noise has by chance
WHITE_LOG_ODDS = 20.0  # for noise and against the machine: far more than chance gives an unchanged machine
SAME_LEVEL = 1.5  # a ratio of RMS


@dataclass
class Segment:
    buffer: SignalBuffer
    numbers: np.ndarray  # of its frames, less those that are cut
    earliest: int  # the samples before it have their verdict
    scores: dict[str, float] = field(default_factory=dict)
    has_entry: bool = True  # the usual signal was seen before it
    has_exit: bool = True  # and after it

    @property
    def start(self) -> int:
        return max(self.buffer.sample_at(self.numbers[0]), self.earliest)

    @property
    def end(self) -> int:
        return self.buffer.sample_at(self.numbers[-1] + 1)

    @property
    def score(self) -> float:
        return max(self.scores.values(), default=0.0)

    @property
    def seconds(self) -> float:
        return (self.end - self.start) / self.buffer.rate_hz

    @cached_property
    def inner(self) -> Span:
        """Without the frames at its edges, which are mixed."""
        trim = self.buffer.length * (len(self.numbers) > EDGE_FRAMES)
        return self.start + trim, self.end - trim

    @cached_property
    def rows(self) -> np.ndarray:
        return self.buffer.rows(self.numbers[1:-1] if len(self.numbers) > EDGE_FRAMES else self.numbers)

    @cached_property
    def profile(self) -> Profile:
        return Profile.of(self.rows)

    def parts_between_impulses(self) -> list["Segment"]:
        """Empty if it holds no impulse."""
        spans = between_impulses(self.buffer.rows(self.numbers)).tolist()
        return [replace(self, numbers=self.numbers[a:b]) for a, b in spans if EDGE_FRAMES < b - a < len(self.numbers)]

    @property
    def is_level_drop(self) -> bool:
        """Nothing is left to die away, as there is after a stop."""
        early, late = (
            quantile(rows[:, POWER], 0.5) for rows in (self.rows[:NEAREST_FRAMES], self.rows[-NEAREST_FRAMES:])
        )
        return bool(early < min(2 * np.log(self.profile.typical_sigma), late) + 2 * np.log(SAME_LEVEL))

    @cached_property
    def turns_white(self) -> bool:
        """Whether it is white noise, and beyond doubt no more of the signal before."""
        before, inside = self._before, self._samples
        if min(len(before), len(inside)) < 2 * SAMPLES_PER_WEIGHT or not _is_uncorrelated(inside):
            return False
        # The machine's predictor lowers the variance of the machine's signal, and raises that of noise.
        errors = np.correlate(inside - inside.mean(), Autoregression.of(before).whitener)
        return bool(errors.var() > inside.var() * np.exp(2 * WHITE_LOG_ODDS / len(errors)))

    def bias(self, zero: float) -> float:
        """How far the zero line strays one way, for longer than a machine could push."""
        means = self.rows[:, MEAN] - np.float64(zero)
        return float(np.abs(moving_mean(means, min(len(means), NEAREST_FRAMES))).max())

    @cached_property
    def _samples(self) -> np.ndarray:
        return self.buffer.kept(*self.inner)

    @cached_property
    def _before(self) -> np.ndarray:
        length = self.buffer.length
        return self.buffer.kept(self.start - SURROUNDING_FRAMES * length, self.start - length)

    @cached_property
    def _after(self) -> np.ndarray:
        length = self.buffer.length
        return self.buffer.kept(self.end + length, self.end + SURROUNDING_FRAMES // 2 * length)

    @property
    def _slack(self) -> int:
        return 2 * self.buffer.length + self.buffer.framer.reach // 2

    @property
    def _reach(self) -> int:
        return EDGE_WITHIN_FRAMES * self.buffer.length

    @property
    def _middle(self) -> int:
        return (self.start + self.end) // 2

    @cached_property
    def entry(self) -> int:
        """The first sample that is unlike the usual signal."""
        inside = self._samples[: NEAREST_FRAMES * self.buffer.length]
        if min(len(self._before), len(inside)) < SAMPLES_PER_WEIGHT:
            return self.start
        earliest, latest = max(self.start - self._slack, self.earliest), min(self.start + self._slack, self._middle)
        return find_edge(self.buffer, earliest, latest, Autoregression.of(self._before), Autoregression.of(inside))

    @cached_property
    def exit(self) -> int:
        """The first sample that is like the usual signal again."""
        inside = self._samples[-NEAREST_FRAMES * self.buffer.length :]
        if not self.has_exit or min(len(self._after), len(inside)) < SAMPLES_PER_WEIGHT:
            return self.end
        earliest, latest = max(self.end - self._slack, self._middle + 1), self.end + self._slack
        return find_edge(self.buffer, earliest, latest, Autoregression.of(inside), Autoregression.of(self._after))

    def has_abrupt_edge(self) -> bool:
        return self.enters_abruptly() or self.leaves_abruptly()

    def enters_abruptly(self) -> bool:
        way = self.buffer.kept(self.start - self._reach, min(self.start + self._reach, self.end))
        return self._is_abrupt(self._before, way, self._samples)

    def leaves_abruptly(self) -> bool:
        way = self.buffer.kept(max(self.end - self._reach, self.start), self.end + self._reach)
        return self._is_abrupt(self._after[::-1], way[::-1], self._samples[::-1])

    def _is_abrupt(self, outside: np.ndarray, way: np.ndarray, inside: np.ndarray) -> bool:
        past_the_edge = inside[min(len(inside) // 2, self._reach) :]
        return is_abrupt(outside, way, past_the_edge[: SURROUNDING_FRAMES * self.buffer.length], self.buffer.length)


def _is_uncorrelated(samples: np.ndarray) -> bool:
    """Box and Pierce's test. The frames' autocorrelation will not do: a short frame's own mean biases it."""
    swing = samples - samples.mean()
    echoes = np.array([swing[lag:] @ swing[:-lag] for lag in range(1, LAGS + 1)]) / (swing @ swing or 1.0)
    return bool(len(samples) * (echoes @ echoes) < WHITE_LIMIT * LAGS)
