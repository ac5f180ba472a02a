"""The whole config."""

import socket
from pathlib import Path
from typing import Annotated

from msgspec import Meta, field

from agent.config.condition import DegradationSettings, MachineSettings, SummarySettings, machine_of
from agent.config.detection import DetectionSettings
from agent.config.history import HistorySettings
from agent.config.modbus import ModbusSettings
from agent.config.patterns import PatternSettings
from agent.config.sparkplug import SparkplugSettings
from agent.config.upstream import OutboxSettings, UpstreamSettings
from agent.config.web import WebSettings
from drivers.mqtt.readings import ReadingSettings
from drivers.registry import AnySource
from drivers.settings import Name, Settings


class Config(Settings, frozen=True):
    gateway: Annotated[
        Name, Meta(description="This agent's name in topics and messages. By default, the host name.")
    ] = field(default_factory=socket.gethostname)
    state_dir: Annotated[
        Path | None,
        Meta(
            description="Holds the outbox and what is learned. Default: systemd's folder, else ~/.local/state/vibgate."
        ),
    ] = None
    mqtt: Annotated[UpstreamSettings, Meta(description="The broker that messages are published to.")] = (
        UpstreamSettings()
    )
    sources: Annotated[list[AnySource], Meta(description="The inputs, each with its channels.")] = field(
        default_factory=list
    )
    readings: Annotated[
        dict[Name, ReadingSettings],
        Meta(description="Slow values from MQTT, such as a shaft speed, by the name that other sections use."),
    ] = field(default_factory=dict)
    detection: Annotated[DetectionSettings, Meta(description="How bad data is found.")] = DetectionSettings()
    summary: Annotated[SummarySettings, Meta(description="What a summary covers.")] = SummarySettings()
    machines: Annotated[
        list[MachineSettings], Meta(description="What is known of the machine behind each channel.")
    ] = field(default_factory=list)
    degradation: Annotated[DegradationSettings, Meta(description="The degradation alarm.")] = DegradationSettings()
    patterns: Annotated[
        PatternSettings | None,
        Meta(description="Checks of summaries and readings against a trained pattern model. Off by default."),
    ] = None
    outbox: Annotated[OutboxSettings, Meta(description="The store for messages that the broker has not yet taken.")] = (
        OutboxSettings()
    )
    web: Annotated[WebSettings | None, Meta(description="The status page and Prometheus metrics. Off by default.")] = (
        None
    )
    sparkplug: Annotated[
        SparkplugSettings | None, Meta(description="Sparkplug B, beside the JSON messages. Off by default.")
    ] = None
    commands: Annotated[
        bool, Meta(description="With `on`, the agent takes commands, such as to acknowledge or clear an alarm.")
    ] = False
    modbus: Annotated[ModbusSettings | None, Meta(description="A read-only Modbus TCP server. Off by default.")] = None
    history: Annotated[HistorySettings, Meta(description="What the agent keeps of its past.")] = HistorySettings()

    def machine_for(self, channel: str) -> MachineSettings:
        return machine_of(channel, self.machines, exact=self.channel_names)

    def detection_for(self, channel: str) -> DetectionSettings:
        return self.machine_for(channel).detection.applied_to(self.detection)

    @property
    def channel_names(self) -> list[str]:
        """The channels that are known before the start. Those of a fleet appear only as its devices do."""
        return [name for source in self.sources if not source.is_fleet for name in source.channel_names]

    @property
    def most_channels(self) -> int:
        """With every fleet at its limit."""
        return sum(source.most_channels for source in self.sources)

    def can_have(self, channel: str) -> bool:
        """Whether a source has this channel, or a device of a fleet could get it."""
        return any(source.can_have(channel) for source in self.sources)
