"""What a new config means for a running agent."""

from agent.config.root import Config
from agent.errors import UsageError
from drivers.mqtt.settings import MqttSettings
from drivers.source import SourceSettings


def check_reloadable(old: Config, new: Config) -> None:
    """The agent's identity cannot change under its outbox and its retained messages."""
    before, after = _identity(old), _identity(new)
    if changed := [key for key in before if before[key] != after[key]]:
        raise UsageError(f"a change of `{changed[0]}` needs a restart")


def same_input(source: SourceSettings, old: Config, new: Config) -> bool:
    """Whether a running source can go on."""
    on_our_broker = isinstance(source, MqttSettings) and getattr(source, "mqtt", None) is None
    same_tachos = _tachos(old) == _tachos(new)  # a device picks its tacho columns when it is made
    return source in new.sources and same_tachos and not (on_our_broker and old.mqtt != new.mqtt)


def _tachos(config: Config) -> list[object]:
    return [machine.tacho for machine in config.machines if machine.tacho]


def channel_settings(config: Config) -> object:
    """All that a Channel reads when it is made. A model that was trained again counts as a change."""
    detections = [config.detection, *(machine.detection.applied_to(config.detection) for machine in config.machines)]
    trained = [each.autoencoder.model.stat().st_mtime_ns for each in detections if each.autoencoder]
    return config.detection, trained, config.summary, config.machines, config.degradation, config.web is None


def _identity(config: Config) -> dict[str, object]:
    return {"gateway": config.gateway, "state_dir": config.state_dir, "mqtt.prefix": config.mqtt.prefix}
