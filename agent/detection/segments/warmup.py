"""A first reference, from frames that have only each other to be judged by."""

import math

import numpy as np

from agent.config.detection import DetectionSettings
from agent.detection.features import MEAN, POWER
from agent.detection.segments.asw import find_windows
from agent.detection.segments.profile import Profile, breaks_in
from agent.detection.segments.reference import FEWEST_FRAMES, RecentReference, least_spread
from agent.detection.spans import MAD_TO_SIGMA, moving_mean, quantile, runs

CORE_SHARE = 0.6  # of the frames are taken to be good
LEAST_SHARE = 0.25  # with fewer good frames than this, the signal has no usual state to speak of
NEAR = 2.0  # mean square distance, in spreads
WIDEST_SPREAD = 2.5  # times the steps between neighbours, so that two states do not pass for one wide one
SLOW = 1.5  # times the variation within frames
PARTS = 8  # the opening and the ending are each one of so many
SMOOTHED_SHARE, SMOOTHED_FOR_WAVES = 1 / 32, 1 / 7  # of the frames are averaged before they are compared
STEADY = 2.0  # the log power of a steady machine's frames lies within this span


def first_reference(rows: np.ndarray, settings: DetectionSettings) -> RecentReference:
    """Learn from the majority, then take back in whatever does not stand out from it."""
    if len(rows) * CORE_SHARE < FEWEST_FRAMES:
        return RecentReference(rows, settings)
    swings = _swings(rows)
    rows = rows if swings else _without_breaks(rows)
    smoothed = max(int(len(rows) * (SMOOTHED_FOR_WAVES if swings else SMOOTHED_SHARE) / 2), 2) * 2 + 1
    in_core = _core(rows, smoothed)
    core = RecentReference(rows[in_core], settings)
    windows = find_windows(core.describe(rows), core.spaces, 1.0)
    clean = np.ones(len(rows), bool)
    for window in windows:
        clean[max(window.start - 1, 0) : window.end + 1] = False
    is_all = not windows and in_core.mean() > 1 - 1 / PARTS
    if is_all or clean.sum() < max(FEWEST_FRAMES, LEAST_SHARE * len(rows)):
        return core
    return RecentReference(rows[clean], settings)


def _swings(rows: np.ndarray) -> bool:
    """Whether a wave slower than the frames runs all the way through. Its crests would pass for a floor."""
    least_swing = min(part.std(dtype=float) for part in np.array_split(rows[:, MEAN], 3))
    return bool(least_swing > SLOW * math.exp(quantile(rows[:, POWER], 1 - LEAST_SHARE) / 2))


def _without_breaks(rows: np.ndarray) -> np.ndarray:
    """Leave out a floor that keeps interrupting a steady signal, or follows it, even if the floor is the majority."""
    dead = breaks_in(rows)
    alive = ~(dead | np.roll(dead, 1) | np.roll(dead, -1))
    if not dead.any() or alive.sum() < FEWEST_FRAMES:
        return rows
    in_many_pieces = np.diff(runs(alive)).max() < (1 - CORE_SHARE) * alive.sum()
    power, machine = rows[alive, POWER], Profile.of(rows[alive])
    steady = quantile(power, 1 - 1 / PARTS) - quantile(power, 1 / PARTS) < STEADY and not machine.holds_impacts
    return (
        rows[alive]
        if (alive[1] or in_many_pieces) and steady and Profile.of(rows[dead]).is_floor_beside(machine)
        else rows
    )


def _core(rows: np.ndarray, length: int) -> np.ndarray:
    """The frames whose surroundings are like the opening's, if those are half or come back. Else, like the median."""
    frames = rows[:, MEAN:].astype(float)
    frames[:, 0] /= math.exp(quantile(rows[:, POWER], 0.5) / 2)
    windows = moving_mean(np.pad(frames, ((length // 2,) * 2, (0, 0)), "reflect"), length)
    steps = quantile(np.abs(windows[length:] - windows[:-length]), 0.5)
    wide = MAD_TO_SIGMA * quantile(np.abs(windows - quantile(windows, 0.5)), 0.5)
    spread = np.hypot(np.clip(wide, steps, WIDEST_SPREAD * steps), least_spread(rows.shape[1]))

    def distance_from(some: np.ndarray) -> np.ndarray:
        return (((windows - quantile(some, 0.5)) / spread) ** 2).mean(axis=1)

    opening = distance_from(windows[: len(rows) // PARTS]) < NEAR
    comes_back = opening[-len(rows) // (2 * PARTS) :].mean() > 0.5
    if (
        opening.sum() >= FEWEST_FRAMES
        and (LEAST_SHARE if comes_back else 1 - CORE_SHARE) < opening.mean() < 1 - LEAST_SHARE
    ):
        return opening
    distance = distance_from(windows)
    return distance <= max(quantile(distance, max(CORE_SHARE, FEWEST_FRAMES / len(rows))), CORE_SHARE * NEAR)
