"""An accelerometer's folder in sysfs."""

import math
import re
from contextlib import suppress
from pathlib import Path

from drivers.iio.frames import FrameLayout

TIMESTAMP = "in_timestamp"
_RATE_FILES = ("in_accel_sampling_frequency", "sampling_frequency")  # a driver may list under one, and set the other
_INVENSENSE = re.compile(r"mpu[69]\d{3}|i[ac]m206\d\d\w*")  # inv_mpu6050 lists up to 500 Hz, and takes 1000
# The adxl345 driver runs these at full resolution, where a count is so many m/s² at every range. Newer kernels report
# a smaller scale all the same. It also empties the chip's FIFO of 32 frames, unseen, if that overruns.
_ADXL345_COUNT = {"adxl345": 0.038312, "adxl346": 0.038312, "adxl375": 0.48}
_ADXL345_WATERMARK = 16
_CLOSE_ENOUGH = 0.02


class IioDevice:
    """Its methods raise OSError with the file's name, or ValueError."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.name = self._read("name") or folder.name
        # Newer kernels keep both kinds of files in buffer0.
        self._scan, self._buffer = (
            name if (folder / name).is_dir() else "buffer0" for name in ("scan_elements", "buffer")
        )

    @property
    def axes(self) -> list[str]:
        """Those that can be read through the buffer."""
        return [axis for axis in "xyz" if self._has(f"{self._scan}/in_accel_{axis}_en")]

    @property
    def rate_hz(self) -> float:
        return float(self._require(self._rate_file))

    @property
    def rates(self) -> str:
        """Those that the driver offers, as it writes them, or empty."""
        listed = next(filter(None, (self._read(f"{name}_available") for name in _RATE_FILES)), "")
        return f"{listed} 1000" if listed.endswith(" 500") and _INVENSENSE.fullmatch(self.name) else listed

    def set_rate(self, rate_hz: float) -> None:
        """Takes the nearest that the driver lists, as it may refuse any other."""
        listed = [] if "[" in self.rates else self.rates.split()  # brackets hold a range
        self.write(self._rate_file, min(listed, key=lambda text: abs(float(text) - rate_hz), default=f"{rate_hz:g}"))

    def calibration(self, axis: str) -> tuple[float, float]:
        """The offset in counts, and m/s² per count."""
        offset = self._read(f"in_accel_{axis}_offset") or self._read("in_accel_offset") or 0
        scale = float(self._read(f"in_accel_{axis}_scale") or self._require("in_accel_scale"))
        return float(offset), max(scale, _ADXL345_COUNT.get(self.name, scale))

    def set_attribute(self, name: str, value: str) -> None:
        """A driver takes a number only with all the digits that it lists, so 0.038 stands for 0.038312."""
        with suppress(ValueError):
            listed = (self._read(f"{name}_available") or "").split()
            nearest = min(listed, key=lambda text: abs(float(text) - float(value)))
            value = nearest if math.isclose(float(nearest), float(value), rel_tol=_CLOSE_ENOUGH) else value
        self.write(name, value)

    def select(self, elements: list[str]) -> FrameLayout:
        """Put these, and nothing else, into each frame."""
        for switch in sorted((self.folder / self._scan).glob("*_en")):
            self.write(f"{self._scan}/{switch.name}", int(switch.name.removesuffix("_en") in elements))
        in_order = sorted(elements, key=lambda name: int(self._require(f"{self._scan}/{name}_index")))
        return FrameLayout({name: self._require(f"{self._scan}/{name}_type") for name in in_order})

    @property
    def has_timestamps(self) -> bool:
        return self._has(f"{self._scan}/{TIMESTAMP}_en")

    def start(self, length: int, watermark: int) -> None:
        if self._has("current_timestamp_clock"):
            self.write("current_timestamp_clock", "monotonic")  # a step of the wall clock would read as a gap
        self.write(f"{self._buffer}/length", length)
        if self._has(f"{self._buffer}/watermark"):
            self.write(f"{self._buffer}/watermark", max(1, min(watermark, self._safe_watermark or watermark)))
        self.write(f"{self._buffer}/enable", 1)

    def stop(self) -> None:
        self.write(f"{self._buffer}/enable", 0)

    def write(self, name: str, value: object) -> None:
        path = self.folder / name
        if not path.exists():
            raise ValueError(f"it has no attribute {name}")
        try:
            path.write_text(f"{value}\n")
        except OSError as error:  # a driver's refusal comes without the file's name
            raise OSError(error.errno, f"cannot write {value}: {error.strerror}", str(path)) from error

    @property
    def _safe_watermark(self) -> int | None:
        """Half of the chip's own FIFO, which leaves the driver time to empty it."""
        if self.name in _ADXL345_COUNT:
            return _ADXL345_WATERMARK
        return int(self._read(f"{self._buffer}/hwfifo_watermark_max") or 0) // 2 or None

    @property
    def _rate_file(self) -> str:
        return next(filter(self._has, _RATE_FILES), _RATE_FILES[0])

    def _has(self, name: str) -> bool:
        return (self.folder / name).exists()

    def _read(self, name: str) -> str | None:
        return self._require(name) if self._has(name) else None

    def _require(self, name: str) -> str:
        return (self.folder / name).read_text().strip()


def accelerometers(sysfs_root: Path) -> list[IioDevice]:
    return [IioDevice(folder) for folder in sorted(sysfs_root.glob("iio:device*")) if any(folder.glob("in_accel_*"))]
