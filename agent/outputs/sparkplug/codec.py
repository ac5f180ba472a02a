"""The part of Sparkplug B's protobuf payload that this node writes and reads.

The Sparkplug libraries pin a paho that is too old, and protobuf's runtime is large for two message types.
"""

import struct
from collections.abc import Iterable, Iterator
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from agent.outputs.tags import Value

REBIRTH = "Node Control/Rebirth"
VARINT, FIXED64, SIZED, FIXED32 = 0, 1, 2, 5  # protobuf's wire types
HISTORICAL = bytes([5 << 3 | VARINT, True])  # to append to an encoded metric


class DataType(IntEnum):
    INT32 = 3
    INT64 = 4
    DOUBLE = 10
    BOOLEAN = 11
    STRING = 12
    DATETIME = 13


class Quality(IntEnum):
    BAD = 0
    GOOD = 192
    STALE = 500


class Metric(NamedTuple):
    name: str
    datatype: DataType
    value: Value
    time_ms: int
    quality: Quality | None = None


def encode_payload(metrics: Iterable[bytes], time_ms: int, seq: int | None) -> bytes:
    body = b"".join(_sized(2, metric) for metric in metrics)
    return _number(1, time_ms) + body + (b"" if seq is None else _number(3, seq))


def payload_bytes(metrics: Iterable[bytes]) -> int:
    """The most that a payload of these metrics takes, also if they are marked as historical."""
    return 12 + sum(4 + len(metric) + len(HISTORICAL) for metric in metrics)


def encode_metric(metric: Metric) -> bytes:
    """Always with its type. The specification advises against that in data, but Eclipse Tahu's decoder needs it."""
    head = _description(metric.name, metric.datatype, metric.quality)
    return head + _timestamp(metric.time_ms) + _value(metric.datatype, metric.value)


def set_to_true(payload: bytes) -> list[str]:
    """The metrics that a command sets to true, with or without a datatype. Raises ValueError for what is no payload."""
    metrics = (dict(_fields(value)) for field, value in _fields(payload) if field == 2 and isinstance(value, bytes))
    names = (metric.get(1) for metric in metrics if metric.get(14) == 1)
    return list(dict.fromkeys(name.decode(errors="replace") for name in names if isinstance(name, bytes)))


@lru_cache(maxsize=256)
def _description(name: str, datatype: DataType, quality: Quality | None) -> bytes:
    head = _sized(1, name.encode()) + _number(4, datatype)
    if quality is None:
        return head
    return head + _sized(9, _sized(1, b"Quality") + _sized(2, _number(1, DataType.INT32) + _number(3, quality)))


@lru_cache(maxsize=1)  # the metrics of an update mostly share it
def _timestamp(time_ms: int) -> bytes:
    return _number(3, time_ms)


def _value(datatype: DataType, value: Value) -> bytes:
    if value is None:
        return _number(7, True)
    match datatype:
        case DataType.INT32:
            return _number(10, int(value) % (1 << 32))
        case DataType.INT64 | DataType.DATETIME:
            return _number(11, int(value))
        case DataType.DOUBLE:
            return _varint(13 << 3 | FIXED64) + struct.pack("<d", value)
        case DataType.BOOLEAN:
            return _number(14, bool(value))
        case DataType.STRING:
            return _sized(15, str(value).encode())


def _number(field: int, number: int) -> bytes:
    return _varint(field << 3 | VARINT) + _varint(number % (1 << 64))


def _sized(field: int, content: bytes) -> bytes:
    return _varint(field << 3 | SIZED) + _varint(len(content)) + content


def _varint(number: int) -> bytes:
    if number <= 0x7F:
        return number.to_bytes()
    encoded = bytearray()
    while number > 0x7F:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*encoded, number])


def _fields(data: bytes) -> Iterator[tuple[int, int | bytes]]:
    at = 0
    while at < len(data):
        tag, at = _read_varint(data, at)
        field, wire = divmod(tag, 8)
        if wire == VARINT:
            number, at = _read_varint(data, at)
            yield field, number
            continue
        if wire == SIZED:
            size, at = _read_varint(data, at)
        elif wire in (FIXED64, FIXED32):
            size = 8 if wire == FIXED64 else 4
        else:
            raise ValueError("it is not protobuf")
        if at + size > len(data):
            raise ValueError("it is cut short")
        yield field, data[at : at + size]
        at += size


def _read_varint(data: bytes, at: int) -> tuple[int, int]:
    number = 0
    for index, byte in enumerate(data[at : at + 10]):
        number |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return number, at + index + 1
    raise ValueError("it is cut short")
