"""The frames of an IIO buffer: how they are laid out, and where some are missing."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from drivers.source import Samples

_TYPE = re.compile(r"(?P<endian>[bl])e:(?P<sign>[suf])(?P<bits>\d+)/(?P<storage>8|16|32|64)(?:>>(?P<shift>\d+))?")
_LOOKAHEAD_S = 0.05
_JITTER_S = 0.002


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
    """Frames are missing where the timestamps fall behind the count and stay behind.

    One late interrupt, or a FIFO that stamps a batch at once, catches up within the frames that are held back.
    """

    def __init__(self, rate_hz: float, channels: int) -> None:
        self._frames_per_ns = rate_hz / 1e9
        self._window = min(max(2, round(_LOOKAHEAD_S * rate_hz)), 256)
        self._least_step = max(0.75, _JITTER_S * rate_hz)
        self._samples: Samples = np.empty((0, channels), np.float32)
        self._times_ns: NDArray[np.int64] = np.empty(0, np.int64)

    def split(self, samples: Samples, times_ns: NDArray[np.int64]) -> Iterator[tuple[int, Samples]]:
        """Runs of consecutive frames, each with the count of those lost before it."""
        samples, times_ns = np.concatenate([self._samples, samples]), np.concatenate([self._times_ns, times_ns])
        ready = max(0, len(samples) - self._window)
        self._samples, self._times_ns = samples[ready:].copy(), times_ns[ready:]
        if not ready:
            return
        behind = (times_ns - times_ns[0]) * self._frames_per_ns - np.arange(len(times_ns))
        steps = np.diff(sliding_window_view(behind, self._window).min(axis=1))
        start = lost = 0
        for end in (np.flatnonzero(steps > self._least_step) + 1).tolist():
            yield lost, samples[start:end]
            start, lost = end, round(steps[end - 1])
        yield lost, samples[start:ready]
