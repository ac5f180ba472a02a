"""What a summary's spectra say of the turning shaft: its speed, its orders and its bearing's defects."""

from collections.abc import Callable
from dataclasses import dataclass, field

from agent.condition.angle import SWEEPING
from agent.condition.bearing import NamedDefect, defect_rates, name_defect
from agent.condition.carrier import is_beat, swells
from agent.condition.interval import Measured
from agent.condition.orders import ToneLevels, read_tones, twice_mains_hz
from agent.condition.other_speed import find_other_speed_hz, find_rival_speed_hz
from agent.condition.shaft import find_shaft_hz
from agent.condition.spectrum import Spectrum
from agent.condition.speed import Speed
from agent.config.condition import MachineSettings

WHOLE_WITHIN = 0.015
NO_PULSES = "The tacho's pulses are missing or uneven, so no order or defect is measured. Check its gap and its cable."
WRONG_SPEED = (
    "The given speed of {given:.0f} rpm is not in the signal, whose lines fit about {found:.0f} rpm. "
    "No order or defect is named. Check `{key}` in the config."
)


@dataclass(frozen=True)
class Rotation:
    shaft_hz: float | None  # as given, or refined from the spectra where that is sure
    envelope: Spectrum | None  # by angle where the speed swept, as the mean speed would give it
    tones: ToneLevels = field(default_factory=ToneLevels)
    defect: NamedDefect | None = None
    warning: str = ""


def read_rotation(
    measured: Measured,
    machine: MachineSettings,
    speed: Speed,
    mains_hz: float | None,
    envelope_hz: tuple[float, float] | None,
) -> Rotation:
    """`envelope_hz` is the envelope's band, or None where that holds nothing to read."""
    average, given_hz = measured.sharpest, speed.hz
    acceleration, envelope, electrical_hz = average.spectrum, average.envelope, twice_mains_hz(mains_hz)
    finest = [measured.fine, acceleration] if measured.fine else [acceleration]
    if not given_hz:
        warning = NO_PULSES if machine.tacho and given_hz is None else ""
        return Rotation(given_hz, envelope, read_tones(finest, None, {}, electrical_hz, exact=False), warning=warning)
    sweeping = speed.spread > SWEEPING
    if sweeping:
        if not average.steadied:
            return Rotation(given_hz, envelope)
        acceleration, envelope = average.steadied.at(given_hz)
        finest, electrical_hz = [acceleration], []  # the orders pass over the mains' lines
    spectra = [acceleration, envelope] if envelope and envelope_hz else [acceleration]
    found_hz = given_hz if machine.tacho else find_shaft_hz(spectra, given_hz)
    named = None
    if machine.bearing and envelope and envelope_hz:
        strikes = _test_for_impacts(average.spectrum, envelope, envelope_hz, sweeping)
        shaft_hz, exact = found_hz or given_hz, found_hz is not None
        named = name_defect(envelope, machine.bearing, shaft_hz, strikes, exact=exact, fixed=not sweeping)
    if warning := _doubt_speed(spectra, machine, given_hz, named):
        return Rotation(given_hz, envelope, warning=warning)
    tones = read_tones(finest, found_hz or given_hz, machine.orders, electrical_hz, exact=found_hz is not None)
    return Rotation(found_hz or (named.shaft_hz if named else given_hz), envelope, tones, named)


def _test_for_impacts(
    acceleration: Spectrum, envelope: Spectrum, band_hz: tuple[float, float], sweeping: bool
) -> Callable[[float], bool]:
    """In a sweep, a carrier's sidebands are no lines any more, and only the envelope's shape tells."""
    if sweeping:
        return lambda _: swells(acceleration, envelope, band_hz)
    return lambda hz: not is_beat(acceleration, envelope, band_hz, hz)


def _doubt_speed(spectra: list[Spectrum], machine: MachineSettings, given_hz: float, named: NamedDefect | None) -> str:
    rates = defect_rates(machine.bearing, given_hz) if machine.bearing else None
    excused_hz = [*(order * given_hz for order in machine.orders.values()), *filter(None, rates or ())]
    other_hz = find_other_speed_hz(spectra, given_hz, excused_hz, defect=bool(named))
    if named and rates and not other_hz:
        races_hz = (hz for defect, hz in rates.by_defect.items() if defect != named.defect and defect.endswith("race"))
        other_hz = find_rival_speed_hz(spectra, named.shaft_hz, [given_hz * named.hz / hz for hz in races_hz])
    if not other_hz:
        return ""
    # A tacho can only be wrong by having another whole number of pulses in a turn.
    pulses = machine.tacho.pulses * given_hz / other_hz if machine.tacho else 1
    if abs(round(pulses) / pulses - 1) > WHOLE_WITHIN:
        return ""
    found_rpm = float(f"{60 * other_hz:.2g}")
    return WRONG_SPEED.format(given=60 * given_hz, found=found_rpm, key="tacho" if machine.tacho else "rpm")
