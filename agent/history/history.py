"""What the agent has seen, whether the status page is on or not."""

import logging
import time
from collections import Counter, deque
from dataclasses import dataclass, field
from pathlib import Path

from msgspec.structs import replace

from agent.channel import Channel
from agent.condition.analysis import Analysis
from agent.config.machines import machine_name
from agent.config.root import Config
from agent.config.web import WebSettings
from agent.detection.judged import Judged
from agent.errors import RunError
from agent.history.captures import CaptureStore
from agent.history.events import Event, EventMaker, Reported, epoch_s
from agent.history.excerpt import Excerpt
from agent.history.logbook import Logbook
from agent.history.saver import Saver
from agent.history.signals import Signals
from agent.history.spectra import HealthySpectra, MachineSpectra, machine_spectra, shows_the_machine
from agent.history.spectra_store import SpectraStore
from agent.history.trend.maker import PointMaker
from agent.history.trend.store import TrendStore
from agent.messages.base import Message
from agent.messages.condition import Degradation, Limit, Summary
from agent.messages.conformity import Conformity
from agent.messages.detection import Anomaly, Hum, State
from agent.messages.machine import MachineState
from drivers.source import Samples

log = logging.getLogger(__name__)

# The time between kept spectra is a share of the time since the first, so that a waterfall fills from the start.
SPECTRA_SHARE, LONGEST_SPECTRA_S = 0.25, 600.0
UNRELIABLE_CUTS, UNRELIABLE_SUMMARIES = 3, 30
MOST_UNPUBLISHED = 1000


@dataclass
class Seen:
    """The latest of one channel."""

    summary: Summary | None = None
    analysed: tuple[float, Analysis] | None = None  # the last summary with spectra, and its time; only for the page
    state: State | None = None
    judged_s: float | None = None
    true_rate_hz: float = 0.0
    event_counts: Counter[str] = field(default_factory=Counter)
    summaries: int = 0
    cuts_at: deque[int] = field(default_factory=lambda: deque(maxlen=UNRELIABLE_CUTS))  # counted in summaries
    points: PointMaker = field(default_factory=PointMaker)
    healthy: HealthySpectra = field(default_factory=HealthySpectra)
    spectra_kept_s: tuple[float, float] | None = None  # the first and the last time
    spectra_count: int = 0

    @property
    def unreliable(self) -> bool:
        """Bad data keeps coming, even if the last seconds were good."""
        return len(self.cuts_at) == UNRELIABLE_CUTS and self.summaries - self.cuts_at[0] <= UNRELIABLE_SUMMARIES


