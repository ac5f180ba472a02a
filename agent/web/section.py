"""One channel of one recording in the report, in bounded memory however long it is."""

import itertools
from collections import Counter

import msgspec
from msgspec.structs import replace

from agent.channel import Channel
from agent.config.condition import MachineSettings
from agent.detection.judged import Judged
from agent.history.events import Event, EventMaker, Reported
from agent.history.excerpt import Excerpt, Piece
from agent.history.files import encode
from agent.history.recorder import ExcerptRecorder
from agent.history.spectra import MachineSpectra, machine_spectra
from agent.history.trend.maker import PointMaker
from agent.history.trend.points import TrendBuffer, thinned_evenly
from agent.messages.base import Message
from agent.messages.condition import Defect, Degradation, Summary, Zone
from agent.messages.detection import State
from agent.web.findings import Findings
from agent.web.overview import Setup
from agent.web.recording import Recording, Remarks
from agent.web.sketch import SignalPlot, Sketch, plot_close_up
from agent.web.spectra import SignalSpectra, SpectraSketch
from agent.web.trend import TrendPlot, plot_trend
from agent.web.what_if import as_yaml

MOST_EVENTS, MOST_CLOSE_UPS, EVENTS_WITHOUT_PLOTS = 200, 40, 10
TREND_POINTS = 360
EARLIEST_DATE_S = 315_532_800  # 1980; a recording that does not say when it was made begins in 1970


class Details(msgspec.Struct):
    signal: SignalPlot
    spectra: SignalSpectra
    machine_spectra: MachineSpectra | None
    past_spectra: list[MachineSpectra]
    trend: TrendPlot


class Section(msgspec.Struct):
    """Its times count from the recording's start. Its plots are held as JSON, which shows what they add to the file."""

    recording: int
    channel: str
    machine: str | None
    setup: Setup
    settings: str  # as YAML
    reference_points: int
    recorded_s: float | None
    rate_hz: float
    duration_s: float  # of the samples
    span_s: float  # with the pauses between snapshots
    cut_share: float
    event_counts: dict[str, int]
    zone: Zone | None  # the worst while the machine ran
    zone_counts: dict[Zone, int]
    armed: bool
    stage: int
    stage_now: int
    defect: Defect | None
    defect_is_steady: bool
    summaries: int
    summaries_with_defect: int
    summary: Summary | None  # the one whose levels and spectra are shown
    summary_s: float | None
    summary_shows: str
    notes: Remarks  # what its states said of data that was kept, such as that the given speed is wrong
    events: list[Event]
    places: list[tuple[float, str, float]]  # in a folder: a time that is shown, its file, and the seconds into that
    details: msgspec.Raw | None
    close_ups: dict[int, msgspec.Raw]  # by event id, the weightiest event first

    def drop_plots(self) -> None:
        kept = sorted(self.events, key=_weight, reverse=True)[:EVENTS_WITHOUT_PLOTS]
        times = {self.summary_s, *(time_s for event in kept for time_s in (event.time_s, event.onset_s))}
        self.events, self.details, self.close_ups = sorted(kept, key=_start), None, {}
        self.places = [place for place in self.places if place[0] in times]


def _weight(event: Event) -> tuple[bool, bool, bool, float, int]:
    """What is kept when there is too much: alarms, then changes, then the longest cuts."""
    length = float("inf") if event.open else event.duration_s
    return event.kind == "degradation", event.is_alarm, not event.cut, length, -event.id


