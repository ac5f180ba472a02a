"""Whether a working sensor could have given a stretch of samples, and if not, what the technician should look at."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agent.detection.evidence.known import Known
from agent.detection.rules.rails import CLIPPED
from agent.detection.segments.profile import FAINT
from agent.detection.sensor.classifier import CAUSES, inputs, shipped_network
from agent.detection.sensor.impacts import rings_like_impacts
from agent.detection.sensor.mains import Hum, mains_hum
from agent.detection.sensor.marks import has_filter, is_lopsided, is_only_masked, is_own_drift, marks_in
from agent.detection.sensor.measures import Measures, measure
from agent.detection.sensor.pulses import FEWEST_PULSES, Pulses, dead_pulses
from agent.detection.spans import Fault, Span, median
from agent.messages.detection import Kind

# The odds for a fault that it takes, by what else speaks for one. `sensitivity` squared divides them.
ODDS_ABNORMAL = 4.0  # the scorers found the stretch far beyond their threshold
ODDS_UNPROMPTED = 50.0  # nothing does: it is the first stretch, or a routine check
ODDS_ONGOING = 0.5  # the fault was there a second ago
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
    "lopsided": ("clipping", "The signal is cut off on one side. Check the sensor's supply and its bias voltage."),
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
    "burst": (
        "interference",
        "Something that this machine has not done before was added to its signal for a moment, at {:.1f} times its "
        "RMS. Look for a drive or a relay near the cable, or for work on the machine.",
    ),
    "faded": (
        "dropout",
        "The vibration has fallen to {}. Check the mounting, the cable and the connector. If the new level is right, "
        "reset the channel.",
    ),
    "gain": (
        "other",
        "The whole signal has jumped to {}. Check the sensor's gain and range. If the new scale is right, reset the "
        "channel.",
    ),
}
ADVICE["gone_or_stopped"] = "dropout", ADVICE["no_machine"][1] + " Or the machine stopped while the agent was off."
IMBALANCES = ("faded", "gain")  # the causes that only the neighbours can show


@dataclass(frozen=True)
class Diagnosis:
    cause: str
    kind: Kind
    reason: str
    is_proven: bool = True  # no machine makes the like, however often it comes

    def fault(self, start: int, end: int, scores: dict[str, float], ongoing: bool = False) -> Fault:
        return Fault(self.kind, start, end, self.reason, scores, ongoing, self.cause == "saturation", cause=self.cause)


def diagnosis_of(cause: str, *values: object, is_proven: bool = True, evidence: str = "") -> Diagnosis:
    kind, reason = ADVICE[cause]
    return Diagnosis(cause, kind, f"{reason.format(*values)} {evidence}".rstrip(), is_proven)


def is_proven(cause: str, now: Measures, usual: Measures | None) -> bool:
    """Some causes look like a machine, or like a coarse sensor, unless the usual signal says otherwise."""
    needs_filter = cause == "hiss" or (cause == "electrical" and now.bands.argmax() == len(now.bands) - 1)
    if usual is None:
        return not needs_filter and cause != "repeating"
    return not needs_filter or has_filter(usual)


def may_hide(faulty: Measures | None, now: Measures | None) -> bool:
    """Whether a fault that is no longer seen may only have been drowned.

    A fault that ends takes its power with it. Here most bands have doubled, or the signal grew and no band has halved.
    """
    if faulty is None or now is None:
        return False
    rises = (now.bands - faulty.bands) / np.log(2)
    return bool(median(rises) > 1 or (now.levels[3] > (1 + FAINT) * faulty.levels[3] and rises.min() > -1))


@dataclass(frozen=True)
class Exam:
    """What the mains test and the classifier find in a span."""

    known: Known
    span: Span
    usual: Measures | None  # the signal to compare it with
    odds: float
    same_zero: bool = True  # the usual signal's zero line should still hold
    is_short: bool = False
    kind: Kind | None = None  # found before: it holds for as long as it is plausible

    @cached_property
    def samples(self) -> np.ndarray:
        return self.known.buffer.kept(*self.span)

    @cached_property
    def now(self) -> Measures | None:
        return measure(self.samples, self.known.buffer.rate_hz)

    @cached_property
    def pulses(self) -> Pulses | None:
        """Those that do not ring. One above the usual peaks is enough to show that they go on."""
        buffer, goes_on = self.known.buffer, self.usual and self.kind in ("interference", "other")
        found = dead_pulses(buffer.bridged(*buffer.clamp(*self.span)), buffer.rate_hz, 1 if goes_on else FEWEST_PULSES)
        is_over = found and goes_on and self.usual and found.height < self.usual.levels[2]
        return None if is_over or (found and found.are_spikes and not goes_on) else found

    @cached_property
    def _mains(self) -> Hum | None:
        """Any standstill has some hum, so it must be more than faint beside the running machine."""
        if not self.now:
            return None
        buffer, context = self.known.buffer, self.known.context
        least_rms = FAINT * self.known.history.standstill.running_rms
        samples = buffer.bridged(*buffer.clamp(*self.span))
        return mains_hum(samples, context.true_rate_hz, context.shaft_hz, least_rms, self._is_quieter)

    @property
    def _is_quieter(self) -> bool:
        """Whether the machine's vibration is gone from most bands."""
        return bool(self.now and self.usual and median(self.now.bands - self.usual.bands) < 2 * np.log(0.5))

    @property
    def is_bare_tone(self) -> bool:
        return self._mains is not None and self._mains.is_bare

    @cached_property
    def hum(self) -> Diagnosis | None:
        if not self._mains:
            return None
        return diagnosis_of("open_cable" if self._is_quieter else "mains", self._mains.hz)

    @property
    def finds_no_machine(self) -> bool:
        return self.classified is not None and self.classified.cause == "no_machine"

    @cached_property
    def classified(self) -> Diagnosis | None:
        """What the classifier finds. Pulses that come too seldom for it are found by their shape alone."""
        found = self._by_network()
        if (found and found.cause != "no_machine") or self.is_short or not self.pulses:
            return found
        return diagnosis_of("electrical", evidence=self.pulses.words)

    def _by_network(self) -> Diagnosis | None:
        """A fault that lasts needs a mark. New impacts that ring overrule it, as they may be a damaged bearing's."""
        known, now = self.known, self.now
        if now is None:
            return None
        usual = self.usual if self.same_zero or not self.usual else self.usual.about(now.levels[0])
        facts = now, usual, known.buffer.rate_hz, known.context.in_g
        chances = dict(zip(CAUSES, shipped_network().chances(inputs(*facts)).tolist(), strict=True))
        if is_only_masked(now, usual):
            del chances["no_machine"]  # it speaks neither for a fault nor for the machine
        excused = ["machine", *["bias"] * (not self.is_short and is_own_drift(*facts))]
        faults = {
            cause: chance
            for cause, chance in chances.items()
            if ((self.is_short and usual) or is_proven(cause, now, usual)) and cause not in excused
        }
        total = sum(faults.values())
        if total <= (sum(chances.values()) - total) * self.odds / known.settings.sensitivity**2:
            return None
        marks = {} if self.is_short else marks_in(self.samples, *facts[:3], goes_on=self.kind is not None)
        faults = {cause: chance for cause, chance in faults.items() if self.is_short or cause in marks}
        if sum(faults.values()) < total / 10:
            return None
        cause = max(faults, key=lambda cause: faults[cause] * (ODDS_ABNORMAL if ADVICE[cause][0] == self.kind else 1))
        if cause in LIKE_IMPACTS and rings_like_impacts(self.samples, usual):
            return None
        if cause == "saturation" and is_lopsided(self.samples):
            return diagnosis_of("lopsided", evidence=marks.get(cause, ""))
        # A valve or a nozzle hisses too, in bursts, and a filter cannot be told from a machine that is quiet up there.
        return diagnosis_of(
            cause, is_proven=cause != "hiss" and is_proven(cause, now, usual), evidence=marks.get(cause, "")
        )
