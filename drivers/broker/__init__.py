"""The MQTT client that sources and the upstream share."""

from drivers.broker.settings import BrokerSettings, TlsSettings

__all__ = ["BrokerSettings", "TlsSettings"]
