"""The last seconds of a channel: its samples, which of them are cut, and their frames."""

import copy

import numpy as np

from agent.detection.features import Framer
from agent.detection.ring import Ring
from agent.detection.spans import Span

LARGEST_VALUE = 1e30  # beyond it, sums overflow: as good as infinite
SAMPLES_S, FRAMES_S = 4.2, 6.0  # a verdict waits 4 s at most, and looks back from there
FEWEST_FRAMES, SPARE_FRAMES = 96, 48  # a slow sensor needs more time for as many frames
LOOK_BACK_S, LOOK_BACK_SAMPLES = 0.5, 4096  # before the samples that await their verdict: the longer of the two
AT_A_STEP_S = 3.15  # of samples are at hand whenever the judge looks
# The lengths that a tape may have, in capacities. Few sizes keep the heap in order. The last has room to spare, or a
# full tape would slide at every append.
SIZES = 0.23, 0.68, 0.9, 7 / 6
SHRINK_AFTER = 16  # capacities of samples, in which a tape has not needed its length


class Tape:
    """The samples that are still needed, addressed by position, and never more than `capacity`.

    They lie in one array, so that every read is a view. It is only as long as they have lately needed.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity, self._samples = capacity, np.empty(0, np.float32)
        self._first = self._most = self._shrunk_at = 0  # the position of the array's start; the most it has held
        self.oldest = self.end = 0

    def append(self, samples: np.ndarray) -> None:
        end = self.end + len(samples)
        self.oldest = max(self.oldest, min(end - self._capacity, self.end))
        self._most = max(self._most, end - self.oldest)
        if end - self._first > len(self._samples):
            self._make_room()
        self._samples[self.end - self._first : end - self._first] = samples
        self.end = end

    def forget_before(self, position: int) -> None:
        self.oldest = max(self.oldest, position)

    def __getitem__(self, span: slice) -> np.ndarray:
        """A view of the part of `span` that is held. It is valid until the next append."""
        start = span.start if span.start > self.oldest else self.oldest
        stop = span.stop if span.stop < self.end else self.end
        return self._samples[start - self._first : (stop if stop > start else start) - self._first]

    def _make_room(self) -> None:
        held, lengths = self[self.oldest : self.end], [round(size * self._capacity) for size in SIZES]
        length = next((each for each in lengths if each >= self._most), self._most)
        may_shrink = self.end - self._shrunk_at > SHRINK_AFTER * self._capacity
        if length > len(self._samples) or (may_shrink and length < len(self._samples)):
            self._samples = np.empty(length, np.float32)
        if may_shrink:
            self._most, self._shrunk_at = 0, self.end
        self._samples[: len(held)], self._first = held, self.oldest


class CutMask:
    """Which samples of a tape are cut. It takes no room while none of them is."""

    def __init__(self, tape: Tape) -> None:
        self._tape, self._first, self._mask = tape, 0, np.zeros(0, bool)
        self.last = -1  # nothing is cut from here on

    def add(self, start: int, end: int) -> None:
        tape = self._tape
        if start < self._first or end > self._first + len(self._mask):
            self._first, self._mask = tape.oldest, self[tape.oldest : tape.end]
        self._mask[start - self._first : end - self._first] = True
        self.last = max(self.last, end)

    def tidy(self) -> None:
        if self.last <= self._tape.oldest and len(self._mask):
            self._mask = np.zeros(0, bool)

    def __getitem__(self, span: slice) -> np.ndarray:
        """A copy of the part of `span` that the tape holds."""
        start = max(span.start, self._tape.oldest)
        mask = np.zeros(max(min(span.stop, self._tape.end) - start, 0), bool)
        first, last = max(start, self._first), min(start + len(mask), self._first + len(self._mask), self.last)
        if first < last:
            mask[first - start : last - start] = self._mask[first - self._first : last - self._first]
        return mask


class SignalBuffer:
    """Frames count on across snapshots, while samples before `origin` belong to an earlier one."""

    def __init__(self, rate_hz: float, window_ms: float) -> None:
        self.rate_hz = rate_hz
        self.framer = Framer(rate_hz, window_ms)
        self.length = self.framer.length
        self.raw = Tape(round(SAMPLES_S * rate_hz) + SPARE_FRAMES * self.length)
        self.samples = self.raw  # less the hum, on a tape of their own while there is some
        self.cut = CutMask(self.raw)
        self._look_back = max(round(LOOK_BACK_S * rate_hz), LOOK_BACK_SAMPLES, SPARE_FRAMES * self.length)
        capacity = max(self.frames_in(FRAMES_S), FEWEST_FRAMES)
        self.frames, self.usable = Ring(capacity, np.float32, self.framer.width), Ring(capacity, bool)
        self.end = 0  # the tape's; it is read too often to be a property
        self.origin = self.origin_frame = 0
        self.released = 0  # the samples before it have their verdict
        self._hum_to = 0  # nothing is subtracted from here on

    def samples_in(self, seconds: float) -> int:
        return round(seconds * self.rate_hz)

    def frames_in(self, seconds: float) -> int:
        return max(1, round(seconds * self.rate_hz / self.length))

    def sample_at(self, frame: int) -> int:
        return min(self.origin + (int(frame) - self.origin_frame) * self.length, self.end)

    def frame_at(self, sample: int) -> int:
        return self.origin_frame + (sample - self.origin) // self.length

    def append(self, samples: np.ndarray) -> None:
        self.raw.append(samples)
        self.end = self.raw.end
        if self.samples is not self.raw:
            self.samples.append(samples)

    def release(self, end: int, next_step: int) -> None:
        """The samples before `end` have their verdict. Forget those that the judge will not need at its next step."""
        self.released = end
        self._forget_before(min(end - self._look_back, next_step - round(AT_A_STEP_S * self.rate_hz)))

    def _forget_before(self, position: int) -> None:
        self.raw.forget_before(position)
        self.samples.forget_before(position)
        self.cut.tidy()
        if self.raw.oldest >= self._hum_to:
            self.samples = self.raw

    def subtract(self, start: int, hum: np.ndarray, noticeable: float) -> int | None:
        """Make the samples from `start` on the raw ones less `hum`, in place of whatever was subtracted before.

        Frames are described again from the first sample that moves by a `noticeable` amount. That frame is returned.
        """
        if self.samples is self.raw:
            self.samples = copy.deepcopy(self.raw)
        self._hum_to, described = self.end, max(self.sample_at(self.frames.end) - start, 0)
        cleaned, old = self.raw[start : self.end] - hum, self.samples[start : self.end]
        with np.errstate(invalid="ignore"):
            moved = np.abs(cleaned[:described] - old[:described]) > noticeable
        old[:] = cleaned
        if not moved.any():
            return None
        first = self.frame_at(start + int(moved.argmax()))
        self.frames[first : self.frames.end][:] = self._describe(first, self.frames.end - first)[0]
        return first

    def hum(self, start: int, end: int) -> np.ndarray | None:
        """What was subtracted from a span, if anything."""
        if start >= self._hum_to:
            return None
        raw = self.raw[start:end]
        hum = np.subtract(raw, self.samples[start:end], out=np.zeros_like(raw), where=np.abs(raw) < LARGEST_VALUE)
        return hum if hum.any() else None

    def remove(self, start: int, end: int) -> None:
        """Cut samples. The frames that their filters touch are of no use either."""
        start, end = max(start, self.raw.oldest), min(end, self.end)
        if end <= start:
            return
        self.cut.add(start, end)
        first = max(self.frame_at(start - self.framer.reach // 2), self.origin_frame)
        self.usable[first : self.frame_at(end - 1 + self.framer.reach // 2) + 1][:] = False

    def is_whole(self, start: int) -> bool:
        """Whether nothing is cut from `start` on."""
        return self.cut.last <= start

    def clamp(self, start: int, end: int) -> Span:
        return max(start, self.origin, self.samples.oldest), min(end, self.end)

    def kept(self, start: int, end: int, raw: bool = False) -> np.ndarray:
        """The samples of a span that are not cut, in double precision. With `raw`, they still hold the hum."""
        start, end = self.clamp(start, end)
        samples = (self.raw if raw else self.samples)[start:end].astype(float)
        return samples if self.is_whole(start) else samples[~self.cut[start:end]]

    def bridged(self, start: int, end: int, raw: bool = False) -> np.ndarray:
        """The samples of a span, with the mean of the others in place of those that are cut."""
        samples = (self.raw if raw else self.samples)[start:end]
        if self.is_whole(start):
            return samples
        cut = self.cut[start:end]
        return np.where(cut, np.float32(0 if cut.all() else samples[~cut].mean(dtype=float)), samples)

    def usable_frames(self, start: int, end: int) -> np.ndarray:
        """The numbers of the usable frames in a range."""
        return self.usable[start:end].nonzero()[0] + max(start, self.usable.oldest)

    def rows(self, frames: np.ndarray) -> np.ndarray:
        """The features of some frames, given in order. They are not to be changed or kept."""
        if len(frames) and frames[-1] - frames[0] == len(frames) - 1:
            return self.frames[int(frames[0]) : int(frames[-1]) + 1]
        oldest = self.frames.oldest
        return self.frames[oldest : self.frames.end][frames - oldest]

    def extend_frames(self, final: bool) -> None:
        """Describe every frame that is complete, and at the end of a stream the last part of one too."""
        start, reach = self.sample_at(self.frames.end), self.framer.reach
        count = -(-(self.end - start) // self.length) if final else (self.end - reach - start) // self.length
        if count > 0:
            rows, usable = self._describe(self.frames.end, count)
            self.frames.append(rows)
            self.usable.append(usable)

    def _describe(self, frame: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The features of some frames, and which of them are usable."""
        start, reach = self.sample_at(frame), self.framer.reach
        wanted = start - reach, start + count * self.length + reach
        first, last = self.clamp(*wanted)
        usable = np.ones(count, bool)
        if not self.is_whole(first):
            cut = np.pad(self.cut[first:last], (first - wanted[0], wanted[1] - last), "edge")
            before = np.concatenate([[0], np.cumsum(cut)])
            starts = np.arange(count) * self.length + reach
            usable = before[starts + self.length + reach // 2] == before[starts - reach // 2]
        if not usable.any():
            return np.zeros((count, self.framer.width)), usable
        samples = self.bridged(first, last)
        if (first, last) != wanted:
            samples = np.pad(samples, (first - wanted[0], wanted[1] - last), "reflect")
        return self.framer(samples), usable

    def begin_anew(self) -> None:
        """What follows does not join on to what came before."""
        self.origin, self.origin_frame = self.end, self.frames.end
        self._forget_before(self.end)
