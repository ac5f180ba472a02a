"""The one table of values that outputs offer. A tag's name is a message's type and the path to one of its fields."""

import math
from collections.abc import Iterable, Mapping
from datetime import datetime
from enum import Enum, auto
from typing import Any

from agent.messages.base import Message
from agent.messages.command import Reply
from agent.messages.condition import Summary
from agent.messages.detection import State

Value = bool | int | float | str | None


class TagType(Enum):
    TEXT = auto()
    WHOLE = auto()
    NUMBER = auto()
    FLAG = auto()
    TIME = auto()  # milliseconds since 1970


class Trust(Enum):
    """In what a sensor has measured last."""

    GOOD = auto()
    BAD = auto()
    STALE = auto()


TEXT, WHOLE, NUMBER, FLAG, TIME = TagType
LEVELS = ("rms", "peak", "crest", "kurtosis", "velocity_rms_mm_s")


def _tags(message_type: str, **fields: TagType) -> dict[str, TagType]:
    return {f"{message_type}/{field}": kind for field, kind in fields.items()}


def order_tags(orders: Iterable[str]) -> dict[str, TagType]:
    return {f"summary/clean/orders/{order}": NUMBER for order in orders}


# Programs rely on these names, and some on their order. Add at the end of a table.
CHANNEL_TAGS = {
    **_tags("state", status=TEXT, kind=TEXT, stage=WHOLE, stage_now=WHOLE, armed=FLAG, zone=TEXT, defect=TEXT),
    **_tags("summary", shaft_hz=NUMBER, quality=NUMBER, unit=TEXT),
    **{f"summary/{side}/{level}": NUMBER for side in ("clean", "raw") for level in LEVELS},
    **_tags("summary/clean", zone=TEXT),
    **_tags("summary/clean/envelope", rms=NUMBER, defect=TEXT),
    **_tags("anomaly", event=TEXT, state=TEXT, kind=TEXT, start=TIME, end=TIME, reason=TEXT),
    **_tags("change", time=TIME, reason=TEXT),
    **_tags("degradation", time=TIME, indicator=TEXT, stage=WHOLE, reason=TEXT, cause=TEXT),
    **_tags("state", reason=TEXT, hum=FLAG, acknowledged=FLAG, shelved_until=TIME),
    **_tags("limit", time=TIME, indicator=TEXT, state=TEXT, zone=TEXT, value=NUMBER, limit=NUMBER),
    **order_tags(["1x", "2x", "3x"]),
}
MACHINE_TAGS = {
    **_tags("machine", status=TEXT, stage=WHOLE, stage_now=WHOLE, zone=TEXT, cause=TEXT, worst_channel=TEXT),
    **_tags("machine", bad_channels=TEXT, acknowledged=FLAG, shelved_until=TIME, reason=TEXT),
}
# Conformity may blame a reading or a component, which is neither a channel nor a machine.
GATEWAY_TAGS = _tags("conformity", time=TIME, channel=TEXT, cause=TEXT, component=TEXT, score=NUMBER, reason=TEXT)
REPLY_TAGS = _tags("reply", time=TIME, action=TEXT, target=TEXT, ok=FLAG, reason=TEXT)


def is_measured(tag: str) -> bool:
    """Whether it is only as good as its sensor."""
    return tag.startswith(("summary/clean/", "summary/raw/"))


def trust_in(state: State | None, summary: Summary | None) -> Trust:
    """From a channel's latest state and summary."""
    if state and state.status == "bad":
        return Trust.STALE if state.kind == "gap" else Trust.BAD
    if not summary:
        return Trust.STALE
    return Trust.BAD if summary.clean.rms is None else Trust.GOOD


def type_of(message: Message | Reply) -> str:
    return str(message.__struct_config__.tag)


def values_in(message: Message | Reply, tags: Mapping[str, TagType]) -> dict[str, Value]:
    """Those of the tags that this type of message sets. None is a value that is not known."""
    prefix = f"{type_of(message)}/"
    return {tag: _typed(_field(message, tag), kind) for tag, kind in tags.items() if tag.startswith(prefix)}


def epoch_ms(rfc3339: str) -> int:
    return max(0, round(datetime.fromisoformat(rfc3339).timestamp() * 1000))


def _field(message: Message | Reply, tag: str) -> Any:
    value: Any = message
    for field in tag.split("/")[1:]:
        if value is not None:
            value = value.get(field) if isinstance(value, dict) else getattr(value, field)
    return value


def _typed(value: Any, kind: TagType) -> Value:
    if value is None:
        return None
    match kind:
        case TagType.TIME:
            return epoch_ms(value)
        case TagType.NUMBER:
            return float(value) if math.isfinite(value) else None
        case TagType.TEXT:
            text = ", ".join(value) if isinstance(value, list) else str(value)
            return text.encode(errors="replace").decode()  # half an emoji has no UTF-8
        case TagType.FLAG:
            return bool(value)
    return int(value)
