"""One channel's engine: samples in, messages out. No I/O, no clock, no threads."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Literal, Protocol

import msgspec
import numpy as np

from agent.condition.analysis import Analysis
from agent.condition.monitor import ConditionMonitor
from agent.config.root import Config
from agent.detection.detector import Detector, Finding
from agent.detection.judged import Judged, Learned
from agent.messages.base import Message, rfc3339
from agent.messages.detection import Anomaly, State
from drivers.source import Samples


class Observer(Protocol):
    """Sees what a channel sees, on the channel's thread, so it must be quick.

    While `on_message` is given a summary, `channel.analysis` holds the spectra and limits behind it.
    """

    def on_judged(self, channel: "Channel", judged: Judged) -> None: ...

    def on_message(self, channel: "Channel", message: Message) -> None: ...


class Channel:
    """Causal, and the same however the samples are cut into blocks.

    `time_of` turns a sample position into epoch seconds; without it, the first sample is at the epoch.
    """

    def __init__(
        self,
        name: str,
        rate_hz: float,
        unit: Literal["g"] | None,
        config: Config,
        time_of: Callable[[int], float] | None = None,
        observers: Sequence[Observer] = (),
    ) -> None:
        self.name, self.rate_hz, self.unit = name, rate_hz, unit
        self.true_rate_hz = rate_hz  # see `correct_rate`
        self.time_of = time_of or (lambda sample: sample / rate_hz)
        self.observers = observers
        self.position = 0  # samples taken in, lost ones too
        self.analysis: Analysis | None = None  # only while observers are shown its summary
        self._gateway = config.gateway
        self._detector = Detector(config.detection_for(name), rate_hz, traced=bool(observers), in_g=unit == "g")
        self._machine = config.machine_for(name)
        self._condition = ConditionMonitor(config, name, rate_hz, unit)
        self._open_since: dict[str, str] = {}
        self.state = State(status="learning", since_sample=0)
        self._stamp(self.state)
        self.set_readings({})

    def push(self, samples: Samples) -> list[Message]:
        self.position += len(samples)
        findings = self._detector.push(samples)
        return self._deliver(self._follow(findings)) if findings else []

    def skip(self, count: int) -> list[Message]:
        """Account for samples that never arrived."""
        lost = np.full(min(count, 1 << 16), np.nan, np.float32)
        return [message for done in range(0, count, 1 << 16) for message in self.push(lost[: count - done])]

    def push_snapshot(self, samples: Samples) -> list[Message]:
        """Judge and summarise one whole capture."""
        self.position += len(samples)
        findings = self._detector.push(samples, snapshot=True)
        pieces = [finding for finding in findings if isinstance(finding, Judged)]
        for piece in pieces:
            self._show(piece)
        events = [finding for finding in findings if not isinstance(finding, Judged)]
        return self._deliver([*events, *self._condition.push_snapshot(pieces)])

    def finish(self) -> list[Message]:
        """End the stream: open events close and the last interval gets its summary."""
        return self._deliver([*self._follow(self._detector.flush()), *self._condition.finish()])

    def set_readings(self, readings: Mapping[str, float | str]) -> None:
        """The latest values of the config's `readings`, such as a shaft speed."""
        self._condition.readings = readings
        self._detector.set_speed(self._machine.shaft_hz(readings), measured=isinstance(self._machine.rpm, str))

    def correct_rate(self, rate_hz: float) -> None:
        """The rate that the samples are measured to come at, within 10 % of the nominal one. Learning goes on."""
        self.true_rate_hz = rate_hz
        self._detector.correct_rate(rate_hz)
        self._condition.correct_rate(rate_hz)

    def reset_degradation(self) -> list[Message]:
        """After a repair, which may have touched the sensor too, nothing that was learned holds."""
        self._detector.forget()
        self._condition.reset_degradation()
        return self._deliver([])

    def learned(self) -> Learned:
        parts = {"detection": self._detector.learned(), "condition": self._condition.learned()}
        return {f"{part}.{key}": value for part, learned in parts.items() for key, value in learned.items()}

    def restore(self, learned: Learned) -> None:
        """Take over what a channel of the same rate and unit has learned, before the first sample."""
        for prefix, part in (("detection.", self._detector), ("condition.", self._condition)):
            part.restore({key.removeprefix(prefix): value for key, value in learned.items() if key.startswith(prefix)})
        self.state = self._condition.fill_in(self.state)

    def carry_over(self, state: State) -> None:
        """Go on from the last state of this sensor, which may have had another rate or scale. The stage never falls."""
        self._condition.carry_over(state)
        self.state = self._condition.fill_in(self.state)

    def _follow(self, findings: Iterable[Finding]) -> Iterator[Message | Analysis]:
        for finding in findings:
            if isinstance(finding, Judged):
                self._show(finding)
                yield from self._condition.push(finding)
                yield from self._restage(finding.end)
            else:
                yield finding

    def _show(self, judged: Judged) -> None:
        for observer in self.observers:
            observer.on_judged(self, judged)

    def _restage(self, position: int) -> Iterator[State]:
        if self.state.condition != self._condition.fill_in(self.state).condition:
            yield msgspec.structs.replace(self.state, since_sample=position)

    def _deliver(self, messages: Iterable[Message | Analysis]) -> list[Message]:
        delivered = [self._announce(message) for message in messages]
        return delivered + [self._announce(state) for state in self._restage(self.position)]

    def _announce(self, news: Message | Analysis) -> Message:
        message, self.analysis = (news.summary, news) if isinstance(news, Analysis) else (news, None)
        self._stamp(message)
        if isinstance(message, State):
            message = self.state = self._condition.fill_in(message)
        for observer in self.observers:
            observer.on_message(self, message)
        self.analysis = None
        return message

    def _stamp(self, message: Message) -> None:
        message.gateway, message.channel = self._gateway, self.name
        message.time = rfc3339(self.time_of(message.sample))
        if isinstance(message, Anomaly):
            # The clock may be corrected while an event is open; its name must not change.
            message.start = rfc3339(self.time_of(message.start_sample))
            message.end = rfc3339(self.time_of(message.end_sample))
            since = self._open_since.pop(message.kind, message.start)
            if message.state == "open":
                self._open_since[message.kind] = since
            message.event = f"{self.name}:{message.kind}@{since}"
