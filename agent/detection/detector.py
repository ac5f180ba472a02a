"""Samples in, verdicts out."""

import numpy as np

from agent.config.detection import DetectionSettings
from agent.detection.judge import Judge
from agent.detection.judged import Judged, Learned
from agent.detection.ledger import Ledger
from agent.detection.rules import Rules
from agent.detection.spans import Fault
from agent.detection.tape import Tape
from agent.messages.detection import Anomaly, Change, Kind, State, Status
from drivers.source import Samples

Finding = Judged | Anomaly | Change | State

TICK_S = 0.25  # the rules look this often
TICKS_PER_STEP = 4  # and the judge every so many ticks

WILD = "A sample does not fit the waveform that the autoencoder has learned. Look for static or a bad contact."


class Detector:
    """Works on a fixed grid of ticks, so that the cutting of the input into blocks cannot matter.

    With `traced`, every piece carries its scores, at the price of scoring windows that the ASW let pass.
    """

    def __init__(self, settings: DetectionSettings, rate_hz: float, traced: bool = True) -> None:
        self._tape = Tape(rate_hz, settings.window_ms)
        self._rules, self._judge, self._ledger = Rules(self._tape), Judge(self._tape, settings), Ledger(rate_hz)
        self._tick = int(TICK_S * rate_hz)
        self._traced = traced
        self._released = 0
        self._overloads: list[Fault] = []
        self._state: tuple[Status, Kind | None] = "learning", None
        self._outliers = None
        if settings.autoencoder:
            from agent.detection.autoencoder.outliers import OutlierFinder

            self._outliers = OutlierFinder(settings.autoencoder, rate_hz, settings.sensitivity)

    def push(self, samples: Samples, snapshot: bool = False) -> list[Finding]:
        """With `snapshot`, the samples are a whole capture and are judged to their end."""
        tape, found, done = self._tape, [], 0
        short = snapshot and len(samples) <= 3 * TICKS_PER_STEP * self._tick
        while done < len(samples):
            piece = samples[done : done + self._tick - (tape.end - tape.origin) % self._tick]
            tape.append(piece)
            done += len(piece)
            ticks, rest = divmod(tape.end - tape.origin, self._tick)
            if not rest:
                found += self._look(step=not short and ticks % TICKS_PER_STEP == 0)
        if snapshot:
            found += self._look(step=True, final=True, snapshot=short)
            tape.begin_anew()
        return found

    def flush(self) -> list[Finding]:
        """End the stream: everything gets its verdict, and every event closes."""
        found = self._look(step=True, final=True) if self._released < self._tape.end else []
        self._tape.begin_anew()
        return [*found, *self._ledger.close_all()]

    def set_speed(self, shaft_hz: float | None, measured: bool) -> None:
        """The shaft's speed, where it is known. Only a `measured` one tells whether the machine runs."""
        self._speed = shaft_hz, measured

    def correct_rate(self, rate_hz: float) -> None:
        self._true_rate_hz = rate_hz

    def forget(self) -> None:
        """Warm up again: the way out for a sensor that is taken for dead because it was moved or replaced."""
        self._judge.forget()

    def learned(self) -> Learned:
        return self._judge.learned()

    def restore(self, learned: Learned) -> None:
        self._judge.restore(learned)

    def _look(self, step: bool, final: bool = False, snapshot: bool = False) -> list[Finding]:
        reports: list[Fault | Change] = list(self._rules.check(final))
        self._overloads += [r for r in reports if isinstance(r, Fault) and r.kind == "clipping"]
        first = self._judge.settled
        if step:
            reports += self._judge.step(final, snapshot)
            end = self._tape.end if final else self._tape.sample_at(self._judge.settled)
            reports += self._find_outliers(end)
        elif not reports:
            return []
        found: list[Finding] = []
        for report in reports:
            found += [report] if isinstance(report, Change) else self._ledger.report(self._with_model_score(report))
        if step:
            found += self._ledger.close_calm(end)
        # A restored reference says nothing of the sensor until some of its samples are judged.
        if self._judge.settled or self._ledger.open_kind or self._state[1]:
            found += self._restate(found)
        if step and end > self._released:
            found.append(self._release(first, end))
        return found

    def _find_outliers(self, end: int) -> list[Fault]:
        if not self._outliers or end <= self._released:
            return []
        first, samples = self._with_margin(self._released, end, hide_cut=True)
        faults = [
            Fault("spike", first + a, first + b, WILD, {"autoencoder": round(score, 2)})
            for a, b, score in self._outliers.find(samples, self._released - first, end - first)
        ]
        for fault in faults:
            self._tape.remove(fault.start, fault.end)
        return faults

    def _with_model_score(self, fault: Fault) -> Fault:
        if self._outliers and fault.scores and "autoencoder" not in fault.scores:
            start, end = self._tape.clamp(fault.start, fault.end)
            first, samples = self._with_margin(start, end, hide_cut=False)
            fault.scores = {
                **fault.scores,
                "autoencoder": round(self._outliers.score(samples, start - first, end - first), 2),
            }
        return fault

    def _with_margin(self, start: int, end: int, hide_cut: bool) -> tuple[int, Samples]:
        assert self._outliers
        first, last = self._tape.clamp(start - self._outliers.margin, end + self._outliers.margin)
        samples = self._tape.samples[first:last]
        hidden = self._tape.cut[first:last] if hide_cut else ~np.isfinite(samples)
        return first, np.where(hidden, np.float32("nan"), samples)

    def _release(self, first_frame: int, end: int) -> Judged:
        tape, start, self._released = self._tape, self._released, end
        scores = {}
        if self._traced and self._judge.reference and self._judge.reference.yardsticks:
            scores = self._judge.reference.trace(tape.frames[first_frame : self._judge.settled])
        clipped = tuple(
            {(max(f.start, start), min(f.end, end)) for f in self._overloads if f.start < end and f.end > start}
        )
        self._overloads = [fault for fault in self._overloads if fault.end > end]
        return Judged(
            start, tape.samples[start:end].copy(), ~tape.cut[start:end], self._judge.activity.stopped, scores, clipped
        )

    def _restate(self, found: list[Finding]) -> list[State]:
        kind = self._ledger.open_kind
        status: Status = "bad" if kind else self._judge.status
        if (status, kind) == self._state:
            return []
        self._state = status, kind
        edges = [f.sample for f in found if isinstance(f, Anomaly)]
        return [State(status=status, kind=kind, since_sample=edges[-1] if edges else self._released)]
