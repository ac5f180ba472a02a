"""The `audio` source: sound cards, USB accelerometers and USB signal conditioners."""

import json
import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from threading import Event
from typing import Any, Literal

import numpy as np

from drivers.audio.capture import OVERFLOW
from drivers.audio.digiducer import calibration_from
from drivers.audio.process import CaptureProcess, Stopped
from drivers.audio.settings import AudioSettings
from drivers.capture_clock import CaptureClock
from drivers.found import Found
from drivers.mqtt.drops import DropLog
from drivers.source import G_PER_UNIT, HIGHEST_RATE_HZ, Block, Samples, Source, SourceError, as_factor

log = logging.getLogger(__name__)

OPEN_S = 20.0
STALL_S = 5.0
_MOST_SUGGESTED_INPUTS = 8
_CARD_NUMBER = re.compile(r"\s*\(hw:\d+,\d+\)$")


class AudioSource(Source):
    """Each call of `blocks` starts a new process, which finds the device by name wherever it is plugged in now."""

    def __init__(self, settings: AudioSettings) -> None:
        super().__init__()
        self._settings = settings
        self._place = f"audio device {settings.device!r}"
        self._drops = DropLog(self._place, self.counters)

    def blocks(self, stop: Event) -> Iterator[Block]:
        channels = len(self._settings.channels)
        request = {"device": self._settings.device, "rate_hz": self._settings.rate, "channels": channels}
        with suppress(Stopped), CaptureProcess(self._place, request, stop) as capture:
            opened = json.loads(capture.read(OPEN_S).body)
            rate_hz = float(opened["rate_hz"])
            if rate_hz > HIGHEST_RATE_HZ:
                raise SourceError(f"{self._place}: runs at {rate_hz:g} Hz; set `rate` to {HIGHEST_RATE_HZ} or less")
            gains, unit = self._calibrate(opened["name"])
            log.info("capturing from %s at %g Hz, %s", opened["name"], rate_hz, "in g" if unit else "unit unknown")
            factor = as_factor(gains)
            for lost, body in self._without_holes(capture, rate_hz, 4 * opened["inputs"]):
                samples = np.frombuffer(body, np.float32).reshape(-1, opened["inputs"])[:, :channels]
                yield Block(samples * factor, rate_hz, unit, lost)

    def _without_holes(self, capture: CaptureProcess, rate_hz: float, frame_bytes: int) -> Iterator[tuple[int, bytes]]:
        """The frames lost before each block, and the block.

        On ALSA, PortAudio flags an overflow one read after the hole. So each block waits for the next one's flag, and
        an overflow costs both.
        """
        clock, lost, held = CaptureClock(rate_hz), 0, None
        while True:
            record = capture.read(STALL_S)
            if record.kind == OVERFLOW:
                dropped = len(record.body) + (len(held.body) if held else 0)
                lost, held = lost + max(dropped // frame_bytes, clock.lost_until(record.time)), None
                self._drops.note("overrun", "samples were not read in time, and are a gap")
                continue
            if held:
                clock.took(len(held.body) // frame_bytes, held.time)
                yield lost, held.body
                lost = 0
            held = record

    def _calibrate(self, name: str) -> tuple[Samples, Literal["g"] | None]:
        """A Digiducer's own calibration applies to each channel that has no `scale`."""
        settings, calibration = self._settings, calibration_from(name)
        unscaled = [index for index, channel in enumerate(settings.channels[:2]) if getattr(channel, "scale", 1) == 1]
        if settings.mv_per_g and not (calibration and calibration.unit == "V"):
            raise SourceError(f"{self._place}: {name!r} does not state its volts; give a `scale` instead of `mv_per_g`")
        if not calibration or not unscaled:
            return settings.gains(), "g" if settings.unit else None
        in_volts = calibration.unit == "V" and not settings.mv_per_g
        if in_volts and settings.unit:
            raise SourceError(f"{self._place}: {name!r} measures volts; give the sensors' `mv_per_g`")
        gains = settings.gains()
        for index in unscaled:
            per_unit = 1000 / settings.millivolts_per_unit[index] if calibration.unit == "V" else G_PER_UNIT["m/s2"]
            gains[index] = calibration.full_scale[index] * per_unit
        return gains, None if in_volts else "g"


def discover() -> list[Found]:
    with CaptureProcess("audio", {}, Event()) as process:
        devices = json.loads(process.read(OPEN_S).body)
    return [_describe(device, [other["name"] for other in devices]) for device in devices]


def _describe(device: dict[str, Any], all_names: list[str]) -> Found:
    name, inputs = device["name"], device["max_input_channels"]
    lasting_name = _CARD_NUMBER.sub("", name)  # the number changes with a replug
    has_twin = sum(lasting_name.casefold() in other.casefold() for other in all_names) > 1
    settings = {
        "device": name if has_twin else lasting_name,
        "rate": min(round(device["default_samplerate"]), HIGHEST_RATE_HZ),
    }
    if calibration := calibration_from(name):
        title = f"Digiducer {calibration.model}, serial {calibration.serial}, calibrated"
        if calibration.unit == "m/s2":  # its two inputs are one axis at two gains, and the first has the wider range
            return Found(f"{title}, ±{calibration.full_scale[0] * G_PER_UNIT['m/s2']:.1f} g", settings, ["a"])
        return Found(f"{title}; set mv_per_g from the sensors' data sheets", settings | {"mv_per_g": 100}, ["a", "b"])
    if not _CARD_NUMBER.search(name):
        return Found(f"{name}: not a card but a route to one, which may resample", settings, ["1"])
    numbers = [str(number + 1) for number in range(min(inputs, _MOST_SUGGESTED_INPUTS))]
    return Found(
        f"{name}, {inputs} input(s); for values in g, add `unit` and each channel's `scale`", settings, numbers
    )
