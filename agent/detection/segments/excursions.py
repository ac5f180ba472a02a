"""Short faults on slow sensors, found among the samples themselves.

At 200 Hz, a fault of a quarter of a second fills three frames, which are too few for the scorers and the classifier.
So this looks for a span in which the signal steps away and back: to a floor, to a burst, or to another zero line. The
span is the best run of a likelihood ratio's cumulative sum, as in the CUSUM test. It counts only if it lies well beyond
all else in the last seconds. So a machine whose level keeps jumping hides such faults, and so does a second fault.
"""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from agent.detection.buffer import SignalBuffer
from agent.detection.segments.profile import FLOOR, IMPACTS
from agent.detection.spans import Span, moving_mean, quantile

SLOW_HZ = 1000
LONGEST_S = 2.0
SIDE = 32  # samples: the shortest span, and the usual signal that is wanted on each side of it
LOG_ODDS = 6.0  # a run with less is not looked at
BEYOND = 1.5  # times the furthest that the rest of the signal goes


class Excursion(NamedTuple):
    cause: Literal["no_machine", "burst", "bias"]
    start: int
    end: int
    size: float  # its RMS, or the height of a bias, in times the usual RMS


def find_excursion(buffer: SignalBuffer, earliest: int, sensitivity: float) -> Excursion | None:
    """One that reaches past the sample `earliest`. It begins there at the soonest."""
    if buffer.rate_hz > SLOW_HZ:
        return None
    first, last = buffer.clamp(0, buffer.end)
    samples, places = buffer.kept(first, last), np.flatnonzero(~buffer.cut[first:last]) + first
    new, longest = int(np.searchsorted(places, earliest)), max(LONGEST_S * buffer.rate_hz, 3 * SIDE)
    if len(samples) < max(8 * SIDE, new + SIDE):
        return None
    for found, beyond in _candidates(samples, max(new - SIDE, SIDE)):
        if beyond > 1 + (BEYOND - 1) / sensitivity and new + SIDE // 2 < found.end <= found.start + longest:
            return found._replace(start=max(int(places[found.start]), earliest), end=int(places[found.end - 1]) + 1)
    return None


def _candidates(samples: np.ndarray, first: int) -> Iterator[tuple[Excursion, float]]:
    """The candidates from `first` on, each with how many times as far it goes as the rest."""
    swing = samples - quantile(samples, 0.5)
    heights, moves = np.abs(swing), np.abs(np.diff(samples, prepend=samples[0]))
    height, move = _typical(heights), _typical(moves)
    if not (height and move):
        return
    for sign in (1, -1):
        span, log_odds = _best_run(np.minimum(sign / height * swing[first:], 4) - 1.2, first)
        if log_odds > 2 * LOG_ODDS:
            yield from _bias(sign * swing, span)
    # The moves do not feel a zero line that wanders, and the heights feel a slow wave that is added.
    for sizes, ratio in ((moves / move, FLOOR), (moves / move, 2), (heights / height, 2)):
        span, log_odds = _best_run(_log_odds(sizes[first:], ratio), first)
        if log_odds > LOG_ODDS:
            start, ratio = span[0] - SIDE, max(float(sizes[slice(*span)].mean()), FLOOR / 4)
            yield from _level(swing, moves, _best_run(_log_odds(sizes[start : span[1] + SIDE], ratio), start)[0])


def _typical(sizes: np.ndarray) -> float:
    return float(quantile(sizes[len(sizes) % SIDE :].reshape(-1, SIDE).mean(axis=1), 0.5))


def _log_odds(sizes: np.ndarray, ratio: float) -> np.ndarray:
    """Of normal samples whose mean size is `ratio` rather than 1. No single impact counts for much."""
    return (sizes * sizes * ((1 - ratio**-2) / math.pi) - math.log(ratio)).clip(-4, 3)


def _best_run(gains: np.ndarray, offset: int) -> tuple[Span, float]:
    sums = np.concatenate([[0], np.cumsum(gains)])
    above = sums - np.minimum.accumulate(sums)
    end = int(above.argmax())
    return (offset + int(sums[: end + 1].argmin()), offset + end), float(above[end])


def _fits(span: Span, count: int) -> bool:
    return SIDE <= span[0] <= span[1] - SIDE and span[1] + SIDE <= count


def _without(values: np.ndarray, span: Span) -> np.ndarray:
    """Nor do the samples next to the span belong to the rest, as an edge is not known to the sample."""
    return np.concatenate([values[: span[0] - SIDE // 8], values[span[1] + SIDE // 8 :]])


def _bias(swing: np.ndarray, span: Span) -> Iterator[tuple[Excursion, float]]:
    """A zero line that rises, and comes back to where it was."""
    if span[1] + SIDE > len(swing):
        return
    sides = (swing[max(span[0] - 2 * SIDE, 0) : span[0]], swing[span[1] : span[1] + 2 * SIDE])
    before, after = (float(quantile(side, 0.5)) for side in sides)
    sigma, first = float(_without(swing, span).std()), span[0] - SIDE
    raised = swing - min(before, after)  # a bias that dies away still lifts the side after it
    height = float(moving_mean(raised[first : span[1]], SIDE // 2).max())
    # An edge lies where the bias is lost in the vibration. If it is a jump, it lies at half the height.
    (start, end), (rise, fall) = (_best_run(raised[first:] - border, first)[0] for border in (sigma / 2, height / 2))
    start = rise if raised[:rise][-4:].sum() < height else start  # four samples, each under a quarter of the height
    span = start, end = start, fall if raised[fall : fall + 4].sum() < height else end
    is_back = abs(before - after) < height / 2
    if _fits(span, len(swing)) and height > BEYOND * sigma and is_back and np.mean(raised[start:end] < -sigma) < 0.1:
        wander = float(np.ptp(moving_mean(_without(swing, span), SIDE)))
        yield Excursion("bias", start, end, height / sigma), height / (wander or sigma)


def _level(swing: np.ndarray, moves: np.ndarray, span: Span) -> Iterator[tuple[Excursion, float]]:
    """A level that falls or rises at once, holds, and comes back at once."""
    if not _fits(span, len(swing)):
        return
    (start, end), length = span, min(span[1] - span[0], 2 * SIDE)
    inside, rest = swing[start:end] - swing[start:end].mean(), _without(swing, span)
    parts = [float(part.std()) for part in np.array_split(inside, min(len(inside) // (SIDE // 2), 6))]
    if not 0 < max(parts) < 2 * min(parts) or len(rest) < 4 * SIDE:
        return
    move, sigma = float(moves[start + 1 : end].mean()), float(inside.std())
    usual_moves = moving_mean(_without(moves, span), length)
    usual_power = moving_mean(rest * rest, length) - moving_mean(rest, length) ** 2
    usual_move, size = float(quantile(usual_moves, 0.5)), sigma / math.sqrt(quantile(usual_power, 0.5) or sigma**2)
    beside = float(moves[start - SIDE // 2 : start].mean()), float(moves[end + 1 : end + SIDE // 2].mean())
    if move < BEYOND * FLOOR * min(*beside, usual_move):
        yield Excursion("no_machine", start, end, size), float(usual_moves.min()) / move / 1.2
    elif max(beside) < max(move / 2, BEYOND * usual_move) and np.mean(inside**4) < IMPACTS * sigma**4:
        louder = max(move / (usual_moves.max() or move), sigma / math.sqrt(max(usual_power.max(), 0) or sigma**2))
        yield (
            Excursion("burst", start, end, size),
            float(louder) / (1 + SIDE / 4 / (end - start)),
        )  # a short one swells by chance
