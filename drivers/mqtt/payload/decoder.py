"""Reads a message in two steps: first its facts and its body, then the body as samples of each channel."""

from collections.abc import Mapping
from typing import Any, NamedTuple, get_args

import msgspec
import numpy as np
from numpy.typing import NDArray

from drivers.mqtt.drops import Dropped
from drivers.mqtt.payload import json_paths
from drivers.mqtt.payload.binary import Bytes, NumberType, take_bits
from drivers.mqtt.payload.facts import Facts, facts_from
from drivers.mqtt.payload.json_paths import Selection, find, shown
from drivers.mqtt.payload.settings import Fact, PayloadSettings
from drivers.mqtt.payload.text import decode_text, parse_rows

Numbers = NDArray[np.float64]
_LONG_LINE = 16  # a lone line of more values is a list of samples, and not the channels of one


class Payload(NamedTuple):
    body: Bytes | Numbers  # flat, so that the pieces of a capture can be cut anywhere
    facts: Facts


class PayloadDecoder:
    """Its methods raise Dropped."""

    def __init__(self, settings: PayloadSettings) -> None:
        self._settings, self._channels, self._number = settings, len(settings.channels), settings.number_type
        self._paths = {fact: path for fact in get_args(Fact) if (path := getattr(settings.paths, fact))}
        self._header = {fact: (at.offset, NumberType.named(at.format)) for fact, at in settings.header.items()}

    def read(self, payload: bytes, from_topic: Mapping[str, str]) -> Payload:
        settings, stated = self._settings, dict[str, Any](from_topic)
        if settings.format == "json" or (settings.encoding and _is_json(payload)):
            document = json_paths.parse(payload, compact=True)
            self._check_match(document)
            stated = {fact: _first(find(document, path)) for fact, path in self._paths.items()} | stated
            body = self._json_body(document, stated)
        elif settings.format == "text":
            body = self._text_body(payload)
        elif settings.encoding:
            body = self._binary_body(decode_text(payload, settings.encoding, "it"), stated)
        elif payload.startswith(b'{"') and payload.rstrip().endswith(b"}") and payload.isascii():
            raise Dropped("it is JSON, not binary samples; check `format` and `encoding`")
        else:
            body = self._binary_body(payload, stated)
        return Payload(body, facts_from(stated, self._paths))

    def sizes(self, body: Bytes | Numbers) -> tuple[int, int]:
        """How many of the body's items make a frame, and how many a value."""
        if body.dtype != np.uint8 or self._number is None:
            return self._channels, 1
        record = self._settings.record
        return record.bytes if record else self._channels * self._number.size, self._number.size

    def values(self, body: Bytes | Numbers) -> NDArray[Any]:
        """(frames, channels), as they were sent. Where it can be, a view of the body."""
        return self.numbers(self.items(body))

    def items(self, body: Bytes | Numbers) -> NDArray[Any]:
        """A view of the body as (frames, channels, the items of a value)."""
        settings, channels = self._settings, self._channels
        frame_size, value_size = self.sizes(body)
        if len(body) % frame_size:
            if body.dtype == np.uint8:
                raise Dropped(f"its {len(body)} bytes of samples are not a whole number of {frame_size}-byte records")
            raise Dropped(f"its {len(body)} values do not fit {channels} channel(s)")
        if settings.planar:
            return body.reshape(channels, -1, value_size).swapaxes(0, 1)
        start = settings.record.offset if settings.record else 0
        rows = body.reshape(-1, frame_size)[:, start : start + channels * value_size]
        return rows.reshape(-1, channels, value_size)

    def numbers(self, items: Any) -> NDArray[Any]:
        """The values whose items lie along the last axis."""
        if items.dtype != np.uint8 or self._number is None:
            return np.asarray(items[..., 0])
        numbers, settings = self._number.read(items), self._settings
        return take_bits(numbers, settings.shift, settings.bits) if settings.shift or settings.bits else numbers

    def _binary_body(self, payload: bytes, stated: dict[str, Any]) -> Bytes:
        start, end = self._settings.header_bytes, len(payload) - self._settings.footer_bytes
        if end <= start:
            raise Dropped(f"its {len(payload)} bytes hold no samples")
        data = np.frombuffer(payload, np.uint8)
        for fact, (offset, number) in self._header.items():
            stated[fact] = number.read(data[offset : offset + number.size].reshape(1, -1)).item()
        return data[start:end]

    def _text_body(self, text: bytes) -> Numbers:
        rows, settings = parse_rows(text), self._settings
        if len(rows) == 1 and rows.size > _LONG_LINE and not settings.columns:
            return rows[0]
        if rows.shape[1] != self._channels and not (settings.columns or settings.planar):
            raise Dropped(f"its lines have {rows.shape[1]} values for {self._channels} channel(s); pick with `columns`")
        return self._flattened(rows, "its lines")

    def _check_match(self, document: Any) -> None:
        for path, wanted in self._settings.match.items():
            if wanted != json_paths.as_text(found := find(document, path)):
                raise Dropped(f"its {path} is {shown(found)}, not {wanted!r}", "unmatched")

    def _json_body(self, document: Any, stated: dict[str, Any]) -> Bytes | Numbers:
        paths = self._settings.paths.samples
        if isinstance(paths, list):
            each = [_samples_at(document, path) for path in paths]
            if not self._number and all(type(found) is float for found in each):  # one sample a message, many a second
                return np.array(each)
            columns = [self._column(found, path) for found, path in zip(each, paths, strict=True)]
            if any(column.shape != (len(columns[0]),) for column in columns):
                raise Dropped(f"the arrays at {', '.join(paths)} are not flat and of one length")
            return np.column_stack(columns).ravel()
        found = document if paths == "samples" and not isinstance(document, dict) else _samples_at(document, paths)
        if self._number:
            return self._binary_body(decode_text(found, self._settings.encoding, f"its {paths}"), stated)
        if isinstance(found, str):
            return self._text_body(found.encode(errors="replace"))
        values = _array(found, paths)
        if values.ndim == 1 and self._settings.columns and len(values):
            values = values[None]
        return values if values.ndim == 1 else self._flattened(values, paths)

    def _column(self, found: Any, path: str) -> Numbers:
        if self._number:
            data = np.frombuffer(decode_text(found, self._settings.encoding, f"its {path}"), np.uint8)
            if len(data) % self._number.size:
                raise Dropped(f"the {len(data)} bytes at {path} are not a whole number of samples")
            return self.numbers(data.reshape(-1, self._number.size)).astype(np.float64)
        if isinstance(found, str):
            rows = parse_rows(found.encode(errors="replace"))
            return rows.ravel() if 1 in rows.shape else rows
        return _array(found, path)

    def _flattened(self, rows: Numbers, place: str) -> Numbers:
        """From a row for each sample or for each channel, in the order that `values` expects."""
        columns, planar = self._settings.columns, self._settings.planar
        if columns and max(columns) <= rows.shape[1]:
            return rows[:, [column - 1 for column in columns]].ravel()
        if not columns and planar and len(rows) == self._channels:
            return rows.ravel()
        if not columns and not planar and rows.shape[1] == self._channels:
            return rows.ravel()
        if not columns and not planar and len(rows) == self._channels > 1:
            return rows.T.ravel()
        wanted = f"`columns` {list(columns)}" if columns else f"{self._channels} channel(s)"
        raise Dropped(f"the {rows.shape[0]} × {rows.shape[1]} values at {place} do not fit {wanted}")


