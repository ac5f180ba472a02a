"""The child process that reads a sound card, as PortAudio can hang for good and never rescans its devices.

It is run as a script and imports neither numpy nor the rest of vibgate, to stay small. It reads with blocking
calls: callbacks need executable memory, which the service's unit forbids.
"""

import ctypes
import json
import os
import signal
import struct
import sys
import threading
import time
from contextlib import suppress
from typing import Any, BinaryIO

# Each record on standard output: its kind, the monotonic time, and the length of the body that follows.
HEADER = struct.Struct("<cdI")
DEVICES, OPENED, SAMPLES, OVERFLOW, FAILED = b"D", b"O", b"S", b"X", b"F"

_BLOCK_S = 0.05
_DEVICE_BUFFER_S = 0.25


class _Failure(Exception):
    pass


def _send(out: BinaryIO, kind: bytes, body: bytes) -> None:
    out.write(HEADER.pack(kind, time.monotonic(), len(body)) + body)
    out.flush()


def _library() -> Any:
    try:
        import sounddevice
    except ImportError as error:
        raise _Failure("sounddevice is missing, so vibgate is not wholly installed: install it again") from error
    except OSError as error:
        raise _Failure("PortAudio is missing: sudo apt install libportaudio2") from error
    return sounddevice


def _inputs(sounddevice: Any) -> list[dict[str, Any]]:
    devices = [{**device, "index": index} for index, device in enumerate(sounddevice.query_devices())]
    return [device for device in devices if device["max_input_channels"] > 0]


def _choose(inputs: list[dict[str, Any]], wanted: str) -> dict[str, Any]:
    matches = [device for device in inputs if wanted.casefold() == device["name"].casefold()]
    matches = matches[:1] or [device for device in inputs if wanted.casefold() in device["name"].casefold()]
    names = ", ".join(repr(device["name"]) for device in matches or inputs) or "none"
    if not matches:
        raise _Failure(f"not found: unplugged, in use, or closed to users outside the group audio. Inputs: {names}")
    if len(matches) > 1:
        raise _Failure(f"several inputs match, so give more of the name in `device`: {names}")
    return matches[0]


def _unload_unused_plugins() -> None:
    """Listing the devices loads every ALSA plug-in, and one of them brings all of FFmpeg."""
    with suppress(OSError):
        ctypes.CDLL("libasound.so.2").snd_config_update_free_global()


def _capture(out: BinaryIO, device: str, rate_hz: float | None, channels: int) -> None:
    sounddevice = _library()
    chosen = _choose(_inputs(sounddevice), device)
    _unload_unused_plugins()
    name, available = chosen["name"], chosen["max_input_channels"]
    if available < channels:
        raise _Failure(f"{name!r} has {available} input(s), and `channels` lists {channels}")
    channels = max(channels, min(2, available))  # asked for one of two inputs, a sound server would mix both
    rate_hz = rate_hz or chosen["default_samplerate"]
    frames = max(1, round(rate_hz * _BLOCK_S))
    try:
        stream = sounddevice.RawInputStream(
            device=chosen["index"],
            samplerate=rate_hz,
            channels=channels,
            dtype="float32",
            blocksize=frames,
            latency=_DEVICE_BUFFER_S,
        )
        stream.start()
    except sounddevice.PortAudioError as error:
        raise _Failure(
            f"cannot open {name!r} at {rate_hz:g} Hz (its own rate is {chosen['default_samplerate']:g}): {error}"
        ) from error
    _send(out, OPENED, json.dumps({"name": name, "rate_hz": stream.samplerate, "inputs": channels}).encode())
    while True:
        try:
            samples, overflowed = stream.read(frames)
        except sounddevice.PortAudioError as error:
            raise _Failure(f"it has stopped, as when it is unplugged: {error}") from error
        _send(out, OVERFLOW if overflowed else SAMPLES, bytes(samples))


def _end_with_parent() -> None:
    os.read(0, 1)  # returns when the parent's end of the pipe closes, however the parent ended
    os._exit(0)


def main() -> None:
    # Ctrl-C and systemd signal every process. Ending first would look like a failed sensor.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    out = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints stays out of the records
    try:
        if request := json.loads(sys.argv[1]):
            _capture(out, **request)
        else:
            _send(out, DEVICES, json.dumps(_inputs(_library())).encode())
    except Exception as error:
        _send(out, FAILED, (str(error) or repr(error)).encode(errors="replace"))
    finally:
        os._exit(0)  # closing PortAudio in good order can hang


if __name__ == "__main__":
    main()
