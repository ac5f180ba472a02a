"""The rates at which a rolling bearing's defects strike, and which of them an envelope spectrum shows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agent.condition.shaft import FEWEST_BINS, SPEED_ERROR, is_mains, is_same_line
from agent.condition.spectrum import Spectrum
from agent.config.condition import BearingSettings
from agent.messages.condition import Defect

SLIP = 0.02  # of the rolling elements
NEAR_ORDER = 0.005  # a line so near to a shaft's order is that order, unless a defect's rate is nearer
HARMONICS = np.arange(1, 5)
# Healthy bearings show their defect rates too, at up to 11 dB on the rigs tried. Seeded defects began at 15 dB.
FAMILY_DB, FUNDAMENTAL_DB, HARMONIC_DB = 13.0, 10.0, 8.0
FUNDAMENTAL_OVER_BLOCK = 7.0  # in power; a little under FUNDAMENTAL_DB, as the floor of a block of bins is rougher
AS_STRONG_DB = 3.0
MOST_TEETH = 60


class DefectRates(NamedTuple):
    bpfo_hz: float
    bpfi_hz: float
    bsf_hz: float  # zero where a catalogue's orders leave it out
    ftf_hz: float

    @property
    def by_defect(self) -> dict[Defect, float]:
        """The rate of the impacts of each defect whose rate is known. A ball's flaw strikes both races in a turn."""
        rates: dict[Defect, float] = {
            "outer_race": self.bpfo_hz,
            "inner_race": self.bpfi_hz,
            "ball": 2 * self.bsf_hz,
            "cage": self.ftf_hz,
        }
        return {defect: hz for defect, hz in rates.items() if hz}


class NamedDefect(NamedTuple):
    defect: Defect
    hz: float
    shaft_hz: float  # that this rate implies, but for slip


def defect_rates(bearing: BearingSettings, shaft_hz: float) -> DefectRates:
    """For an inner ring that turns in a fixed outer ring."""
    cage_hz = shaft_hz / 2 * (1 - bearing.ball_to_pitch)
    if bearing.bpfo and bearing.bpfi:
        cage_hz = bearing.ftf * shaft_hz if bearing.ftf else cage_hz
        return DefectRates(bearing.bpfo * shaft_hz, bearing.bpfi * shaft_hz, (bearing.bsf or 0) * shaft_hz, cage_hz)
    assert bearing.balls and bearing.ball_mm and bearing.pitch_mm
    spin_hz = shaft_hz / 2 * bearing.pitch_mm / bearing.ball_mm * (1 - bearing.ball_to_pitch**2)
    return DefectRates(bearing.balls * cage_hz, bearing.balls * (shaft_hz - cage_hz), spin_hz, cage_hz)


def name_defect(
    envelope: Spectrum,
    bearing: BearingSettings,
    shaft_hz: float,
    strikes: Callable[[float], bool],
    *,
    exact: bool,
    fixed: bool,
) -> NamedDefect | None:
    """The defect whose family of harmonics stands highest above the envelope spectrum's floor.

    Unless `shaft_hz` is `exact`, it may be a few per cent off. Families on the shaft's orders are left out, as
    healthy machines have them, and so are those on the mains if the speed was `fixed`. Also left out are a family
    that two defects could have made, and one at whose rate nothing `strikes`.
    """
    rates = defect_rates(bearing, shaft_hz)
    suspects = list(rates.by_defect.items())
    if rates.bsf_hz:
        suspects.append(("ball", rates.bsf_hz))
    found: list[NamedDefect] = []
    tolerance = SLIP if exact else SPEED_ERROR + SLIP / 4
    for hz in _families(envelope, max(rate_hz for _, rate_hz in suspects) * (1 + tolerance), fixed):
        fitting = sorted((abs(hz / rate_hz - 1), defect, rate_hz) for defect, rate_hz in suspects)
        (error, defect, rate_hz), (next_error, *_) = fitting[:2]
        order_hz, implied_hz = max(round(hz / shaft_hz), 1) * shaft_hz, shaft_hz * hz / rate_hz
        if exact:
            nearer_order = abs(hz - order_hz) < min(abs(hz - rate_hz), NEAR_ORDER * hz)
            on_shaft = nearer_order or bool(is_same_line(hz, order_hz, envelope.bin_hz))
        else:
            # A flaw that travels through the load zone has sidebands, which a vane's or a tooth's family lacks.
            spacing_hz = implied_hz if defect == "inner_race" else rates.ftf_hz * hz / rate_hz
            sidebands = envelope.height_db(np.array([hz - spacing_hz, hz + spacing_hz])).mean() >= HARMONIC_DB
            on_shaft = abs(hz - order_hz) < abs(hz - rate_hz) and defect != "outer_race" and not sidebands
        if error > tolerance or on_shaft or _is_overtone(envelope, hz) or not strikes(hz):
            continue
        if not (found or exact) and next_error <= min(tolerance, error + SLIP):
            return None
        found.append(NamedDefect(defect, round(hz, 2), implied_hz))
        if exact or found[0].defect != "outer_race":
            break
    return next((other for other in found if _is_sideband(found[0].hz, other)), found[0] if found else None)


def _is_sideband(hz: float, named: NamedDefect) -> bool:
    """An inner race's sidebands can outweigh its own line, and one of them lies near the outer race's rate."""
    turns = (named.hz - hz) / named.shaft_hz
    return named.defect == "inner_race" and abs(turns - round(turns)) < SLIP


def _families(envelope: Spectrum, top_hz: float, without_mains: bool) -> list[float]:
    """The lines that have harmonics, highest family first. A family is the line and the best two of the next three."""
    hz = envelope.tones_above(FUNDAMENTAL_OVER_BLOCK, top_hz).hz  # one line may be chance, but not with its harmonics
    if not len(hz):
        return []
    hz = hz[(hz >= FEWEST_BINS * envelope.bin_hz) & (hz <= top_hz)]
    hz = hz[~is_mains(hz, envelope.bin_hz)] if without_mains else hz
    heights_db = envelope.height_db(hz[:, None] * HARMONICS)
    first, (_, third, second) = heights_db[:, 0], np.sort(heights_db[:, 1:]).T
    family_db = (first + second + third) / 3
    enough = (family_db >= FAMILY_DB) & (first >= FUNDAMENTAL_DB) & (second >= HARMONIC_DB)
    return list(hz[enough][np.argsort(-heights_db.sum(axis=1)[enough])].tolist())


def _is_overtone(envelope: Spectrum, hz: float) -> bool:
    """Whether it is one of many equal harmonics of slower impacts, which have one near every rate."""
    spacings_hz = hz / np.arange(2, min(MOST_TEETH, hz / (FEWEST_BINS * envelope.bin_hz)) + 1)
    own_hz = hz * np.array([1, 1, 2, 2])
    beside_hz = own_hz + spacings_hz[:, None] * np.array([-1, 1, -1, 1])
    differences_db = 10 * (np.log10(envelope.power_at(beside_hz)) - np.log10(envelope.power_at(own_hz)))
    return bool((differences_db.mean(axis=1) > -AS_STRONG_DB).any())
