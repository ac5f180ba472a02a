"""Reads the config, with its overrides, and refuses a wrong one by file, line and cause."""

from collections.abc import Sequence
from pathlib import Path

import msgspec

from agent.config.condition import is_pattern, matches
from agent.config.convert import Keys, convert, suggest, wrong
from agent.config.document import Entry, apply_override, read_document
from agent.config.root import Config


def load_config(path: Path | None, overrides: Sequence[str] = (), *, need_sources: bool = False) -> Config:
    """Without a path, the overrides apply to the defaults. Raises UsageError."""
    document = read_document(path) if path else Entry("", "", Path.cwd())
    for override in overrides:
        apply_override(document, override)
    config: Config = convert(document, msgspec.inspect.type_info(Config))
    _refuse_repeated_channels(config, document)
    _refuse_shared_devices(config, document)
    if need_sources:
        _require_sources(config, document, path)
    _check_machines(config, document, sourced=need_sources)
    return config


def _refuse_repeated_channels(config: Config, document: Entry) -> None:
    first: dict[str, Entry] = {}
    for index, source in enumerate(config.sources):
        for position, name in enumerate(source.channel_names):
            keys = ("sources", index, "channels", position)
            entry = document.find(*keys, "name")
            if name in first:
                raise wrong(entry, keys, f"the channel '{name}' is repeated (first at {first[name].place})")
            first[name] = entry


def _refuse_shared_devices(config: Config, document: Entry) -> None:
    first: dict[str, Entry] = {}
    for index, source in enumerate(config.sources):
        entry = document.find("sources", index)
        for device in source.exclusive_devices:
            if device in first:
                cause = f"{device} already has a source (at {first[device].place}); list all its channels there"
                raise wrong(entry, ("sources", index), cause)
            first[device] = entry


def _require_sources(config: Config, document: Entry, path: Path | None) -> None:
    if not config.sources:
        advice = "`vibgate devices` lists the inputs found" if path else "name a config file with -c"
        raise wrong(document.find("sources"), ("sources",), f"at least one source is needed; {advice}")


def _check_machines(config: Config, document: Entry, *, sourced: bool) -> None:
    """Unless the channels come from sources, recordings name them, and any name may turn up."""
    taken: set[str | None] = set()
    for index, machine in enumerate(config.machines):
        for position, name in enumerate(machine.channels or [None]):
            keys: Keys = ("machines", index, "channels", position) if name else ("machines", index)
            if name in taken:
                cause = f"the channel '{name}' is named twice" if name else "only one may leave out its `channels`"
                raise wrong(document.find(*keys), keys, cause)
            if sourced and name and not _names_a_channel(name, config):
                known = [known for source in config.sources for known in source.channel_names]
                cause = f"no source has a channel '{name}'. {suggest(name, known)}"
                raise wrong(document.find(*keys), keys, cause)
            taken.add(name)
        if isinstance(machine.rpm, str):
            _require_reading(machine.rpm, "neither a number nor", ("machines", index, "rpm"), config, document)
        for position, name in enumerate(machine.states):
            _require_reading(name, "not", ("machines", index, "states", position), config, document)


def _names_a_channel(name: str, config: Config) -> bool:
    if is_pattern(name) and any(source.is_fleet for source in config.sources):
        return True
    return config.can_have(name) or any(matches(name, channel) for channel in config.channel_names)


def _require_reading(name: str, negation: str, keys: Keys, config: Config, document: Entry) -> None:
    if name not in config.readings:
        advice = f". {suggest(name, config.readings)}" if config.readings else ""
        raise wrong(document.find(*keys), keys, f"'{name}' is {negation} the name of one of the `readings`{advice}")
