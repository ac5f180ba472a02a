import struct

import numpy as np
import pytest

from agent.errors import UsageError
from drivers.iio.frames import FrameLayout, TimestampGaps
from tests.rigs.fake_iio import COUNTS_PER_G, FakeIio
from tests.rigs.reader import Reader, build, ramp


def reading(device, /, **settings):
    return Reader(build({"type": "iio", "channels": ["a"], **device.roots, **settings}))


@pytest.mark.parametrize(
    ("kind", "data", "value"),
    [
        ("le:s12/16>>4", b"\x3f\xff", -13),
        ("le:s13/16>>0", b"\xff\xef", 4095),
        ("be:s20/32>>4", b"\xff\x80\x00\x0f", -524_288),
        ("be:u10/16>>2", b"\xff\xff", 1023),
        ("le:s8/8", b"\x80", -128),
        ("le:s64/64>>0", struct.pack("<q", 2**62 + 1), 2**62 + 1),
        ("le:f32/32>>0", struct.pack("<f", 1.5), 1.5),
    ],
)
def test_decodes_a_word(kind, data, value):
    assert FrameLayout({"x": kind}).decode(data, "x").tolist() == [value]


def test_frames_are_padded_as_the_kernel_pads_them():
    axes, stamp = dict.fromkeys("xyz", "le:s16/16>>0"), {"t": "le:s64/64>>0"}
    assert FrameLayout(axes).frame_bytes == 6
    assert FrameLayout(axes | stamp).decode(struct.pack("<3h2xq", 1, 2, 3, 77) * 2, "t").tolist() == [77, 77]
    assert FrameLayout(dict.fromkeys("xyz", "be:s20/32>>4") | stamp).frame_bytes == 24


def gaps_in(times_s, rate_hz, chunk):
    finder, position, gaps = TimestampGaps(rate_hz, 1), 0, []
    for start in range(0, len(times_s), chunk):
        times_ns = (times_s[start : start + chunk] * 1e9).astype(np.int64)
        for lost, run in finder.split(np.zeros((len(times_ns), 1), np.float32), times_ns):
            gaps += [(position, lost)] if lost else []
            position += len(run)
    return gaps


@pytest.mark.parametrize("chunk", [1, 100, 5000])
@pytest.mark.parametrize(("rate_hz", "lost"), [(100, 1), (4000, 1), (4000, 20), (4000, 40_000)])
def test_finds_a_jump_in_the_timestamps_to_the_frame(rate_hz, lost, chunk):
    positions = np.arange(1000) + lost * (np.arange(1000) >= 500)
    assert gaps_in(positions / rate_hz, rate_hz, chunk) == [(500, lost)]


@pytest.mark.parametrize("drift", [0.97, 1.03])
def test_late_interrupts_batches_and_a_poor_oscillator_are_no_gap(drift):
    even = np.arange(20_000) / 3200 * drift
    late = np.maximum.accumulate(even + 0.02 * (np.random.default_rng(0).random(len(even)) < 0.002))
    assert gaps_in(late, 3200, 160) == gaps_in(np.repeat(even[31::32], 32), 3200, 160) == []


@pytest.mark.parametrize("drift", [0.96, 1, 1.04])
@pytest.mark.parametrize("share", [0, 0.002, 0.1, 0.5])
def test_single_lost_frames_are_found_through_jitter_and_a_poor_oscillator(share, drift):
    rng = np.random.default_rng(0)
    kept = np.flatnonzero((rng.random(12_000) >= share) | (np.arange(12_000) > 11_000))
    latency = np.minimum(rng.exponential(0.05, len(kept)), 0.3)
    wanted = [(at + 1, step - 1) for at, step in enumerate(np.diff(kept).tolist()) if step > 1]
    assert gaps_in((kept + latency) * drift / 4000, 4000, 200) == wanted


def test_with_every_second_frame_lost_the_rest_keep_their_places_in_few_blocks(tmp_path):
    device = FakeIio(tmp_path)
    with reading(device) as reader:
        device.measure(2000, every=2)
        samples = reader.take(1000)
    np.testing.assert_allclose(samples[::2], ramp(0, 1000, 1)[::2], rtol=1e-6)
    assert np.isnan(samples[1::2]).all() and len(reader.blocks) < 10 and reader.source.counters


