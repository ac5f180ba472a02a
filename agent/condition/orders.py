"""The velocity at the shaft's orders and at twice the mains frequency."""

import math
from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import mul
from typing import NamedTuple

import numpy as np

from agent.condition.shaft import FEWEST_BINS, SPEED_ERROR
from agent.condition.spectrum import Spectrum
from agent.condition.velocity import MM_S2_PER_G

FIRST_ORDERS = {"1x": 1.0, "2x": 2.0, "3x": 3.0}
WHOLE_HARMONICS, HALF_HARMONICS = (4, 5, 6, 7, 8, 9, 10), (0.5, 1.5, 2.5, 3.5, 4.5)
HARMONICS, TWICE_MAINS = "harmonics", "2x_mains"
GRIDS_HZ = (50.0, 60.0)
LOBE_BINS = 2.0  # on each side of a tone, that hold its power
WANDER, MOST_WANDER_ORDERS = 0.01, 0.25  # how far an order may move within a summary: a share of it, and at most
APART_BINS = 3.0  # two tones that are closer run into each other
GRID_ERROR_HZ = 0.25  # of twice the mains frequency
LEAST_APART_HZ = 0.75  # or bins; from there on, a line's frequency tells whose it is
OWN_SHARE = 0.85  # of a shared line's power, with which it counts as one tone's
LINE_OVER_NOISE = 4.0  # in power


@dataclass
class ToneLevels:
    """In mm/s RMS by name, as `Analysis` describes them."""

    levels: dict[str, float] = field(default_factory=dict)
    floors: dict[str, float] = field(default_factory=dict)
    unresolved: list[tuple[str, str]] = field(default_factory=list)

    def put(self, name: str, readings: Sequence["_Reading"]) -> None:
        if readings:
            noise = sum(reading.noise for reading in readings)
            self.levels[name] = math.sqrt(max(sum(reading.power for reading in readings), noise))
            self.floors[name] = math.sqrt(noise)


class _Reading(NamedTuple):
    """Powers are in (mm/s)²."""

    hz: float  # where the tone is expected
    bin_hz: float
    power: float  # less the noise
    noise: float
    centre_hz: float  # of that power

    @property
    def is_line(self) -> bool:
        return self.power > LINE_OVER_NOISE * self.noise


def top_order(own_orders: Mapping[str, float]) -> float:
    return max([*WHOLE_HARMONICS, *own_orders.values()])


def twice_mains_hz(mains_hz: float | None) -> list[float]:
    """Where the grid is not known, it may be either."""
    return [2 * hz for hz in ([mains_hz] if mains_hz else GRIDS_HZ)]


def read_tones(
    spectra: Sequence[Spectrum],
    shaft_hz: float | None,
    own_orders: Mapping[str, float],
    electrical_hz: Sequence[float],
    *,
    exact: bool,
) -> ToneLevels:
    """Each tone is read from the first of the acceleration's `spectra` that reaches it, so the finest goes first.

    A level is the power around the tone's place less the noise there, and never under that noise. Unless `shaft_hz`
    is `exact`, the strongest line within a few per cent of the first order, or else of each order, is taken for it.
    """
    named, harmonics = _places(spectra, shaft_hz, own_orders, exact) if shaft_hz else ({}, [])
    grids_hz = [hz / 2 for hz in electrical_hz]  # hum that was not subtracted is no order either
    reader = _Reader(spectra, shaft_hz or 0.0, [*named.values(), *harmonics, *electrical_hz, *grids_hz])
    orders = {name: reading for name, hz in named.items() if (reading := reader.order(hz))}
    higher = [reading for hz in harmonics if (reading := reader.order(hz))]
    for name in own_orders.keys() & orders.keys():
        higher = [reading for reading in higher if not _run_together(reading, orders[name])]
    tones = ToneLevels()
    for name in own_orders.keys() & orders.keys():
        others = (other for other in orders if other < name or other in FIRST_ORDERS)
        close = (other for other in others if orders[other].hz != orders[name].hz)
        tones.unresolved += [(other, name) for other in close if _run_together(orders[other], orders[name])]
    tones.unresolved.sort()
    _share_with_mains(tones, reader, electrical_hz, orders, higher)
    for name, reading in orders.items():
        tones.put(name, [reading])
    tones.put(HARMONICS, higher)
    return tones


def _places(
    spectra: Sequence[Spectrum], shaft_hz: float, own_orders: Mapping[str, float], exact: bool
) -> tuple[dict[str, float], list[float]]:
    """The frequencies of the named orders, and of the harmonics."""
    orders = {**FIRST_ORDERS, **own_orders}
    if not exact and (first_hz := _strongest_near(spectra, shaft_hz)):
        shaft_hz, exact = first_hz, True
    named = {
        name: (None if exact else _strongest_near(spectra, order * shaft_hz)) or order * shaft_hz
        for name, order in orders.items()
    }
    halves = HALF_HARMONICS if shaft_hz >= 2 * FEWEST_BINS * spectra[-1].bin_hz else ()
    return named, [order * shaft_hz for order in (*WHOLE_HARMONICS, *halves)]


def _strongest_near(spectra: Sequence[Spectrum], hz: float) -> float | None:
    if not (spectrum := _reaching(spectra, hz * (1 + SPEED_ERROR))):
        return None
    tones = spectrum.tones
    near = np.flatnonzero(np.abs(tones.hz / hz - 1) <= SPEED_ERROR)
    return float(tones.hz[near[tones.power[near].argmax()]]) if len(near) else None


