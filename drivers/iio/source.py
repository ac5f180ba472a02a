"""The `iio` source: MEMS accelerometers with a buffered driver in the Linux kernel."""

import errno
import math
import os
import select
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from threading import Event
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, field

from drivers.broker.settings import BrokerSettings
from drivers.capture_clock import CaptureClock
from drivers.found import Found
from drivers.gravity import GravityWatch
from drivers.iio.device import TIMESTAMP, IioDevice, accelerometers
from drivers.iio.frames import TimestampGaps, with_short_gaps_filled
from drivers.mqtt.drops import DropLog
from drivers.source import HIGHEST_RATE_HZ, LOWEST_RATE_HZ, Block, Rate, Source, SourceError, SourceSettings

SYSFS_ROOT = Path("/sys/bus/iio/devices")
BUFFER_S = 4
STALL_S = 5.0
_BLOCK_S = 0.05
_POLL_S = 0.2
_MOST_BLOCKS = 4  # from one read
_NO_DRIVER = "load a kernel driver with buffer support, by its device-tree overlay with the interrupt line"
_ADVICE = {
    errno.EACCES: "a udev rule must let this user read the device and write its sysfs files",
    errno.EROFS: "the unit must leave /sys writable",
    errno.EBUSY: "another program is using it",
    errno.EINVAL: "the driver may need all three axes, another rate, or a trigger",
}

Attribute = Annotated[str, Meta(pattern=r"\A\w+(/\w+)?\Z")]


class IioSettings(SourceSettings, tag="iio", kw_only=True, frozen=True):
    device: Annotated[
        str | None, Meta(description="The sensor's name, or `iio:deviceN`. Default: the only accelerometer.")
    ] = None
    rate: Annotated[
        Rate | None, Meta(description="In Hz; the nearest that the driver offers is set. Default: as it is set.")
    ] = None
    axes: Annotated[
        list[Literal["x", "y", "z"]] | None, Meta(description="One for each channel. Default: x, y and z in turn.")
    ] = None
    attributes: Annotated[
        dict[Attribute, str], Meta(description="Files to write in the device's sysfs folder first, such as the range.")
    ] = field(default_factory=dict)
    sysfs_root: Annotated[Path, Meta(description="Where the devices' settings are, if a container has moved them.")] = (
        SYSFS_ROOT
    )
    dev_root: Annotated[Path, Meta(description="Where the device files are, if a container has moved them.")] = Path(
        "/dev"
    )

    def __post_init__(self) -> None:
        if not len(self.channels) == len(self.chosen_axes) == len(set(self.chosen_axes)):
            raise ValueError("each of the `channels` needs its own one of the `axes` x, y and z")
        if self.unit not in (None, "g"):
            raise ValueError("the driver's values are converted to g: leave `unit` out")

    @property
    def chosen_axes(self) -> list[str]:
        return list(self.axes or "xyz"[: len(self.channels)])

    @property
    def exclusive_devices(self) -> list[str]:
        return [f"the IIO accelerometer {self.device or ''}".strip() + f" in {self.dev_root}"]

    def build(self, broker: BrokerSettings) -> Source:
        return IioSource(self)


