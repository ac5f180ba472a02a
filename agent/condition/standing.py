"""What a machine's verdict needs to know of a channel, beyond its `state`."""

import msgspec


class Standing(msgspec.Struct, frozen=True):
    cause: str | None = None  # of the alarm that stands
    reason: str = ""
