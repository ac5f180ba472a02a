"""The agent's health and latest levels in Prometheus's text format."""

from collections.abc import Iterator, Mapping
from typing import get_args

from agent.history.history import Seen
from agent.messages.condition import Defect, Zone
from agent.messages.detection import Status
from agent.messages.health import Health
from agent.messages.machine import MachineState, MachineStatus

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
    "channel_events_total": "Anomalies by kind, hum, changes, and degradation and limit alarms.",
    "channel_quality_ratio": "The share of the last summary's samples that was kept.",
    "channel_rms": "The last summary's RMS, in g where the unit is known.",
    "channel_velocity_rms_mm_s": "The last summary's RMS velocity.",
    "channel_kurtosis": "The last summary's kurtosis.",
    "channel_envelope_rms": "The RMS of the last summary's envelope, in g where the unit is known.",
    "channel_order_mm_s": "The last summary's RMS velocity at an order of the shaft.",
    "channel_speed_rpm": "The shaft's speed in the last summary.",
    "channel_hum": "1 while hum is subtracted.",
    "machine_status": "1 for the status that the machine has.",
    "machine_stage": "The highest degradation stage of the machine's channels.",
    "machine_stage_now": "The highest stage that their recent summaries show.",
    "machine_zone": "1 for the worst zone of the machine's channels.",
    "machine_cause": "1 for the probable cause of the alarm, while one is named.",
    "machine_bad_channels": "The machine's channels that have bad data.",
    "machine_acknowledged": "1 while the alarm is acknowledged.",
    "machine_shelved": "1 while the alarm is shelved.",
}
Sample = tuple[str, dict[str, str], float | None]


def exposition(health: Health, channels: Mapping[str, Seen]) -> bytes:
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


def _samples(health: Health, channels: Mapping[str, Seen]) -> Iterator[Sample]:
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
    for machine in health.machines.values():
        yield from _machine(machine)
    for name, channel in health.channels.items():
        labels = {"channel": name}
        yield from _one_of(get_args(Status), "channel_status", channel.status, labels)
        yield "channel_stage", labels, channel.stage
        yield "channel_stage_now", labels, channel.stage_now
        yield "channel_armed", labels, int(channel.armed)
        if channel.zone:
            yield from _one_of(get_args(Zone), "channel_zone", channel.zone, labels)
        yield from _one_of(get_args(Defect), "channel_defect", channel.defect, labels)
        yield "channel_samples_total", labels, channel.samples
        if name in channels:
            yield from _seen(labels, channels[name])


def _machine(machine: MachineState) -> Iterator[Sample]:
    labels = {"machine": machine.machine}
    yield from _one_of(get_args(MachineStatus), "machine_status", machine.status, labels)
    yield "machine_stage", labels, machine.stage
    yield "machine_stage_now", labels, machine.stage_now
    if machine.zone:
        yield from _one_of(get_args(Zone), "machine_zone", machine.zone, labels)
    if machine.cause:
        yield "machine_cause", {**labels, "cause": machine.cause}, 1
    yield "machine_bad_channels", labels, len(machine.bad_channels)
    yield "machine_acknowledged", labels, int(machine.acknowledged)
    yield "machine_shelved", labels, int(machine.shelved_until is not None)


def _one_of(choices: tuple[str, ...], name: str, value: str | None, labels: dict[str, str]) -> Iterator[Sample]:
    for choice in choices:
        yield name, {**labels, name.partition("_")[2]: choice}, int(choice == value)


def _seen(labels: dict[str, str], seen: Seen) -> Iterator[Sample]:
    for kind, count in dict(seen.event_counts).items():
        yield "channel_events_total", {**labels, "kind": kind}, count
    if seen.state:
        yield "channel_hum", labels, int(seen.state.hum)
    if summary := seen.summary:
        yield "channel_quality_ratio", labels, summary.quality
        for side, levels in (("clean", summary.clean), ("raw", summary.raw)):
            yield "channel_rms", {**labels, "data": side}, levels.rms
            yield "channel_velocity_rms_mm_s", {**labels, "data": side}, levels.velocity_rms_mm_s
            yield "channel_kurtosis", {**labels, "data": side}, levels.kurtosis
        yield "channel_envelope_rms", labels, summary.clean.envelope.rms if summary.clean.envelope else None
        yield "channel_speed_rpm", labels, summary.shaft_hz and 60 * summary.shaft_hz
        for order, level in (summary.clean.orders or {}).items():
            yield "channel_order_mm_s", {**labels, "order": order}, level
