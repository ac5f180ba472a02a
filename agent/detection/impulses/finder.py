"""Lone impulses: a knock that rings down, or a few wild samples. Impacts that repeat are the machine."""

import numpy as np

from agent.config.detection import DetectionSettings
from agent.detection.buffer import SignalBuffer
from agent.detection.features import HIGH, LOW, MEAN, POWER
from agent.detection.habits.history import MachineHistory
from agent.detection.impulses.ring_down import (
    ABOVE_NOISE,
    RISE_SAMPLES,
    RUNG_DOWN,
    density_trough,
    knock_span,
    spike_span,
)
from agent.detection.ring import Ring
from agent.detection.segments.profile import Profile
from agent.detection.segments.scorers import Scorers
from agent.detection.spans import Fault, Span, centre_of, quantile, runs
from agent.messages.detection import Kind

STANDS_OUT = 0.85  # above the usual peaks, as a share of their height
BEFORE_S, AFTER_S = 2.0, 1.5  # the neighbourhood
BEFORE_FRAMES = 32  # at least
COMPANY = 3  # this many like it in the neighbourhood make it the machine's
JUST_BEFORE, DENSE = 12, 0.1  # so do as many within these frames before it, and this share of all its frames
ONE_SIDED = 0.6  # of its mean size: a mean beyond that is a bias that settles
WITHIN_NOISE = 7.5  # times the RMS: a lower spike may be a peak of the machine's own noise
BESIDE = 8  # frames on each side of a spike, which show how loud the machine is at that moment
STRETCHES = 8  # the usual peak is what most of so many reach
LONGEST_S = 0.4
FEWEST_FRAMES, MOST_SCORED = 7, 96
RESOLUTION = 0.02  # of the impulse's height
MOST_PER_STEP = 32
SLOW_SENSOR_HZ = 2000  # up to this rate, a blow's ringing lies above the sensor's band, and it looks like a spike

REASONS = {
    "spike": "A few wild samples reached {:.0f} times the machine's RMS. Look for static or a bad contact.",
    "shock": "A single knock reached {:.0f} times the machine's RMS and rang down.",
}


