"""JSON and JSON lines as a text table. Single values, such as the rate, become comments above it."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any

from drivers.files.contents import Unreadable, listed
from drivers.files.convert.scratch import Converted, Scratch
from drivers.files.quantities import KEY_HEADING, names_acceleration, names_axis
from drivers.files.stated import names_setting
from drivers.files.text import is_moment, is_number, open_text, without_padding

MOST_CHARS = 64 << 20  # of one document, which is held whole
_SHORTEST_SERIES = 16  # a shorter list holds axes, names or channels
_HEAD_RECORDS = 1000  # give the columns
_HEAD_BLOCKS = 64  # show whether an `id` is the sender's, or counts its messages
_FILLER_KEY = re.compile(r"(?i)data|values?|samples|payload|channels|signals?|series|records|rows|results|readings")
_PIECE_KEY = re.compile(r"(?i)part|chunk|seq|index|offset|count|frame|packet|block|^[in]$")
_CHANNEL_COUNT_KEY = re.compile(r"(?i)(n|num)?_?(channels|axes)|(channel|axis)_?count")

Keys = tuple[str, ...]
Record = dict[str, Any]  # one row, by heading


class _Indexed(list[tuple[str, Any]]):
    """An object whose keys are times or row numbers, as pandas writes a column. A key may come twice."""


def _object(pairs: list[tuple[str, Any]]) -> Any:
    is_indexed = len(pairs) >= _SHORTEST_SERIES and all(is_number(key) or is_moment(key) for key, _ in pairs[:99])
    return _Indexed(pairs) if is_indexed else dict(pairs)


_DECODER = json.JSONDecoder(object_pairs_hook=_object)


@dataclass
class _Document:
    """What a JSON value holds, at any depth."""

    series: dict[Keys, list[Any]] = field(default_factory=dict)
    singles: dict[Keys, Any] = field(default_factory=dict)
    labels: dict[int, list[str]] = field(default_factory=dict)  # lists of names, by their length

    def add(self, value: Any, keys: Keys = ()) -> "_Document":
        if isinstance(value, _Indexed) and isinstance(_example([item for _, item in value]), dict):
            self.series[keys] = [{"index": index, **(item or {})} for index, item in value]
        elif isinstance(value, _Indexed):
            self.series.setdefault((*keys[:-1], "index"), [index for index, _ in value])
            self.series[keys] = [item for _, item in value]
        elif isinstance(value, dict):
            for key, item in value.items():
                self.add(item, (*keys, key))
        elif not isinstance(value, list):
            self.singles[keys] = value
        elif len(value) >= _SHORTEST_SERIES:
            self.series[keys] = value
        else:
            labels = [_label(item) for item in value]
            if all(labels):
                self.labels.setdefault(len(labels), labels)
            for at, (item, label) in enumerate(zip(value, labels, strict=True)):
                self.add(item, (*keys, label) if label and isinstance(item, dict) else _indexed(keys, at))
        return self

    def main_series(self) -> dict[Keys, list[Any]]:
        """The acceleration or else the longest, with the lists of values that are as long."""
        best = max(self.series, key=lambda keys: (names_acceleration(" ".join(keys)), len(self.series[keys])))
        if isinstance(_example(self.series[best]), dict):
            return {(): self.series[best]}
        length = len(self.series[best])
        alike = {keys: items for keys, items in self.series.items() if abs(len(items) - length) <= length / 100}
        return {keys: items for keys, items in alike.items() if not isinstance(_example(items), dict)}

    def items(self) -> Iterator[Any]:
        """One JSON value for each moment."""
        series = self.main_series()
        if isinstance(example := _example(first := next(iter(series.values()))), dict):
            yield from (dict.fromkeys(example) if item is None else item for item in first)
            return
        if len(series) == 1 and not isinstance(example, list) and (count := self._stated_channels()) > 1:
            raise Unreadable(f"it has one list of samples for {count} channels; save a list for each channel")
        headings = [self._headings(keys, _example(items)) for keys, items in series.items()]
        for values in zip_longest(*series.values()):
            cells = (value if isinstance(value, list) else [value] for value in values)
            yield dict(chain.from_iterable(map(zip, headings, cells)))

    def _stated_channels(self) -> int:
        counts = (value for keys, value in self.singles.items() if keys and _CHANNEL_COUNT_KEY.fullmatch(keys[-1]))
        axes = (count for count, names in self.labels.items() if all(map(_names_vibration, names)))
        return next((count for count in chain(counts, axes) if isinstance(count, int)), 1)

    def _headings(self, keys: Keys, first: Any) -> list[str]:
        if not isinstance(first, list):
            return [_heading(keys)]
        stem = "" if all(map(_FILLER_KEY.fullmatch, keys)) else _heading(keys)
        return self.labels.get(len(first)) or [f"{stem}[{at}]" if stem else f"ch{at + 1}" for at in range(len(first))]


def convert(path: Path, scratch: Scratch) -> Converted | None:
    """None for a table that only begins with JSON."""
    notes: list[str] = []
    warnings: list[str] = []
    with open_text(path) as file:
        head = [line for line in islice(iter(lambda: file.readline(1 << 20), ""), 50) if line.strip()]
        whole = [_parse_line(line) is not None for line in head]
        file.seek(0)
        if len(head) > 1 and sum(whole) >= max(2, len(head) / 2):
            items, singles = _lines(iter(lambda: file.readline(MOST_CHARS), ""), warnings), {}
        elif not (document := _load(file.read(MOST_CHARS + 1))):
            return None
        else:
            items, singles = document.items(), document.singles
            taken = {id(series) for series in document.main_series().values()}
            if left := [_heading(keys) for keys, series in document.series.items() if id(series) not in taken]:
                notes.append(f"not read: {listed(left)}")
        table = scratch.write_table(_table(_records(items, singles, warnings), singles, warnings))
    return Converted(table, "JSON", notes, warnings)


def _load(text: str) -> _Document | None:
    """None where a table follows the JSON."""
    is_too_long, text = len(text) > MOST_CHARS, without_padding(text)
    start = next(re.finditer(r"(?m)^\s*([{\[])", text)).start(1)  # below any comments
    try:
        value, end = _DECODER.raw_decode(text, start)
    except json.JSONDecodeError as error:
        if is_too_long:
            raise Unreadable(f"it is JSON of more than {MOST_CHARS >> 20} MiB; save it as JSON lines or CSV") from error
        raise Unreadable(f"line {error.lineno}: the JSON is broken or truncated: {error.msg}") from error
    document, goes_on = _Document().add(value), re.compile(r"\d").search(text, end)
    if document.series and goes_on:
        raise Unreadable("it holds more than one JSON document; save each in a file or on a line of its own")
    if not document.series and not goes_on:
        raise Unreadable(f"the JSON holds no list of {_SHORTEST_SERIES} samples or more")
    return None if goes_on else document


def _parse_line(line: str) -> Any:
    try:
        value = _DECODER.decode(without_padding(line))
    except ValueError:
        return None
    return value if isinstance(value, dict | list) else None


def _lines(lines: Iterable[str], warnings: list[str]) -> Iterator[Any]:
    broken = first = 0
    for number, line in enumerate(lines, 1):
        if (value := _parse_line(line)) is not None:
            yield value
        elif without_padding(line).strip():
            broken, first = broken + 1, first or number
    if broken:
        warnings.append(f"line {first}: a line that is not JSON is skipped ({broken} in all)")


def _records(items: Iterator[Any], singles: dict[Keys, Any], warnings: list[str]) -> Iterator[Record]:
    """An item is one sample, or a message with a block of them. The first item's single values join `singles`."""
    documents = (_Document().add(item) for item in items)
    head, blocks = list(islice(documents, _HEAD_BLOCKS)), 0
    singles |= {keys: value for keys, value in head[0].singles.items() if keys not in singles}
    senders = [
        keys for keys in head[0].singles if keys and _names_sender(keys[-1], [each.singles.get(keys) for each in head])
    ]
    for document in chain(head, documents):
        record = {_heading(keys): value for keys, value in document.singles.items()}
        if not document.series:
            yield record
            continue
        blocks += 1
        shared = {heading: value for heading, value in record.items() if _is_word(value) or names_setting(heading)}
        if senders:
            names = ((keys[-1], document.singles.get(keys)) for keys in senders)
            shared = {heading: value for heading, value in shared.items() if heading not in map(_heading, senders)}
            shared["sender"] = "-".join(f"{value}" if _is_word(value) else f"{key}-{value}" for key, value in names)
        for sample in document.items():
            yield shared | {_heading(keys): value for keys, value in _Document().add(sample).singles.items()}
    if blocks > 1:
        warnings.append(f"its {blocks} blocks of samples are joined as they come; a lost block cannot be seen")


