"""What an operator can ask of the agent, and its answer. The same for every way in."""

from collections.abc import Callable
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from agent.messages.base import SCHEMA

Action = Literal["acknowledge", "clear", "shelve", "reset", "waveform"]
LONGEST_ID, LONGEST_TARGET, LONGEST_NOTE = 128, 300, 500  # characters
LONGEST_SHELVING_H = 720


class Command(msgspec.Struct, frozen=True, kw_only=True):
    """The target is a machine or a channel. An `id` acts once."""

    id: Annotated[str, Meta(min_length=1, max_length=LONGEST_ID)]
    action: Action
    target: Annotated[str, Meta(min_length=1, max_length=LONGEST_TARGET)]
    note: Annotated[str, Meta(max_length=LONGEST_NOTE)] = ""
    hours: Annotated[float, Meta(ge=0, le=LONGEST_SHELVING_H)] | None = None  # for `shelve`; 0 ends a shelving


class Reply(msgspec.Struct, tag_field="type", tag="reply", kw_only=True):
    """The answer to a command. What could not be read of a wrong command is null."""

    schema: int = SCHEMA
    gateway: str = ""
    time: str = ""
    id: str | None = None
    ok: bool
    reason: str  # what was done, or why not
    action: str | None = None
    target: str | None = None
    note: str = ""
    # The rest is null, except in the answer to `waveform`.
    channel: str | None = None
    samples: str | None = None  # base64 of float32, low byte first
    rate_hz: float | None = None
    unit: str | None = None


Answer = Callable[[Reply], None]
Submit = Callable[[Command, str, Answer], None]  # takes a command, the name of its way in, and where its reply goes
