"""The fields that every channel message has."""

from datetime import UTC, datetime, timedelta

import msgspec
import numpy as np

SCHEMA = 1
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def rfc3339(epoch_s: float) -> str:
    return (EPOCH + timedelta(seconds=epoch_s)).isoformat(timespec="microseconds").replace("+00:00", "Z")


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"{type(value).__name__} has no JSON form")


encode = msgspec.json.Encoder(enc_hook=_plain).encode


class Message(msgspec.Struct, tag_field="type", kw_only=True):
    """The engine fills in what it found; the channel then adds `gateway`, `channel` and `time`."""

    schema: int = SCHEMA
    gateway: str = ""
    channel: str = ""
    time: str = ""

    @property
    def type(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def sample(self) -> int:
        """The position that `time` stands for."""
        raise NotImplementedError


class Numbered(Message, kw_only=True):
    """A message that must not be lost. Whoever sends it sets `seq`."""

    seq: int = 0
