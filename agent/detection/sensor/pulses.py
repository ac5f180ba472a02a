"""Pulses that come again and again, and do not ring.

An impact makes a structure swing back past its zero line and die away. A pulse from a discharge, a relay or a wrong bit
has an edge as steep as the converter allows, and then stays on one side or ends as suddenly as it began. The test
leaves alone smooth pulses, which a loose part can make, and pulses that are lower than the machine's own impacts.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agent.detection.buffer import LARGEST_VALUE
from agent.detection.impulses.ring_down import spike_span
from agent.detection.spans import MAD_TO_SIGMA, Span, banks_of, quantile, runs

RINGS_FROM_HZ = 4000  # up to this rate, an impact's ringing can lie above the sensor's band, and leave one tall sample
FEWEST_PULSES, MOST_PULSES = 3, 12  # are looked at
TALL = 6.0  # times the RMS between the pulses; half of that is still part of a pulse
MOST_SPIKES_HZ = 8  # can be cut one by one
PAUSE = 12  # low samples end a pulse's body


class Pulses(NamedTuple):
    start: int  # of the first
    end: int  # of the last
    height: float
    are_spikes: bool  # so short and so few that they can be cut one by one, which keeps the data between them
    words: str


class _Pulse(NamedTuple):
    span: Span
    height: float
    is_dead: bool  # by its own shape
    is_smooth: bool = False  # it stays on one side, but has no steep edge
    echo: float = 1.0  # the power after it, in times what the machine and a filter's ripple would give


def dead_pulses(
    samples: np.ndarray, rate_hz: float, fewest: int = FEWEST_PULSES, lenient: bool = False
) -> Pulses | None:
    """The tallest pulses in some samples, if there are enough and nearly all of them do not ring.

    A `lenient` look gives a doubt and no proof. It trusts a sensor of half the rate to show ringing, and it takes
    smooth pulses too, unless they come as often as a shaft turns.
    """
    if len(samples) <= 4 * PAUSE:
        return None
    swing, some = np.where(np.abs(samples) < LARGEST_VALUE, samples, 0).astype(float), len(samples) // 1024 | 1
    swing -= quantile(swing[::some], 0.5)
    sigma = MAD_TO_SIGMA * float(quantile(np.abs(swing[::some]), 0.5)) or np.inf  # a coarse sensor's steps are none
    dead: list[_Pulse] = []
    others: list[_Pulse] = []
    for pulse in _tallest(swing, sigma, rate_hz, shows_ringing=rate_hz * (1 + lenient) > RINGS_FROM_HZ):
        is_lower = len(dead) >= fewest and pulse.height < dead[fewest - 1].height / 2
        if is_lower or len(others) == FEWEST_PULSES or len(dead) == MOST_PULSES:
            break
        (dead if pulse.is_dead or (lenient and pulse.is_smooth) else others).append(pulse)
    if len(dead) < max(fewest, FEWEST_PULSES * len(others)):
        return None
    # The echo of a single pulse says little, as the machine's own noise lies on it.
    height, echo, is_smooth = quantile(np.array([(each.height, each.echo, each.is_smooth) for each in dead]), 0.5)
    if echo > 1.5 or (is_smooth and len(dead) == MOST_PULSES):
        return None
    tall = runs(np.abs(swing) > max(height / 2, TALL * sigma))
    spikes = sum(spike_span(swing, pulse.span[0], sigma) == pulse.span for pulse in dead)
    return Pulses(
        min(min(dead).span[0], int(tall[0, 0])),
        max(max(dead).span[1], int(tall[-1, 1])),
        float(height),
        2 * spikes > len(dead) and len(tall) < MOST_SPIKES_HZ * len(samples) / rate_hz,
        f"Pulses of {height / sigma:.0f} times the machine's RMS keep coming, and they do not ring as impacts do.",
    )


def _tallest(swing: np.ndarray, sigma: float, rate_hz: float, shows_ringing: bool) -> Iterator[_Pulse]:
    sizes = np.abs(swing)
    tall = np.flatnonzero(sizes > TALL * sigma)
    while len(tall):
        top = int(tall[sizes[tall].argmax()])
        start, end = _body(sizes, top, max(float(sizes[top]) / 4, TALL * sigma / 2), round(rate_hz / 20) + 4 * PAUSE)
        if start >= 2 * PAUSE and end + 2 * PAUSE <= len(swing):
            yield _pulse(swing, start, end, sigma, shows_ringing)
        tall = tall[(tall < start - PAUSE) | (tall >= 2 * end - start + PAUSE)]


def _body(sizes: np.ndarray, top: int, level: float, reach: int) -> Span:
    first = max(top - reach, 0)
    above = np.flatnonzero(sizes[first : top + reach] > level) + first
    ends = np.flatnonzero(np.diff(above, append=np.inf) > PAUSE)
    at = int(np.searchsorted(above[ends], top))
    return int(above[np.append(0, ends + 1)[at]]), int(above[ends[at]]) + 1


def _pulse(swing: np.ndarray, start: int, end: int, sigma: float, shows_ringing: bool) -> _Pulse:
    body, length = swing[start:end], end - start
    height, area = float(np.abs(body).max()), float(body.sum())
    steps = np.abs(np.diff(swing[start - 1 : end + 1]))
    edge = float(max(steps[:2].max(), steps[-2:].max()))
    # A smooth pulse rises by 3 / length of its height in a sample at most. No filter passes a jump and then a plateau.
    is_steep = edge > max(height * max(4 / length, 0.3 if shows_ringing else 0.7), TALL * sigma / 2)
    # Fast ringing on top of a slow swing stays on one side too, but it dips and comes back.
    opening = np.sign(area) * swing[start : start + PAUSE]
    dip = (banks_of(opening) - opening).max()
    is_one_swing = abs(area) > 0.95 * np.abs(body).sum() and dip < max(height / 5, 0.75 * TALL * sigma)
    if length > 4 and is_one_swing and (is_steep or length > PAUSE):
        stays = float(swing[end : end + 2 * length].sum()) / area > -0.15
        return _Pulse((start, end), height, stays and is_steep, stays and not is_steep)
    # Ringing goes on to the other side, lower each time. A wrong word or a pair of pulses ends from its full height.
    swings = len(runs(body > height / 3)) + len(runs(body < -height / 3))
    ends_at_once = swings == 1 or (swings <= 3 and abs(float(body[-1])) > 0.7 * height)
    # The ringing of a low impact is lost in the noise, and its first swing is left standing alone.
    is_clear = height > (TALL if swings == 1 and length > 2 else 1.5 * TALL) * sigma
    before, after = (float(np.mean(swing[at : at + 2 * PAUSE] ** 2)) for at in (start - 2 * PAUSE, end))
    echo = after / min(max(before, sigma**2), sigma**2 + (height / 20) ** 2)
    return _Pulse((start, end), height, shows_ringing and ends_at_once and is_clear and edge > height / 2, echo=echo)
