"""From a document to typed settings. Works from the types alone, so a new setting needs nothing here."""

import difflib
import math
import operator
import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from msgspec import inspect as types

from agent.config.document import Entry
from agent.errors import UsageError
from drivers.settings import Name

Keys = tuple[str | int, ...]

TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
BOUNDS = {
    "ge": (operator.ge, "at least"),
    "gt": (operator.gt, "above"),
    "le": (operator.le, "at most"),
    "lt": (operator.lt, "below"),
}
LISTS = (types.CollectionType, types.TupleType)
SECTIONS = (types.StructType, types.DictType)
NUMBER_FORMAT = re.compile(r"(u?int|float|[isuf])_?\d")
NAME_PATTERN = getattr(types.type_info(Name), "pattern", None)


def wrong(entry: Entry, keys: Keys, cause: str) -> UsageError:
    """The error for a setting: its place, its key as `--set` spells it, and the cause."""
    return UsageError(": ".join(filter(None, [entry.place, ".".join(map(str, keys)), cause])))


def suggest(word: str, known: Collection[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    nearest = _nearest(word, known)
    return f"Did you mean '{nearest}'?" if nearest else f"Choose from: {', '.join(known)}."


def _nearest(word: str, known: Collection[str]) -> str | None:
    word, by_lower = word.lower(), {each.lower(): each for each in known}
    if word not in by_lower and NUMBER_FORMAT.match(word):  # another type or byte order is no other spelling
        return None
    alike = difflib.get_close_matches(word, by_lower, n=1)
    alike = alike or [each for each in by_lower if word in each.split("_") or each in word.split("_")]
    return by_lower[alike[0]] if alike else None


def convert(entry: Entry, kind: types.Type, keys: Keys = ()) -> Any:
    options = options_of(kind)
    optional = any(isinstance(option, types.NoneType) for option in options)
    options = [option for option in options if not isinstance(option, types.NoneType)]
    sections = [option for option in options if isinstance(option, SECTIONS)]
    lists = [option for option in options if isinstance(option, LISTS)]
    singles = [option for option in options if not isinstance(option, SECTIONS + LISTS)]

    if isinstance(entry.value, dict) and sections:
        return _section(entry, entry.value, sections, keys)
    if isinstance(entry.value, list) and lists:
        return _list(entry, entry.value, lists[0], keys)
    if isinstance(entry.value, str):
        if optional and (entry.is_null or (entry.is_blank and (singles or not sections))):
            return None
        if (entry.is_blank or entry.is_null) and not singles:  # a bare `web:` is on, with its defaults
            return _section(entry, {}, sections, keys) if sections else _list(entry, [], lists[0], keys)
        if entry.is_blank or entry.is_null:
            raise wrong(entry, keys, f"needs a value: {_describe(options)}")
        if optional and sections and not singles and entry.value.lower() in TRUTH:
            return _section(entry, {}, sections, keys) if TRUTH[entry.value.lower()] else None
        if singles:
            return _first_fit(entry, entry.value, singles, keys)
    raise wrong(entry, keys, f"must be {_describe(options)}, not {_show(entry)}")


def options_of(kind: types.Type) -> list[types.Type]:
    """The types that a value may have: a union's members, without their annotations."""
    if isinstance(kind, types.Metadata):
        return options_of(kind.type)
    if isinstance(kind, types.UnionType):
        return [option for member in kind.types for option in options_of(member)]
    return [kind]


def _section(entry: Entry, written: dict[str, Entry], kinds: list[Any], keys: Keys) -> Any:
    if isinstance(kinds[0], types.DictType):
        _check_length(entry, len(written), kinds[0], keys)
        return {
            convert(Entry(key, item.place, item.folder, quoted=True), kinds[0].key_type, keys): convert(
                item, kinds[0].value_type, (*keys, key)
            )
            for key, item in written.items()
        }
    kind = _by_tag(entry, written, kinds, keys) if kinds[0].tag_field else kinds[0]
    fields = {field.encode_name: field for field in kind.fields}
    values = {}
    for key, item in written.items():
        if key in fields:
            values[fields[key].name] = convert(item, fields[key].type, (*keys, key))
        elif key != kind.tag_field:
            raise wrong(item, keys, f"unknown key {key!r}. {_advice(key, fields)}")
    for key, field in fields.items():
        if field.required and key not in written:
            raise wrong(entry, keys, f"the key '{key}' is missing: it takes {_describe(options_of(field.type))}")
    try:
        return kind.cls(**values)
    except ValueError as error:
        raise wrong(entry, keys, str(error)) from error


def _advice(key: str, fields: dict[str, types.Field]) -> str:
    if ":" in key:
        return "Put a space after the colon."
    homes = [
        name
        for name, field in fields.items()
        for option in options_of(field.type)
        if isinstance(option, types.StructType) and key in (inner.encode_name for inner in option.fields)
    ]
    if homes and not difflib.get_close_matches(key, fields, cutoff=0.8):
        return f"It belongs inside {' or '.join(map(repr, homes))}: check its indentation."
    return suggest(key, fields)


def _by_tag(entry: Entry, written: dict[str, Entry], kinds: list[Any], keys: Keys) -> Any:
    key, by_tag = kinds[0].tag_field, {kind.tag: kind for kind in kinds}
    if key not in written:
        for typo in difflib.get_close_matches(key, written, n=1, cutoff=0.7):
            raise wrong(written[typo], keys, f"unknown key '{typo}'. Did you mean '{key}'?")
        raise wrong(entry, keys, f"the key '{key}' is missing. Choose from: {', '.join(by_tag)}.")
    return by_tag[convert(written[key], types.LiteralType(tuple(by_tag)), (*keys, key))]


def _list(entry: Entry, items: list[Entry], kind: Any, keys: Keys) -> Any:
    if isinstance(kind, types.TupleType):
        if len(items) != len(kind.item_types):
            raise wrong(entry, keys, f"must list exactly {len(kind.item_types)} items, not {len(items)}")
        return tuple(convert(item, kind.item_types[index], (*keys, index)) for index, item in enumerate(items))
    _check_length(entry, len(items), kind, keys)
    values = [convert(item, kind.item_type, (*keys, index)) for index, item in enumerate(items)]
    return {types.VarTupleType: tuple, types.SetType: set, types.FrozenSetType: frozenset}.get(type(kind), list)(values)


def _check_length(entry: Entry, length: int, kind: Any, keys: Keys) -> None:
    things = "characters" if isinstance(kind, types.StrType) else "items"
    if kind.min_length and length < kind.min_length:
        raise wrong(entry, keys, f"needs at least {kind.min_length} {things}" if length else "must not be empty")
    if kind.max_length is not None and length > kind.max_length:
        raise wrong(entry, keys, f"takes at most {kind.max_length} {things}, not {length}")


def _first_fit(entry: Entry, text: str, kinds: list[types.Type], keys: Keys) -> Any:
    if re.search(r"[\0\ud800-\udfff]", text):
        raise wrong(entry, keys, "holds a character that is not text")
    # Anything can be text, so that is tried last, unless quotes ask for it.
    for kind in sorted(kinds, key=lambda kind: isinstance(kind, types.StrType) != entry.quoted):
        if (value := _single(entry, text, kind, keys)) is not None:
            return value
    choices = [str(value) for kind in kinds if isinstance(kind, types.LiteralType) for value in kind.values]
    hint = f". {suggest(text, choices)}" if _nearest(text, choices) else ""
    raise wrong(entry, keys, f"must be {_describe(kinds)}, not {_show(entry)}{hint}")


def _single(entry: Entry, text: str, kind: types.Type, keys: Keys) -> Any:
    """The value, or None where the text is not of this type."""
    match kind:
        case types.BoolType():
            return TRUTH.get(text.lower())
        case types.LiteralType(values=values):
            return next((value for value in values if str(value) == text), None)
        case types.IntType() | types.FloatType():
            return _number(entry, text, kind, keys)
        case types.StrType(pattern=pattern):
            _check_length(entry, len(text), kind, keys)
            if pattern and not re.search(pattern, text):
                rule = (
                    "a name is one level of an MQTT topic, so it is not empty and has no /, +, # or control character"
                )
                raise wrong(
                    entry,
                    keys,
                    f"{text!r} is not allowed: {rule if pattern == NAME_PATTERN else 'see its form in the docs'}",
                )
            return text
        case types.CustomType(cls=cls) if cls is Path:
            return entry.folder / os.path.expanduser(text) if text else None  # noqa: PTH111 (Path's can raise)
    raise TypeError(f"a setting cannot be of type {kind}")


def _number(entry: Entry, text: str, kind: types.IntType | types.FloatType, keys: Keys) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    if not math.isfinite(number) or (isinstance(kind, types.IntType) and not number.is_integer()):
        return None
    limits = [(holds, words, getattr(kind, name)) for name, (holds, words) in BOUNDS.items()]
    limits = [limit for limit in limits if limit[2] is not None]
    if not all(holds(number, bound) for holds, _, bound in limits):
        allowed = " and ".join(f"{words} {bound:.12g}" for _, words, bound in limits)
        raise wrong(entry, keys, f"must be {allowed}, not {text}")
    return int(number) if isinstance(kind, types.IntType) else number


def _describe(kinds: Iterable[types.Type]) -> str:
    return " or ".join(dict.fromkeys(map(_in_words, kinds)))


def _in_words(kind: types.Type) -> str:
    match kind:
        case types.BoolType():
            return "true or false"
        case types.IntType():
            return "a whole number"
        case types.FloatType():
            return "a number"
        case types.StrType(pattern=pattern):
            return "a name" if pattern == NAME_PATTERN else "text"
        case types.LiteralType(values=values):
            return f"one of {', '.join(dict.fromkeys(map(str, values)))}"
        case types.CustomType():
            return "a path"
        case types.CollectionType() | types.TupleType():
            return "a list (in [ ], or a line starting with - for each item)"
    return "a section of 'key: value' pairs"


def _show(entry: Entry) -> str:
    if isinstance(entry.value, str):
        return repr(entry.value if len(entry.value) <= 40 else entry.value[:40] + "...")
    return "a list" if isinstance(entry.value, list) else "a section"