class Impulses:
    def __init__(self, buffer: SignalBuffer, settings: DetectionSettings, history: MachineHistory) -> None:
        self._buffer, self._settings, self._history = buffer, settings, history
        self._habit = 0, 0.0  # the frame up to which a recognised habit rings, and its height
        self._flagged: set[int] = set()  # frames that the scorers found abnormal all by themselves
        self._times = 1 + STANDS_OUT / settings.sensitivity
        self._before, self.lookahead = max(buffer.frames_in(BEFORE_S), BEFORE_FRAMES), buffer.frames_in(AFTER_S)
        self._heights = Ring(3 * (self._before + self.lookahead), np.float32)  # by frame, of the impulses that were cut
        self._calm = 0.0, 0.0, 0

    def flag(self, frames: list[int]) -> None:
        """These may hold a spike even if the machine was louder a moment before."""
        self._flagged.update(frames)

    def first_suspect(self, start: int, end: int) -> int | None:
        """The first frame of a range that towers over the usual peaks."""
        if self._flagged:
            self._flagged = {frame for frame in self._flagged if frame >= self._buffer.frame_at(self._buffer.released)}
        if not self._settings.scorers or (not self._flagged and self._is_calm(start, end)):
            return None
        numbers, _, centre, peaks = self._neighbourhood(start, end)
        if len(numbers) < FEWEST_FRAMES:
            return None
        reach = (1 + self._times) / 2 * _usual(peaks[: self._before])
        self._calm = centre - reach, centre + reach, start + 2 * self._before
        suspects = numbers[self._towering(numbers, peaks, start, end) | self._alone(numbers, peaks, start, end)]
        return int(suspects[0]) if len(suspects) else None

    def remove(self, start: int, end: int, earliest: int, usual: Profile | None) -> list[Fault]:
        """Cut the tallest lone impulse in a range of frames, and again until none is left."""
        buffer, faults = self._buffer, []
        self._heights.append(np.zeros(buffer.frames.end - self._heights.end))
        numbers, rows, centre, peaks = self._neighbourhood(start, end)
        towering, alone = self._towering(numbers, peaks, start, end), self._alone(numbers, peaks, start, end)
        waiting = alone | (towering & ((numbers >= self._habit[0]) | (peaks > self._times * self._habit[1])))
        sigma = _rms(rows, centre)
        for _ in range(MOST_PER_STEP):
            if not waiting.any():
                break
            at = int(np.argmax(peaks * waiting))
            frame, height = int(numbers[at]), float(peaks[at])
            waiting[at] = False
            beside = np.abs(numbers - frame) <= BESIDE
            nearby = _rms(rows[beside], centre)
            is_wild = height > WITHIN_NOISE * nearby
            span = self._spike(frame, centre, nearby if is_wild else sigma, earliest)
            if not (towering[at] or (span and is_wild)):
                continue
            kind: Kind = "spike" if span else "shock"
            ringing = slice(
                max(at - 1, 0), at + 1 + _frames_above(peaks[at + 1 :], max(RUNG_DOWN * height, ABOVE_NOISE * sigma))
            )
            if self._is_habit(kind, rows[ringing], usual or Profile.of(rows)) or kind in self._settings.keep:
                waiting[ringing] = False
                self._habit = max(self._habit, (int(numbers[ringing][-1]) + 1, height))
                continue
            span = span or self._knock(frame, centre, sigma, density_trough(peaks[peaks > 0], height), earliest)
            if span is None:
                continue
            own = (numbers >= buffer.frame_at(span[0])) & (numbers <= buffer.frame_at(span[1]))
            waiting &= ~own
            may_be_impacts = kind == "shock" or buffer.rate_hz <= 2 * SLOW_SENSOR_HZ or height < WITHIN_NOISE * sigma
            if may_be_impacts and self._has_company(frame, height, numbers[~own], peaks[~own]):
                waiting &= peaks < height / self._times  # they are each other's
                continue
            lower = ~own & (peaks > 0) & (peaks < height / self._times)
            scores = self._score(rows, peaks, at, lower & beside if alone[at] and kind == "spike" else lower)
            if max(scores.values(), default=0) > 1:
                faults.append(Fault(kind, *span, REASONS[kind].format(height / sigma), scores))
                buffer.remove(*span)
                self._heights[frame : frame + 1][:] = height
                peaks[own] = 0
        return _joined(faults)

    def _is_habit(self, kind: Kind, ringing: np.ndarray, usual: Profile) -> bool:
        """A spike is never learned. But to a slow sensor, one of the machine's known knocks can look like one."""
        if kind == "shock" or self._buffer.rate_hz <= SLOW_SENSOR_HZ:
            return self._history.is_habit("knocks", ringing, usual)
        return self._buffer.rate_hz <= 2 * SLOW_SENSOR_HZ and self._history.is_known_knock(ringing, usual)

    def _is_calm(self, start: int, end: int) -> bool:
        """Whether a range stays well inside the bounds that held a moment ago. It saves most of the work."""
        low, high, until = self._calm
        rows = self._buffer.frames[start:end]
        recent = self._buffer.origin_frame < start < until and len(rows) > 0
        return bool(recent and low < rows[:, LOW].min() and rows[:, HIGH].max() < high)

    def _neighbourhood(self, start: int, end: int) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
        """The usable frames around a range: their numbers, their features, their zero line and their peaks."""
        numbers = self._buffer.usable_frames(start - self._before, end + self.lookahead)
        rows = self._buffer.rows(numbers).astype(float)
        centre = centre_of(rows[:, MEAN]) if len(rows) else 0.0
        return numbers, rows, centre, np.maximum(rows[:, HIGH] - centre, centre - rows[:, LOW])

    def _towering(self, numbers: np.ndarray, peaks: np.ndarray, start: int, end: int) -> np.ndarray:
        """Measured against the past where there is one: it is cleaned already, while the future may crackle."""
        past = int(np.searchsorted(numbers, start))
        if past >= self._before // 2 and start > self._buffer.origin_frame:
            usual = _usual(peaks[:past])
        elif self._buffer.origin and len(peaks) - past >= FEWEST_FRAMES:
            usual = _usual(peaks[past:])  # a snapshot has only itself
        else:
            usual = _usual(peaks)
        return (peaks > self._times * usual) & (numbers >= start) & (numbers < end)

    def _alone(self, numbers: np.ndarray, peaks: np.ndarray, start: int, end: int) -> np.ndarray:
        """The flagged frames of a range that tower over those beside them."""
        alone = np.zeros(len(numbers), bool)
        for frame in self._flagged:
            distances = np.abs(numbers - frame)
            if start <= frame < end and (beside := peaks[(distances > 1) & (distances <= BESIDE)]).any():
                alone |= (distances == 0) & (peaks > self._times * beside.max())
        return alone

    def _has_company(self, frame: int, height: float, numbers: np.ndarray, peaks: np.ndarray) -> bool:
        first = max(frame - self._before, self._heights.oldest)
        around, at = self._heights[first : frame + self.lookahead].copy(), frame - first
        near = (numbers >= first) & (numbers < first + len(around))
        around[numbers[near] - first] += peaks[near]
        alike = around > height / self._times
        grew_out_of_them = np.count_nonzero(alike[max(at - JUST_BEFORE, 0) : at]) >= COMPANY
        return bool(grew_out_of_them or len(runs(alike)) >= COMPANY or alike.sum() > max(DENSE * len(alike), COMPANY))

    def _score(self, rows: np.ndarray, peaks: np.ndarray, at: int, others: np.ndarray) -> dict[str, float]:
        """Score a frame's time features among the tallest of the others."""
        features = np.column_stack([peaks, rows[:, HIGH] - rows[:, LOW], np.exp(rows[:, POWER] / 2)]) / peaks[at]
        tallest = np.flatnonzero(others)
        tallest = tallest[np.argsort(peaks[tallest])[-MOST_SCORED:]]
        if len(tallest) < FEWEST_FRAMES - 1:
            return {}
        scores = Scorers(features[tallest], self._settings, RESOLUTION, heavy_tailed=True).score(features[at : at + 1])
        return {name: round(float(score[0]), 2) for name, score in scores.items()}

    def _swing(self, frame: int, centre: float, earliest: int, seconds: float) -> tuple[int, np.ndarray, int]:
        """The samples from just before a frame to some time after it: their position, their swing, and its top."""
        buffer = self._buffer
        at = buffer.sample_at(frame)
        after = buffer.length + max(round(seconds * buffer.rate_hz), 2 * RISE_SAMPLES)
        first, last = buffer.clamp(max(at - buffer.length, earliest), at + after)
        swing = buffer.bridged(first, last) - np.float64(centre)
        return first, swing, int(np.argmax(np.abs(swing[: at + buffer.length - first])))

    def _spike(self, frame: int, centre: float, sigma: float, earliest: int) -> Span | None:
        first, swing, top = self._swing(frame, centre, earliest, 0)
        span = spike_span(swing, top, sigma) if swing[top] else None
        return span and (first + span[0], first + span[1])

    def _knock(self, frame: int, centre: float, sigma: float, border: float, earliest: int) -> Span | None:
        first, swing, top = self._swing(frame, centre, earliest, LONGEST_S)
        span = knock_span(swing, top, border, sigma)
        if span is None:
            return None
        ringing = swing[span[0] : span[1]]
        if len(ringing) > 2 * self._buffer.length and abs(ringing.mean()) > ONE_SIDED * np.abs(ringing).mean():
            return None  # a bias that settles does not ring
        return first + span[0], first + span[1]


def _rms(rows: np.ndarray, centre: float) -> float:
    """Of the typical frame."""
    return float(np.sqrt(quantile(np.exp(rows[:, POWER], dtype=float) + (rows[:, MEAN] - centre) ** 2, 0.5)))


def _frames_above(peaks: np.ndarray, height: float) -> int:
    below = peaks < height
    return int(below.argmax()) if below.any() else len(peaks)


def _joined(faults: list[Fault]) -> list[Fault]:
    """In order, with a knock that falls into the ringing of another as part of that one."""
    joined: list[Fault] = []
    for fault in sorted(faults, key=lambda fault: fault.start):
        if joined and fault.start <= joined[-1].end and fault.kind == joined[-1].kind:
            joined[-1].end = max(joined[-1].end, fault.end)
        else:
            joined.append(fault)
    return joined


def _usual(peaks: np.ndarray) -> float:
    return float(quantile(np.maximum.reduceat(peaks, np.arange(0, len(peaks), max(len(peaks) // STRETCHES, 1))), 0.45))
