"""The config that makes a replay's sensitivity the one of the machine concerned."""

from pathlib import Path

import msgspec
import yaml
from msgspec.structs import replace

from agent.config.root import Config


class Suggestion(msgspec.Struct):
    """A whole entry of `machines`, so that the machine's class, speed and bearing are not lost with it."""

    yaml: str
    replaces: bool  # an entry that lists the channel; else it is one more


def suggest_sensitivity(config: Config, channel: str, sensitivity: float) -> Suggestion:
    machine = config.machine_for(channel)
    entry = replace(
        machine, channels=machine.channels or [channel], detection=replace(machine.detection, sensitivity=sensitivity)
    )
    written = msgspec.to_builtins(_without_defaults(entry), enc_hook=Path.as_posix)
    text = yaml.safe_dump({"machines": [written]}, sort_keys=False, default_flow_style=None, allow_unicode=True)
    return Suggestion(text, replaces=machine.channels is not None)


def _without_defaults(value: object) -> object:
    if not isinstance(value, msgspec.Struct):
        return value
    return {
        field.encode_name: _without_defaults(getattr(value, field.name))
        for field in msgspec.structs.fields(value)
        if getattr(value, field.name) != _default(field)
    }


def _default(field: msgspec.structs.FieldInfo) -> object:
    return field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()
