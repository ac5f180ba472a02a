"""The messages heard on a topic, and the sample rate that their arrival and their time stamps give."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.mqtt.payload import json_paths
from drivers.mqtt.payload.facts import epoch_seconds
from drivers.rates import usual_rate
from drivers.source import HIGHEST_RATE_HZ, LOWEST_RATE_HZ

Keys = dict[str, Any]  # of a source
Numbers = NDArray[np.float64]

_TICK_S = 1.1e-3  # stamps are often rounded to milliseconds


class HeardMessage(NamedTuple):
    moment: float
    topic: str
    content: bytes


def messages_per_s(messages: Sequence[HeardMessage]) -> float | None:
    moments = np.array([message.moment for message in messages])
    if len(moments) < 3 or moments[-1] - moments[0] < 0.5:
        return None
    return float(1 / np.polyfit(np.arange(len(moments)), moments - moments[0], 1)[0])


def rounded_pace(rate_hz: float) -> float:
    """The arrival of a few seconds' messages gives a rate only roughly, so a usual one nearby is more likely."""
    return usual_rate(rate_hz, 0.06) or round(rate_hz)


def only_rises(values: Numbers) -> bool:
    """As a time or a count does. Vibration goes down as often as up."""
    steps = np.diff(values)
    return int(np.count_nonzero(steps > 0)) > 2 + 20 * int(np.count_nonzero(steps < 0))


def as_stamps(found: Any) -> Numbers:
    """One stamp or many, as numbers. Those that tell the date become epoch seconds."""
    values = found if isinstance(found, list | np.ndarray) else [found]
    return np.array([epoch_seconds(value) or json_paths.number(value) for value in values[:4096]], np.float64)


def rate_by_stamps(stamped: Sequence[tuple[float, Numbers]], frames: int) -> float | None:
    """From each message's arrival and its stamps or counts: one for the message, or one for each sample.

    Unlike the pace of arrival, this holds where messages are lost. The stamps' unit is found from their arrival.
    """
    if not stamped or not all(len(stamps) and np.isfinite(stamps).all() for _, stamps in stamped):
        return None
    moments, firsts = np.array([(moment, stamps[0]) for moment, stamps in stamped]).T
    seconds, tick_s = 1.0, _TICK_S
    if only_rises(firsts) and not epoch_seconds(firsts[0]):
        if (seconds := np.polyfit(firsts - firsts[0], moments - moments[0], 1)[0]) <= 0:
            return None
        unit = 1000.0 ** round(math.log(seconds, 1000))
        seconds, tick_s = (unit, _TICK_S) if abs(seconds / unit - 1) < 0.05 else (seconds, 0.0)
    within_s = _even_step(np.concatenate([np.diff(stamps) for _, stamps in stamped]) * seconds, tick_s)
    between_s = _even_step(np.diff(firsts) * seconds, tick_s) / frames
    period_s = between_s if between_s and between_s < 1.5 * (within_s or math.inf) else within_s  # or it pauses
    if not period_s or not 0.9 * LOWEST_RATE_HZ < 1 / period_s < 1.1 * HIGHEST_RATE_HZ:
        return None
    return (usual_rate(1 / period_s, 0.005) or round(1 / period_s)) if tick_s else rounded_pace(1 / period_s)


def _even_step(steps_s: Numbers, tick_s: float) -> float:
    """The mean of the steps that lost nothing, if most are alike. Otherwise 0."""
    if len(steps_s) < 3:
        return 0.0
    usual_s = float(np.median(steps_s))
    alike = steps_s[np.abs(steps_s - usual_s) <= 0.1 * usual_s + tick_s]
    is_bunched = len(alike) < len(steps_s) and usual_s < tick_s / 2
    return max(0.0, float(alike.mean())) if len(alike) > 0.6 * len(steps_s) and not is_bunched else 0.0
