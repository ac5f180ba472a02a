"""The sentences in which the technician is told what rose, by how much, and what to check."""

from collections.abc import Sequence
from typing import Literal

from agent.condition.wear.signs import Level, Signs
from agent.messages.condition import BAND_PREFIX, DEFECTS, indicator_unit

INDICATOR_WORDS = {
    "rms": "the RMS",
    "kurtosis": "the kurtosis",
    "envelope": "the envelope's RMS",
    "velocity": "the velocity",
    "1x": "the first order",
    "2x": "the second order",
    "3x": "the third order",
    "harmonics": "the sum of the higher harmonics",
    "2x_mains": "the tone at twice the mains frequency",
}
ADVICE = {
    "unbalance": "Probably unbalance: look for dirt or a lost part on the rotor.",
    "misalignment": "Probably misalignment: check the coupling, the shafts' alignment and the machine's feet.",
    "looseness": "Probably looseness: check the bolts, the foundation and the bearings' fits.",
    "electrical": "Probably an electrical fault: check the motor's phase currents, its windings and its air gap.",
    "noise": "The rise is broad noise: check for cavitation, a lack of grease, or rubbing.",
}
SOUNDS = {
    "impacts": "The noise swells or strikes {hz:.3g} times a second: check the bearings and any loose part.",
    "lines": "The rise is in steady lines, the strongest at {hz:.0f} Hz: check what turns or switches at that rate.",
    "resonance": "A resonance near {hz:.0f} Hz has grown: look for a crack or a loose part, the sensor's too.",
}
WHINE_FROM_HZ = 1000.0
WHINE = (
    "The rise is in steady lines, the strongest at {hz:.0f} Hz. They may be the whine of a drive, a motor or a gear."
)
CHECK_THE_SENSOR = "Check the sensor first."
PEAKS = "The signal has more sharp peaks than before: check the bearings and any loose part."
NO_ORDERS = "No cause can be named without the shaft's speed and the healthy level of its orders."
UNCLEAR = "The signs fit no single cause: check the load, and compare the spectrum with the healthy one."


def words_for(indicator: str) -> str:
    """With its article, for the middle of a sentence."""
    if indicator.startswith(BAND_PREFIX):
        return f"the band from {indicator.removeprefix(BAND_PREFIX).replace('_', ' to ')} Hz"
    return INDICATOR_WORDS.get(indicator, f"the order {indicator}")


def sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."


def amount(value: float, indicator: str, unit: Literal["g"] | None) -> str:
    return f"{figure(value)} {indicator_unit(indicator, unit)}".rstrip()


def figure(value: float) -> str:
    return f"{value:.0f}" if value >= 10 else f"{value:#.2g}".rstrip(".")


def alarm_reason(signs: Signs, indicators: Sequence[str], cause: str | None, doubt: str) -> str:
    """`indicators` are those whose rise is told."""
    rises = [_rise(name, signs.levels[name], signs.unit) for name in indicators if name in signs.levels]
    advice = f"{doubt} {CHECK_THE_SENSOR}" if doubt else advice_on(cause) if cause else _open_question(signs)
    return " ".join([*rises, advice])


def advice_on(cause: str) -> str:
    if cause in DEFECTS:
        part = "a ball" if cause == "ball" else f"the {cause.replace('_', ' ')}"
        return f"The envelope spectrum shows a defect of {part}: check the bearing's grease, and plan to replace it."
    return ADVICE.get(cause, f"Probably the part that makes {cause}: check it for damage, deposits and its load.")


def _rise(indicator: str, level: Level, unit: Literal["g"] | None) -> str:
    if unit is None and indicator_unit(indicator, "g") == "mm/s":
        return sentence(f"{words_for(indicator)} rose to {figure(level.rise)} times its healthy level")
    return sentence(
        f"{words_for(indicator)} rose from {figure(level.healthy)} to {amount(level.value, indicator, unit)}"
    )


def _open_question(signs: Signs) -> str:
    for pair in sorted(signs.unresolved):
        if any(signs.levels[name].over for name in pair if name in signs.levels):
            one, other = map(words_for, pair)
            return sentence(f"{one} and {other} lie too close together to be told apart: check for a fault of either")
    sound = signs.sound
    if signs.over == {"kurtosis"} and not (sound and sound.form == "impacts"):
        return PEAKS
    if sound is None:
        return UNCLEAR
    if sound.form == "lines" and sound.hz > WHINE_FROM_HZ:
        return WHINE.format(hz=sound.hz)
    words = SOUNDS.get(sound.form, UNCLEAR).format(hz=sound.hz)
    return f"{words} {NO_ORDERS}" if sound.form == "lines" and "1x" not in signs.levels else words
