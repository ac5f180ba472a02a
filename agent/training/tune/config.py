"""The user's config again, with tuned settings in it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import yaml

from agent.config.document import Entry, apply_override, read_document
from agent.config.root import Config

HEADER = "# Written by `vibgate tune`.\n"
TEXT, LIST, SECTION = (f"tag:yaml.org,2002:{name}" for name in ("str", "seq", "map"))


def tuned_config(
    path: Path | None, overrides: Sequence[str], config: Config, tuned: Mapping[str, float], folder: Path
) -> str:
    """`config` is what `path` and `overrides` gave. The text is for a file in `folder`, and has lost its comments."""
    document = read_document(path) if path else Entry("", "", Path.cwd())
    for override in [*overrides, *(f"detection.{key}={value:g}" for key, value in tuned.items())]:
        apply_override(document, override)
    return HEADER + yaml.serialize(_node(document, config, folder.resolve()), allow_unicode=True, width=120)


def _node(entry: Entry, setting: object, folder: Path) -> yaml.Node:
    """Values stay as they were written, but for relative paths that would now start somewhere else."""
    if isinstance(entry.value, dict):
        pairs = [(_plain(key), _node(item, _inside(setting, key), folder)) for key, item in entry.value.items()]
        return yaml.MappingNode(SECTION, pairs)
    if isinstance(entry.value, list):
        items = [_node(item, _inside(setting, index), folder) for index, item in enumerate(entry.value)]
        return yaml.SequenceNode(LIST, items, flow_style=all(isinstance(item, yaml.ScalarNode) for item in items))
    if isinstance(setting, Path) and entry.folder.resolve() != folder and not entry.value.startswith("~"):
        return yaml.ScalarNode(TEXT, str(setting))
    return yaml.ScalarNode(TEXT, entry.value, style='"') if entry.quoted else _plain(entry.value)


def _plain(text: str) -> yaml.Node:
    return yaml.ScalarNode(yaml.resolver.Resolver().resolve(yaml.ScalarNode, text, (True, False)), text)


def _inside(setting: object, key: str | int) -> object:
    if isinstance(setting, dict | list | tuple):
        return setting[key]  # type: ignore[index]
    return getattr(setting, str(key), None)
