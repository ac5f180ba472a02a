"""Whether a working sensor could have given a stretch of samples, and if not, what the technician should look at."""

from dataclasses import dataclass

import numpy as np

from agent.config.detection import DetectionSettings
from agent.detection.buffer import SignalBuffer
from agent.detection.context import ChannelContext
from agent.detection.rules.rails import CLIPPED
from agent.detection.segments.profile import between_blows, breaks_in
from agent.detection.segments.reference import RecentReference
from agent.detection.segments.segment import EDGE_FRAMES, Segment
from agent.detection.sensor.classifier import CAUSES, inputs, shipped_network
from agent.detection.sensor.impacts import rings_like_impacts
from agent.detection.sensor.mains import mains_hum
from agent.detection.sensor.measures import Measures, measure
from agent.detection.spans import Fault, Span, median, quantile, runs
from agent.messages.detection import Kind

# The odds for a fault that it takes, by what else speaks for one. `sensitivity` squared divides them.
ODDS_ABNORMAL = 4.0  # the scorers found the stretch far beyond their threshold
ODDS_UNPROMPTED = 50.0  # nothing does: it is the first stretch, or a routine check
ODDS_ONGOING = 0.5  # the fault was there a second ago
TRUST = 3  # between those two, the odds fall as the score to this power
SHORTEST_USUAL = 1 / 8  # of the signal that is wanted beside a segment, to compare with
STRETCH_S, STRETCH_SAMPLES = 2.0, 256  # what a lasting fault is judged by: the longer of the two
FILTERED = 0.02  # of the typical band's power is left next to half the rate, behind an anti-alias filter
LEAST_BIAS = 1.4  # times the machine's RMS
FAINTEST_HUM = 0.12  # of the running machine's RMS; any standstill has some hum
LIKE_IMPACTS = ("chatter", "electrical", "garbled", "hiss")  # the classifier can confuse these with a damaged bearing

ADVICE: dict[str, tuple[Kind, str]] = {
    "no_machine": (
        "dropout",
        "The machine's vibration is gone, and only noise is left. Check the cable, the connector and the mounting.",
    ),
    "chatter": ("dropout", "The signal breaks off many times a second. Look for a loose contact."),
    "bias": (
        "drift",
        "The zero line jumps or wanders. Check the sensor's supply, its connector and its temperature.",
    ),
    "saturation": ("clipping", CLIPPED),
    "overflow": (
        "clipping",
        "Values wrap around from one end of the range to the other. Lower the gain, or check the sample format.",
    ),
    "garbled": ("other", "The values are garbled. Check the link, the sample format and the byte order."),
    "repeating": ("flatline", "Values are sent more than once. Check the converter, its rate and its firmware."),
    "electrical": (
        "interference",
        "Electrical noise lies on the signal. Look for a drive or a relay near the cable, and check the shield.",
    ),
    "hiss": ("interference", "Hiss lies on the signal. Check the amplifier, its supply and the shield."),
    "mains": (
        "interference",
        "{} Hz mains hum lies on the signal. Check the shield, and look for a ground loop or an open cable. "
        "If the shaft turns in step with the mains, give the machine's `rpm`.",
    ),
    "open_cable": (
        "dropout",
        "The machine's vibration is gone, and {} Hz mains hum is left. Look for an open cable or connector.",
    ),
}


@dataclass(frozen=True)
class Diagnosis:
    cause: str
    kind: Kind
    reason: str

    def fault(self, start: int, end: int, scores: dict[str, float]) -> Fault:
        return Fault(self.kind, start, end, self.reason, scores, is_overload=self.cause == "saturation")


def diagnosis_of(cause: str, *values: object) -> Diagnosis:
    kind, reason = ADVICE[cause]
    return Diagnosis(cause, kind, reason.format(*values))


def is_proven(cause: str, now: Measures | None, usual: Measures | None) -> bool:
    """Some causes look like a machine, or like a coarse sensor, unless the usual signal says otherwise."""
    at_top = now is not None and now.bands.argmax() == len(now.bands) - 1
    needs_filter = cause == "hiss" or (cause == "electrical" and at_top)
    if usual is None:
        return not needs_filter and cause not in ("repeating", "no_machine")
    # Only a converter with a sharp filter proves that hiss, or a tone next to half the rate, is no vibration.
    return not needs_filter or bool(usual.bands[-1] < median(usual.bands) + np.log(FILTERED))


