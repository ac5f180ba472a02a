"""Tells when a signal's lines belong to another speed than the given one."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from agent.condition.bearing import SLIP
from agent.condition.shaft import FEWEST_BINS, FEWEST_ORDERS, ORDERS, SPEED_ERROR, is_mains, is_same_line, lines_below
from agent.condition.spectrum import Spectrum

FURTHEST = 4.2  # the factor by which the true speed is looked for above and below the given one
CLEAR_DB = 15.0  # the height of a line that needs no others beside it
RIVAL_DB = 10.0
LEAD = 1.5  # of the other speed's lines over the given one's
TELLING_ORDERS = 4  # some line lies near one or two of the higher orders by chance


def find_other_speed_hz(
    spectra: Sequence[Spectrum], given_hz: float, excused_hz: Sequence[float], *, defect: bool
) -> float | None:
    """The speed that the lines belong to, if the given speed's first order is not among them. Otherwise None.

    The acceleration's spectrum goes first. Lines near `excused_hz`, such as a bearing's, are taken for no shaft. A
    signal without lines contradicts no speed. Nor do lines that all lie on the given speed's orders,
    as those of a shaft that is three times as fast do. A shaft at half the given speed is not noticed.

    A `defect` that fits the given speed changes two things. It takes more to settle the matter in that speed's favour,
    as a wrong name would follow. And even orders alone no longer mean twice the speed, as some real shafts show
    no others.
    """
    bin_hz = spectra[0].bin_hz
    first_hz, first_db = lines_below(spectra[0], given_hz * (1 + SPEED_ERROR))
    if given_hz < FEWEST_BINS * bin_hz or (first_db[first_hz >= given_hz * (1 - SPEED_ERROR)] >= CLEAR_DB).any():
        return None
    lines = [lines_below(one, ORDERS[-1] * given_hz) for one in spectra]
    hz, heights_db = np.concatenate(lines, axis=1)
    in_envelope = np.arange(len(hz)) >= lines[0].shape[1]
    orders = np.maximum(np.round(hz / given_hz), 1)
    near = np.abs(hz / orders / given_hz - 1) <= SPEED_ERROR
    own = np.zeros(len(hz), bool)
    if near.any():
        families = _families(hz, (hz / orders)[near], bin_hz)
        own = families[(families @ (heights_db / np.sqrt(orders))).argmax()]
    own_orders = set(orders[own].tolist())
    if not defect and 1 in own_orders and len(own_orders) > 1:
        return None
    many, telling = len(own_orders) >= FEWEST_ORDERS + defect, orders <= TELLING_ORDERS
    even = len(set(orders[own & ~in_envelope].tolist())) >= FEWEST_ORDERS and 2 in own_orders
    if even and not defect and not (orders[own | (near & telling)] % 2).any():
        return 2 * float(np.mean((hz / orders)[own]))
    excused = (np.abs(hz[:, None] / np.asarray(excused_hz) - 1) <= SPEED_ERROR).any(axis=1)
    free = ~(own | excused | is_mains(hz, bin_hz))
    possible = free & ~near & (hz > max(given_hz / FURTHEST, FEWEST_BINS * bin_hz)) & (hz < given_hz * FURTHEST)
    possible &= ~in_envelope | (
        np.abs(hz / given_hz - 1) > 2 * SPEED_ERROR
    )  # an inner race's sideband often lies there
    ratios = hz / hz[possible, None]
    families = _families(hz, hz[possible], bin_hz) & (np.round(ratios) <= TELLING_ORDERS)
    for_it = (families / np.sqrt(ratios)) @ (heights_db * free)
    against_it = ~families @ (heights_db / np.sqrt(orders) * own * (telling | many))
    leads = np.where(for_it >= np.maximum(CLEAR_DB, LEAD * against_it), for_it - against_it, 0)
    return float(hz[possible][leads.argmax()]) if leads.any() else None


def find_rival_speed_hz(spectra: Sequence[Spectrum], named_hz: float, rivals_hz: Sequence[float]) -> float | None:
    """The one of `rivals_hz` whose first order is a clearer line than that of `named_hz`, if any.

    A defect's impacts fit each other defect at some other speed, and the shaft's own line tells which is meant.
    """
    hz, heights_db = np.concatenate(
        [lines_below(one, (1 + SLIP) * max(named_hz, *rivals_hz)) for one in spectra], axis=1
    )
    own_db = heights_db @ (np.abs(hz / named_hz - 1) <= SLIP)
    rivals_db = (np.abs(hz / np.array(rivals_hz)[:, None] - 1) <= SLIP) @ (
        heights_db * ~is_mains(hz, spectra[0].bin_hz)
    )
    return rivals_hz[int(np.argmax(rivals_db))] if max(rivals_db) > max(RIVAL_DB, LEAD * own_db) else None


def _families(hz: NDArray[np.float64], speeds_hz: NDArray[np.float64], bin_hz: float) -> NDArray[np.bool_]:
    """For each speed, which lines lie on its orders."""
    orders = np.clip(np.round(hz / speeds_hz[:, None]), 1, ORDERS[-1])
    return is_same_line(hz / orders, speeds_hz[:, None], bin_hz)
