"""The shaft's true speed, from its orders in the spectra and a speed that is a few per cent off."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from agent.condition.spectrum import Spectrum

# Of a name plate, or of a drive that reports the speed without the slip: 5 % of the given or of the true speed.
SPEED_ERROR = 0.055
ORDERS = np.arange(1, 9)
MAINS_HZ = np.array([50, 60, 100, 120, 300, 360])  # the grid, its magnetic pull, and a three-phase rectifier's ripple
SAME_LINE_BINS, SAME_LINE_SHARE = 0.15, 0.003
FEWEST_BINS = 4  # to the first order, or the orders run into each other
FEWEST_ORDERS, FEWEST_LINES = 3, 4
MOST_DB = 20.0  # that one line counts for
LEAD = 1.3  # over the best other speed


def is_same_line(hz: np.ndarray | float, other_hz: np.ndarray | float, bin_hz: float) -> NDArray[np.bool_]:
    """Within the accuracy to which a line's frequency is measured."""
    return np.abs(hz - other_hz) <= np.maximum(SAME_LINE_BINS * bin_hz, SAME_LINE_SHARE * other_hz)


def is_mains(hz: np.ndarray, bin_hz: float) -> NDArray[np.bool_]:
    return np.asarray(is_same_line(hz[:, None], MAINS_HZ, bin_hz).any(axis=1))


def find_shaft_hz(spectra: Sequence[Spectrum], given_hz: float) -> float | None:
    """The speed near `given_hz` whose first eight orders hold the highest lines, or None where that is not sure.

    It is sure with a high line at the speed itself or with four lines at its orders, if no other speed fits as well.
    """
    bin_hz = spectra[0].bin_hz
    found = [lines_below(spectrum, ORDERS[-1] * given_hz * (1 + SPEED_ERROR)) for spectrum in spectra]
    hz, heights_db = np.concatenate(found, axis=1)
    orders = np.maximum(np.round(hz / given_hz), 1)
    near = np.abs(hz / orders / given_hz - 1) <= SPEED_ERROR
    firsts_hz, on_mains = hz[near & (orders == 1)], is_mains(hz, bin_hz)
    near &= ~on_mains
    if given_hz < FEWEST_BINS * bin_hz or not near.any():
        return None
    hz, orders, heights_db = hz[near], orders[near], heights_db[near]
    speeds_hz = hz / orders
    # A low order's error grows with the order that it is held against.
    errors_hz = SAME_LINE_BINS * bin_hz / np.minimum(orders, orders[:, None])
    fits = np.abs(speeds_hz - speeds_hz[:, None]) <= np.maximum(errors_hz, SAME_LINE_SHARE * given_hz)
    scores = fits @ (heights_db / np.sqrt(orders))
    best = int(scores.argmax())
    members, first = fits[best], orders == 1
    rival = scores[~fits[:, members].any(axis=1)].max(initial=0)
    many = len(set(orders[members].tolist())) >= FEWEST_ORDERS and members.sum() >= FEWEST_LINES
    evident = many or heights_db[members & first].sum() >= MOST_DB
    passed_over = first.any() and np.abs(firsts_hz - speeds_hz[best]).min() > bin_hz / 4
    if passed_over or not evident or scores[best] < LEAD * rival:
        return None
    weights = (heights_db * orders * members) ** 2
    return float(speeds_hz @ weights / weights.sum())


def lines_below(spectrum: Spectrum, top_hz: float) -> NDArray[np.float64]:
    """A row of frequencies and a row of heights."""
    count = spectrum.tones.hz.searchsorted(top_hz)
    return np.array([spectrum.tones.hz[:count], spectrum.tone_heights_db[:count].clip(1, MOST_DB)])
