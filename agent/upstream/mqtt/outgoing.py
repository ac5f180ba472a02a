"""The kinds of message that the link sends, and their shorter form for a broker with a size limit."""

from typing import Any, NamedTuple

import msgspec

from agent.upstream.store import OutboxEntry
from agent.upstream.terms import packet_bytes


class Retained(NamedTuple):
    topic: str
    payload: bytes  # empty to clear the topic
    since: float


class Probe(NamedTuple):
    """The gateway's status, padded with spaces to try out a size. Nothing is lost if the broker refuses it."""

    topic: str
    payload: bytes


Outgoing = OutboxEntry | Retained | Probe
Key = int | str


def key_of(message: Outgoing) -> Key:
    """What stays the same when a message is sent again."""
    return message.seq if isinstance(message, OutboxEntry) else message.topic


def size_of(message: Outgoing) -> int:
    return packet_bytes(message.topic, len(message.payload))


def shortened(message: Outgoing, wanted_bytes: int) -> Outgoing:
    """Without its lists and, if that is not enough, with its text cut. It may still be larger than wanted."""
    try:
        fields = msgspec.json.decode(message.payload, type=dict)
    except msgspec.DecodeError:
        return message
    _remove_lists(fields)
    excess = packet_bytes(message.topic, len(msgspec.json.encode(fields))) - wanted_bytes
    for name in ("reason", "warning"):
        if excess > 0 and fields.get(name):
            fields[name] = fields[name].encode()[: -excess - len("...")].decode(errors="ignore") + "..."
    return message._replace(payload=msgspec.json.encode(fields))


def _remove_lists(fields: dict[str, Any]) -> None:
    for name, value in fields.items():
        if isinstance(value, dict):
            _remove_lists(value)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            fields[name] = [] if name == "lines" else None  # the schema allows no null there
