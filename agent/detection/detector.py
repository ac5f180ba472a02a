"""Samples in, verdicts out."""

from collections.abc import Callable, Sequence

import numpy as np

from agent.config.detection import DetectionSettings
from agent.detection.buffer import SignalBuffer
from agent.detection.context import ChannelContext
from agent.detection.events import EventTracker
from agent.detection.hum.canceller import Canceller
from agent.detection.hum.candidate import Circumstances
from agent.detection.judged import Judged, Learned
from agent.detection.rules.exact import Rules
from agent.detection.rules.repeats import Repeats
from agent.detection.spans import Fault
from agent.detection.verdict import SegmentJudge
from agent.detection.witnesses import Testimony, Witness
from agent.messages.detection import Anomaly, Change, Hum, Kind, State, Status
from drivers.source import Samples

Finding = Judged | Anomaly | Change | Hum | State

TICK_S = 0.25  # the rules look this often
TICKS_PER_STEP = 4  # and the judge every so many ticks, or half as often while all is quiet

WILD = "A sample does not fit the waveform that the autoencoder has learned. Look for static or a bad contact."


class Detector:
    """Works on a fixed grid of ticks, so that the cutting of the input into blocks cannot matter.

    With `traced`, every piece carries its scores, at the price of scoring windows that the ASW let pass.
    """

    def __init__(self, settings: DetectionSettings, rate_hz: float, traced: bool = True, in_g: bool = False) -> None:
        self._buffer = SignalBuffer(rate_hz, settings.window_ms)
        self._context = ChannelContext(rate_hz, in_g)
        self._judge = SegmentJudge(self._buffer, settings, self._context)
        self._ledger = self._judge.ledger
        self._rules, self._repeats = Rules(self._buffer, self._ledger.cut), Repeats(self._buffer, self._ledger.cut)
        self._hum = Canceller(self._buffer, self._context)
        self._cancels = bool(settings.scorers) and self._ledger.cuts("interference")
        self._events = EventTracker(rate_hz)
        self._tick = int(TICK_S * rate_hz)
        self._traced = traced
        self._state: tuple[Status, Kind | None, bool, str] = "learning", None, False, ""
        self._reasons: dict[Kind | None, str] = {}  # of the latest fault of each kind
        self._is_quiet = False  # the last step left nothing waiting, and nothing has happened since
        self._outliers = None
        if settings.autoencoder and self._ledger.cuts("spike"):
            from agent.detection.autoencoder.outliers import OutlierFinder

            self._outliers = OutlierFinder(settings.autoencoder, rate_hz, settings.sensitivity)

    def push(self, samples: Samples, snapshot: bool = False) -> list[Finding]:
        """With `snapshot`, the samples are a whole capture and are judged to their end."""
        buffer, found, done = self._buffer, [], 0
        short = snapshot and len(samples) <= 3 * TICKS_PER_STEP * self._tick
        if snapshot:
            self._repeats.begin_snapshot(samples)
        while done < len(samples):
            piece = samples[done : done + self._tick - (buffer.end - buffer.origin) % self._tick]
            buffer.append(piece)
            done += len(piece)
            ticks, rest = divmod(buffer.end - buffer.origin, self._tick)
            if not rest:
                found += self._look(step=not short and ticks % TICKS_PER_STEP == 0)
        if snapshot:
            found += self._look(step=True, final=True, snapshot=short)
            buffer.begin_anew()
        return found

    def flush(self) -> list[Finding]:
        """End the stream: everything gets its verdict, and every event closes."""
        found = self._look(step=True, final=True) if self._buffer.released < self._buffer.end else []
        self._buffer.begin_anew()
        return [*found, *self._events.close_all(), *self._hum.close()]

    def set_speed(self, shaft_hz: float | None, measured: bool) -> None:
        """The shaft's speed, where it is known. Only a `measured` one tells whether the machine runs."""
        self._is_quiet &= shaft_hz == self._context.shaft_hz
        self._context.shaft_hz, self._context.speed_is_measured = shaft_hz, measured

    @property
    def mains_hz(self) -> float | None:
        """The grid's frequency, where hum shows it."""
        return self._hum.mains_hz

    @property
    def testimony(self) -> Testimony:
        """What the other sensors of the machine may read of this one."""
        return self._judge.testimony

    def set_witnesses(self, name: str, witnesses: Callable[[], Sequence[Witness]]) -> None:
        """Give this channel's name, and a way to ask for the other sensors of its machine."""
        self._context.name, self._context.witnesses = name, witnesses

    def correct_rate(self, rate_hz: float) -> None:
        self._context.true_rate_hz = rate_hz

    def forget(self) -> None:
        """Warm up again: the way out for a sensor that is taken for dead because it was moved or replaced."""
        self._judge.forget()

    def learned(self) -> Learned:
        learned = self._judge.learned()
        return learned and learned | self._hum.learned()

    def restore(self, learned: Learned) -> None:
        self._judge.restore(learned)
        self._hum.restore(learned)

    def _look(self, step: bool, final: bool = False, snapshot: bool = False) -> list[Finding]:
        reports: list[Fault | Change | Hum] = list(self._rules.check(final, with_rails=not self._judge.lasting_kind))
        self._is_quiet &= not reports
        if step and self._is_quiet and not final:
            # Two seconds at once cost a seventh less than one by one, and events are still announced in time.
            step = self._is_quiet = False
        if step:
            reports += self._repeats.check(final)
            reports += self._cancel_hum(final)
            reports += self._judge.step(final, snapshot)
            self._is_quiet = (
                self._judge.is_idle and self._hum.is_idle and not (final or reports or self._events.open_kind)
            )
            end = self._buffer.end if final else self._buffer.sample_at(self._judge.settled)
            end = min(end, self._hum.ready_to) if self._cancels else end
            reports += self._find_outliers(end)
        elif not reports:
            return []
        found: list[Finding] = []
        self._reasons.update((report.kind, report.reason) for report in reports if isinstance(report, Fault))
        for report in reports:
            found += self._events.report(self._with_model_score(report)) if isinstance(report, Fault) else [report]
        if step:
            found += self._events.close_calm(end)
        # A restored reference says nothing of the sensor until some of its samples are judged.
        if self._judge.settled or self._events.open_kind or self._state[1]:
            found += self._restate(found, snapshot)
        if step and end > self._buffer.released:
            found.append(self._release(end))
        return found

    def _cancel_hum(self, final: bool) -> list[Fault | Hum]:
        if not self._cancels:
            return []
        judge = self._judge
        settled = self._buffer.sample_at(judge.settled)
        reports = self._hum.step(Circumstances(final, judge.lasting_kind, judge.stopped, judge.running_rms, settled))
        self._ledger.cut([report for report in reports if isinstance(report, Fault)])
        if self._hum.changed_from is not None:
            judge.look_again(max(self._hum.changed_from, judge.settled))
        return reports

    def _find_outliers(self, end: int) -> list[Fault]:
        if not self._outliers or end <= self._buffer.released:
            return []
        first, samples = self._with_margin(self._buffer.released, end, hide_cut=True)
        faults = [
            Fault("spike", first + a, first + b, WILD, {"autoencoder": round(score, 2)})
            for a, b, score in self._outliers.find(samples, self._buffer.released - first, end - first)
        ]
        return self._ledger.cut(faults)

    def _with_model_score(self, fault: Fault) -> Fault:
        if self._outliers and fault.scores and "autoencoder" not in fault.scores:
            start, end = self._buffer.clamp(fault.start, fault.end)
            first, samples = self._with_margin(start, end, hide_cut=False)
            fault.scores = {
                **fault.scores,
                "autoencoder": round(self._outliers.score(samples, start - first, end - first), 2),
            }
        return fault

    def _with_margin(self, start: int, end: int, hide_cut: bool) -> tuple[int, Samples]:
        assert self._outliers
        first, last = self._buffer.clamp(start - self._outliers.margin, end + self._outliers.margin)
        samples = self._buffer.samples[first:last]
        hidden = self._buffer.cut[first:last] if hide_cut else ~np.isfinite(samples)
        return first, np.where(hidden, np.float32("nan"), samples)

    def _release(self, end: int) -> Judged:
        buffer, judge, start, scores = self._buffer, self._judge, self._buffer.released, {}
        if self._traced and judge.reference and judge.reference.spaces:
            scores = judge.reference.trace(buffer.frames[buffer.frame_at(start) : buffer.frame_at(end - 1) + 1])
        samples, keep, hum = buffer.raw[start:end].copy(), ~buffer.cut[start:end], buffer.hum(start, end)
        buffer.release(end, next_step=buffer.end + (1 + self._is_quiet) * TICKS_PER_STEP * self._tick)
        clipped = self._events.overloads(start, end)
        return Judged(start, samples, keep, judge.stopped, scores, clipped, hum, judge.is_in_doubt)

    def _restate(self, found: list[Finding], snapshot: bool) -> list[State]:
        kind = self._events.open_kind or self._judge.lasting_kind
        if snapshot and not kind and self._buffer.cut[self._buffer.origin : self._buffer.end].all():
            kind = self._events.kind_ending_at(self._buffer.end)
        status: Status = "bad" if kind else self._judge.status
        state = status, kind, self._hum.is_on, "" if kind else self._judge.reason or self._hum.reason
        if state == self._state:
            return []
        self._state = state
        edges = [f.sample for f in found if isinstance(f, Anomaly | Hum)]
        since = edges[-1] if edges else self._buffer.released
        return [
            State(status=status, kind=kind, since_sample=since, reason=self._reasons.get(kind, state[3]), hum=state[2])
        ]
