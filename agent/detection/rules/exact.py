"""Gaps, stuck values and rails. They are exact, need no model, and are announced at once."""

import numpy as np

from agent.detection.buffer import LARGEST_VALUE, SignalBuffer
from agent.detection.rules.rails import Rails
from agent.detection.spans import Cut, Fault, runs
from agent.messages.detection import Kind

STUCK_S, STUCK_SAMPLES = 0.01, 12
CHANCE = 30  # a run of equal values is stuck when its odds by chance are below exp(-CHANCE)
LONGEST_RAIL_S = 0.2  # longer on one rail is stuck, not clipped
CONTEXT_SAMPLES = 256  # at least, and a second, show how often this sensor repeats itself
COARSE, CRESTS = 0.4, 4  # where that share of samples repeat, a stuck value must outlast the longest crest so often
APPROACH = 8  # samples, in which a wave reaches a rail without a jump

GAP = "Samples never arrived or are not numbers. Check the sensor's link and power."


class Rules:
    def __init__(self, buffer: SignalBuffer, cut: Cut) -> None:
        self._buffer, self._cut = buffer, cut
        self._rails, self._with_rails = Rails(buffer), True
        self._shortest = max(round(STUCK_S * buffer.rate_hz), STUCK_SAMPLES)
        self._context = max(round(buffer.rate_hz), CONTEXT_SAMPLES)
        self._checked = 0
        self._repeats_from = 0  # where the run of equal values at the end began
        self._ongoing: dict[Kind, Fault] = {}

    def check(self, final: bool, with_rails: bool) -> list[Fault]:
        """Cut what is wrong in the samples that came since the last check, and report it."""
        self._with_rails = with_rails
        start, self._checked = self._checked, self._buffer.end
        samples = self._buffer.raw[start : self._checked]
        if not len(samples):
            return self._join([], final) + self._cut(self._rails.report(final))
        high, low, faults = samples.item(samples.argmax()), samples.item(samples.argmin()), []  # quicker than max
        if not -LARGEST_VALUE < low <= high < LARGEST_VALUE:
            lost = runs(~(np.abs(samples) < LARGEST_VALUE)) + start
            faults = [Fault("gap", a, b, GAP) for a, b in lost.tolist()]
        faults = self._join(faults + self._stuck(start), final)
        if with_rails:
            self._rails.search(start, high, low)
        return faults + self._cut(self._rails.report(final))

    def _join(self, faults: list[Fault], final: bool) -> list[Fault]:
        """Continue the faults that reached the end of the last check, or end them."""
        ended, self._ongoing = self._ongoing, {}
        for fault in self._cut(faults):
            last = ended.get(fault.kind)
            if last and fault.start == (last.end if fault.kind == "gap" else last.start):
                fault.start = ended.pop(fault.kind).start
            if fault.end == self._buffer.end and not final:
                fault.ongoing, self._ongoing[fault.kind] = True, fault
        return [Fault(f.kind, f.start, f.end, f.reason) for f in ended.values()] + faults

    def _stuck(self, start: int) -> list[Fault]:
        buffer = self._buffer
        first = max(start - 1, buffer.origin)
        samples = buffer.raw[first : buffer.end]
        repeats = samples[1:] == samples[:-1]
        began, self._repeats_from = max(self._repeats_from, buffer.origin), buffer.end - 1
        if not len(repeats) or not (repeats[0] or repeats[-1] or np.count_nonzero(repeats) >= self._shortest - 1):
            return []
        spans = runs(repeats) + np.array([first, first + 1])
        if repeats[0]:
            spans[0, 0] = began
        if repeats[-1]:
            self._repeats_from = int(spans[-1, 0])
        faults = []
        for a, b in spans[spans[:, 1] - spans[:, 0] >= self._shortest].tolist():
            value = float(buffer.raw[b - 1 : b][0])
            known = a < start and "flatline" in self._ongoing
            if abs(value) < LARGEST_VALUE and (known or self._is_stuck(a, b, value)):
                reason = f"The value stuck at {value:.4g}. Check the sensor, its supply and its converter."
                faults += self._cut([Fault("flatline", a, b, reason)])
        return faults

    def _is_stuck(self, start: int, end: int, value: float) -> bool:
        """Coarse sensors repeat values by themselves, and so does a slow wave that rests on a rail."""
        buffer = self._buffer
        before = buffer.kept(start - self._context, start, raw=True)
        around = np.concatenate([before, buffer.kept(end, buffer.end, raw=True)])
        if len(around) < 2:
            return True
        repeats = around[1:] == around[:-1]
        repeating = float(repeats.mean())
        if repeating and (end - start) * -np.log(min(repeating, 0.9999)) < CHANCE:
            return False
        if COARSE < repeating < 1 and end - start < CRESTS * np.diff(runs(repeats)).max():
            return False  # the crest of a slow wave
        extreme = len(before) > 2 and not around.min() < value < around.max()
        gentle = extreme and np.abs(np.diff(before[-APPROACH:], append=value)).max() < 0.5 * abs(value - before.mean())
        if gentle and end - start < LONGEST_RAIL_S * buffer.rate_hz:
            if self._with_rails:
                self._rails.add(value, start, end)
            return False
        return True
