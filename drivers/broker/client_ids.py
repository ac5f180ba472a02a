"""The client ids that this process uses. A broker ends a connection when a second one comes with its id."""

import os
import threading

from drivers.broker.settings import BrokerSettings

_lock = threading.Lock()
_in_use: dict[object, BrokerSettings] = {}  # by holder, the settings whose `client_id` it uses unchanged


def reserve(holder: object, settings: BrokerSettings) -> None:
    """Keep subscribers from using `settings.client_id`."""
    with _lock:
        _in_use[holder] = settings


def claim(holder: object, settings: BrokerSettings) -> str:
    """An id for a subscriber: the configured one if it is free, else that with a random ending."""
    if settings.client_id is None:
        return f"vibgate{os.urandom(8).hex()}"  # 23 letters and digits, which every broker accepts
    with _lock:
        if settings.id_is_reserved or any(_clash(settings, other) for other in _in_use.values()):
            return f"{settings.client_id}-{os.urandom(3).hex()}"
        _in_use[holder] = settings
        return settings.client_id


def release(holder: object) -> None:
    with _lock:
        _in_use.pop(holder, None)


def _clash(one: BrokerSettings, other: BrokerSettings) -> bool:
    """Two ports of one host are taken for one broker, unless both are of the same kind."""
    same_kind = (one.transport, one.tls is None) == (other.transport, other.tls is None)
    hosts = {each.host.lower().replace("localhost", "127.0.0.1") for each in (one, other)}
    return (
        one.client_id == other.client_id and len(hosts) == 1 and (one.address[1] == other.address[1] or not same_kind)
    )