@pytest.mark.parametrize(
    ("name", "listed", "asked", "rate"),
    [("adxl345", "100 800 1600 3200", 1500, 1600), ("mpu6050", "10 20 50 100 200 500", 1000, 1000)],
)
def test_takes_the_nearest_rate_that_the_driver_offers(tmp_path, name, listed, asked, rate):
    device = FakeIio(tmp_path, name=name)
    (device.folder / "in_accel_sampling_frequency_available").unlink()
    device.write("sampling_frequency_available", listed)
    with reading(device, rate=asked) as reader:
        device.measure(300)
        reader.take(1)
    assert reader.blocks[0].rate_hz == rate


def test_sets_the_device_up_and_switches_it_off(tmp_path):
    device = FakeIio(tmp_path, scan="buffer0", buffer="buffer0")
    device.write("in_accel_z_offset", -1000)
    device.write("trigger/current_trigger", "")
    attributes = {"in_accel_scale": "0.000038245", "trigger/current_trigger": "adxl355-dev0"}
    with reading(device, axes=["z", "x"], channels=["a", "b"], attributes=attributes) as reader:
        device.measure(300)
        counts = ramp(0, 50, 3)[:, [2, 0]] * COUNTS_PER_G - [1000, 0]
        np.testing.assert_allclose(reader.take(50), counts * 0.000038245 / 9.80665, rtol=1e-6)
    assert reader.blocks[0].rate_hz == 4000
    assert device.read("trigger/current_trigger") == "adxl355-dev0"
    assert device.read("current_timestamp_clock") == "monotonic"
    assert int(device.read("buffer0/length")) >= 4000
    assert device.read("buffer0/enable") == "0"


def test_without_timestamps_a_full_buffer_is_a_gap(tmp_path):
    device = FakeIio(tmp_path, timestamps=False)
    with reading(device, rate=60) as reader:
        device.measure(10)
        reader.take(10)
        capacity = int(device.read("buffer/length"))
        device.measure(capacity)
        reader.first_loss()
    assert [(len(block.samples), block.lost > 0) for block in reader.blocks] == [(10, 0), (capacity, 0), (0, 1)]


@pytest.mark.parametrize(
    ("file", "content", "settings", "words"),
    [
        ("name", "adxl355", {"device": "adxl345"}, "not found; there is adxl355 (iio:device0)"),
        ("../iio:device1/in_accel_scale", 1, {}, "several match"),
        ("in_accel_sampling_frequency", 12.5, {}, "runs at 12.5 Hz; set `rate`"),
        ("scan_elements/in_accel_x_type", "le:s16/16X3>>0", {}, "not supported"),
        ("name", "adxl355", {"attributes": {"in_accel_range": 8}}, "no attribute in_accel_range"),
        ("in_accel_x_scale/folder", "", {}, "in_accel_x_scale: Is a directory"),
    ],
)
def test_says_what_does_not_fit(tmp_path, file, content, settings, words):
    device = FakeIio(tmp_path)
    device.write(file, content)
    assert words in reading(device, **settings).failure()


@pytest.mark.parametrize("settings", [{"axes": ["x", "y"]}, {"channels": list("abcd")}, {"attributes": {"../name": 1}}])
def test_refuses_settings_that_cannot_work(settings):
    with pytest.raises(UsageError, match=r"axes|attributes"):
        build({"type": "iio", "channels": ["a"]} | settings)


def test_an_adxl345_is_read_at_its_true_scale_with_room_in_its_fifo(tmp_path):
    device = FakeIio(tmp_path, name="adxl345", timestamps=False)
    device.write("in_accel_scale_available", "0.004789 0.009578 0.019156 0.038312")
    with reading(device, attributes={"in_accel_scale": "0.0096"}) as reader:
        device.measure(300)
        np.testing.assert_allclose(reader.take(50), ramp(0, 50, 1) * COUNTS_PER_G / 256, rtol=1e-3)
    assert (device.read("in_accel_scale"), device.read("buffer/watermark")) == ("0.009578", "16")


def test_the_watermark_leaves_half_of_a_chips_fifo_free(tmp_path):
    device = FakeIio(tmp_path)
    device.write("buffer/hwfifo_watermark_max", 96)
    with reading(device) as reader:
        device.measure(300)
        reader.take(1)
    assert device.read("buffer/watermark") == "48"


def test_warns_where_gravity_is_not_1_g(tmp_path):
    device = FakeIio(tmp_path, timestamps=False)
    device.write("in_accel_z_offset", 2 * COUNTS_PER_G)
    with reading(device, channels=list("abc"), rate=62.5) as reader:
        device.measure(200)
        reader.take(200)
    assert "gravity reads 2.5" in reader.source.warnings()["gravity"]
