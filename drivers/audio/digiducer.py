"""The calibration that Digiducer USB sensors and their kin carry in their device name and their WAV files."""

import re
from dataclasses import dataclass
from typing import Literal

_FULL_SCALE_COUNTS = 2**23
_MODEL = r"(?P<model>(?:333D|485B|633A|SDC0)\w\w)"
# A WAV file repeats the serial before the code. The date that follows is not needed, and ALSA may cut it off.
_START = _MODEL + r"\s+(?:\w{6}\s+)?"
_ACCELERATION = re.compile(_START + r"(?P<format>1)(?P<serial>\d{6})(?P<a>\d{5})(?P<b>\d{5})")
_VOLTAGE = re.compile(_START + r"(?P<format>[23])(?P<serial>\d{6})(?P<a>\d{7})(?P<b>\d{7})")


@dataclass(frozen=True)
class Calibration:
    model: str
    serial: str
    unit: Literal["m/s2", "V"]  # volts for a signal conditioner, which does not know its sensor
    full_scale: tuple[float, float]  # what a sample of 1.0 is on channels A and B, in `unit`


def calibration_from(text: str) -> Calibration | None:
    """Decode a device name or the text of a WAV file's CAL1 chunk. None if it holds no calibration."""
    found = _ACCELERATION.search(text) or _VOLTAGE.search(text)
    if not found:
        return None
    a, b = (int(found[channel]) * (20 if found["format"] == "3" else 1) for channel in "ab")
    if not (a and b):
        return None
    full_scale = (_FULL_SCALE_COUNTS / a, _FULL_SCALE_COUNTS / b)
    return Calibration(found["model"], found["serial"], "m/s2" if found["format"] == "1" else "V", full_scale)
