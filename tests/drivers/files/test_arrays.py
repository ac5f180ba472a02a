"""HDF5, npy and npz."""

from threading import Event

import h5py
import numpy as np
import pytest

from drivers.files import open_recording
from drivers.files.folder import Folder
from drivers.source import SourceError
from tests.rigs.reader import build
from tests.rigs.recordings import G, assert_samples, noise, read_whole

SIGNAL = noise(300, 3)
TIME = np.arange(300) / 500
RECORDS = np.rec.fromarrays([TIME, *SIGNAL.T], names="t,x,y,z")
# The data sets, the attributes of each or of a group, and the channels' names.
HDF5 = {
    "matrix": ({"acc": SIGNAL}, {"acc": {"sample_rate": 500}}, "ch1 ch2 ch3"),
    "by channel": ({"run/data": SIGNAL.T}, {"/": {"fs": "500"}, "run/data": {"columns": list("xyz")}}, "x y z"),
    "vectors": ({"time": TIME} | dict(zip("xyz", SIGNAL.T, strict=True)), {}, "x y z"),
    "records": ({"log": RECORDS}, {}, "x y z"),
    "counts": ({"a": SIGNAL * 4, "fs": 500}, {"a": {"scale_factor": 0.25}}, "ch1 ch2 ch3"),
    "own unit": ({"a": SIGNAL * G}, {"a": {"units": np.bytes_("m/s^2"), "dt": 0.002}}, "ch1 ch2 ch3"),
    "imu": (
        {"accel": SIGNAL, "gyro": SIGNAL * 9},
        {"/": {"fs": 500}, "gyro": {"unit": "dps"}},
        "accel-1 accel-2 accel-3",
    ),
    "groups": (
        {
            f"{group}/{axis}": SIGNAL[:, at] * size
            for group, size in (("acc", 1), ("gyro", 9))
            for at, axis in enumerate("xyz")
        },
        {"/": {"fs": 500}},
        "acc.x acc.y acc.z",
    ),
    "pandas": (
        {
            "df/block0_values": np.c_[TIME, SIGNAL],
            "df/block0_items": np.array(list("txyz"), "S"),
            "df/axis1": np.arange(300),
        },
        {},
        "x y z",
    ),
}


@pytest.mark.parametrize("layout", HDF5)
def test_hdf5(tmp_path, layout):
    datasets, attributes, names = HDF5[layout]
    with h5py.File(tmp_path / "a", "w") as file:
        file.update(datasets)
        for name, own in attributes.items():
            file[name].attrs.update(own)
    recording, samples = read_whole(tmp_path / "a", unit="g")
    assert (recording.rate_hz, recording.channels) == (500, names.split())
    assert_samples(samples, SIGNAL)


@pytest.mark.parametrize(
    ("array", "names"),
    [
        (SIGNAL, "ch1 ch2 ch3"),
        (np.asfortranarray(SIGNAL.T, ">f4"), "ch1 ch2 ch3"),
        (np.c_[TIME, SIGNAL], "ch1 ch2 ch3"),
        (RECORDS, "x y z"),
    ],
)
def test_npy(tmp_path, array, names):
    np.save(tmp_path / "a.npy", array)
    recording, samples = read_whole(tmp_path / "a.npy", rate_hz=500)
    assert recording.channels == names.split()
    assert_samples(samples, SIGNAL)


def test_npz(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", data=SIGNAL, fs=500, unit="m/s2")
    recording, samples = read_whole(tmp_path / "a.npz")
    assert recording.rate_hz == 500
    assert_samples(samples, SIGNAL / G)


@pytest.mark.parametrize(
    ("array", "cause"),
    [(np.array([{}] * 20), "Python objects"), (np.ones((20, 20, 3)), "no signal"), (SIGNAL * 1j, "no signal")],
)
def test_an_array_that_is_no_waveform_is_refused(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(SourceError, match=cause):
        open_recording(tmp_path / "a.npy", rate_hz=500)


@pytest.mark.parametrize("start", [np.datetime64("2026-03-14T09:30", "ns"), np.timedelta64(0, "us")])
def test_numpys_dates_and_durations_are_time(tmp_path, start):
    times = start + np.arange(300) * np.timedelta64(2, "ms")
    np.save(tmp_path / "a.npy", np.rec.fromarrays([times, *SIGNAL.T], names="when,x,y,z"))
    recording, samples = read_whole(tmp_path / "a.npy")
    assert (recording.rate_hz, recording.start_time) == (500, 1_773_480_600 if start.dtype.kind == "M" else None)
    assert_samples(samples, SIGNAL)


def test_a_large_offset_does_not_round_the_vibration(tmp_path, caplog):
    counts = (SIGNAL * 80).round()
    np.save(tmp_path / "a.npy", (counts + 2e9).astype(np.int32))
    assert_samples(np.diff(read_whole(tmp_path / "a.npy", rate_hz=500)[1], axis=0), np.diff(counts, axis=0))
    assert "which is subtracted" in caplog.text


def test_a_long_compressed_chunk_is_unpacked_once(tmp_path, monkeypatch):
    signal, reads, read = noise(400_000, 1), [], h5py.Dataset.__getitem__
    with h5py.File(tmp_path / "a", "w") as file:
        file.create_dataset("acc", data=signal[:, 0], chunks=(400_000,), compression="lzf")
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *args: reads.append(args[1]) or read(*args))
    assert_samples(read_whole(tmp_path / "a", rate_hz=500)[1], signal)
    assert len(reads) == 2  # the head, and then all


def test_gravity_is_checked_once_for_a_folder_and_after_a_sources_own_scales(tmp_path, caplog):
    for name in "abc":
        np.savez(tmp_path / name, data=np.add(SIGNAL / 20, [0, 0, 1]), fs=100, unit="m/s2")
    for recording in Folder(tmp_path, open_recording).recordings():
        list(recording.blocks())
    assert caplog.text.count("gravity reads 0.10") == 1
    for scale, warned in ((1, ["gravity"]), (G, [])):
        channels = [{"name": axis, "scale": scale} for axis in "xyz"]
        source = build({"type": "file", "path": str(tmp_path / "a.npz"), "speed": 0, "channels": channels})
        list(source.blocks(Event()))
        assert list(source.warnings()) == warned
    assert caplog.text.count("gravity reads") == 1
