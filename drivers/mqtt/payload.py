"""From the bytes of one MQTT message to samples and what the sender says about them."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from drivers.mqtt import json_payload
from drivers.mqtt.drops import Dropped
from drivers.mqtt.json_payload import JsonPath, find, shown
from drivers.settings import Settings
from drivers.source import HIGHEST_RATE_HZ, LOWEST_RATE_HZ

BINARY_TYPES: dict[str, np.dtype[Any]] = {"f32le": np.dtype("<f4"), "i16le": np.dtype("<i2")}
_EPOCH_RANGE_S = (1e9, 5e9)  # 2001 to 2128: a smaller number is an uptime, or a clock that was never set


class JsonPaths(Settings, frozen=True):
    """Where a JSON payload keeps each thing."""

    samples: JsonPath | list[JsonPath] = "samples"  # one path for all channels, or one each
    seq: JsonPath = "seq"
    rate: JsonPath | None = None  # Hz
    interval: JsonPath | None = None  # seconds per sample
    time: JsonPath | None = None  # of the first sample
    scale: JsonPath | None = None  # a factor on top of each channel's own

    def __post_init__(self) -> None:
        if self.rate and self.interval:
            raise ValueError("give `rate` or `interval`, not both")


class RecordLayout(Settings, frozen=True):
    """Binary records that hold more than one sample of each channel, such as a time or a temperature."""

    bytes: Annotated[int, msgspec.Meta(ge=1, le=65_536)]
    offset: Annotated[int, msgspec.Meta(ge=0)] = 0  # of the first channel; the others follow it


@dataclass(frozen=True)
class Payload:
    values: NDArray[Any]  # (frames, channels), as sent
    seq: int | None = None
    rate_hz: float | None = None
    time: float | None = None
    scale: float = 1.0


def decode_binary(payload: bytes, dtype: np.dtype[Any], channels: int, record: RecordLayout | None) -> Payload:
    size, offset = (record.bytes, record.offset) if record else (channels * dtype.itemsize, 0)
    if not payload or len(payload) % size:
        raise Dropped(f"its {len(payload)} bytes are not a whole number of {size}-byte records")
    if payload.startswith(b'{"') and payload.rstrip().endswith(b"}") and payload.isascii():
        raise Dropped("it is JSON, not binary samples; check `format`")
    return Payload(np.ndarray((len(payload) // size, channels), dtype, payload, offset, (size, dtype.itemsize)))


def decode_json(payload: bytes, paths: JsonPaths, channels: int, match: Mapping[str, str]) -> Payload:
    document = json_payload.parse(payload)
    for path, wanted in match.items():
        found = find(document, path)
        if wanted != (str(found).lower() if isinstance(found, bool) else str(found)):
            raise Dropped(f"its {path} is {shown(found)}, not {wanted!r}", "unmatched")
    scale = _number(document, paths.scale)
    if paths.scale and not scale:
        raise Dropped(f"it has no scale at {paths.scale}")
    return Payload(
        _samples(document, paths.samples, channels),
        _seq(document, paths.seq),
        _rate(document, paths),
        _epoch_seconds(find(document, paths.time)) if paths.time else None,
        scale or 1.0,
    )


def _samples(document: Any, paths: str | list[str], channels: int) -> NDArray[np.float64]:
    if isinstance(paths, list):
        columns = [_array(document, path) for path in paths]
        if any(column.shape != (len(columns[0]),) for column in columns):
            raise Dropped(f"the arrays at {', '.join(paths)} are not flat and of one length")
        return np.column_stack(columns)
    values = _array(document, paths)
    if values.ndim == 1 and len(values) % channels == 0:
        return values.reshape(-1, channels)
    if values.ndim == 2 and values.shape[1] == channels:
        return values
    if values.ndim == 2 and len(values) == channels > 1:
        return values.T
    raise Dropped(f"the {' × '.join(map(str, values.shape))} values at {paths} do not fit {channels} channel(s)")


def _array(document: Any, path: str) -> NDArray[np.float64]:
    found = find(document, path)
    if not isinstance(found, list) or not found or ("*" in path and found.count(None) == len(found)):
        keys = f"; its keys are {shown(list(document))}" if isinstance(document, dict) else ""
        raise Dropped(f"it has no array of samples at {path}{keys}")
    shape = list[list[float | None]] if isinstance(found[0], list) else list[float | None]
    try:
        values = np.array(msgspec.convert(found, shape, strict=False), np.float64)
    except (ValueError, OverflowError, msgspec.ValidationError) as error:
        raise Dropped(f"the array at {path} is not all numbers in rows of one length") from error
    if not values.size:
        raise Dropped(f"the arrays at {path} are empty")
    return values


def _number(document: Any, path: str | None) -> float | None:
    found = find(document, path) if path else None
    number = json_payload.number(found)
    if found is not None and (number is None or isinstance(found, bool)):
        raise Dropped(f"its {path} is {shown(found)}, not a number")
    return number


def _seq(document: Any, path: str) -> int | None:
    found = find(document, path)
    try:
        return msgspec.convert(found, int | None, strict=False)
    except (ValueError, msgspec.ValidationError) as error:
        raise Dropped(f"its {path} is {shown(found)}, not a whole number") from error


def _rate(document: Any, paths: JsonPaths) -> float | None:
    rate_hz = _number(document, paths.rate)
    if (interval_s := _number(document, paths.interval)) is not None:
        rate_hz = round(1 / interval_s, 3) if interval_s else 0.0
    if rate_hz is not None and not LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ:
        raise Dropped(f"its rate of {rate_hz:g} Hz is outside {LOWEST_RATE_HZ} to {HIGHEST_RATE_HZ} Hz")
    return rate_hz


def _epoch_seconds(found: Any) -> float | None:
    """From ISO 8601, or from seconds, milli-, micro- or nanoseconds since 1970. Anything else is no time."""
    if (number := json_payload.number(found)) is not None:
        candidates = [number / per_second for per_second in (1, 1e3, 1e6, 1e9)]
    else:
        try:
            moment = datetime.fromisoformat(found)
        except (TypeError, ValueError):
            return None
        candidates = [moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()]
    return next((seconds for seconds in candidates if _EPOCH_RANGE_S[0] <= seconds <= _EPOCH_RANGE_S[1]), None)
