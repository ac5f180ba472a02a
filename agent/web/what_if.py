"""The config that makes a replay's sensitivity that of the channel concerned."""

from pathlib import Path

import msgspec
import yaml
from msgspec.structs import replace

from agent.config.root import Config


class Suggestion(msgspec.Struct):
    """The whole `machines` section. A single entry would fit only a file that is indented in the same way."""

    yaml: str
    replaces: bool  # the config has such a section
    machine: str | None  # if the channel is part of one, as its channels share their settings
    changes: list[str]  # the channels, or their patterns; none stands for all that no other entry names


def suggest_sensitivity(config: Config, channel: str, sensitivity: float) -> Suggestion:
    """A channel of no named machine gets an entry of its own, so that the others keep their sensitivity."""
    old = config.machine_for(channel)
    new = replace(old, detection=replace(old.detection, sensitivity=sensitivity))
    if old.name:
        entries = [new if entry is old else entry for entry in config.machines]
        known = [name for name in config.channel_names if config.machine_for(name) is old]
        changes = known if channel in known else old.channels or []
    else:
        others = [name for name in old.channels or () if name != channel]
        rest = [old] if old.channels is None else [replace(old, channels=others)] if others else []
        entries = [kept for entry in config.machines for kept in (rest if entry is old else [entry])]
        entries, changes = [replace(new, channels=[channel]), *entries], [channel]
    return Suggestion(as_yaml({"machines": entries}), bool(config.machines), old.name, changes)


def as_yaml(sections: dict[str, object]) -> str:
    """Sections of the config as a user would write them, without the settings that have their default."""
    changed = {name: kept for name, section in sections.items() if (kept := _without_defaults(section))}
    written = msgspec.to_builtins(changed, enc_hook=Path.as_posix)
    return yaml.safe_dump(written, sort_keys=False, default_flow_style=None, allow_unicode=True) if changed else ""


def _without_defaults(value: object) -> object:
    if isinstance(value, list):
        return [_without_defaults(each) for each in value]
    if not isinstance(value, msgspec.Struct):
        return value
    return {
        field.encode_name: _without_defaults(getattr(value, field.name))
        for field in msgspec.structs.fields(value)
        if getattr(value, field.name) != _default(field)
    }


def _default(field: msgspec.structs.FieldInfo) -> object:
    return field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()
