"""Whose line is it, the grid's or the shaft's?

An induction motor turns just below the grid's frequency or a whole fraction of it, so one of its orders always lies
near the hum. The shaft's speed is therefore measured from the other lines of the spectrum. If the order then falls
beside the line, the line is hum. If it falls on the line, the line is the machine's.

It fails where another machine shakes the sensor at nearly the same speed, and the line is then taken for hum.
"""

from typing import Literal, NamedTuple

import numpy as np

from agent.detection.hum.spectrum import GRID_TOLERANCE_HZ, STANDS_OUT, Spectrum, folded, nominal_of

Owner = Literal["hum", "machine", "unknown"]

SPEED_TOLERANCE = 0.055  # of a name plate's speed, and the most that a motor slips
HIGHEST_ORDER = 12  # the multiples of its speed at which a machine may vibrate strongly
TELLING_ORDERS = 4  # the lowest ones measure the speed; among the higher ones, some line always fits
POLE_PAIRS = 4  # motors up to so many are looked for where no speed is given
LEAST_APART_HZ = 0.2  # an order that is closer to the line cannot be parted from it
PRECISION = 0.15  # of a weak line's frequency, in multiples of 1 / duration
FAINTEST_LINE = 0.1  # of the velocity of the strongest line that is not the grid's
UNSEEN_SHAFT = 0.15  # of the line's velocity: a first order this large shows a shaft whose speed was not given
SIDEBAND_HZ, LOPSIDED = 3.0, 6.0  # a line this near to the hum must outweigh its mirror image so many times in power


class Claim(NamedTuple):
    owner: Owner
    shaft_hz: float | None = None  # as measured, where its order stands beside the line


def whose_line(spectrum: Spectrum, hz: float, shaft_hz: float | None) -> Claim:
    """`shaft_hz` is the speed that the user gave, if any."""
    lines, velocities = _other_lines(spectrum, hz)
    if shaft_hz:
        order = max(round(hz / shaft_hz), 1)
        if order > HIGHEST_ORDER or abs(order * shaft_hz / hz - 1) > SPEED_TOLERANCE:
            return Claim("hum")
        return _by_speed(spectrum, hz, lines, velocities, shaft_hz, order)[1]
    orders = np.rint(hz / lines)
    divides = (orders <= HIGHEST_ORDER) & (np.abs(orders * lines - hz) < LEAST_APART_HZ)
    if (velocities[divides] > UNSEEN_SHAFT * np.sqrt(spectrum.at(np.array(hz))) / hz).any():
        return Claim("machine")
    speeds = [(hz / order * (1 - SPEED_TOLERANCE / 2), order) for order in range(1, POLE_PAIRS + 1)]
    claims = [_by_speed(spectrum, hz, lines, velocities, *speed) for speed in speeds]
    _, claim = max(claims, key=lambda weighed: weighed[0])
    return Claim("unknown" if not len(lines) and _has_second_order(spectrum, hz) else "hum", claim.shaft_hz)


def _by_speed(
    spectrum: Spectrum, hz: float, lines: np.ndarray, velocities: np.ndarray, near_hz: float, order: int
) -> tuple[float, Claim]:
    """What the speed that fits the lines best says of its `order` near `hz`, and how much speaks for that speed."""
    orders = np.rint(lines / near_hz)
    fits = (np.abs(lines - orders * near_hz) < SPEED_TOLERANCE * lines) & (
        (orders <= TELLING_ORDERS) | (orders == order)
    )
    if not fits.any():
        return 0.0, Claim("unknown")
    lines, orders, weights = lines[fits], orders[fits], np.sqrt(velocities[fits])
    speeds, slack = lines / orders, PRECISION / spectrum.seconds / orders
    agree = np.abs(speeds[:, None] - speeds) < slack[:, None] + slack
    # Two lines of a bearing can pass for orders of another speed, so a speed whose first order is seen goes first.
    together = agree[(agree @ (weights + weights.sum() * (orders == 1))).argmax()]
    speed = np.average(speeds[together], weights=(weights * orders)[together] ** 2)
    weight, seen = float(weights[together].sum()), orders[together]
    if (np.abs(order * speeds - hz) < LEAST_APART_HZ + order * slack / 2)[together].any():
        return weight, Claim("machine")
    if order > 1 and 1 not in seen and spectrum.contrast(np.array(hz / order)) > STANDS_OUT / 2:
        return weight, Claim("unknown")  # a faint first order speaks against the other lines
    is_clear = 1 in seen or (2 in seen and len(seen) > 1)
    if not is_clear or (order == 1 and len(seen) == 1 and _has_second_order(spectrum, hz)):
        return weight, Claim("unknown")  # one line of a neighbour would look the same
    if order * speed > hz and _is_a_full_comb(spectrum, hz):
        return weight, Claim("unknown")  # no motor outruns its grid, so these may be sidebands of the shaft's own comb
    return weight, Claim("hum", float(speed))


def _is_a_full_comb(spectrum: Spectrum, hz: float) -> bool:
    """A shaft that strikes once a turn has even harmonics as strong as its odd ones. Hum seldom has."""
    evens, odds = hz * np.array([2, 4]), hz * np.array([3, 5])
    return bool(spectrum.stands_out(evens).all() and 2 * spectrum.at(evens).sum() > spectrum.at(odds).sum())


def _has_second_order(spectrum: Spectrum, hz: float) -> bool:
    """A shaft's second harmonic is usually stronger than its third, and hum's is usually weaker."""
    second, third = spectrum.at(hz * np.array([2, 3]))
    return bool(second > third and spectrum.contrast(np.array(2 * hz)) > STANDS_OUT)


def _other_lines(spectrum: Spectrum, hz: float) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies and velocities of the lines that hum at `hz` cannot have made.

    Hum that swells or fades has sidebands, but they stand on both sides of it alike.
    """
    lines, power = spectrum.lines
    harmonics = folded(hz * np.arange(1, 2 * TELLING_ORDERS), spectrum.rate_hz)
    nearest = harmonics[np.abs(lines[:, None] - harmonics).argmin(axis=1)]
    apart = np.abs(lines - nearest)
    is_own = (apart > SIDEBAND_HZ) | (power > LOPSIDED * spectrum.at(2 * nearest - lines))
    is_own &= (apart > LEAST_APART_HZ) & (lines > hz / (HIGHEST_ORDER + 1))
    twice = np.rint(lines / (2 * nominal_of(hz)))
    is_own &= np.abs(lines - twice * 2 * nominal_of(hz)) > twice * 2 * GRID_TOLERANCE_HZ  # a motor's magnetic pull
    velocities = np.sqrt(power[is_own]) / lines[is_own]
    matter = velocities >= FAINTEST_LINE * velocities.max(initial=0)
    return lines[is_own][matter], velocities[matter]