class History:
    """An Observer that only copies and counts. A thread of its own writes, and any thread may read."""

    def __init__(self, config: Config, state_dir: Path) -> None:
        self.config = config
        self.channels: dict[str, Seen] = {}
        self.logbook = Logbook(state_dir)
        self.captures = CaptureStore(state_dir / "captures", _captures_bytes(config), self.logbook.standing)
        self.trends, self.spectra = TrendStore(state_dir / "trend"), SpectraStore(state_dir / "spectra")
        self.signals = Signals(config, self._capture)
        self._saver = Saver(self.logbook, self.captures, self.trends, self.spectra)
        self._maker = EventMaker(self.logbook.ids)
        self._unpublished: deque[str] = deque(maxlen=MOST_UNPUBLISHED)  # events that an engine has just shown
        self._verdicts: dict[str, str] = {}  # by machine, the last one in the journal
        self._analysed: tuple[str, float, Analysis] | None = None  # the very last summary, which an alarm follows

    def start(self) -> None:
        try:
            self.logbook.load(self.captures.load(), self.captures.next_id)
        except OSError as error:
            log.warning("The events of earlier runs cannot be read: %s", error)
        events = self.logbook.events()[::-1]
        self._maker = EventMaker(self.logbook.ids, [event for event in events if event.open and event.is_alarm])
        self._verdicts = {event.channel: event.subject for event in events if event.kind == "verdict"}
        self._saver.on_save = self._note_lengths
        self._saver.start()

    def stop(self) -> None:
        """Call it once the channels have finished, so that their last events are captured."""
        self.signals.flush()
        self._saver.stop()

    def reconfigure(self, config: Config) -> None:
        self.config, self.captures.max_bytes = config, _captures_bytes(config)
        for name in [name for name in self.channels if not config.can_have(name)]:
            del self.channels[name]
            self.signals.forget(name)
        self.signals.share_out(config)

    def check(self) -> None:
        """Raises RunError while a part cannot be saved."""
        if errors := [error for error in self._saver.errors.copy().values() if error]:
            raise RunError("; ".join(errors))

    def on_judged(self, channel: Channel, judged: Judged) -> None:
        seen = self._seen(channel.name)
        if not self.signals.knows(channel):
            for event in self._maker.close_limits(channel.name, but=channel.standing.limits):
                self.logbook.add(event)
        self.signals.add(channel, judged)
        seen.points.add(judged)
        seen.judged_s, seen.true_rate_hz = channel.time_of(judged.end), channel.true_rate_hz

    def on_message(self, channel: Channel, message: Message) -> None:
        if channel.analysis:
            self._add_summary(channel, channel.analysis)
        elif isinstance(message, Reported):
            self._add_event(channel, message)

    def follow(self, message: Message) -> None:
        """See a published message. Most have been seen before, as an engine made them."""
        if isinstance(message, State):
            self._seen(message.channel).state, self.logbook.stages[message.channel] = message, message.stage
        elif isinstance(message, MachineState):
            self._add_verdict(message)
        elif isinstance(message, Conformity):
            self.logbook.add(self._maker.of_service(message)[0])
        elif isinstance(message, Anomaly | Hum):
            if (name := f"{message.state} {message.event}") in self._unpublished:
                self._unpublished.remove(name)
            else:
                self._list(*self._maker.of_service(message))

    def note(self, target: str, action: str, note: str) -> None:
        """Enter a command into the journal. The target is a machine or a channel."""
        self.logbook.add(Event(next(self.logbook.ids), target, action, time.time(), note))
        self._saver.hurry(target)

    def waveform(self, channel: str) -> tuple[Samples, float, str | None] | None:
        """The last snapshot or seconds as they came, with their rate and unit."""
        held, seen = self.signals.waveform(channel), self.channels.get(channel)
        return (held[0], seen.true_rate_hz, held[1]) if held and seen else None

    def events(self) -> list[Event]:
        """Newest first. One that goes on has the length that it has reached."""
        return [self._grown(event) if event.ongoing else event for event in self.logbook.events()]

    def journal(self, channel: str) -> list[Event]:
        """That of the channel's machine, newest first. A channel without a machine has its own."""
        entries = [event for event in self.events() if event.in_journal]
        machine = machine_name(self.config, channel)
        names = {event.channel for event in entries}
        own = {name for name in names if machine and machine_name(self.config, name) == machine} | {channel, machine}
        return [event for event in entries if event.channel in own]

    def around(self, event: Event) -> Excerpt | None:
        return self.captures.read(event) or self.signals.around(event)

    def _seen(self, name: str) -> Seen:
        return self.channels.get(name) or self.channels.setdefault(name, Seen())

    def _add_summary(self, channel: Channel, analysis: Analysis) -> None:
        name, seen, time_s = channel.name, self._seen(channel.name), channel.time_of(analysis.summary.sample)
        seen.summary, self._analysed = analysis.summary, (name, time_s, analysis) if analysis.acceleration else None
        seen.summaries += 1
        if self.config.web and analysis.acceleration:
            seen.analysed = time_s, analysis
        if healthy := seen.healthy.add(time_s, analysis, channel):
            self._keep_spectra(name, healthy)
            self._saver.hurry(name)
        first_s, last_s = seen.spectra_kept_s or (time_s, time_s)
        due = abs(time_s - last_s) >= min(SPECTRA_SHARE * abs(last_s - first_s), LONGEST_SPECTRA_S)
        if due and shows_the_machine(analysis, channel.state):
            seen.spectra_kept_s = first_s, time_s
            self._keep_spectra(name, machine_spectra(time_s, analysis))
        self.trends.add(name, seen.points.point(time_s, channel, analysis))
        self.signals.of(channel).settle()

    def _add_event(self, channel: Channel, message: Reported) -> None:
        name, (event, new) = channel.name, self._maker.of_channel(channel, message)
        if isinstance(message, Anomaly | Hum):
            self._unpublished.append(f"{message.state} {message.event}")
        elif isinstance(message, Degradation):
            self.logbook.stages[name] = max(message.stage, channel.state.stage)
            self.trends.raise_stage(name, message.stage)
        self._list(event, new)
        self.signals.of(channel).note(event, new)
        if isinstance(message, Degradation | Limit):
            stage = f"stage {message.stage}. " if isinstance(message, Degradation) else ""
            log.log(logging.WARNING if new else logging.INFO, "channel %s: %s%s", name, stage, message.reason)
            if new and self._analysed and self._analysed[0] == name:
                self._keep_spectra(name, replace(machine_spectra(*self._analysed[1:]), role="alarm"))
                self._analysed = None
            self._saver.hurry(name)

    def _add_verdict(self, state: MachineState) -> None:
        """The journal says when a machine went into alarm or got another cause, and when it was good again."""
        verdict, last = f"{state.status} {state.cause or ''}", self._verdicts.get(state.machine, "good ")
        if state.status in ("alarm", "good") and not last.startswith(verdict):  # a cause that is lost is no news
            self._verdicts[state.machine] = verdict
            event = Event(next(self.logbook.ids), state.machine, "verdict", epoch_s(state.time), state.reason)
            self.logbook.add(replace(event, subject=verdict, stage=state.stage, cause=state.cause))
            self._saver.hurry(state.machine)

    def _list(self, event: Event, new: bool) -> None:
        self.logbook.add(event)
        seen = self._seen(event.channel)
        seen.event_counts[event.kind] += new
        if new and event.cut:
            seen.cuts_at.append(seen.summaries)

    def _keep_spectra(self, channel: str, spectra: MachineSpectra) -> None:
        self.spectra.add(channel, spectra)
        self._seen(channel).spectra_count += 1

    def _capture(self, event: Event, excerpt: Excerpt) -> None:
        self.captures.offer(event, excerpt)
        self._saver.wake()

    def _grown(self, event: Event) -> Event:
        """A silent sensor has nothing judged, so its gap grows by the clock."""
        seen = self.channels.get(event.channel)
        judged_s = seen.judged_s if seen else None
        silent = event.kind == "gap" and event.start == event.end
        return event.lasting_until(time.time() if silent else judged_s or event.time_s)

    def _note_lengths(self) -> None:
        """So that a power cut leaves an open event with about the length that it had reached."""
        self.logbook.renew(self._grown)


def _captures_bytes(config: Config) -> float:
    given = config.history.captures_mb
    return 1e6 * ((config.web or WebSettings()).captures_mb if given is None else given)