def _table(records: Iterator[Record], singles: dict[Keys, Any], warnings: list[str]) -> Iterator[Sequence[object]]:
    head = list(islice(records, _HEAD_RECORDS))
    if len(head) > 2 and not head[0].keys() & head[1].keys() & head[2].keys() and head[1].keys() & head[2].keys():
        del head[0]  # a first line of settings
    headings = dict.fromkeys(heading for record in head if not _holds_settings(record) for heading in record)
    varying = {heading for heading in headings if len({record.get(heading) for record in head}) > 1}
    comments = [f"# {keys[-1]}: {value}" for keys, value in singles.items() if keys and _heading(keys) not in varying]
    yield from ([comment.replace('"', "")] for comment in comments[: _HEAD_RECORDS // 4])
    yield list(headings)
    late: dict[str, None] = {}
    vibration = {heading for heading in varying if _names_vibration(heading)}
    for record in chain(head, records):
        if _holds_settings(record):
            yield from ([f"# {heading}: {value}"] for heading, value in record.items())
        elif not (vibration and vibration.isdisjoint(record)):  # else it is another sensor's message
            if not record.keys() <= headings.keys() and len(late) < _HEAD_RECORDS:
                late |= dict.fromkeys(heading for heading in record if heading not in headings)
            row = [record.get(heading) for heading in headings]
            yield row if row.count(None) < len(row) else ["nan"] * len(row)  # an empty row would be skipped
    if late:
        warnings.append(f"keys that the first {_HEAD_RECORDS} samples lack are left out: {listed(list(late))}")


def _example(items: list[Any]) -> Any:
    """The fullest of a list's first items, as any of them may be null or short."""
    first = islice((item for item in items if item is not None), _HEAD_RECORDS)
    return max(first, key=lambda item: len(item) if isinstance(item, list | dict) else 0, default=None)


def _names_sender(key: str, values: list[Any]) -> bool:
    """It is named so, or its values take turns. A bare `id` may count messages instead, and a `part` pieces."""
    count = len(set(values))
    recurs = [earlier == later for earlier, later in zip(values, values[count:], strict=False)]
    takes_turns = 1 < count < len(recurs) and sum(recurs) > 0.9 * len(recurs) and values[0] != values[1]
    if key.lower() in ("id", "name"):
        return count < len(values)
    return bool(KEY_HEADING.fullmatch(key)) or (takes_turns and not (_PIECE_KEY.search(key) or names_setting(key)))


def _holds_settings(record: Record) -> bool:
    return all(names_setting(key) or _is_word(value) for key, value in record.items()) and any(
        map(names_setting, record)
    )


def _names_vibration(heading: str) -> bool:
    return names_acceleration(heading) or names_axis(heading)


def _is_word(value: Any) -> bool:
    return isinstance(value, str) and not is_number(value) and not is_moment(value)


def _label(item: Any) -> str:
    """What an entry of a short list is called, with its unit."""
    if not isinstance(item, dict):
        return item if isinstance(item, str) else ""
    name = next((item[key] for key in ("name", "axis", "channel", "label") if isinstance(item.get(key), str)), "")
    unit = item.get("unit") or item.get("units")
    return f"{name} ({unit})" if name and unit else name


def _indexed(keys: Keys, at: int) -> Keys:
    return (*keys[:-1], f"{keys[-1]}[{at}]") if keys else (f"ch{at + 1}",)


def _heading(keys: Keys) -> str:
    return ".".join(key for key in keys if not _FILLER_KEY.fullmatch(key)) or (keys[-1] if keys else "ch1")
