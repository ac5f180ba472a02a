"""Clipping, without being told where the rails are.

A rail is an extreme value on which samples pile up, or an end of the range at which values have wrapped around. A rail
that noise or a filter has blurred is missed here, and is left to the classifier.
"""

import numpy as np

from agent.detection.buffer import LARGEST_VALUE, SignalBuffer
from agent.detection.segments.edges import Autoregression, find_edge
from agent.detection.segments.segment import SAME_LEVEL
from agent.detection.sensor.measures import FEWEST_SAMPLES
from agent.detection.sensor.wraps import WHOLE, wraps_around
from agent.detection.spans import Fault, runs

FEWEST_HITS = 6
LEAST_SHARE = 0.001  # fewer samples than this on a rail change no summary
PILE_UP = 5  # times as many samples on a rail as on the three values next to it; a quantised sine reaches 3
LINGER_S = 0.15  # an overload is over when the rails were left alone for this long
LOOKBACK_S = 0.1  # is searched again with each new piece
RANGE_S = 10.0  # the ends of the range count as rails for this long after values wrapped around

CLIPPED = "The signal ran into the limit of the sensor's range. Lower the gain or fit a sensor with more range."


class Rails:
    def __init__(self, buffer: SignalBuffer) -> None:
        self._buffer = buffer
        self._linger = max(round(LINGER_S * buffer.rate_hz), 3 * FEWEST_SAMPLES // 2)
        self._lookback = max(round(LOOKBACK_S * buffer.rate_hz), 4 * FEWEST_SAMPLES)
        self._values: set[float] = set()
        self._range = 0.0, 0.0, 0  # its ends, where values have wrapped around, and until when that is believed
        self._overloads: list[Fault] = []
        self._reported = 0
        self._calm = np.empty(0)  # the signal before the latest overload

    def add(self, value: float, start: int, end: int) -> None:
        """Take note of samples that are known to lie on a rail."""
        self._values.add(value)
        self._hit(start, end)

    def search(self, start: int, high: float, low: float) -> None:
        """Look at the samples from `start` on, whose extremes are given."""
        buffer = self._buffer
        earliest = max(start - self._lookback, buffer.origin)
        first = max(earliest, self._reported)
        samples = buffer.raw[first : buffer.end]
        on_extremes = (samples == high) | (samples == low)
        at = int(on_extremes.argmax())
        beside = samples[max(at - 1, 0) : at + 2].tolist()
        if max(beside) - min(beside) > WHOLE * (high - low) and wraps_around(
            latest := buffer.raw[earliest : buffer.end]
        ):
            self._range = float(latest.min()), float(latest.max()), buffer.end + round(RANGE_S * buffer.rate_hz)
        lowest, highest, until = self._range
        has_rails = self._values or until > start
        if not has_rails and np.count_nonzero(on_extremes) <= FEWEST_HITS // 2 and buffer.is_whole(first):
            return
        free = ~buffer.cut[first : buffer.end]
        self._find_rails(samples[free], first)
        margin = (1 - WHOLE) / 4 * (highest - lowest) * (until > start)
        on_rail = (
            np.isin(samples, list(self._values)) | (abs(samples - lowest) < margin) | (abs(samples - highest) < margin)
        )
        hits = np.flatnonzero(on_rail & free) + first
        for group in np.split(hits, np.flatnonzero(np.diff(hits) > self._linger) + 1) if len(hits) else ():
            self._hit(int(group[0]), int(group[-1]) + 1)

    def _find_rails(self, samples: np.ndarray, position: int) -> None:
        values, counts = np.unique(samples, return_counts=True)
        if len(values) < 8:  # the pile on each side is compared with three values beside it
            return
        for side in (-1, 1):
            value, (*beside, count) = float(values[::side][-1]), counts[::side][-4:].tolist()
            # Fewer will do with one rail known, or where no other value comes twice.
            fewest = FEWEST_HITS // 2 if self._values or counts[1:-1].max() == 1 else FEWEST_HITS
            is_pile = count >= max(fewest, LEAST_SHARE * len(samples), PILE_UP * sum(beside) / len(beside) - 2)
            if is_pile and value not in self._values:
                before = self._buffer.kept(position - 4 * self._lookback, position, raw=True)
                if len(runs(samples == value)) >= max(fewest // 2, 2) and not (side * before > side * value).any():
                    self._values.add(value)

    def _hit(self, start: int, end: int) -> None:
        if self._overloads and start - self._overloads[-1].end <= self._linger:
            last = self._overloads[-1]
            last.end = max(last.end, end)
            if not last.ongoing:  # once announced, its start stands
                last.start = min(last.start, start)
        else:
            self._overloads.append(Fault("clipping", start, end, CLIPPED, is_overload=True))

    def report(self, final: bool) -> list[Fault]:
        overloads, self._overloads = self._overloads, []
        for fault in overloads:
            new = not fault.ongoing
            fault.ongoing = not final and self._buffer.end - fault.end <= self._linger
            self._widen(fault, entry=new, exit=not fault.ongoing)
            self._reported = fault.end
            if fault.ongoing:
                self._overloads.append(fault)
        if not self._overloads:
            self._values.clear()
        return overloads

    def _widen(self, fault: Fault, entry: bool, exit: bool) -> None:
        """An overload begins before its first sample on a rail and ends after its last."""
        buffer, linger = self._buffer, self._linger
        if entry:
            self._calm = buffer.kept(fault.start - 3 * linger, fault.start - linger, raw=True)
        start, end = buffer.clamp(max(fault.start, fault.end - 2 * linger), fault.end)
        loud = buffer.raw[start:end].astype(float)
        loud = loud[np.abs(loud) < LARGEST_VALUE]
        if len(self._calm) < FEWEST_SAMPLES or len(loud) < FEWEST_SAMPLES // 4:
            return
        calm, overload = Autoregression.of(self._calm), Autoregression.of(loud)
        if overload.scale < SAME_LEVEL * calm.scale:
            return
        if entry:
            fault.start = find_edge(buffer, max(fault.start - linger, self._reported), fault.start, calm, overload)
        if exit:
            fault.end = find_edge(buffer, fault.end, fault.end + linger, overload, calm)