class IioSource(Source):
    def __init__(self, settings: IioSettings) -> None:
        super().__init__()
        self._settings = settings
        self._place = f"IIO accelerometer {settings.device or ''}".strip()
        self._drops = DropLog(self._place, self.counters)
        self._gravity = GravityWatch(settings.channel_names)

    def warnings(self) -> dict[str, str]:
        return {"gravity": doubt} if (doubt := self._gravity.doubt) else {}

    def blocks(self, stop: Event) -> Iterator[Block]:
        try:
            device = self._find()
            # Opened first: where another program holds the device, its settings stay as they are.
            node = os.open(self._settings.dev_root / device.folder.name, os.O_RDONLY | os.O_NONBLOCK)
            try:
                for block in self._capture(device, node, stop):
                    self._gravity.see(block)
                    yield block
            finally:
                with suppress(OSError, ValueError):  # it may be gone
                    device.stop()
                os.close(node)
        except OSError as error:
            parts = (self._place, error.filename, error.strerror, _ADVICE.get(error.errno or 0))
            raise SourceError(": ".join(str(part) for part in parts if part)) from error
        except ValueError as error:
            raise SourceError(f"{self._place}: {error}") from error

    def _find(self) -> IioDevice:
        present = accelerometers(self._settings.sysfs_root)
        matches = [device for device in present if self._settings.device in (None, device.name, device.folder.name)]
        names = ", ".join(f"{device.name} ({device.folder.name})" for device in matches or present)
        if not matches:
            raise ValueError(f"not found; there is {names}" if names else f"not found; {_NO_DRIVER}")
        if len(matches) > 1:
            raise ValueError(f"several match, so set `device` to one: {names}")
        if missing := [axis for axis in self._settings.chosen_axes if axis not in matches[0].axes]:
            raise ValueError(f"it has no buffered axis {missing[0]}; check `axes`, or {_NO_DRIVER}")
        return matches[0]

    def _capture(self, device: IioDevice, node: int, stop: Event) -> Iterator[Block]:
        rate_hz = self._configure(device)
        axes = [f"in_accel_{axis}" for axis in self._settings.chosen_axes]
        offsets, scales = np.array([device.calibration(axis) for axis in self._settings.chosen_axes]).T
        gains = scales * self._settings.gains("m/s2")
        timestamps = TimestampGaps(rate_hz, len(axes)) if device.has_timestamps else None
        layout = device.select([*axes, TIMESTAMP] if timestamps else axes)
        capacity = 1 << math.ceil(math.log2(rate_hz * BUFFER_S))  # the kernel would round it up likewise
        device.start(capacity, watermark=round(rate_hz * _BLOCK_S))
        clock = CaptureClock(rate_hz)
        for data in _whole_frames(node, layout.frame_bytes, capacity, stop):
            counts = np.column_stack([layout.decode(data, axis) for axis in axes])
            samples = ((counts + offsets) * gains).astype(np.float32)
            if timestamps:
                runs = list(timestamps.split(samples, layout.decode(data, TIMESTAMP).astype(np.int64)))
            else:  # a full buffer drops new frames without a word
                clock.took(len(samples), now := time.monotonic())
                runs = [(0, samples), (clock.lost_until(now) if len(samples) >= capacity else 0, samples[:0])]
            if missing := sum(lost for lost, _ in runs):
                self._drops.note("overrun", f"{missing} samples were lost, and are a gap; if it goes on, lower `rate`")
            runs = list(with_short_gaps_filled(runs)) if len(runs) > _MOST_BLOCKS else runs
            yield from (Block(run, rate_hz, "g", lost) for lost, run in runs if lost or len(run))

    def _configure(self, device: IioDevice) -> float:
        device.stop()
        for name, value in self._settings.attributes.items():
            device.set_attribute(name, value)
        if self._settings.rate:
            device.set_rate(self._settings.rate)
        if not LOWEST_RATE_HZ <= (rate_hz := device.rate_hz) <= HIGHEST_RATE_HZ:
            raise ValueError(f"it runs at {rate_hz:g} Hz; set `rate` to {LOWEST_RATE_HZ} or more")
        return rate_hz


def _whole_frames(node: int, frame_bytes: int, capacity: int, stop: Event) -> Iterator[bytes]:
    readable = select.poll()
    readable.register(node, select.POLLIN)
    data, waited_s = b"", 0.0
    while not stop.is_set():
        if not readable.poll(_POLL_S * 1000):
            if (waited_s := waited_s + _POLL_S) >= STALL_S:
                raise ValueError(f"frozen, nothing came for {STALL_S:g} s; check its interrupt line or trigger")
            continue
        if not (piece := os.read(node, capacity * frame_bytes)):
            raise ValueError("it is gone")
        data, waited_s = data + piece, 0.0
        if whole := len(data) - len(data) % frame_bytes:
            yield data[:whole]
            data = data[whole:]
            stop.wait(_BLOCK_S / 2)  # a low watermark would wake it hundreds of times a second


def discover() -> list[Found]:
    try:
        devices = accelerometers(SYSFS_ROOT)
        return [_describe(device, devices) for device in devices]
    except (OSError, ValueError) as error:
        raise SourceError(f"cannot read the accelerometers in {SYSFS_ROOT}: {error}") from error


def _describe(device: IioDevice, all_devices: list[IioDevice]) -> Found:
    if not device.axes:
        return Found(f"{device.name} cannot stream: {_NO_DRIVER}", {}, [])
    has_twin = sum(other.name == device.name for other in all_devices) > 1
    rates = [float(text) for text in device.rates.strip("[]").split()] or [device.rate_hz]
    settings = {
        "device": device.folder.name if has_twin else device.name,  # the number can change with a reboot
        "rate": min(max(*rates, LOWEST_RATE_HZ), HIGHEST_RATE_HZ),
        "axes": device.axes,
    }
    return Found(f"{device.name}, at {device.rates or f'{rates[0]:g}'} Hz", settings, device.axes)
