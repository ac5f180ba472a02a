"""From the JSON that anyone may have sent to a command, or to the reason why it is none."""

from typing import Any, get_args

import msgspec

from agent.messages.command import (
    LONGEST_ID,
    LONGEST_NOTE,
    LONGEST_SHELVING_H,
    LONGEST_TARGET,
    Action,
    Command,
    Reply,
)

MOST_BYTES = 16_384
EXAMPLE = '{"id": "7f3", "action": "acknowledge", "target": "feed-pump"}'
RULES = {
    "id": f"text of 1 to {LONGEST_ID} characters, new for each command",
    "action": f"one of {', '.join(get_args(Action))}",
    "target": f"the name of a machine or a channel, of at most {LONGEST_TARGET} characters",
    "note": f"text of at most {LONGEST_NOTE} characters",
    "hours": f"a number from 0 to {LONGEST_SHELVING_H}",
}
MOST_ECHOED_BYTES = 1 << 21  # a larger message is not even searched for its id


def read_command(payload: bytes) -> Command | Reply:
    """A refusal repeats what it could read, so that the sender can tell which command it answers."""
    written = _object_in(payload) if len(payload) <= MOST_ECHOED_BYTES else None
    if len(payload) > MOST_BYTES:
        return _refusal(written or {}, f"The command is too large: it may have {MOST_BYTES:,} bytes.")
    if written is None:
        return _refusal({}, f"A command must be a JSON object, such as {EXAMPLE}.")
    for field in msgspec.structs.fields(Command):
        if field.name not in written and field.required:
            return _refusal(written, f"`{field.name}` is missing. It is {RULES[field.name]}.")
        try:
            msgspec.convert(written.get(field.name, field.default), field.type)
        except msgspec.ValidationError:
            return _refusal(written, f"`{field.name}` must be {RULES[field.name]}.")
    return msgspec.convert(written, Command)


def reply_to(command: Command, reason: str, *, ok: bool) -> Reply:
    return Reply(id=command.id, ok=ok, reason=reason, action=command.action, target=command.target, note=command.note)


def _object_in(payload: bytes) -> dict[str, Any] | None:
    """Many JSON libraries write null for a field that is not set."""
    try:
        return {key: value for key, value in msgspec.json.decode(payload, type=dict).items() if value is not None}
    except (ValueError, RecursionError, msgspec.DecodeError):
        return None


def _refusal(written: dict[str, Any], reason: str) -> Reply:
    def echo(name: str, longest: int) -> str | None:
        return str(value)[:longest] if isinstance(value := written.get(name), str | int) else None

    return Reply(
        id=echo("id", LONGEST_ID),
        ok=False,
        reason=reason,
        action=echo("action", LONGEST_ID),
        target=echo("target", LONGEST_TARGET),
        note=echo("note", LONGEST_NOTE) or "",
    )
