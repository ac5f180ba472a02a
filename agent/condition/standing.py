"""What a machine's verdict needs to know of a channel, beyond its `state`."""

from collections.abc import Mapping

import msgspec

SAME_LEVEL = 1.05


class Standing(msgspec.Struct, frozen=True):
    cause: str | None = None  # of the stage that stands, as are the next two
    indicator: str = ""
    reason: str = ""
    limits: Mapping[str, str] = {}  # for each indicator that is over a limit, the reason of its highest
    levels: Mapping[str, float] = {}  # by indicator, each in its unit; of the alarm, if that has passed
    blind: str = ""  # why it cannot judge the machine, although its data is not called bad
    notes: tuple[str, ...] = ()  # sentences that raise no alarm


def steadied(levels: Mapping[str, float], latest: Mapping[str, float]) -> dict[str, float]:
    """A level follows only a clear move, so that two sensors that are about as loud do not take turns as the worst."""
    moved = {
        name: value
        for name, value in latest.items()
        if name not in levels or not levels[name] / SAME_LEVEL <= value <= levels[name] * SAME_LEVEL
    }
    return {**levels, **moved}