def _is_json(payload: bytes) -> bool:
    return payload[:64].lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"{", b"["))


def _first(found: Any) -> Any:
    """What a message says of its first sample, where each sample says it anew."""
    while isinstance(found, Selection):
        found = found[0] if found else None
    return found


def _samples_at(document: Any, path: str) -> Any:
    found = find(document, path)
    if isinstance(found, np.ndarray):
        return found
    if isinstance(found, Selection) and found.filtered:
        if not found:  # a message about other things, which still counts
            return found
        if all(isinstance(entry, list) for entry in found):
            found = [value for entry in found for value in entry]
        elif len(found) == 1 and found[0] is not None:
            return found[0]
    elif isinstance(found, Selection) and found.mixture and not isinstance(found[0], list):
        raise Dropped(f"{path} mixes entries of several kinds; in place of *, pick one as in {found.mixture}")
    if found is None or found == [] or (isinstance(found, Selection) and found.count(None) == len(found)):
        keys = f"; its keys are {shown(list(document))}" if isinstance(document, dict) else ""
        raise Dropped(f"it has no array of samples at {path}{keys}")
    return found


def _array(found: Any, path: str) -> Numbers:
    if isinstance(found, np.ndarray):
        return found
    items = found if isinstance(found, list) else [found]
    nested = bool(items) and isinstance(items[0], list)
    try:
        shape = list[list[float | None]] if nested else list[float | None]
        values = np.array(msgspec.convert(items, shape, strict=False), np.float64)
    except (ValueError, OverflowError, msgspec.ValidationError) as error:
        raise Dropped(f"the array at {path} is not all numbers in rows of one length") from error
    if nested and not values.size:
        raise Dropped(f"the arrays at {path} are empty")
    return values
