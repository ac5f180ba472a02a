"""The manual's page of all config keys. `python -m agent.config.reference docs/reference/config.md` writes it."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec
import yaml
from msgspec import inspect as types

from agent.config.convert import BOUNDS, options_of
from agent.config.root import Config

HEAD = """\
# Config keys

<!-- Generated from the settings' descriptions: python -m agent.config.reference docs/reference/config.md -->

[Commands](commands.md#the-config-file) has the file's rules. `[]` is an item of a list, and `KEY` is a name of your
choice. Where the default is empty, the key is not set, unless its meaning says more. A key inside an optional section
is required only if you give that section.
"""
TABLE_HEAD = ["", "| Key | Default | Meaning |", "| --- | --- | --- |"]
MOST_CHOICES = 8  # a longer list is left to the description


def reference_page() -> str:
    """Raises ValueError if a key has no description."""
    return "\n".join([HEAD.rstrip(), *_PageWriter().lines(types.type_info(Config))]) + "\n"


class _PageWriter:
    def __init__(self) -> None:
        self._listed: dict[str, set[tuple[str, str]]] = {}  # by section: its keys, each with its description

    def lines(self, config: types.Type) -> Iterator[str]:
        [(_, root)] = _sections(config)
        yield from TABLE_HEAD
        yield from (_row(field, "") for field in root.fields if not _sections(field.type))
        for field in root.fields:
            if sections := _sections(field.type):
                yield from ["", f"## {field.encode_name}", "", _description(field)]
                yield from self._tables(field.encode_name, sections)

    def _tables(self, name: str, sections: list[tuple[str, types.StructType]]) -> Iterator[str]:
        """A table of the keys that all variants of a section share, then one for each variant's own."""
        step, first = sections[0]
        shared = [field for field in first.fields if all(field in other.fields for _, other in sections)]
        self._listed[name] = _described(shared)
        yield from TABLE_HEAD
        if first.tag_field:
            tags = ", ".join(f"[`{variant.tag}`](#type-{variant.tag})" for _, variant in sections)
            yield f"| `{name}{step}.{first.tag_field}` | required | One of {tags}. |"
        yield from self._rows(shared, f"{name}{step}.")
        for _, variant in sections:
            if own := [field for field in variant.fields if field not in shared]:
                yield from ["", f"### {variant.tag_field}: {variant.tag}", *TABLE_HEAD, *self._rows(own, "")]

    def _rows(self, fields: Sequence[types.Field], prefix: str) -> Iterator[str]:
        for field in sorted(fields, key=lambda field: not field.required):
            sections = _sections(field.type)
            if home := self._listed_with([inner for _, section in sections for inner in section.fields]):
                yield _row(field, prefix, f"Its keys are under [`{home}`](#{home}).")
                continue
            yield _row(field, prefix)
            for step, section in sections:
                yield from self._rows(section.fields, f"{prefix}{field.encode_name}{step}.")

    def _listed_with(self, fields: Sequence[types.Field]) -> str | None:
        """The section that already lists all of these keys."""
        return next((name for name, keys in self._listed.items() if fields and _described(fields) <= keys), None)


def _sections(kind: types.Type, step: str = "") -> list[tuple[str, types.StructType]]:
    """The sections that a value may be or hold, each with the step that leads from its key to it."""
    found = []
    for option in options_of(kind):
        if isinstance(option, types.StructType):
            found.append((step, option))
        elif isinstance(option, types.CollectionType):
            found += _sections(option.item_type, step + "[]")
        elif isinstance(option, types.DictType):
            found += _sections(option.value_type, step + ".KEY")
    return found


def _described(fields: Sequence[types.Field]) -> set[tuple[str, str]]:
    return {(field.encode_name, _description(field)) for field in fields}


def _row(field: types.Field, prefix: str, note: str = "") -> str:
    meaning = " ".join(filter(None, [_description(field), *_limits(field.type), note]))
    return f"| `{prefix}{field.encode_name}` | {_default(field)} | {meaning} |"


def _description(field: types.Field) -> str:
    if isinstance(field.type, types.Metadata) and (text := (field.type.extra_json_schema or {}).get("description")):
        return str(text)
    raise ValueError(f"the key '{field.encode_name}' has no description")


def _default(field: types.Field) -> str:
    if field.required:
        return "required"
    if field.default in (None, (), msgspec.NODEFAULT) or isinstance(field.default, msgspec.Struct):
        return ""
    if isinstance(field.default, float):
        return f"`{field.default:.12g}`"
    plain = msgspec.to_builtins(field.default, enc_hook=str)
    in_a_list = yaml.safe_dump([plain], default_flow_style=True, width=sys.maxsize)
    return f"`{in_a_list.strip()[1:-1]}`"


def _limits(kind: types.Type) -> Iterator[str]:
    """Sentences that give the choices, the range or the most items."""
    options = options_of(kind)
    choices = [value for option in options if isinstance(option, types.LiteralType) for value in option.values]
    if 0 < len(choices) <= MOST_CHOICES:
        yield f"Values: {', '.join(f'`{choice}`' for choice in dict.fromkeys(map(str, choices)))}."
    for option in options:
        if isinstance(option, types.CollectionType):
            if isinstance(option.item_type, types.LiteralType):
                yield from _limits(option.item_type)
            if option.max_length:
                yield f"At most {option.max_length}."
        elif isinstance(option, types.IntType | types.FloatType):
            yield from _range(option)


def _range(kind: types.IntType | types.FloatType) -> Iterator[str]:
    if kind.ge is not None and kind.le is not None:
        yield f"Range: {kind.ge:,.12g} to {kind.le:,.12g}."
    elif bounds := [
        f"{words} {bound:,.12g}" for name, (_, words) in BOUNDS.items() if (bound := getattr(kind, name)) is not None
    ]:
        yield f"Range: {', '.join(bounds)}."


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(reference_page(), encoding="utf-8")