class SectionBuilder:
    def __init__(self, recording: Recording, channel: Channel) -> None:
        self._recording, self._channel = recording, channel
        self._origin_s = channel.time_of(0)
        self._recorder = ExcerptRecorder(channel.rate_hz, channel.unit, self._add_close_up)
        self._sketch, self._spectra = Sketch(channel.rate_hz, channel.unit), SpectraSketch(channel.rate_hz)
        self._points, self._trend = PointMaker(), TrendBuffer(thinned_evenly)
        self._findings, self._maker = Findings(), EventMaker(itertools.count())
        self._notes = Remarks()
        self._event_counts: Counter[str] = Counter()
        self._events: dict[int, Event] = {}
        self._close_ups: dict[int, msgspec.Raw] = {}

    def add_judged(self, judged: Judged) -> None:
        last = judged.end == self._channel.position
        self._sketch.add(judged)
        self._points.add(judged)
        self._recorder.add(Piece.pack(judged, last))
        self._spectra.add(judged, last)

    def add_message(self, message: Message) -> None:
        channel = self._channel
        if analysis := channel.analysis:
            sample = analysis.summary.sample - 1
            self._trend.add(self._points.point(channel.time_of(sample), channel, analysis))
            self._findings.add_summary(self._time_of(sample), analysis, channel)
            self._recorder.settle()
        elif isinstance(message, State):
            self._findings.steady_defect = message.defect or self._findings.steady_defect
            if message.status == "good" and not message.hum and message.reason not in ("", *self._notes.texts):
                self._notes.add(message.reason)
        elif isinstance(message, Reported):
            self._add_event(*self._maker.of_channel(channel, message))
        if isinstance(message, Degradation):
            self._trend.raise_stage(message.stage)

    def _time_of(self, sample: int) -> float:
        return self._channel.time_of(sample) - self._origin_s

    def _add_event(self, event: Event, new: bool) -> None:
        self._sketch.mark(event.kind, event.start, event.end, event.open and not event.is_alarm)
        self._event_counts[event.kind] += new
        if new and event.is_alarm:
            self._findings.add_alarm(event.stage)
        onset_s = None if event.onset is None else self._time_of(event.onset)
        self._events[event.id] = replace(event, time_s=self._time_of(event.start), onset_s=onset_s, ongoing=False)
        if len(self._events) > MOST_EVENTS:
            slightest = min(self._events.values(), key=_weight).id
            del self._events[slightest]
            self._close_ups.pop(slightest, None)
        self._recorder.note(event, new)

    def _add_close_up(self, event: Event, excerpt: Excerpt) -> None:
        if event.id in self._events and event.id in (kept := self._by_weight([*self._close_ups, event.id])):
            self._close_ups[event.id] = msgspec.Raw(encode(plot_close_up(excerpt, event)))
            self._close_ups = {event_id: self._close_ups[event_id] for event_id in kept}

    def _by_weight(self, ids: list[int]) -> list[int]:
        return sorted(ids, key=lambda event_id: _weight(self._events[event_id]), reverse=True)[:MOST_CLOSE_UPS]

    def _places(self, samples: list[int | None]) -> list[tuple[float, str, float]]:
        found = {sample: self._recording.locate(sample) for sample in samples if sample is not None}
        rate_hz = self._channel.rate_hz
        return [(self._time_of(sample), place[0], place[1] / rate_hz) for sample, place in found.items() if place]

    def finish(self) -> Section:
        self._recorder.flush()
        channel, findings, signal = self._channel, self._findings, self._sketch.plot(0)
        duration_s = signal.to_s
        # Snapshots are drawn side by side, on an axis that counts the pauses between them.
        signal.to_s = self._time_of(max(signal.length - 1, 0)) + 1 / channel.rate_hz
        events = sorted(self._events.values(), key=_start)
        moment, shows = findings.shown() or (None, "")
        spectra_at, past_spectra = findings.past_spectra()
        trend = plot_trend(self._trend.points(), origin_s=self._origin_s, most=TREND_POINTS)
        details = Details(signal, self._spectra.plot(), moment and machine_spectra(*moment), past_spectra, trend)
        named = [*spectra_at, moment and moment.sample, *(at for event in events for at in (event.start, event.onset))]
        config, defect, summaries = channel.config, findings.defect, findings.defects.total()
        with_defect = findings.defects[defect] if defect else 0
        machine = channel.machine_settings
        settings = {"detection": config.detection, "summary": config.summary, "degradation": config.degradation}
        return Section(
            recording=self._recording.number,
            channel=channel.name,
            machine=channel.machine_name,
            setup=Setup.of(machine),
            settings=as_yaml({**settings, "machines": [machine] if machine != MachineSettings() else []}),
            reference_points=config.degradation.reference_points,
            recorded_s=self._origin_s if self._origin_s > EARLIEST_DATE_S else None,
            rate_hz=channel.rate_hz,
            duration_s=duration_s,
            span_s=signal.to_s,
            cut_share=signal.cut_share,
            event_counts=dict(+self._event_counts),
            zone=findings.zone,
            zone_counts=dict(findings.zones),
            armed=channel.state.armed,
            stage=channel.state.stage,
            stage_now=channel.state.stage_now,
            defect=defect,
            defect_is_steady=findings.steady_defect is not None or 2 * with_defect > summaries,
            summaries=summaries,
            summaries_with_defect=with_defect,
            summary=moment and moment.analysis.summary,
            summary_s=moment and moment.time_s,
            summary_shows=shows,
            notes=self._notes,
            events=events,
            places=self._places(named),
            details=msgspec.Raw(encode(details)),
            close_ups=self._close_ups,
        )


def _start(event: Event) -> int:
    return event.start
