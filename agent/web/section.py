"""One channel of one recording in the report, in bounded memory however long it is."""

import itertools
from collections import Counter

import msgspec

from agent.channel import Channel
from agent.condition.analysis import Analysis
from agent.detection.judged import Judged
from agent.messages.base import Message
from agent.messages.condition import Defect, Degradation, Zone
from agent.messages.detection import State
from agent.web.events import Event, Reported
from agent.web.excerpt import Excerpt
from agent.web.recorder import ExcerptRecorder
from agent.web.sketch import SignalPlot, Sketch, plot_close_up
from agent.web.spectra import MachineSpectra, SignalSpectra, SpectraSketch, plot_machine_spectra
from agent.web.trend.points import TrendBuffer, thinned_evenly, trend_point
from agent.web.trend.views import TrendPlot, plot_trend

MOST_EVENTS, MOST_CLOSE_UPS = 200, 40


class Details(msgspec.Struct):
    signal: SignalPlot
    spectra: SignalSpectra
    machine_spectra: MachineSpectra | None
    trend: TrendPlot
    events: list[Event]


class Section(msgspec.Struct):
    """Its plots are held as JSON, which is small and shows what they add to the file."""

    recording: str
    channel: str
    rate_hz: float
    duration_s: float
    cut_share: float
    event_counts: dict[str, int]
    zone: Zone | None
    armed: bool
    stage: int
    stage_now: int
    defect: Defect | None  # the last that was steady enough to alarm on, else the one that most summaries name
    defect_is_steady: bool
    summaries: int
    summaries_with_defect: int
    details: msgspec.Raw | None
    close_ups: dict[int, msgspec.Raw]  # by event id, the weightiest event first


def _weight(event: Event) -> tuple[bool, bool, float, int]:
    """What is kept when there is too much: alarms, then changes, then the longest cuts."""
    return event.kind == "degradation", not event.cut, float("inf") if event.open else event.duration_s, -event.id


def _kept(analysis: Analysis) -> float:
    return analysis.summary.quality * (analysis.summary.end_sample - analysis.summary.start_sample)


class SectionBuilder:
    def __init__(self, recording: str, channel: Channel) -> None:
        self._recording, self._channel = recording, channel
        self._origin_s = channel.time_of(0)
        self._recorder = ExcerptRecorder(channel, itertools.count(), self._add_close_up)
        self._sketch, self._spectra = Sketch(channel.rate_hz, channel.unit), SpectraSketch(channel.rate_hz)
        self._trend = TrendBuffer(thinned_evenly)
        self._zone: Zone | None = None
        self._steady_defect: Defect | None = None
        self._defect_counts: Counter[Defect | None] = Counter()
        self._analysed: dict[Defect | None, tuple[float, Analysis]] = {}  # the summary to show for each, and its time
        self._event_counts: Counter[str] = Counter()
        self._events: dict[int, Event] = {}
        self._close_ups: dict[int, msgspec.Raw] = {}

    def add_judged(self, judged: Judged) -> None:
        self._sketch.add(judged)
        self._spectra.add(judged, self._recorder.add(judged).last)

    def add_message(self, message: Message) -> None:
        if self._channel.analysis:
            self._add_summary(self._channel.analysis)
        elif isinstance(message, State):
            self._steady_defect = message.defect or self._steady_defect
        elif isinstance(message, Reported):
            self._add_event(self._recorder.note(message))
        if isinstance(message, Degradation):
            self._trend.raise_stage(message.stage)

    def _add_summary(self, analysis: Analysis) -> None:
        clean, state = analysis.summary.clean, self._channel.state
        time_s = self._channel.time_of(analysis.summary.sample - 1)
        defect = clean.envelope.defect if clean.envelope else None
        self._trend.add(trend_point(time_s, analysis, state.stage, stopped=state.status == "stopped"))
        self._zone = clean.zone or self._zone
        self._defect_counts[defect] += 1
        # A later summary is shown in place of an earlier one, unless it is a short rest or is mostly cut.
        earlier = self._analysed.get(defect)
        if analysis.acceleration and (not earlier or _kept(analysis) > _kept(earlier[1]) / 2):
            self._analysed[defect] = time_s - self._origin_s, analysis

    def _add_event(self, event: Event) -> None:
        self._sketch.mark(event.kind, event.start, event.end, event.open)
        self._event_counts[event.kind] += not event.open
        self._events[event.id] = msgspec.structs.replace(event, time_s=event.time_s - self._origin_s)
        if len(self._events) > MOST_EVENTS:
            slightest = min(self._events.values(), key=_weight).id
            del self._events[slightest]
            self._close_ups.pop(slightest, None)

    def _add_close_up(self, event: Event, excerpt: Excerpt) -> None:
        if event.id in self._events and event.id in (kept := self._by_weight([*self._close_ups, event.id])):
            self._close_ups[event.id] = msgspec.Raw(msgspec.json.encode(plot_close_up(excerpt, event)))
            self._close_ups = {event_id: self._close_ups[event_id] for event_id in kept}

    def _by_weight(self, ids: list[int]) -> list[int]:
        return sorted(ids, key=lambda event_id: _weight(self._events[event_id]), reverse=True)[:MOST_CLOSE_UPS]

    def finish(self) -> Section:
        self._recorder.flush()
        signal = self._sketch.plot(0)
        duration_s = signal.to_s
        # Snapshots are drawn side by side, on an axis that counts the pauses between them.
        signal.to_s = self._channel.time_of(max(signal.length - 1, 0)) - self._origin_s + 1 / self._channel.rate_hz
        events = sorted(self._events.values(), key=lambda event: event.start)
        named = [defect for defect, _ in self._defect_counts.most_common() if defect]
        defect = self._steady_defect or next(iter(named), None)
        summaries, with_defect = self._defect_counts.total(), self._defect_counts[defect] if defect else 0
        analysed, state = self._analysed.get(defect), self._channel.state
        details = Details(
            signal=signal,
            spectra=self._spectra.plot(),
            machine_spectra=plot_machine_spectra(*analysed) if analysed else None,
            trend=plot_trend(self._trend.points(), origin_s=self._origin_s),
            events=events,
        )
        return Section(
            recording=self._recording,
            channel=self._channel.name,
            rate_hz=self._channel.rate_hz,
            duration_s=duration_s,
            cut_share=signal.cut_share,
            event_counts=dict(+self._event_counts),
            zone=self._zone,
            armed=state.armed,
            stage=state.stage,
            stage_now=state.stage_now,
            defect=defect,
            defect_is_steady=self._steady_defect is not None or 2 * with_defect > summaries,
            summaries=summaries,
            summaries_with_defect=with_defect,
            details=msgspec.Raw(msgspec.json.encode(details)),
            close_ups=self._close_ups,
        )
