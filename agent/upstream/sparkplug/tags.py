"""Messages as Sparkplug metrics. A metric's name is the message's type and the path to the field."""

import math
from datetime import datetime
from typing import Any

from agent.messages.base import Message
from agent.messages.condition import Summary
from agent.messages.detection import State
from agent.upstream.sparkplug.codec import DataType, Metric, Quality, Value

NODE = ""  # in place of a device's name
CLOCK_STEP_MS = 60_000  # a time that goes back by more is taken as it is: the clock was set
LEVELS = ("rms", "peak", "crest", "kurtosis", "velocity_rms_mm_s")
# What the sensor measures. These take their quality from the channel's state.
MEASURED = {
    **{f"summary/{side}/{level}": DataType.DOUBLE for side in ("clean", "raw") for level in LEVELS},
    "summary/clean/zone": DataType.STRING,
    "summary/clean/envelope/rms": DataType.DOUBLE,
    "summary/clean/envelope/defect": DataType.STRING,
}
DEVICE_METRICS = {
    "state/status": DataType.STRING,
    "state/kind": DataType.STRING,
    "state/stage": DataType.INT32,
    "state/stage_now": DataType.INT32,
    "state/armed": DataType.BOOLEAN,
    "state/zone": DataType.STRING,
    "state/defect": DataType.STRING,
    "summary/shaft_hz": DataType.DOUBLE,
    "summary/quality": DataType.DOUBLE,
    "summary/unit": DataType.STRING,
    **MEASURED,
    "anomaly/event": DataType.STRING,
    "anomaly/state": DataType.STRING,
    "anomaly/kind": DataType.STRING,
    "anomaly/start": DataType.DATETIME,
    "anomaly/end": DataType.DATETIME,
    "anomaly/reason": DataType.STRING,
    "change/time": DataType.DATETIME,
    "change/reason": DataType.STRING,
    "degradation/time": DataType.DATETIME,
    "degradation/indicator": DataType.STRING,
    "degradation/stage": DataType.INT32,
    "degradation/reason": DataType.STRING,
}
# Conformity may blame a reading or a component, which is no device.
NODE_METRICS = {
    "conformity/time": DataType.DATETIME,
    "conformity/channel": DataType.STRING,
    "conformity/cause": DataType.STRING,
    "conformity/component": DataType.STRING,
    "conformity/score": DataType.DOUBLE,
    "conformity/reason": DataType.STRING,
}


def device_of(message: Message) -> str:
    return NODE if message.type == "conformity" else message.channel


def epoch_ms(rfc3339: str) -> int:
    return max(0, round(datetime.fromisoformat(rfc3339).timestamp() * 1000))


class Tags:
    """The current metrics of one device, or of the node."""

    def __init__(self, device: str, now_ms: int) -> None:
        self._newest_ms = now_ms  # of the messages so far
        self._state: State | None = None
        self._summary: Summary | None = None
        self._metrics = {
            name: Metric(name, datatype, None, now_ms, Quality.STALE if name in MEASURED else None)
            for name, datatype in (NODE_METRICS if device == NODE else DEVICE_METRICS).items()
        }

    @property
    def metrics(self) -> list[Metric]:
        return list(self._metrics.values())

    @property
    def lost(self) -> bool:
        """Not one sample came in the last summary interval, and none has since."""
        return bool(self._state and self._state.kind == "gap" and self._summary and self._summary.raw.rms is None)

    def update(self, message: Message) -> list[Metric]:
        """Take in a message, and return what to report: all of an event, and of the rest what has changed."""
        updated = [
            old._replace(value=_pick(message, name, old.datatype))
            for name, old in self._metrics.items()
            if name.startswith(f"{message.type}/")
        ]
        time_ms = epoch_ms(message.time)
        if isinstance(message, State):
            self._state, self._newest_ms = message, max(time_ms, self._newest_ms + 1)
            updated += [self._metrics[name] for name in MEASURED]
        elif isinstance(message, Summary):
            self._summary, self._newest_ms = message, _not_before(time_ms, self._newest_ms)
        if isinstance(message, State | Summary):
            quality = self._quality()
            updated = [metric._replace(quality=quality) if metric.name in MEASURED else metric for metric in updated]
            updated = [new for new in updated if new != self._metrics[new.name]]
        updated = [self._stamped(metric, message, time_ms) for metric in updated]
        self._metrics.update((metric.name, metric) for metric in updated)
        return updated

    def _stamped(self, metric: Metric, message: Message, time_ms: int) -> Metric:
        """A host ignores a live value that is older than the one it has.

        A state's time is when its status began, which may be long ago. So all else in it takes the newest time.
        """
        began = metric.name in ("state/status", "state/kind") and time_ms > metric.time_ms
        if isinstance(message, State) and not began:
            time_ms = self._newest_ms
        return metric._replace(time_ms=_not_before(time_ms, metric.time_ms))

    def _quality(self) -> Quality:
        if self._state and self._state.status == "bad":
            return Quality.STALE if self._state.kind == "gap" else Quality.BAD
        if not self._summary:
            return Quality.STALE
        return Quality.BAD if self._summary.clean.rms is None else Quality.GOOD


def _not_before(time_ms: int, last_ms: int) -> int:
    return last_ms + 1 if 0 < last_ms - time_ms <= CLOCK_STEP_MS else time_ms


def _pick(message: Message, name: str, datatype: DataType) -> Value:
    value: Any = message
    for field in name.split("/")[1:]:
        value = None if value is None else getattr(value, field)
    if value is None:
        return None
    match datatype:
        case DataType.DATETIME:
            return epoch_ms(value)
        case DataType.DOUBLE:
            return float(value) if math.isfinite(value) else None
        case DataType.STRING:
            return str(value)
        case DataType.BOOLEAN:
            return bool(value)
    return int(value)
