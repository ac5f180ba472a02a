"""`vibgate.scan`: the command of the same name, on an array."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from numbers import Real
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from agent.channel import Channel
from agent.config.condition import is_pattern
from agent.config.loader import config_of
from agent.detection.judged import Judged
from agent.errors import UsageError
from agent.machine.playback import Playback
from agent.messages.base import Message, Numbered, encode
from drivers.gravity import STUDIED_S, gravity_doubt
from drivers.source import G_PER_UNIT, HIGHEST_RATE_HZ, LOWEST_RATE_HZ, Unit

BLOCK_FRAMES = 1 << 16


@dataclass(frozen=True)
class ScanResult:
    """`kept` and `cleaned` have the shape of the samples. A tacho's column is left as it is."""

    kept: NDArray[np.bool_]
    cleaned: NDArray[np.floating[Any]]  # in the unit of the samples: hum is subtracted, and what was cut is NaN
    messages: list[dict[str, Any]]  # as `vibgate scan --json` prints them, with accelerations in g


def scan(
    samples: ArrayLike,
    rate_hz: float,
    unit: Unit | None = None,
    *,
    channels: Sequence[str] | None = None,
    **sections: Any,
) -> ScanResult:
    """Judge a recording of shape (n,) or (n, channels), in which NaN marks lost samples.

    Without a `unit`, there is no velocity and no zone. `channels` names the columns, which are otherwise `ch1`, `ch2`
    and so on. Any other keyword is a section of the config, such as `machines=[{"name": "pump", "rpm": 1480}]`.
    Raises ValueError, with the cause, for a wrong shape, rate, unit or setting.
    """
    given = _as_array(samples)
    frames = given.reshape(len(given), -1)
    if not (isinstance(rate_hz, Real) and LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ):
        raise ValueError(f"rate_hz must be a number from {LOWEST_RATE_HZ} to {HIGHEST_RATE_HZ:,}, not {rate_hz!r}")
    names = _names(channels, frames.shape[1])
    cleaner = _Cleaner(frames, names, unit)
    try:
        config = config_of(sections)
        playback = Playback(config, dict.fromkeys(names, unit), float(rate_hz), observers=[cleaner], traced=False)
    except UsageError as error:
        raise ValueError(str(error)) from None
    listed = [name for machine in config.machines for name in machine.channels or () if not is_pattern(name)]
    if missing := [*playback.missing_tachos, *(name for name in listed if name not in names)]:
        warnings.warn(f"machines: {missing[0]!r} is none of the channels, which are {', '.join(names)}", stacklevel=2)
    in_g = frames[: round(STUDIED_S * rate_hz)].astype(np.float32) * np.float32(G_PER_UNIT[unit or "g"])
    if unit and (doubt := gravity_doubt(in_g, names)):
        warnings.warn(doubt, stacklevel=2)
    messages: list[Message] = []
    for start in range(0, len(frames), BLOCK_FRAMES):
        with np.errstate(over="ignore"):  # what float32 cannot hold is no sample, and counts as lost
            block = frames[start : start + BLOCK_FRAMES].astype(np.float32)
        messages += playback.push(block)
    messages += playback.finish()
    for seq, message in zip(count(1), (each for each in messages if isinstance(each, Numbered)), strict=False):
        message.seq = seq
    cleaned = cleaner.cleaned.reshape(given.shape)
    return ScanResult(np.isfinite(cleaned), cleaned, [msgspec.json.decode(encode(each)) for each in messages])


class _Cleaner:
    """An Observer that works on a copy of the samples, so that those which are kept stay exactly as they were."""

    def __init__(self, frames: NDArray[np.floating[Any]], names: list[str], unit: str | None) -> None:
        self.cleaned, self._names, self._unit = frames.copy(), names, unit

    def on_judged(self, channel: Channel, judged: Judged) -> None:
        piece = self.cleaned[judged.start : judged.end, self._names.index(channel.name)]
        if judged.hum is not None:
            piece -= judged.hum / G_PER_UNIT[self._unit or "g"]
        piece[~judged.keep] = np.nan

    def on_message(self, channel: Channel, message: Message) -> None:
        pass


def _as_array(samples: ArrayLike) -> NDArray[np.floating[Any]]:
    try:
        array = np.asanyarray(samples)
    except ValueError as error:
        raise ValueError(f"samples must be an array of shape (n,) or (n, channels): {error}") from None
    if array.dtype.kind not in "iuf":
        raise ValueError(f"samples must be real numbers, not {array.dtype}")
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"samples must have the shape (n,) or (n, channels) and not be empty, but have {array.shape}")
    if array.ndim == 2 and array.shape[1] > array.shape[0]:
        raise ValueError(f"samples of shape {array.shape} have more channels than rows; time goes first: try samples.T")
    floats: NDArray[np.floating[Any]] = array.astype(np.promote_types(array.dtype, np.float32), copy=False)
    return np.asarray(np.ma.filled(floats, np.nan))


def _names(channels: Sequence[str] | None, columns: int) -> list[str]:
    names = [f"ch{number + 1}" for number in range(columns)] if channels is None else list(channels)
    if isinstance(channels, str) or not columns == len(names) == len({name for name in names if name}):
        raise ValueError(f"channels must list a name of its own for each of the {columns} columns, not {channels!r}")
    return names
