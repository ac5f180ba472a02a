"""The waveform and score plots of judged samples, in bounded memory however many there are."""

import math
from collections.abc import Iterable

import msgspec
import numpy as np

from agent.detection.judged import Judged
from agent.history.events import Event
from agent.history.excerpt import Excerpt
from agent.web.outline import Outline, Run

BINS, CLOSE_UP_BINS = 1200, 400
MOST_SPANS = 200
CLOSE_UP_S, CLOSE_UP_SAMPLES = 0.05, 100  # shown at least, on each side of an event


class Span(msgspec.Struct):
    kind: str
    start: int
    end: int


class SignalPlot(msgspec.Struct):
    """The waveform and score plots. Positions count samples from the plot's left edge."""

    unit: str | None
    from_s: float
    to_s: float
    length: int
    bin: int
    kept: list[Run]
    cut: list[Run]
    spans: list[Span]
    scores: dict[str, list[float]]
    cut_share: float


class Sketch:
    """The signal from sample `start` on, and up to `stop` where that is known."""

    def __init__(self, rate_hz: float, unit: str | None, start: int = 0, stop: int | None = None, bins: int = BINS):
        self._rate_hz, self._unit, self._start, self._stop, self._bins = rate_hz, unit, start, stop, bins
        self._width = math.ceil((stop - start) / bins) if stop else 1
        self._kept, self._cut = Outline(bins, self._width), Outline(bins, self._width)
        self._scores: dict[str, Outline] = {}
        self._length = self._cut_samples = 0
        self._spans: dict[tuple[int, str], Span] = {}
        self._span_width = 1
        self._open: dict[tuple[int, str], Span] = {}

    def add(self, judged: Judged) -> None:
        first, end = max(judged.start, self._start), min(judged.end, self._stop or judged.end)
        if first >= end:
            return
        offset, length, inside = first - self._start, end - first, slice(first - judged.start, end - judged.start)
        samples, keep = judged.samples[inside], judged.keep[inside]
        self._length = offset + length
        if not keep.all():
            self._cut_samples += length - int(np.count_nonzero(keep))
            self._cut.add(offset, length, np.where(~keep & np.isfinite(samples), samples, np.nan))
            samples = np.where(keep, samples, np.nan)
        self._kept.add(offset, length, samples)
        for name, scores in judged.scores.items():
            per_sample = len(scores) / len(judged.samples)
            shown = scores[math.floor(inside.start * per_sample) : math.ceil(inside.stop * per_sample)]
            if name not in self._scores:
                self._scores[name] = Outline(self._bins, self._width)
            if len(shown):
                self._scores[name].add(offset, length, shown)

    def mark(self, kind: str, start: int, end: int, still_open: bool = False) -> None:
        """Name an event. Of very many, neighbours of one kind become one span."""
        span = Span(kind, start - self._start, end - self._start)
        if still_open:
            self._open[start, kind] = span
            return
        self._open.pop((start, kind), None)
        self._merge([span])
        while len(self._spans) > MOST_SPANS:
            spans, self._spans, self._span_width = self._spans, {}, 2 * self._span_width
            self._merge(spans.values())

    def _merge(self, spans: Iterable[Span]) -> None:
        for span in spans:
            merged = self._spans.setdefault((span.start // self._span_width, span.kind), span)
            merged.start, merged.end = min(merged.start, span.start), max(merged.end, span.end)

    def plot(self, origin: int) -> SignalPlot:
        """With its time axis in seconds from sample `origin`."""
        length = self._length
        for outline in (self._kept, self._cut, *self._scores.values()):
            outline.cover(length)
        spans = [*self._spans.values(), *(Span(span.kind, span.start, length) for span in self._open.values())]
        return SignalPlot(
            unit=self._unit,
            from_s=(self._start - origin) / self._rate_hz,
            to_s=(self._start + length - origin) / self._rate_hz,
            length=length,
            bin=self._kept.width,
            kept=self._kept.runs(),
            cut=self._cut.runs(),
            spans=[Span(s.kind, max(s.start, 0), min(s.end, length)) for s in spans if s.end > 0 and s.start <= length],
            scores={name: outline.highs(length) for name, outline in self._scores.items()},
            cut_share=self._cut_samples / max(length, 1),
        )


def plot_signal(excerpt: Excerpt, origin: int) -> SignalPlot:
    return _plot(excerpt, Sketch(excerpt.rate_hz, excerpt.unit, excerpt.start, excerpt.end), origin)


def plot_close_up(excerpt: Excerpt, event: Event) -> SignalPlot:
    """The event, and as much again on each side."""
    unbounded = event.open or not event.cut
    least = max(round(CLOSE_UP_S * excerpt.rate_hz), CLOSE_UP_SAMPLES)
    margin = excerpt.end - excerpt.start if unbounded else max(event.end - event.start, least)
    start, stop = max(event.start - margin, excerpt.start), min(event.end + margin, excerpt.end)
    return _plot(excerpt, Sketch(excerpt.rate_hz, excerpt.unit, start, stop, CLOSE_UP_BINS), event.start)


def _plot(excerpt: Excerpt, sketch: Sketch, origin: int) -> SignalPlot:
    for piece in excerpt.pieces:
        sketch.add(piece.unpack())
    for event in excerpt.events:
        sketch.mark(event.kind, event.start, event.end, event.open and not event.is_alarm)
    return sketch.plot(origin)
