"""The current metrics of one Sparkplug device, which is a channel, a machine or both, or those of the node."""

from collections.abc import Mapping

from agent.messages.base import Message
from agent.messages.command import Action, Reply
from agent.messages.condition import Summary
from agent.messages.detection import State
from agent.messages.machine import MachineState
from agent.outputs.sparkplug.codec import DataType, Metric, Quality
from agent.outputs.tags import CHANNEL_TAGS, TagType, Trust, epoch_ms, is_measured, trust_in, values_in

CLOCK_STEP_MS = 60_000  # a time that goes back by more is taken as it is: the clock was set
DATATYPES = {
    TagType.TEXT: DataType.STRING,
    TagType.WHOLE: DataType.INT32,
    TagType.NUMBER: DataType.DOUBLE,
    TagType.FLAG: DataType.BOOLEAN,
    TagType.TIME: DataType.DATETIME,
}
QUALITIES = {Trust.GOOD: Quality.GOOD, Trust.BAD: Quality.BAD, Trust.STALE: Quality.STALE}
# What a host can write, and the action that true asks for. They always read false.
CONTROLS: dict[str, Action] = {
    "Device Control/Acknowledge": "acknowledge",
    "Device Control/Clear": "clear",
    "Device Control/Reset": "reset",
}


class Device:
    def __init__(self, now_ms: int, tags: Mapping[str, TagType] = CHANNEL_TAGS, *, writable: bool = False) -> None:
        self._newest_ms = now_ms  # of the messages so far
        self._state: State | None = None
        self._summary: Summary | None = None
        self._tags: dict[str, TagType] = {}
        self._metrics: dict[str, Metric] = {}
        self.declare(tags, now_ms)
        if writable:
            self._metrics |= {name: Metric(name, DataType.BOOLEAN, False, now_ms) for name in CONTROLS}

    def declare(self, tags: Mapping[str, TagType], now_ms: int) -> None:
        """More tags, which are null so far. The device then needs a new birth."""
        for name, kind in tags.items():
            if name not in self._tags:
                self._tags[name] = kind
                quality = Quality.STALE if is_measured(name) else None
                self._metrics[name] = Metric(name, DATATYPES[kind], None, now_ms, quality)

    @property
    def metrics(self) -> list[Metric]:
        return list(self._metrics.values())

    @property
    def lost(self) -> bool:
        """Not one sample came in the last summary interval, and none has since. A machine still has its verdict."""
        silent = self._state and self._state.kind == "gap" and self._summary and self._summary.raw.rms is None
        return bool(silent) and "machine/status" not in self._tags

    def update(self, message: Message | Reply) -> list[Metric]:
        """Take in a message, and return what to report: all of an event, and of the rest what has changed."""
        values = values_in(message, self._tags)
        updated = [self._metrics[name]._replace(value=value) for name, value in values.items()]
        time_ms = epoch_ms(message.time)
        if isinstance(message, State | MachineState):
            self._newest_ms = max(time_ms, self._newest_ms + 1)
        if isinstance(message, State):
            self._state = message
            updated += [metric for name, metric in self._metrics.items() if is_measured(name)]
        elif isinstance(message, Summary):
            self._summary, self._newest_ms = message, _not_before(time_ms, self._newest_ms)
        if isinstance(message, State | Summary | MachineState):
            quality = QUALITIES[trust_in(self._state, self._summary)]
            updated = [metric._replace(quality=quality) if is_measured(metric.name) else metric for metric in updated]
            updated = [new for new in updated if new != self._metrics[new.name]]
        updated = oldest_first([self._stamped(metric, message, time_ms) for metric in updated])
        self._metrics.update((metric.name, metric) for metric in updated)
        return updated

    def release(self, action: str | None, now_ms: int) -> list[Metric]:
        """Report a written control as false again. A host takes a write for failed until it hears the metric."""
        names = [name for name, meant in CONTROLS.items() if meant == action and name in self._metrics]
        self._metrics |= {name: self._metrics[name]._replace(time_ms=now_ms) for name in names}
        return [self._metrics[name] for name in names]

    def _stamped(self, metric: Metric, message: Message | Reply, time_ms: int) -> Metric:
        """A host ignores a live value that is older than the one it has.

        A state's time is when its status began, which may be long ago. So all else in it takes the newest time.
        """
        began = metric.name in ("state/status", "state/kind") and time_ms > metric.time_ms
        if isinstance(message, State | MachineState) and not began:
            time_ms = self._newest_ms
        return metric._replace(time_ms=_not_before(time_ms, metric.time_ms))


def oldest_first(metrics: list[Metric]) -> list[Metric]:
    """The order that the specification wants in a payload."""
    return sorted(metrics, key=lambda metric: metric.time_ms)


def _not_before(time_ms: int, last_ms: int) -> int:
    return last_ms + 1 if 0 < last_ms - time_ms <= CLOCK_STEP_MS else time_ms
