"""What the sensors of one machine can tell each other."""

from collections.abc import Callable
from dataclasses import dataclass


class Testimony:
    """What a channel lets its neighbours read."""


@dataclass(frozen=True)
class Witness:
    """Another sensor of the same machine."""

    name: str
    testimony: Testimony
    position_of: Callable[[int], int]  # turns a sample position of the asking channel into the witness's own
