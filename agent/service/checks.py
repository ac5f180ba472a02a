"""What `run` would refuse at its start, found without touching a device or the network."""

from agent.config.detection import AutoencoderSettings
from agent.config.root import Config
from agent.errors import UsageError
from agent.service.state_folder import state_folder
from drivers.broker.client import BrokerClient
from drivers.source import SourceError


def check_offline(config: Config) -> None:
    """Raises UsageError."""
    try:
        BrokerClient(config.mqtt, "check")
        for source in config.sources:
            source.build(config.mqtt)
    except SourceError as error:
        raise UsageError(str(error)) from error
    if config.detection.autoencoder:
        _check_autoencoder(config.detection.autoencoder, config)
    if config.patterns:
        from agent.patterns.live import LivePatterns

        LivePatterns(config, state_folder(config))
    if config.web:
        from agent.web.access import read_token

        read_token(config.web)


def _check_autoencoder(settings: AutoencoderSettings, config: Config) -> None:
    from agent.detection.autoencoder.outliers import OutlierFinder, check_model

    check_model(settings.model)
    for rate_hz in {getattr(source, "rate", None) for source in config.sources}:
        if rate_hz:
            OutlierFinder(settings, rate_hz)
