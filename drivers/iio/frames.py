"""The frames of an IIO buffer: how they are laid out, and where some are missing."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.source import Samples

_TYPE = re.compile(r"(?P<endian>[bl])e:(?P<sign>[suf])(?P<bits>\d+)/(?P<storage>8|16|32|64)(?:>>(?P<shift>\d+))?")
_LOOKAHEAD_S = 0.05
_LOOKBACK = 8  # frames
_LEAST_LOSS = 0.6  # of a period; less is jitter
_BATCH_JITTER_S = 0.002
_BATCHED_SHARE = 0.1  # of the steps are under half a period, where a FIFO is stamped
_MEMORY = 0.99  # of the measured period, from one read to the next
_LONGEST_FILLED = 64  # frames


class FrameLayout:
    """`types` maps each enabled element, in rising index order, to its type, such as le:s12/16>>4."""

    def __init__(self, types: Mapping[str, str]) -> None:
        self._elements: dict[str, tuple[str, int, int]] = {}
        fields = []
        for name, text in types.items():
            if not (parts := _TYPE.fullmatch(text)) or not 0 < int(parts["bits"]) <= int(parts["storage"]):
                raise ValueError(f"{name} has the type {text!r}, which is not supported")
            self._elements[name] = parts["sign"], int(parts["bits"]), int(parts["shift"] or 0)
            order, kind = "<" if parts["endian"] == "l" else ">", "f" if parts["sign"] == "f" else "u"
            fields.append((name, f"{order}{kind}{int(parts['storage']) // 8}"))
        self._dtype = np.dtype(fields, align=True)  # the kernel pads a frame as C pads a struct
        self.frame_bytes = self._dtype.itemsize

    def decode(self, data: bytes, name: str) -> NDArray[Any]:
        sign, bits, shift = self._elements[name]
        words = np.frombuffer(data, self._dtype)[name]
        if sign == "f":
            return words
        # With its top bit at the top of 64, shifting back masks the value and extends its sign.
        topmost = words.astype(np.uint64) >> shift << (64 - bits)
        return (topmost.view(np.int64) if sign == "s" else topmost) >> (64 - bits)


class TimestampGaps:
    """Finds lost frames: they are missing where the timestamps fall behind the count and stay behind.

    One late interrupt catches up within the frames that are held back. Where each frame has a stamp of its own, single
    losses show. Where a FIFO gives a whole batch one stamp, only a loss of more than 2 ms does.
    """

    def __init__(self, rate_hz: float, channels: int) -> None:
        self._nominal_ns = 1e9 / rate_hz
        self._lookahead = min(max(2, round(_LOOKAHEAD_S * rate_hz)), 256)
        self._least_batch_loss = max(0.75, _BATCH_JITTER_S * rate_hz)
        self._held: Samples = np.empty((0, channels), np.float32)
        self._times_ns: NDArray[np.int64] = np.empty(0, np.int64)  # of the last frames passed on, then the held ones
        self._plain_ns = self._plain_steps = 0.0  # the sum and the count of recent steps that lost nothing

    def split(self, samples: Samples, times_ns: NDArray[np.int64]) -> Iterator[tuple[int, Samples]]:
        """Runs of consecutive frames, each with the count of those lost before it."""
        first = len(self._times_ns) - len(self._held)
        samples, times_ns = np.concatenate([self._held, samples]), np.concatenate([self._times_ns, times_ns])
        ready = max(0, len(samples) - self._lookahead)
        gaps = self._gaps(times_ns, first, first + ready) if ready else {}
        self._held = samples[ready:].copy()
        self._times_ns = times_ns[max(0, first + ready - _LOOKBACK, *gaps) :]
        for start, end in pairwise(sorted({first, *gaps, first + ready})):
            yield gaps.get(start, 0), samples[start - first : end - first]

    def _gaps(self, times_ns: NDArray[np.int64], first: int, end: int) -> dict[int, int]:
        """The frames lost before each frame from `first` up to `end`."""
        steps_ns = np.diff(times_ns)
        batched = np.mean(steps_ns < self._nominal_ns / 2) > _BATCHED_SHARE
        period_ns = self._nominal_ns if batched else self._measure_period(steps_ns)
        least = self._least_batch_loss if batched else _LEAST_LOSS
        behind = (times_ns - times_ns[0]) / period_ns - np.arange(len(times_ns))
        gaps, since = {}, 0
        for frame in (np.flatnonzero(np.diff(behind[:end]) > least / 2) + 1).tolist():
            if frame >= first:
                before = behind[max(since, frame - _LOOKBACK) : frame].min()
                if (rise := behind[frame : frame + self._lookahead].min() - before) > least:
                    gaps[frame], since = round(rise), frame
        return gaps

    def _measure_period(self, steps_ns: NDArray[np.int64]) -> float:
        """An oscillator that is a few per cent fast would hide a single loss from the nominal period."""
        plain = steps_ns[np.abs(steps_ns / self._nominal_ns - 1) < 0.5]
        self._plain_ns = _MEMORY * self._plain_ns + float(plain.sum())
        self._plain_steps = _MEMORY * self._plain_steps + len(plain)
        return self._plain_ns / self._plain_steps if self._plain_steps > _LOOKBACK else self._nominal_ns


def with_short_gaps_filled(runs: Sequence[tuple[int, Samples]]) -> Iterator[tuple[int, Samples]]:
    """Join runs with NaN for the frames between them, as thousands of tiny blocks a second would swamp the agent."""
    lost_before, pieces = 0, list[Samples]()
    for lost, run in runs:
        if pieces and lost <= _LONGEST_FILLED:
            pieces += [np.full((lost, run.shape[1]), np.nan, np.float32), run]
            continue
        if pieces:
            yield lost_before, np.concatenate(pieces)
        lost_before, pieces = lost, [run]
    if pieces:
        yield lost_before, np.concatenate(pieces)
