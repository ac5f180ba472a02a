"""An IIO accelerometer made of plain files and a FIFO."""

import fcntl
import os
import shutil
import struct

import numpy as np

from tests.rigs.reader import ramp
from tests.rigs.waiting import wait_until

COUNTS_PER_G = 4096


class FakeIio:
    """Laid out as an ADXL355: three axes of be:s20/32>>4, a temperature, and a timestamp."""

    def __init__(self, root, *, name="adxl355", number=0, timestamps=True, scan="scan_elements", buffer="buffer"):
        self.roots = {"sysfs_root": str(root / "sys"), "dev_root": str(root / "dev")}
        self.folder, node = root / "sys" / f"iio:device{number}", root / "dev" / f"iio:device{number}"
        self._scan, self._enable = scan, f"{buffer}/enable"
        elements = dict.fromkeys(("in_accel_x", "in_accel_y", "in_accel_z"), "be:s20/32>>4")
        elements |= {"in_temp": "be:u12/16>>0"} | ({"in_timestamp": "le:s64/64>>0"} if timestamps else {})
        files = {
            "name": name,
            "in_accel_sampling_frequency": "4000.000000",
            "in_accel_sampling_frequency_available": "4000.000000 2000.000000 1000.000000 62.500000",
            "in_accel_scale": 9.80665 / COUNTS_PER_G,
            "current_timestamp_clock": "realtime",
            f"{buffer}/enable": 0,
            f"{buffer}/length": 2,
            f"{buffer}/watermark": 1,
        }
        for index, (element, kind) in enumerate(elements.items()):
            files |= {f"{scan}/{element}_en": 1, f"{scan}/{element}_index": index, f"{scan}/{element}_type": kind}
        for file, content in files.items():
            self.write(file, content)
        node.parent.mkdir(exist_ok=True)
        node.unlink(missing_ok=True)
        os.mkfifo(node)
        self._pipe = os.open(node, os.O_RDWR)
        fcntl.fcntl(self._pipe, fcntl.F_SETPIPE_SZ, 1 << 18)
        self.position = 0

    def write(self, file, content):
        (self.folder / file).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / file).write_text(f"{content}\n")

    def read(self, file):
        return (self.folder / file).read_text().strip()

    def measure(self, count, every=1):
        """Once the buffer is on, deliver the next frames of `ramp`, in g, with the elements that are enabled."""
        wait_until(lambda: self.read(self._enable) == "1", "the buffer to be enabled")
        enabled = {path.name for path in (self.folder / self._scan).glob("*_en") if path.read_text() == "1\n"}
        assert "in_temp_en" not in enabled
        axes = [index for index, axis in enumerate("xyz") if f"in_accel_{axis}_en" in enabled]
        period_ns = 1e9 / float(self.read("in_accel_sampling_frequency"))
        frames = []
        for at, counts in enumerate((ramp(self.position, count, 3) * COUNTS_PER_G).astype(np.int64), self.position):
            frame = b"".join(struct.pack(">i", counts[axis] << 4 | 0b0101) for axis in axes)
            if "in_timestamp_en" in enabled:
                frame += bytes(-len(frame) % 8) + struct.pack("<q", 10**15 + round(at * period_ns))
            frames.append(frame)
        self.position += count
        os.write(self._pipe, b"".join(frames[::every]))

    def unplug(self):
        if self.folder.exists():
            shutil.rmtree(self.folder)
            os.close(self._pipe)
