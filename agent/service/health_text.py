"""The agent's health in words: a page for `vibgate status`, and a line for `systemctl status`."""

from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import timedelta

from agent.messages.health import ChannelHealth, Health, SourceHealth
from agent.messages.machine import MachineState

MACHINE_COLUMNS = {"machine": "<", "status": "<", "stage": ">", "now": ">", "zone": "<", "cause": "<", "worst": "<"}
COLUMNS = {"channel": "<", "signal": "<", "alarm": "<", "stage": ">", "now": ">", "zone": "<", "defect": "<"}
COLUMNS |= {"rate": ">", "samples": ">"}
ZONE_WARNINGS = {"C": "too high for long-term running", "D": "high enough to damage the machine"}
NAMED_CHANNELS = 8  # of one source, in a line about it


def one_line(health: Health) -> str:
    machines = f"Machines: {_tally(health.machines)}. " if health.machines else ""
    broker = health.broker.error or ("connected" if health.broker.connected else "connecting")
    warnings = len(list(_warnings(health)))
    advice = f" Warnings: {warnings}; see `vibgate status`." if warnings else ""
    return f"{machines}Channels: {_tally(health.channels) or 'none yet'}. Broker: {broker}." + advice


def describe(health: Health) -> Iterator[str]:
    uptime = timedelta(seconds=round(health.uptime_s))
    yield f"{health.gateway}: vibgate {health.version}, {'working' if health.working else 'STALLED'}, up {uptime}"
    yield f"broker: {health.broker.address}, {'connected' if health.broker.connected else 'not connected'}"
    yield f"outbox: {health.outbox.pending:,} pending, {health.outbox.dropped:,} dropped"
    machines = [[name, *_machine_cells(state)] for name, state in health.machines.items()]
    channels = [[name, *_cells(channel)] for name, channel in health.channels.items()]
    for paragraph in (
        _table(MACHINE_COLUMNS, machines) if machines else (),
        _table(COLUMNS, channels),
        _counts(health),
        (f"! {warning}" for warning in _warnings(health)),
    ):
        if lines := list(paragraph):
            yield ""
            yield from lines


def _tally(by_name: Mapping[str, MachineState | ChannelHealth]) -> str:
    statuses = Counter(each.status for each in by_name.values())
    return ", ".join(f"{count} {status}" for status, count in sorted(statuses.items()))


def _table(columns: Mapping[str, str], body: list[list[str]]) -> Iterator[str]:
    rows = [list(columns), *body]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, columns.values(), widths, strict=True)
        yield "  ".join(f"{cell:{side}{width}}" for cell, side, width in cells).rstrip()


def _machine_cells(state: MachineState) -> list[str]:
    cause, worst = _spaced(state.cause or "-"), state.worst_channel or "-"
    return [state.status + _marks(state), str(state.stage), str(state.stage_now), state.zone or "-", cause, worst]


def _marks(state: MachineState | ChannelHealth) -> str:
    marks = ["acknowledged"] if state.acknowledged else []
    if state.shelved_until:
        marks.append(f"shelved until {state.shelved_until[:16].replace('T', ' ')} UTC")
    return f" ({', '.join(marks)})" if marks else ""


def _cells(channel: ChannelHealth) -> list[str]:
    return [
        f"{channel.status} ({channel.kind})" if channel.kind else channel.status,
        "armed" if channel.armed else "not armed",
        str(channel.stage),
        str(channel.stage_now),
        channel.zone or "-",
        _spaced(channel.defect or "-"),
        f"{channel.rate_hz:g} Hz" if channel.rate_hz else "-",
        f"{channel.samples:,}",
    ]


def _counts(health: Health) -> Iterator[str]:
    """What has happened since the start. It may be long over, so it is no warning."""
    for source in health.sources:
        if counts := ", ".join(f"{_spaced(cause)} {count:,}" for cause, count in source.counters.items() if count):
            yield f"{_label(source)}, since its start: {counts}"


def _warnings(health: Health) -> Iterator[str]:
    """What is wrong now."""
    for name, state in health.machines.items():
        if state.status in ("alarm", "unknown"):
            yield f"{name}: {state.reason or state.status}"
    for name, channel in health.channels.items():
        if not channel.machine and (findings := "; ".join(_machine_findings(channel))):
            yield f"{name}: {findings}{_marks(channel)}"
        if channel.reason and channel.kind != "gap":  # a gap is its source's error
            yield f"{name}: {channel.reason}"
    yield from filter(None, [health.broker.error, *health.broker.warnings, health.outbox.warning, *health.problems])
    for source in health.sources:
        if source.error:
            yield f"{_label(source)}: {source.error}"


def _machine_findings(channel: ChannelHealth) -> Iterator[str]:
    if channel.limits:  # the zones C and D are among them
        yield from (sentence.removesuffix(".") for sentence in channel.limits)
    elif channel.zone in ZONE_WARNINGS:
        yield f"vibration is in zone {channel.zone}, {ZONE_WARNINGS[channel.zone]}"
    if channel.defect:
        yield f"signs of a defect: {_spaced(channel.defect)}"
    if channel.stage:
        lower = f" (now {channel.stage_now})" if channel.stage_now < channel.stage else ""
        yield f"degradation reached stage {channel.stage}{lower}"


def _label(source: SourceHealth) -> str:
    named, others = source.channels[:NAMED_CHANNELS], len(source.channels[NAMED_CHANNELS:])
    return f"{source.type} source of {', '.join(named) or 'no channel yet'}" + (f" and {others} more" if others else "")


def _spaced(name: str) -> str:
    return name.replace("_", " ")
