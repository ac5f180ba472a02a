"""The user's config again, with tuned settings in it."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import yaml

from agent.config.document import Entry, apply_override, read_document
from agent.config.loader import load_config

HEADER = "# Written by `vibgate tune`.\n"
TEXT, LIST, SECTION = (f"tag:yaml.org,2002:{name}" for name in ("str", "seq", "map"))


def tuned_config(path: Path | None, overrides: Sequence[str], folder: Path) -> str:
    """The config at `path` with `overrides` written into it. The text is for a file in `folder`, without comments."""
    document = _document(path, overrides)
    node = _node(document, load_config(path, overrides), folder.resolve())
    return HEADER + yaml.serialize(node, allow_unicode=True, width=120)


def loss_in(output: Path, path: Path | None, overrides: Sequence[str]) -> str | None:
    """What would be lost if `tuned_config` replaced the file `output`. Its own earlier values are no loss."""
    text = output.read_text("utf-8", "replace") if output.exists() else ""
    if not text.strip():
        return None
    if not text.startswith(HEADER):
        return "its comments" if path and output.samefile(path) else "all that it holds"
    if re.search(r"(?m)(^|\s)#", text.removeprefix(HEADER)):
        return "its comments"
    kept = set(_keys(_document(path, overrides)))
    return next((f"its `{key}`" for key in _keys(read_document(output)) if key not in kept), None)


def _document(path: Path | None, overrides: Sequence[str]) -> Entry:
    document = read_document(path) if path else Entry("", "", Path.cwd())
    for override in overrides:
        apply_override(document, override)
    return document


def _keys(entry: Entry, above: str = "") -> Iterator[str]:
    """The dotted key of each value."""
    if isinstance(entry.value, str):
        yield above.removeprefix(".")
        return
    for key, item in entry.value.items() if isinstance(entry.value, dict) else enumerate(entry.value):
        yield from _keys(item, f"{above}.{key}")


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
