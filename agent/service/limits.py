"""How much one agent takes on, and roughly what a config will need."""

from typing import NamedTuple

from agent.config.root import Config
from agent.errors import UsageError
from drivers.source import SourceSettings

MAX_SAMPLES_PER_S = 4_096_000  # all the channels share one core
ADVICE = "share the sources among several agents, each with its own `gateway` and `state_dir`"
ASSUMED_RATE_HZ = 25_600  # for an estimate, where only the device or the file knows the rate


class Needs(NamedTuple):
    memory_mib: float
    core_percent: float


# For the machine of docs/method/figures.md. `make bench-needs` sets the estimates beside measurements.
BASE = Needs(50, 0.5)
PER_CHANNEL = Needs(0.65, 0.15)
PER_MILLION_SAMPLES_PER_S = Needs(34, 3)
PER_CAPTURE_PROCESS = Needs(25, 0.5)
STATUS_PAGE = Needs(11, 1)
MODBUS = Needs(4, 0.1)
OPENSSL = Needs(6, 0)
AUTOENCODER = Needs(35, 0)
AUTOENCODER_PER_MILLION_SAMPLES_PER_S = Needs(0, 6)


def check_limits(config: Config) -> None:
    """Raises UsageError. Only stated rates count, and one device of a fleet."""
    total = sum(len(source.channel_names) * _rate_hz(source, unknown=0) for source in config.sources)
    if total > MAX_SAMPLES_PER_S:
        raise UsageError(
            f"sources: all channels together give {total:,.0f} samples a second, more than the limit of "
            f"{MAX_SAMPLES_PER_S:,}; lower a `rate`, or {ADVICE}"
        )


def load_warnings(config: Config) -> list[str]:
    """What `check` says of a config that starts, and that may yet grow past the limit."""
    worst = sum(source.most_channels * _rate_hz(source, unknown=0) for source in config.sources)
    if worst <= MAX_SAMPLES_PER_S:
        return []
    return [
        f"with every fleet at its `max_devices`, the channels give {worst:,.0f} samples a second. The limit is "
        f"{MAX_SAMPLES_PER_S:,}, and the devices that would pass it are refused; lower `max_devices`, or {ADVICE}"
    ]


def estimate_needs(config: Config) -> Needs:
    """With every fleet at its limit."""
    rates = [
        (_rate_hz(source, ASSUMED_RATE_HZ) * source.most_channels / len(source.channels), config.detection_for(name))
        for source in config.sources
        for name in source.channel_names
    ]
    modelled = [rate_hz for rate_hz, detection in rates if detection.autoencoder]
    parts = [
        (BASE, 1),
        (PER_CHANNEL, config.most_channels),
        (PER_MILLION_SAMPLES_PER_S, sum(rate_hz for rate_hz, _ in rates) / 1e6),
        (PER_CAPTURE_PROCESS, sum(source.__struct_config__.tag == "audio" for source in config.sources)),
        (STATUS_PAGE, config.web is not None),
        (MODBUS, config.modbus is not None),
        (OPENSSL, _loads_openssl(config)),
        (AUTOENCODER, bool(modelled)),
        (AUTOENCODER_PER_MILLION_SAMPLES_PER_S, sum(modelled) / 1e6),
    ]
    return Needs(
        memory_mib=sum(each.memory_mib * count for each, count in parts),
        core_percent=sum(each.core_percent * count for each, count in parts),
    )


def _loads_openssl(config: Config) -> bool:
    """The libraries of both servers load it, although neither uses it."""
    brokers = filter(None, [config.mqtt, *(getattr(source, "mqtt", None) for source in config.sources)])
    return bool(config.web or config.modbus) or any(each.tls or each.transport != "tcp" for each in brokers)


def _rate_hz(source: SourceSettings, unknown: float) -> float:
    """The samples a second of one channel. Snapshots come too seldom to count."""
    return 0 if getattr(source, "snapshots", False) else getattr(source, "rate", None) or unknown
