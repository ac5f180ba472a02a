"""What `run` would refuse at its start, found without touching a device or the network."""

from agent.config.detection import AutoencoderSettings
from agent.config.root import Config
from agent.errors import UsageError
from agent.outputs.registry import configured_outputs
from agent.service.limits import check_limits
from agent.service.state_folder import state_folder
from drivers.broker.client import BrokerClient
from drivers.source import SourceError


def check_offline(config: Config) -> None:
    """Raises UsageError."""
    check_limits(config)
    try:
        BrokerClient(config.mqtt, "check")
        for source in config.sources:
            source.build(config.mqtt)
    except SourceError as error:
        raise UsageError(str(error)) from error
    _check_autoencoders(config)
    configured_outputs(config)
    if config.patterns:
        from agent.patterns.live import LivePatterns

        LivePatterns(config, state_folder(config))
    if config.web:
        from agent.web.access import read_token

        read_token(config.web)


def _check_autoencoders(config: Config) -> None:
    """Every model must load, and suit the rate of the channels that use it, as far as the config states that."""
    uses: dict[tuple[AutoencoderSettings | None, float | None], str] = {}
    of_machines = [name for machine in config.machines for name in machine.channels or ()]
    for source in config.sources:
        for name in [*source.channel_names, *filter(source.can_have, of_machines)]:
            uses.setdefault((config.detection_for(name).autoencoder, getattr(source, "rate", None)), f"channel {name}")
    uses.setdefault((config.detection.autoencoder, None), "detection")
    for index, machine in enumerate(config.machines):
        uses.setdefault((machine.detection.applied_to(config.detection).autoencoder, None), f"machines.{index}")
    for (autoencoder, rate_hz), user in uses.items():
        if autoencoder:
            _check_model(autoencoder, rate_hz, user)


def _check_model(settings: AutoencoderSettings, rate_hz: float | None, user: str) -> None:
    from agent.detection.autoencoder.model import Autoencoder

    try:
        model = Autoencoder(settings.model)
        if rate_hz:
            model.require_rate(rate_hz)
    except UsageError as error:
        raise UsageError(f"the autoencoder of {user}: {error}") from error
