"""Stands in for sounddevice in the capture process, for what PulseAudio cannot show. Files in $FAKE_AUDIO steer it."""

import json
import os
import time
from array import array
from pathlib import Path

FOLDER = Path(os.environ["FAKE_AUDIO"])
OVERFLOW_S = 0.3

if (FOLDER / "no-portaudio").exists():
    raise OSError("PortAudio library not found")

_DEVICES = json.loads((FOLDER / "devices").read_text())  # fixed at import, as PortAudio's are


class PortAudioError(Exception):
    pass


def query_devices():
    return _DEVICES


class RawInputStream:
    def __init__(self, device, samplerate, channels, **_):
        if samplerate != _DEVICES[device]["default_samplerate"]:
            raise PortAudioError("Invalid sample rate")
        self.samplerate, self._channels, self._position = samplerate, channels, 0
        self._had_hole = False

    def start(self):
        (FOLDER / "pid").write_text(str(os.getpid()))
        self._began = time.monotonic()

    def read(self, frames):
        while (FOLDER / "frozen").exists():
            time.sleep(0.05)
        if json.loads((FOLDER / "devices").read_text()) != _DEVICES:
            raise PortAudioError("Unanticipated host error: 'No such device'")
        overflowed, self._had_hole = self._had_hole, (FOLDER / "overflow").exists()  # flagged a read late, as on ALSA
        hole = round(OVERFLOW_S * self.samplerate) * self._had_hole
        if hole:
            (FOLDER / "overflow").unlink()
        positions = [self._position + at + hole * (at >= frames // 2) for at in range(frames)]
        self._position += frames + hole
        time.sleep(max(0, self._began + self._position / self.samplerate - time.monotonic()))
        ramp = [(at % 1000 + 1000 * channel + 1) / 4096 for at in positions for channel in range(self._channels)]
        return array("f", ramp).tobytes(), overflowed
