"""One channel's engine: samples in, messages out. No I/O, no clock, no threads."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Literal, Protocol

import numpy as np
from msgspec.structs import replace

from agent.condition.analysis import Analysis
from agent.condition.monitor import ConditionMonitor
from agent.condition.standing import Standing
from agent.condition.tacho import TurnsAt
from agent.condition.wear.signs import Signs
from agent.config.machines import machine_name
from agent.config.root import Config
from agent.detection.detector import Detector, Finding
from agent.detection.judged import Judged, Learned
from agent.detection.witnesses import Testimony, Witness
from agent.messages.base import Message, rfc3339
from agent.messages.detection import Anomaly, Hum, State
from drivers.source import G_PER_UNIT, Samples, Unit


class Observer(Protocol):
    """Sees what a channel sees, on the channel's thread, so it must be quick.

    While `on_message` is given a summary, `channel.analysis` holds the spectra and limits behind it.
    """

    def on_judged(self, channel: "Channel", judged: Judged) -> None: ...

    def on_message(self, channel: "Channel", message: Message) -> None: ...


class Channel:
    """The engine of one sensor. It is causal, and gives the same however the samples are cut into blocks.

    Samples in any `unit` are converted, so that messages and observers get them in g. `time_of` turns a sample
    position into epoch seconds; without it, the first sample is at the epoch. With `traced`, judged pieces carry
    their scores, which costs time. By default they do where there are observers.
    """

    def __init__(
        self,
        name: str,
        rate_hz: float,
        unit: Unit | None,
        config: Config,
        time_of: Callable[[int], float] | None = None,
        observers: Sequence[Observer] = (),
        *,
        traced: bool | None = None,
    ) -> None:
        if unit is not None and unit not in G_PER_UNIT:
            raise ValueError(f"the unit must be one of {', '.join(G_PER_UNIT)}, or None if unknown, not {unit!r}")
        self.name, self.rate_hz, self.config = name, rate_hz, config
        self.unit: Literal["g"] | None = "g" if unit else None
        self.true_rate_hz = rate_hz  # see `correct_rate`
        self.time_of = time_of or (lambda sample: sample / rate_hz)
        self.observers = observers
        self.position = 0  # samples taken in, lost ones too
        self.analysis: Analysis | None = None  # only while observers are shown its summary
        self.machine_settings, self.machine_name = config.machine_for(name), machine_name(config, name)
        self.doubt = ""  # why it cannot vouch for the machine until a reset, from whoever keeps its state
        self._to_g = np.float32(G_PER_UNIT[unit or "g"])
        traced = bool(observers) if traced is None else traced
        self._detector = Detector(config.detection_for(name), rate_hz, traced=traced, in_g=bool(unit))
        self._condition = ConditionMonitor(config, name, rate_hz, self.unit)
        self._open_since: dict[str, str] = {}
        self._of_data = State(status="learning", since_sample=0)  # the part of the state that the detector knows
        self._stamp(self._of_data)
        self.state = self._condition.fill_in(self._of_data)
        self.set_readings({})

    def push(self, samples: Samples) -> list[Message]:
        self.position += len(samples)
        findings = self._detector.push(self._in_g(samples))
        return self._deliver(self._follow(findings)) if findings else []

    def skip(self, count: int) -> list[Message]:
        """Account for samples that never arrived."""
        lost = np.full(min(count, 1 << 16), np.nan, np.float32)
        return [message for done in range(0, count, 1 << 16) for message in self.push(lost[: count - done])]

    def push_snapshot(self, samples: Samples) -> list[Message]:
        """Judge and summarise one whole capture."""
        self.position += len(samples)
        findings = self._detector.push(self._in_g(samples), snapshot=True)
        pieces = [finding for finding in findings if isinstance(finding, Judged)]
        for piece in pieces:
            self._show(piece)
        events = [finding for finding in findings if not isinstance(finding, Judged)]
        return self._deliver([*events, *self._condition.push_snapshot(pieces)])

    def finish(self) -> list[Message]:
        """End the stream: open events close and the last interval gets its summary.

        A fault that lasts to the end is closed but not mended, so the state stays `bad`.
        """
        findings = self._detector.flush()
        to_the_end = any(isinstance(each, Anomaly) and each.end_sample == self.position for each in findings)
        if to_the_end and self.state.status == "bad":
            findings = [each for each in findings if not isinstance(each, State)]
        return self._deliver([*self._follow(findings), *self._condition.finish()])

    def set_readings(self, readings: Mapping[str, float | str]) -> None:
        """The latest values of the config's `readings`, such as a shaft speed."""
        self._condition.readings, machine = readings, self.machine_settings
        if not machine.tacho:
            self._detector.set_speed(machine.shaft_hz(readings), measured=isinstance(machine.rpm, str))

    def correct_rate(self, rate_hz: float) -> None:
        """The rate that the samples are measured to come at, within 10 % of the nominal one. Learning goes on."""
        self.true_rate_hz = rate_hz
        self._detector.correct_rate(rate_hz)
        self._condition.correct_rate(rate_hz)

    def reset_degradation(self) -> list[Message]:
        """After a repair, which may have touched the sensor too, nothing that was learned holds."""
        self.doubt = ""
        self._detector.forget()
        self._condition.reset_degradation()
        return self._deliver([])

    def clear_alarm(self) -> list[Message]:
        """Let the stage fall to what the recent summaries show. The healthy reference is kept."""
        self._condition.clear_alarm()
        return self._deliver([])

    def learned(self) -> Learned:
        parts = {"detection": self._detector.learned(), "condition": self._condition.learned()}
        return {f"{part}.{key}": value for part, learned in parts.items() for key, value in learned.items()}

    def restore(self, learned: Learned) -> None:
        """Take over what a channel of the same rate and unit has learned, before the first sample."""
        for prefix, part in (("detection.", self._detector), ("condition.", self._condition)):
            part.restore({key.removeprefix(prefix): value for key, value in learned.items() if key.startswith(prefix)})
        self.state = self._condition.fill_in(self._of_data)

    def carry_over(self, state: State) -> None:
        """Go on from the last state of this sensor, which may have had another rate or scale. The stage never falls."""
        self._condition.carry_over(state)
        self.state = self._condition.fill_in(self._of_data)

    # What follows is for the Machine that holds the channel, and is not public.

    @property
    def standing(self) -> Standing:
        standing = self._condition.standing
        return replace(standing, blind=self.doubt) if self.doubt else standing

    @property
    def testimony(self) -> Testimony:
        return self._detector.testimony

    def foresee(self, snapshot: Samples) -> None:
        """Let the neighbours that are judged first see this capture too."""
        self.testimony.foresee(self._in_g(snapshot))

    def set_witnesses(self, witnesses: Callable[[], Sequence[Witness]]) -> None:
        self._detector.set_witnesses(self.name, witnesses)

    @property
    def signs(self) -> Signs:
        return self._condition.signs

    def set_neighbours(self, signs: Callable[[], list[Signs]]) -> None:
        """A cause is named from what rose on all of a machine's channels."""
        self._condition.neighbours = signs

    def follow_shaft(self, turns_at: TurnsAt) -> None:
        self._condition.follow_shaft(turns_at)

    def set_tacho_speed(self, shaft_hz: float | None) -> None:
        self._detector.set_speed(shaft_hz, measured=True)

    def _in_g(self, samples: Samples) -> Samples:
        return samples if self._to_g == 1 else samples * self._to_g

    def _follow(self, findings: Iterable[Finding]) -> Iterator[Message | Analysis]:
        for finding in findings:
            if isinstance(finding, Judged):
                self._show(finding)
                yield from self._condition.push(finding)
                yield from self._restage(finding.end)
            else:
                yield finding

    def _show(self, judged: Judged) -> None:
        self._condition.mains_hz = self._detector.mains_hz
        for observer in self.observers:
            observer.on_judged(self, judged)

    def _restage(self, position: int) -> Iterator[State]:
        now = self._condition.fill_in(self._of_data)
        if (now.condition, now.reason) != (self.state.condition, self.state.reason):
            yield replace(self._of_data, since_sample=position)

    def _deliver(self, messages: Iterable[Message | Analysis]) -> list[Message]:
        delivered = [self._announce(message) for message in messages]
        return delivered + [self._announce(state) for state in self._restage(self.position)]

    def _announce(self, news: Message | Analysis) -> Message:
        message, self.analysis = (news.summary, news) if isinstance(news, Analysis) else (news, None)
        self._stamp(message)
        if isinstance(message, State):
            self._of_data = message
            message = self.state = self._condition.fill_in(message)
        for observer in self.observers:
            observer.on_message(self, message)
        self.analysis = None
        return message

    def _stamp(self, message: Message) -> None:
        message.gateway, message.channel = self.config.gateway, self.name
        message.time = rfc3339(self.time_of(message.sample))
        if isinstance(message, Anomaly | Hum):
            # The clock may be corrected while an event is open; its name must not change.
            kind = message.kind if isinstance(message, Anomaly) else message.type
            message.start = rfc3339(self.time_of(message.start_sample))
            message.end = rfc3339(self.time_of(message.end_sample))
            since = self._open_since.pop(kind, message.start)
            if message.state == "open":
                self._open_since[kind] = since
            message.event = f"{self.name}:{kind}@{since}"
