"""The whole config."""

import socket
from pathlib import Path

import msgspec

from agent.config.condition import DegradationSettings, MachineSettings, SummarySettings, machine_of
from agent.config.detection import DetectionSettings
from agent.config.patterns import PatternSettings
from agent.config.sparkplug import SparkplugSettings
from agent.config.upstream import OutboxSettings, UpstreamSettings
from agent.config.web import WebSettings
from drivers.mqtt.readings import ReadingSettings
from drivers.registry import AnySource
from drivers.settings import Name, Settings


class Config(Settings, frozen=True):
    gateway: Name = msgspec.field(default_factory=socket.gethostname)
    state_dir: Path | None = None
    mqtt: UpstreamSettings = UpstreamSettings()
    sources: list[AnySource] = msgspec.field(default_factory=list)
    readings: dict[Name, ReadingSettings] = msgspec.field(default_factory=dict)
    detection: DetectionSettings = DetectionSettings()
    summary: SummarySettings = SummarySettings()
    machines: list[MachineSettings] = msgspec.field(default_factory=list)
    degradation: DegradationSettings = DegradationSettings()
    patterns: PatternSettings | None = None
    outbox: OutboxSettings = OutboxSettings()
    web: WebSettings | None = None
    sparkplug: SparkplugSettings | None = None

    def detection_for(self, channel: str) -> DetectionSettings:
        return machine_of(channel, self.machines).detection.applied_to(self.detection)

    @property
    def channel_names(self) -> list[str]:
        return [name for source in self.sources for name in source.channel_names]
