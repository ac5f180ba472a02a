"""A short peak that towers over the signal around it. It may be a knock, a stroke, an impact or a spike."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agent.detection.evidence.known import Known
from agent.detection.features import HIGH, LOW, POWER
from agent.detection.habits.memory import fingerprint
from agent.detection.impulses.neighbourhood import BESIDE, FEWEST_PEAKS, Neighbourhood
from agent.detection.impulses.ring_down import (
    ABOVE_NOISE,
    RISE_SAMPLES,
    RUNG_DOWN,
    density_trough,
    knock_span,
    spike_span,
)
from agent.detection.segments.profile import Profile
from agent.detection.segments.scorers import Scorers
from agent.detection.spans import Fault, Span, runs

COMPANY = 3  # this many like it in the neighbourhood make it the machine's
DENSE = 0.1  # so does this share of all frames, where they run into each other
WITHIN_NOISE = 7.5  # times the RMS: a lower spike may be a peak of the machine's own noise
LONGEST_S = 0.4
MOST_SCORED = 96
RESOLUTION = 0.02  # of the impulse's height
SLOW_SENSOR_HZ = 2000  # up to this rate, an impact's ringing lies above the sensor's band, and it looks like a spike

SPIKE = "A few wild samples reached {:.0f} times the machine's RMS. Look for static or a bad contact."
KNOCK = "A single knock reached {:.0f} times the machine's RMS and rang down."
FELT = " It was a real knock: {} sensors of the machine felt it, and it was strongest at {}."


@dataclass(frozen=True)
class Impulse:
    known: Known
    around: Neighbourhood
    at: int  # its tallest frame, as an index into the neighbourhood
    earliest: int  # the samples before it have their verdict
    usual: Profile | None
    is_alone: bool  # the scorers found its frame abnormal, and it towers over those beside it

    @property
    def frame(self) -> int:
        return int(self.around.numbers[self.at])

    @cached_property
    def height(self) -> float:
        return float(self.around.peaks[self.at])

    @cached_property
    def _beside(self) -> np.ndarray:
        return np.abs(self.around.numbers - self.frame) <= BESIDE

    @cached_property
    def _nearby_rms(self) -> float:
        return self.around.rms_of(self._beside)

    @property
    def is_wild(self) -> bool:
        return self.height > WITHIN_NOISE * self._nearby_rms

    @cached_property
    def spike(self) -> Span | None:
        """Its samples, if they are a few of one sign that do not ring."""
        first, swing, top = self._swing(0)
        span = spike_span(swing, top, self._nearby_rms if self.is_wild else self.around.rms) if swing[top] else None
        return span and (first + span[0], first + span[1])

    @cached_property
    def _knock(self) -> Span | None:
        """Its samples, if they ring down."""
        (first, swing, top), peaks = self._swing(LONGEST_S), self.around.peaks
        span = knock_span(swing, top, density_trough(peaks[peaks > 0], self.height), self.around.rms)
        if span is None:
            return None
        ringing = swing[span[0] : span[1]]
        # A bias that settles stays on one side.
        settles = len(ringing) > 2 * self.known.buffer.length and abs(ringing.mean()) > 0.6 * np.abs(ringing).mean()
        return None if settles else (first + span[0], first + span[1])

    @property
    def span(self) -> Span | None:
        return self.spike or self._knock

    def _swing(self, seconds: float) -> tuple[int, np.ndarray, int]:
        """The samples from just before its frame to some time after it: their position, their swing, and its top."""
        buffer = self.known.buffer
        at = buffer.sample_at(self.frame)
        after = buffer.length + max(round(seconds * buffer.rate_hz), 2 * RISE_SAMPLES)
        first, last = buffer.clamp(max(at - buffer.length, self.earliest), at + after)
        swing = buffer.bridged(first, last) - np.float64(self.around.centre)
        return first, swing, int(np.argmax(np.abs(swing[: at + buffer.length - first])))

    @cached_property
    def ringing(self) -> slice:
        """The frames in which it stands out, as indices into the neighbourhood."""
        below = self.around.peaks[self.at + 1 :] < max(RUNG_DOWN * self.height, ABOVE_NOISE * self.around.rms)
        return slice(max(self.at - 1, 0), self.at + 1 + int(np.append(below, True).argmax()))

    @cached_property
    def own(self) -> np.ndarray:
        """Which frames of the neighbourhood its samples touch."""
        numbers, span = self.around.numbers, self.span
        first, last = map(self.known.buffer.frame_at, span) if span else (self.frame, self.frame)
        return (numbers >= first) & (numbers <= last)

    @cached_property
    def _fingerprint(self) -> np.ndarray:
        return fingerprint(self.around.rows[self.ringing], (self.usual or Profile.of(self.around.rows)).bands)

    @property
    def _may_be_mechanical(self) -> bool:
        return not self.spike or self.known.buffer.rate_hz <= 2 * SLOW_SENSOR_HZ

    @property
    def memento(self) -> tuple[str, np.ndarray] | None:
        """A spike is never learned, unless the sensor is too slow to tell it from an impact."""
        return ("knocks", self._fingerprint) if not self.spike or self.known.buffer.rate_hz <= SLOW_SENSOR_HZ else None

    @cached_property
    def is_habit(self) -> bool:
        is_habit = self.known.history.is_habit
        return self._may_be_mechanical and is_habit("knocks", self._fingerprint, often=not self.memento)

    @cached_property
    def has_company(self) -> bool:
        """Whether others as tall come close before or after it."""
        if not self.span or (self.is_wild and not self._may_be_mechanical):
            return False
        heights, at = self.around.heights_around(self.frame, ~self.own)
        alike = heights > self.height / self.around.times
        grew_out_of_them = np.count_nonzero(alike[max(at - 4 * COMPANY, 0) : at]) >= COMPANY
        return bool(grew_out_of_them or len(runs(alike)) >= COMPANY or alike.sum() > max(DENSE * len(alike), COMPANY))

    @cached_property
    def scores(self) -> dict[str, float]:
        """Of its frame's time features, among the tallest of the lower frames."""
        rows, peaks, at = self.around.rows, self.around.peaks, self.at
        lower = ~self.own & (peaks > 0) & (peaks < self.height / self.around.times)
        tallest = np.flatnonzero(lower & self._beside if self.is_alone else lower)
        tallest = tallest[np.argsort(peaks[tallest])[-MOST_SCORED:]]
        if len(tallest) < FEWEST_PEAKS - 1:
            return {}
        spans, sigmas = rows[:, HIGH] - rows[:, LOW], np.exp(rows[:, POWER] / 2, dtype=float)
        features = np.column_stack([peaks, spans, sigmas]) / self.height
        scorers = Scorers(features[tallest], self.known.settings, RESOLUTION, heavy_tailed=True)
        return {name: round(float(score[0]), 2) for name, score in scorers.score(features[at : at + 1]).items()}

    def as_outlier(self) -> Fault | None:
        """The fault that it is, if the scorers find it far from the other peaks."""
        if not self.span or max(self.scores.values(), default=0) <= 1:
            return None
        times = self.height / self.around.rms
        if self.spike:
            return Fault("spike", *self.span, SPIKE.format(times), self.scores)
        return Fault("shock", *self.span, KNOCK.format(times) + self._felt_by_others(self.span[0]), self.scores)

    def _felt_by_others(self, start: int) -> str:
        """Sensors of one unit are compared by the knock's height, and others by how far it stands out."""
        context, own = self.known.context, self.known.testimony
        felt = [(w, knock) for w in context.witnesses() if (knock := w.testimony.knock_at(w.position_of(start)))]
        if not felt:
            return ""
        knocks = {w.name: knock for w, knock in felt} | {context.name: own.knock_at(start) or (self.height, 0)}
        by = any(witness.testimony.in_g != own.in_g for witness, _ in felt)
        return FELT.format(len(knocks), max(sorted(knocks), key=lambda name: knocks[name][by]))
