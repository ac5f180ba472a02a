"""Guesses the layout of binary payloads: the one that describes them in the fewest bits (minimum description length).

Vibration uses a small part of a number's range, so the right type, byte order and arrangement make it cheap to
describe, and a wrong one turns it into noise. Channels that look alike cannot be told from one, and a signal that
fills its range is not recognised.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from drivers.counts import find_wrap
from drivers.mqtt.payload.binary import Bytes, NumberFormat, NumberType
from drivers.mqtt.payload.facts import epoch_seconds

SAMPLE_FORMATS = [name for name in get_args(NumberFormat) if name[1:] not in ("8le", "8be") and name[:3] != "f16"]
HEADER_SIZES = (*range(16), *range(16, 65, 2))
CHANNEL_COUNTS = (1, 2, 3, 4, 6, 8)
LEAST_SAVED_BITS = 0.8  # of each channel's samples, against noise that fills their range
_STUDIED_VALUES = 4096
_MANTISSA_BITS = {2: 10, 4: 23, 8: 52}
_LATEST_TIME = 2.5e9  # 2049: two smaller numbers side by side can look like a later time
_SANE_FLOATS = (1e-9, 1e8)


class BinaryLayout(NamedTuple):
    bits_per_byte: float
    format: str
    header_bytes: int
    channels: int
    planar: bool


def likely_layouts(payloads: Sequence[bytes]) -> list[BinaryLayout]:
    """The plausible ones, best first. Only the payloads of the most common size are studied."""
    sizes = [len(payload) for payload in payloads]
    size, common_divisor = max(set(sizes), key=sizes.count), math.gcd(*(other - sizes[0] for other in sizes))
    alike = [payload for payload in payloads if len(payload) == size][: max(4, 8 * _STUDIED_VALUES // max(size, 1))]
    data = np.frombuffer(b"".join(alike), np.uint8).reshape(len(alike), size)
    header_bits = np.cumsum([0, *_header_bits(data[:, : min(size, 256)])])
    layouts = []
    for header in (header for header in HEADER_SIZES if header < size):
        for name in SAMPLE_FORMATS:
            number = NumberType.named(name)
            if (size - header) % number.size:
                continue
            values = number.read(data[:, header:].reshape(len(data), -1, number.size))
            for channels, planar, bits in _arrangements(values, number):
                if common_divisor % (channels * number.size) == 0:
                    cost = (header_bits[header] + bits * values.shape[1]) / size
                    simplicity = 0.01 * (channels + planar) + 0.005 * (number.kind == "u") + 0.1 * (number.kind != "f")
                    layouts.append(BinaryLayout(cost + simplicity, name, header, channels, planar))
    return sorted(layouts)


def bits_per_sample(frames: NDArray[Any], number: NumberType) -> float | None:
    """What it takes to describe (frames, channels), or None if a channel is no plausible signal."""
    with np.errstate(all="ignore"):
        values = frames.astype(np.float64)
        spread = np.minimum(values.std(axis=0), np.sqrt(np.mean(np.diff(values, axis=0) ** 2, axis=0)))
        if number.kind != "f":
            bits = np.log2(1 + 4.13 * spread)  # a normal distribution's entropy
            return float(bits.mean()) if bits.max() < 8 * number.size - LEAST_SAVED_BITS else None
        sizes = np.abs(values)
        sane = (sizes == 0) | ((sizes > _SANE_FLOATS[0]) & (sizes < _SANE_FLOATS[1]))
        if sane.mean(axis=0).min() < 0.98 or not np.isfinite(spread).all():
            return None
        steps = np.exp2(np.floor(np.log2(np.where(sizes > 0, sizes, spread + 1e-30))) - _MANTISSA_BITS[number.size])
        bits = np.log2(1 + 4.13 * spread / steps).mean(axis=0)
        return float(bits.mean()) if bits.max() < 8 * number.size - LEAST_SAVED_BITS else None


def header_fields(payloads: Sequence[bytes], header_bytes: int, frames: int, rate_hz: float | None) -> dict[str, Any]:
    """The count, time and rate in a header, where they can be recognised, as the `header` setting."""
    data = np.array([list(payload[:header_bytes]) for payload in payloads[:64]], np.uint8)
    fields: dict[str, Any] = {}
    taken: set[int] = set()
    for name in ("u64le", "u64be", "f64le", "f64be", "u32le", "u32be", "f32le", "f32be", "u16le", "u16be", "u8"):
        number = NumberType.named(name)
        for offset in range(0, header_bytes - number.size + 1, min(number.size, 2)):
            place = range(offset, offset + number.size)
            with np.errstate(all="ignore"):
                column = number.read(np.ascontiguousarray(data[:, offset : place.stop])).astype(np.float64)
                fact = None if taken & set(place) else _meaning(column, number, frames, rate_hz)
            if fact and fact not in fields:
                fields[fact] = {"offset": offset, "format": name}
                taken |= set(place)
    return fields


def _meaning(column: NDArray[np.float64], number: NumberType, frames: int, rate_hz: float | None) -> str | None:
    if len(column) < 3 or not np.isfinite(column).all():
        return None
    if number.kind == "u" and number.size <= 4 and column.max() < 1 << 24:
        step = np.median(np.diff(column))
        if step in (1, frames) and np.mean(np.diff(column) == step) > 0.8:
            return "seq" if step == 1 else "first"
    if number.size >= 4 and all(times := [epoch_seconds(each) for each in column.tolist()]) and rate_hz:
        lasted_s = (times[-1] or 0) - (times[0] or 0)
        keeps_pace = math.isclose(lasted_s, (len(times) - 1) * frames / rate_hz, rel_tol=0.3)
        return "time" if keeps_pace and (times[0] or 0) < _LATEST_TIME else None
    return "rate" if rate_hz and np.all(np.abs(column / rate_hz - 1) < 0.1) else None


def _arrangements(values: NDArray[Any], number: NumberType) -> Iterator[tuple[int, bool, float]]:
    messages, count = values.shape
    for channels in (channels for channels in CHANNEL_COUNTS if count % channels == 0):
        for planar in (False, True) if 1 < channels < count else (False,):
            frames = values.reshape(messages, channels, -1).swapaxes(1, 2) if planar else values
            frames = frames.reshape(messages, -1, channels)
            # Both ends of each message: a header lies at one, and the last of planar channels at the other.
            half = max(1, _STUDIED_VALUES // (2 * messages * channels))
            if frames.shape[1] > 2 * half:
                frames = np.concatenate([frames[:, :half], frames[:, -half:]], axis=1)
            frames = frames.reshape(-1, channels)
            if number.kind == "i" and frames.min() >= 0:  # the sign may be in a lower bit
                frames = np.column_stack([wrap.undo(each) if (wrap := find_wrap(each)) else each for each in frames.T])
            if len(frames) >= 16 and (bits := bits_per_sample(frames, number)) is not None:
                yield channels, planar, bits


def _header_bits(data: Bytes) -> NDArray[np.float64]:
    """A byte that stands still or counts is cheap as part of a header."""
    steps = np.sort(np.diff(data, axis=0), axis=0)
    if len(steps) < 2:
        return np.full(data.shape[1], 10.0)
    foreseen = np.mean(steps == steps[len(steps) // 2], axis=0) > 0.8
    return np.where(foreseen, 3.0, 10.0) if foreseen.mean() < 0.9 else np.full(data.shape[1], 10.0)
