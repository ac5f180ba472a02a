"""A first reference, from frames that have only each other to be judged by."""

import numpy as np

from agent.config.detection import DetectionSettings
from agent.detection.features import KURTOSIS, MEAN, POWER
from agent.detection.segments.asw import find_windows
from agent.detection.segments.profile import Profile
from agent.detection.segments.reference import FEWEST_FRAMES, RecentReference, least_spread
from agent.detection.spans import moving_mean, quantile, runs

CORE_SHARE = 0.6
ALIKE = 2.0  # mean square distance, in spreads
SLOW = 1.5  # times the variation within frames
RECURRING = 5  # what strays this often is the machine's way


def first_reference(rows: np.ndarray, settings: DetectionSettings) -> RecentReference:
    """Learn from the majority, then take back in whatever does not stand out from it."""
    if len(rows) < FEWEST_FRAMES * 1.5:
        return RecentReference(rows, settings)
    swings = _swings(rows)
    rows = rows if swings else _alive(rows)
    core = RecentReference(
        rows[_core(rows, len(rows) // 14 * 2 + 1 if swings else 9 if len(rows) >= 200 else 5)], settings
    )
    frames, single = core.describe(rows), core.spaces[0]
    windows = find_windows(frames, core.spaces, 1.0)
    weights = [len(w) * np.sum(single.standardise(frames[w.start : w.end].mean(axis=0)) ** 2) for w in windows]
    usual = 3 * sorted(weights)[-RECURRING] if len(weights) >= RECURRING else 0
    clean = np.ones(len(rows), bool)
    for window, weight in zip(windows, weights, strict=True):
        if weight > usual or (not swings and Profile.of(rows[window.start : window.end]).is_floor_beside(core.profile)):
            clean[max(window.start - 1, 0) : window.end + 1] = False
    return RecentReference(rows[clean], settings) if clean.sum() >= max(FEWEST_FRAMES, 0.25 * len(rows)) else core


def _swings(rows: np.ndarray) -> bool:
    """Whether a wave slower than the frames runs all the way through. Its crests would pass for a floor."""
    least_swing = min(part.std() for part in np.array_split(rows[:, MEAN], 3))
    return bool(least_swing > SLOW * np.exp(quantile(rows[:, POWER], 0.75) / 2))


def _alive(rows: np.ndarray) -> np.ndarray:
    """Leave out a floor that keeps interrupting a steady signal, or follows it, even if the floor is the majority."""
    power = rows[:, POWER]
    dead = power < quantile(power, 0.85) - 3
    alive = ~(dead | np.roll(dead, 1) | np.roll(dead, -1))
    if not dead.any() or alive.sum() < FEWEST_FRAMES:
        return rows
    in_many_pieces = np.diff(runs(alive)).max() < 2 * alive.sum() / RECURRING
    if not (alive[1:4].all() or in_many_pieces):
        return rows
    uneven = quantile(power[alive], 0.9) - quantile(power[alive], 0.1) > 2
    impacts = np.expm1(quantile(rows[alive, KURTOSIS], 0.5)) > 4
    if uneven or impacts or not Profile.of(rows[dead]).is_floor_beside(Profile.of(rows[alive])):
        return rows
    return rows[alive]


def _core(rows: np.ndarray, length: int) -> np.ndarray:
    """The frames whose surroundings are like the opening's, if those are half or come back. Else, like the median."""
    frames = rows[:, MEAN:].copy()
    frames[:, 0] /= np.exp(quantile(rows[:, POWER], 0.5) / 2)
    windows = moving_mean(np.pad(frames, ((length // 2,) * 2, (0, 0)), "reflect"), length)
    # Steps between neighbours cap the spread, so that two states do not pass for one wide one.
    steps = quantile(np.abs(windows[length:] - windows[:-length]), 0.5)
    wide = 1.48 * quantile(np.abs(windows - quantile(windows, 0.5)), 0.5)
    spread = np.hypot(np.clip(wide, steps, 2.5 * steps), least_spread(rows.shape[1]))

    def distance_from(some: np.ndarray) -> np.ndarray:
        return (((windows - quantile(some, 0.5)) / spread) ** 2).mean(axis=1)

    opening = distance_from(windows[: len(rows) // 8]) < ALIKE
    comes_back = opening[-len(rows) // 20 :].mean() > 0.5
    if opening.sum() >= FEWEST_FRAMES and (0.25 if comes_back else 0.45) < opening.mean() < CORE_SHARE + 0.1:
        return opening
    distance = distance_from(windows)
    return distance <= max(quantile(distance, max(CORE_SHARE, FEWEST_FRAMES / len(rows))), 0.6 * ALIKE)