def _reaching(spectra: Sequence[Spectrum], hz: float) -> Spectrum | None:
    for spectrum in spectra:
        if hz * (1 + WANDER) / spectrum.bin_hz + LOBE_BINS + 2 < len(spectrum.power):
            return spectrum
    return None


def _run_together(one: _Reading, other: _Reading) -> bool:
    return abs(one.hz - other.hz) < APART_BINS * max(one.bin_hz, other.bin_hz)


def _rises(spectrum: Spectrum, from_hz: float, to_hz: float) -> bool:
    here, there = spectrum.power.take([round(hz / spectrum.bin_hz) for hz in (from_hz, to_hz)], mode="clip")
    return bool(there > here)


class _Reader:
    """Reads tones so that none takes bins of another that can be told from it."""

    def __init__(self, spectra: Sequence[Spectrum], shaft_hz: float, places_hz: list[float]) -> None:
        self._spectra, self._shaft_hz = spectra, shaft_hz
        self._places_hz = [-math.inf, *sorted(places_hz), math.inf]

    def order(self, hz: float) -> _Reading | None:
        """None beyond the spectra's end, and where the orders run into each other or into the mean."""
        spectrum = _reaching(self._spectra, hz)
        if not spectrum or self._shaft_hz < FEWEST_BINS * spectrum.bin_hz or hz < APART_BINS * spectrum.bin_hz:
            return None
        reach_hz = min(WANDER * hz, MOST_WANDER_ORDERS * self._shaft_hz)
        return self._read(spectrum, hz, hz - reach_hz, hz + reach_hz)

    def fixed(self, hz: float, beside_hz: float | None = None) -> _Reading | None:
        """With `beside_hz`, both tones together."""
        spectrum, ends_hz = _reaching(self._spectra, hz), sorted([hz, beside_hz or hz])
        return self._read(spectrum, hz, *ends_hz) if spectrum and hz >= 2 * FEWEST_BINS * spectrum.bin_hz else None

    def _read(self, spectrum: Spectrum, hz: float, low_hz: float, high_hz: float) -> _Reading:
        bin_hz = spectrum.bin_hz
        low_hz, high_hz = low_hz - LOBE_BINS * bin_hz, high_hz + LOBE_BINS * bin_hz
        below_hz = self._places_hz[bisect(self._places_hz, hz - APART_BINS * bin_hz) - 1]
        above_hz = self._places_hz[bisect(self._places_hz, hz + APART_BINS * bin_hz)]
        if low_hz < (border_hz := (hz + below_hz) / 2) and _rises(spectrum, border_hz, below_hz):
            low_hz = border_hz
        if high_hz > (border_hz := (hz + above_hz) / 2) and _rises(spectrum, border_hz, above_hz):
            high_hz = border_hz
        first = math.ceil(low_hz / bin_hz)
        powers, noise = spectrum.power[first : int(high_hz / bin_hz) + 1].tolist(), spectrum.noise_at(hz)
        power = sum(powers) - noise * len(powers)
        bins = range(first, first + len(powers))
        moment = sum(map(mul, bins, powers)) - noise * sum(bins)
        to_velocity = (MM_S2_PER_G / (2 * math.pi * hz)) ** 2
        centre_hz = bin_hz * moment / power if power > 0 else hz
        return _Reading(hz, bin_hz, max(power, 0) * to_velocity, noise * len(powers) * to_velocity, centre_hz)


def _share_with_mains(
    tones: ToneLevels,
    reader: _Reader,
    electrical_hz: Sequence[float],
    orders: dict[str, _Reading],
    higher: list[_Reading],
) -> None:
    """Put in twice the mains frequency, and take out of `orders` and `higher` what it hides.

    A line that an order shares with it goes to the one at whose frequency it lies. Where that cannot be told, a named
    order keeps the line, the mains get no level, and the pair is noted as unresolved.
    """
    known: list[_Reading] = []
    doubtful: list[tuple[str, _Reading]] = []
    for mains in filter(None, map(reader.fixed, electrical_hz)):
        everyone = [*orders.items(), *((HARMONICS, reading) for reading in higher)]
        sharing = [(name, reading) for name, reading in everyone if _run_together(reading, mains)]
        both = (reader.fixed(mains.hz, sharing[0][1].hz) if sharing else None) or mains
        apart_hz = mains.hz - sharing[0][1].hz if sharing else 0.0
        if not both.is_line:
            known.append(mains)
        elif not sharing:
            if abs(mains.centre_hz - mains.hz) <= GRID_ERROR_HZ + mains.bin_hz / 4:  # or it is some other line
                known.append(mains)
        elif abs(apart_hz) < LEAST_APART_HZ * max(mains.bin_hz, 1):
            doubtful += sharing
        elif (share := 1 - (mains.hz - both.centre_hz) / apart_hz) <= 1 - OWN_SHARE:
            known.append(mains._replace(power=max(share, 0) * both.power))
        elif share >= OWN_SHARE:
            known.append(mains)
            for name, reading in sharing:
                if name == HARMONICS:
                    higher.remove(reading)
                else:
                    del orders[name]
        else:
            doubtful += sharing
    strongest = max(known, key=lambda reading: reading.power + reading.noise, default=None)
    if strongest and (strongest.is_line or len(known) == len(electrical_hz)):
        tones.put(TWICE_MAINS, [strongest])  # a line on one grid's place leaves no doubt about the other's
        return
    tones.unresolved += [(name, TWICE_MAINS) for name, _ in doubtful if name != HARMONICS]
    hidden = sum(reading.power for name, reading in doubtful if name == HARMONICS)
    if 3 * hidden > sum(reading.power + reading.noise for reading in higher):
        higher.clear()