class SensorCheck:
    """Asks the mains test, then the classifier."""

    def __init__(self, buffer: SignalBuffer, settings: DetectionSettings, context: ChannelContext) -> None:
        self._buffer, self._settings, self._context = buffer, settings, context
        self.stretch = max(round(STRETCH_S * buffer.rate_hz), STRETCH_SAMPLES)
        self.usual: Measures | None = None  # of the latest stretch that passed a routine check
        self.latest: Measures | None = None  # of the stretch that was examined last
        self._had_bare_tone = False  # one that was there before anything was abnormal is no hum
        self.compared_with: Measures | None = None  # what the last stretch was compared with

    def measures(self, start: int, end: int) -> Measures | None:
        return measure(self._buffer.kept(start, end), self._buffer.rate_hz)

    def comparison_for(self, segment: Segment, reference: RecentReference) -> tuple[Measures | None, float]:
        """The signal to compare a segment with, and the odds that a fault in it takes.

        That just beside it is in the same operating state. But a zero line that wanders has spoilt that too.
        """
        odds = max(ODDS_UNPROMPTED / max(segment.score, 1) ** TRUST, ODDS_ABNORMAL)
        bias = segment.bias(reference.bias) / LEAST_BIAS
        if self.usual and bias > max(reference.rms, segment.profile.sigma):
            return self.usual.about(reference.bias), odds / ODDS_ABNORMAL
        margin, length = 2 * self._buffer.length, self.stretch // 2
        spans = [(segment.start - length, segment.start - margin), (segment.end + margin, segment.end + length)]
        for span in spans[: 1 + segment.has_exit]:
            if (usual := self.measures(*self._without_blows(*span))) and usual.count >= SHORTEST_USUAL * length:
                return usual, odds / ODDS_ABNORMAL if bias > max(usual.levels[1], segment.profile.sigma) else odds
        return self.usual, odds

    def _without_blows(self, start: int, end: int) -> Span:
        """The longest part of a span between the machine's strokes. All of it, where they come too often."""
        buffer = self._buffer
        start, end = buffer.clamp(start, end)
        numbers = buffer.usable_frames(buffer.frame_at(start), buffer.frame_at(end))
        spans = between_blows(buffer.rows(numbers)).tolist() if len(numbers) else []
        first, last = max(spans, key=lambda span: span[1] - span[0], default=(0, 0))
        if not len(numbers) / 3 < last - first < len(numbers):
            return start, end
        return buffer.sample_at(numbers[first]), buffer.sample_at(numbers[last - 1] + 1)

    def examine(
        self,
        start: int,
        end: int,
        usual: Measures | None,
        odds: float,
        *,
        same_zero: bool = True,
        is_short: bool = False,
        kind: Kind | None = None,
    ) -> Diagnosis | None:
        """The fault in a span, if any. `kind` is one found before, which holds for as long as it is plausible."""
        start, end = self._buffer.clamp(start, end)
        now = self.latest = self.measures(start, end)
        self.compared_with = usual
        if now is None:
            return None
        if usual and not same_zero:
            usual = usual.about(now.levels[0])
        if hum := self._hum(start, end, now, usual, is_new=odds < ODDS_UNPROMPTED):
            return hum
        chances = shipped_network().chances(inputs(now, usual, self._buffer.rate_hz, self._context.in_g))
        faults = {
            cause: chance
            for cause, chance in zip(CAUSES[1:], chances[1:].tolist(), strict=True)
            if ADVICE[cause][0] not in self._settings.keep and (is_proven(cause, now, usual) or (is_short and usual))
        }
        total = sum(faults.values())
        if total <= (1 - total) * odds / self._settings.sensitivity**2:
            return None
        cause = max(faults, key=lambda cause: faults[cause] * (ODDS_ABNORMAL if ADVICE[cause][0] == kind else 1))
        if cause == "chatter" and not is_short and self._breaks_are_long(start, end):
            return None
        if cause in LIKE_IMPACTS and rings_like_impacts(self._buffer.kept(start, end), usual):
            return None
        return diagnosis_of(cause)

    def _breaks_are_long(self, start: int, end: int) -> bool:
        """Then they are cut one by one, and the good data between them stays."""
        buffer = self._buffer
        rows = buffer.rows(buffer.usable_frames(buffer.frame_at(start), buffer.frame_at(end)))
        lengths = np.diff(runs(breaks_in(rows))) if len(rows) else rows
        return len(lengths) > 0 and bool(quantile(lengths, 0.5) >= EDGE_FRAMES)

    def _hum(self, start: int, end: int, now: Measures, usual: Measures | None, is_new: bool) -> Diagnosis | None:
        context = self._context
        least_rms = FAINTEST_HUM * context.running_rms
        hum = mains_hum(self._buffer.bridged(start, end), context.true_rate_hz, context.shaft_hz, least_rms)
        if not is_new:
            self._had_bare_tone = hum is not None and hum.is_bare
        if not hum or (hum.is_bare and self._had_bare_tone):
            return None
        machine_gone = usual is not None and median(now.bands - usual.bands) < 2 * np.log(0.5)
        found = diagnosis_of("open_cable" if machine_gone else "mains", hum.hz)
        return None if found.kind in self._settings.keep else found
