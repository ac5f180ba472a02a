"""What `run` would refuse at its start, found without touching a device or the network."""

from agent.config.root import Config
from agent.errors import UsageError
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
    if config.patterns:
        from agent.patterns.live import LivePatterns

        LivePatterns(config, state_folder(config))
    if config.web:
        from agent.web.access import read_token

        read_token(config.web)


def _check_autoencoders(config: Config) -> None:
    """Each model once for each rate that it will meet, as far as the config states the rates."""
    channel_by_use = {
        (autoencoder, getattr(source, "rate", None)): name
        for source in config.sources
        for name in source.channel_names
        if (autoencoder := config.detection_for(name).autoencoder)
    }
    for (autoencoder, rate_hz), name in channel_by_use.items():
        from agent.detection.autoencoder.model import Autoencoder

        try:
            model = Autoencoder(autoencoder.model)
            if rate_hz:
                model.require_rate(rate_hz)
        except UsageError as error:
            raise UsageError(f"the autoencoder of channel {name}: {error}") from error
