"""The agent's health and latest levels in Prometheus's text format."""

from collections.abc import Iterator, Mapping
from typing import get_args

from agent.messages.condition import Defect, Zone
from agent.messages.detection import Status
from agent.messages.health import Health
from agent.web.live import LiveChannel

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
HELP = {
    "info": "The gateway's name and the agent's version.",
    "working": "1 while the engine makes progress.",
    "uptime_seconds": "Time since the agent started.",
    "broker_connected": "1 while the broker is connected.",
    "outbox_pending": "Messages that the broker has not acknowledged.",
    "outbox_dropped_total": "Messages that a full outbox dropped.",
    "source_up": "0 while the source reports an error.",
    "source_dropped_total": "Input that a source dropped, by cause.",
    "channel_status": "1 for the status that the channel has.",
    "channel_stage": "The highest degradation stage since the last reset.",
    "channel_stage_now": "The degradation stage that recent summaries show.",
    "channel_armed": "1 while the degradation alarm has a healthy reference to judge by.",
    "channel_zone": "1 for the zone of the recent summaries.",
    "channel_defect": "1 for the bearing defect that the recent summaries name.",
    "channel_samples_total": "Samples taken in, lost ones too.",
    "channel_events_total": "Anomalies by kind, changes and degradation alarms.",
    "channel_quality_ratio": "The share of the last summary's samples that was kept.",
    "channel_rms": "The last summary's RMS, in g where the unit is known.",
    "channel_velocity_rms_mm_s": "The last summary's RMS velocity.",
}
Sample = tuple[str, dict[str, str], float | None]


def exposition(health: Health, channels: Mapping[str, LiveChannel]) -> bytes:
    lines: dict[str, list[str]] = {}
    for name, labels, value in _samples(health, channels):
        if value is not None:
            kind = "counter" if name.endswith("_total") else "gauge"
            heading = [f"# HELP vibgate_{name} {HELP[name]}", f"# TYPE vibgate_{name} {kind}"]
            lines.setdefault(name, heading).append(f"vibgate_{name}{_format(labels)} {value}")
    return "".join(f"{line}\n" for family in lines.values() for line in family).encode()


def _format(labels: dict[str, str]) -> str:
    escapes = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
    pairs = ",".join(f'{name}="{value.translate(escapes)}"' for name, value in labels.items())
    return f"{{{pairs}}}" if pairs else ""


def _samples(health: Health, channels: Mapping[str, LiveChannel]) -> Iterator[Sample]:
    yield "info", {"gateway": health.gateway, "version": health.version}, 1
    yield "working", {}, int(health.working)
    yield "uptime_seconds", {}, health.uptime_s
    yield "broker_connected", {}, int(health.broker.connected)
    yield "outbox_pending", {}, health.outbox.pending
    yield "outbox_dropped_total", {}, health.outbox.dropped
    for source in health.sources:
        labels = {"type": source.type, "channels": ",".join(source.channels)}
        yield "source_up", labels, int(source.error is None)
        for cause, count in source.counters.items():
            yield "source_dropped_total", {**labels, "cause": cause}, count
    for name, channel in health.channels.items():
        labels = {"channel": name}
        yield from _one_of(get_args(Status), "status", channel.status, labels)
        yield "channel_stage", labels, channel.stage
        yield "channel_stage_now", labels, channel.stage_now
        yield "channel_armed", labels, int(channel.armed)
        if channel.zone:
            yield from _one_of(get_args(Zone), "zone", channel.zone, labels)
        yield from _one_of(get_args(Defect), "defect", channel.defect, labels)
        yield "channel_samples_total", labels, channel.samples
        if name in channels:
            yield from _seen(labels, channels[name])


def _one_of(choices: tuple[str, ...], label: str, value: str | None, labels: dict[str, str]) -> Iterator[Sample]:
    for choice in choices:
        yield f"channel_{label}", {**labels, label: choice}, int(choice == value)


def _seen(labels: dict[str, str], live: LiveChannel) -> Iterator[Sample]:
    for kind, count in dict(live.event_counts).items():
        yield "channel_events_total", {**labels, "kind": kind}, count
    if summary := live.summary:
        yield "channel_quality_ratio", labels, summary.quality
        for side, levels in (("clean", summary.clean), ("raw", summary.raw)):
            yield "channel_rms", {**labels, "data": side}, levels.rms
            yield "channel_velocity_rms_mm_s", {**labels, "data": side}, levels.velocity_rms_mm_s
