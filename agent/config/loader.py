"""Reads the config, with its overrides, and refuses a wrong one by file, line and cause."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import msgspec

from agent.config.convert import convert, wrong
from agent.config.document import Entry, apply_override, document_of, read_document
from agent.config.machine_checks import check_machines
from agent.config.root import Config


def load_config(path: Path | None, overrides: Sequence[str] = (), *, need_sources: bool = False) -> Config:
    """Without a path, the overrides apply to the defaults. Raises UsageError."""
    document = read_document(path) if path else Entry("", "", Path.cwd())
    for override in overrides:
        apply_override(document, override)
    return _checked(document, path, need_sources=need_sources)


def config_of(sections: Mapping[str, object]) -> Config:
    """The same for a config that is given as Python's own values."""
    return _checked(document_of(sections, ""), None, need_sources=False)


def _checked(document: Entry, path: Path | None, *, need_sources: bool) -> Config:
    config: Config = convert(document, msgspec.inspect.type_info(Config))
    _refuse_repeated_channels(config, document)
    _refuse_shared_devices(config, document)
    if need_sources:
        _require_sources(config, document, path)
    check_machines(config, document, sourced=need_sources)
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
