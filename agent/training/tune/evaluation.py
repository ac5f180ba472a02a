"""Puts settings to the test on a user's recording: known faults are written into it, and the rest must stay."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import cycle, pairwise

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from agent.config.detection import DetectionSettings, KeptKind
from agent.detection.spans import runs
from agent.machine.playback import SENSOR, TACHO, Playback, trial_config
from agent.messages.detection import Anomaly
from agent.training.tune.score import Mask, closed_events, fault_score, mask_of
from agent.training.tune.stretches import Stretch
from drivers.simulation.faults import FAULTS, Injection, inject

WRITTEN = [fault for fault in FAULTS if fault not in ("gap", "flatline", "clipping")]  # rules find these at any setting
SLOT_S, LONGEST_FAULT_S, WARM_UP_S = 2.0, 0.8, 3.0
FEWEST_SLOT_SAMPLES = 256
CLEARANCE_S = 0.1  # around the recording's own bad data

# A minute without a false event says little about a month. So good data must also pass at this much more sensitivity.
HEADROOM = 2.0
HABIT_EVENTS, HABIT_SHARE = 4, 0.75


def find(stretch: Stretch, settings: DetectionSettings, boost: float = 1.0) -> list[Anomaly]:
    config = trial_config(stretch.machine, replace(settings, sensitivity=settings.sensitivity * boost))
    units, frames = {SENSOR: stretch.unit}, stretch.samples[:, None]
    if stretch.tacho is not None:
        units[TACHO], frames = None, np.column_stack([stretch.samples, stretch.tacho])
    playback = Playback(config, units, stretch.rate_hz)
    return closed_events([*playback.push(frames), *playback.finish()])


def cut_by(events: Sequence[Anomaly], stretch: Stretch, widened_s: float = 0.0) -> Mask:
    more = round(widened_s * stretch.rate_hz)
    return mask_of([(max(e.start_sample - more, 0), e.end_sample + more) for e in events], len(stretch.samples))


@dataclass(frozen=True)
class Screened:
    """A stretch, and what may be wrong with it already."""

    stretch: Stretch
    bad: list[Anomaly]  # beyond doubt: it must still be found
    suspect: Mask  # to cut this is neither right nor wrong
    habit: Mask | None = None  # to cut this is a false event

    def false_events(self, events: Sequence[Anomaly], written: Mask | bool = False) -> int:
        excused = self.suspect | written
        return sum(not excused[event.start_sample : event.end_sample].any() for event in events)


def screen(
    stretches: Sequence[Stretch], advance: Callable[[float], None] = lambda _: None, keep: tuple[KeptKind, ...] = ()
) -> list[Screened]:
    """Mark the recording's own bad data. It has no labels, so all that the defaults find may be real.

    The exception is faint events that come all through it. Those are the machine's habit, and false.
    """
    found = []
    for stretch in stretches:
        bad, usual, keen = (find(stretch, DetectionSettings(keep=keep), boost) for boost in (1 / HEADROOM, 1, HEADROOM))
        faint = Screened(stretch, bad, cut_by(bad, stretch, CLEARANCE_S)).false_events(usual)
        found.append((bad, usual + keen, faint))
        advance(1 / len(stretches))
    counts = np.array([faint for *_, faint in found])
    habit = counts.sum() >= HABIT_EVENTS and np.mean(counts > 0) >= HABIT_SHARE
    return [
        Screened(stretch, bad, cut_by(bad, stretch, CLEARANCE_S), cut_by(more, stretch, CLEARANCE_S))
        if habit
        else Screened(stretch, bad, cut_by(bad + more, stretch, CLEARANCE_S))
        for stretch, (bad, more, _) in zip(stretches, found, strict=True)
    ]


@dataclass(frozen=True)
class Marks:
    scores: NDArray[np.float64]  # of each written fault
    false_events: int  # between them
    own_missed: int  # of the recording's own bad data


@dataclass(frozen=True)
class Trial:
    """A copy of a stretch with a fault in each slot. A fault is scored on its slot."""

    original: Screened
    spoiled: Stretch
    faults: list[tuple[slice, Injection]]

    def mark(self, settings: DetectionSettings) -> Marks:
        events = find(self.spoiled, settings)
        cut = cut_by(events, self.spoiled)
        written = mask_of([(slot.start + f.start, slot.start + f.end) for slot, f in self.faults], len(cut))
        missed = sum(cut[event.start_sample : event.end_sample].mean() < 0.5 for event in self.original.bad)
        if self.original.habit is not None:  # or sparing it would raise the F1, and hide faults that are lost
            cut &= written | ~self.original.habit
        scores = [fault_score(fault, cut[slot], self.spoiled.rate_hz) for slot, fault in self.faults]
        return Marks(np.array(scores), self.original.false_events(events, written), int(missed))


class Evaluation:
    """As many trials as `work` allows, the same for all settings. See `work_of`."""

    def __init__(
        self, parts: Sequence[Screened], work: float, rng: np.random.Generator, keep: tuple[KeptKind, ...] = ()
    ) -> None:
        self._rng, self._kinds = rng, cycle(fault for fault in WRITTEN if fault not in keep)
        self.parts: list[Screened] = []
        self.trials: list[Trial] = []
        for part in cycle([part for part in parts if _free_slots(part)]):
            self.trials.append(self._spoil(part))
            if not any(part is taken for taken in self.parts):
                self.parts.append(part)
            work -= work_of(part.stretch)
            if work < work_of(part.stretch) / 2:
                break

    @property
    def seconds(self) -> float:
        return sum(part.stretch.seconds for part in self.parts)

    def mark(self, settings: DetectionSettings) -> Marks:
        marks = [trial.mark(settings) for trial in self.trials]
        scores = np.concatenate([each.scores for each in marks])
        return Marks(scores, sum(each.false_events for each in marks), sum(each.own_missed for each in marks))

    def false_events(self, settings: DetectionSettings, boost: float = 1.0) -> int:
        """Count the false events in the recording without written faults."""
        return sum(part.false_events(find(part.stretch, settings, boost)) for part in self.parts)

    def _spoil(self, part: Screened) -> Trial:
        samples, rate_hz, faults = part.stretch.samples.copy(), part.stretch.rate_hz, []
        for slot in _free_slots(part):
            length = slot.stop - slot.start
            start = int(self._rng.uniform(0.2, 0.4) * length)
            longest_s = LONGEST_FAULT_S / SLOT_S * length / rate_hz
            faults.append(
                (slot, inject(next(self._kinds), samples[slot], rate_hz, start, self._rng, longest_s=longest_s))
            )
        return Trial(part, dataclasses.replace(part.stretch, samples=samples), faults)


def work_of(stretch: Stretch) -> float:
    """What judging it costs, in seconds of a slow sensor. The clock is not asked, so that a seed repeats a search."""
    return 2 + stretch.seconds + len(stretch.samples) / 40_000


def _free_slots(part: Screened) -> list[slice]:
    """The runs of good data after the warm-up, cut into slots. A short run will do for a short slot."""
    samples, rate_hz = part.stretch.samples, part.stretch.rate_hz
    free, length = ~part.suspect, max(SLOT_S * rate_hz, FEWEST_SLOT_SAMPLES)
    free[: int(min(WARM_UP_S * rate_hz, 0.25 * len(samples)))] = False
    slots = []
    for start, end in runs(free):
        if end - start >= length / 2:
            edges = np.linspace(start, end, max(1, int((end - start) / length)) + 1, dtype=int)
            slots += [slice(*pair) for pair in pairwise(edges.tolist())]
    return [slot for slot in slots if np.ptp(samples[slot]) > 0]
