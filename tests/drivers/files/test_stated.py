"""The rate and the unit, wherever a file states them, and what happens when they change."""

import json

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from drivers.files import open_recording
from drivers.source import SourceError
from tests.rigs.recordings import G, assert_samples, noise, read_whole

SIGNAL = noise(400)
BARE = "".join(f"{x},{y}\n" for x, y in SIGNAL)
INDEXED = "".join(f"{at},{x},{y},\n" for at, (x, y) in enumerate(SIGNAL))
PAIRED = "".join(f"{2 * at}\t{x}\t{2 * at}\t{y}\n" for at, (x, y) in enumerate(SIGNAL))
FACTS = {"Name": "ab", "Data-Type": ["REAL64"] * 2, "SampleTime[ms]": "22", "Unit": ["mg"] * 2, "BitMask": ["0xff"] * 2}
TABLES = {
    "below its name": "Serial,Sample rate,Unit\n4711,500,mg\n\na,b\n" + BARE,
    "right of the headings": "X,a,b,Start,Increment,\nSequence,mg,mg,-2.0e-01,2.0e-03\n" + INDEXED,
    "in the heading's line": "a (mg),b (mg),,Sampling rate,500\n" + BARE,
    "above each channel": "Name\tProject\n\n"
    + "".join(f"{key}\t{a}\t{key}\t{b}\n" for key, (a, b) in FACTS.items())
    + "\n"
    + PAIRED,
    "in rows of facts": "Channel,a,b\nRange,2,2\nUnit,mg,mg\nInterval (s),0.002,0.002\nProbe,10X,10X\n" + INDEXED,
    "in a column of names": "Trace,a,b\nSize,400,400\nUnit,mg,mg\nSampleRate,500,500\n"
    + "".join(f",{x},{y}\n" for x, y in SIGNAL),
    "beside the first rows": "a (mg),b (mg),,\n" + BARE.replace("\n", ",,\n").replace(",,\n", ",Sampling,2 ms\n", 1),
    "as a Fortran program writes": "IN UNITS OF MG\nDT= .0020 SEC\na,b\n" + BARE,
    "in a sentence": "Recorded at a scan rate of 0.5 kS/s. All values in mg.\na,b\n" + BARE,
    "below the table": "a,b\n" + BARE + "# cycle time: 2000 us\n# unit: mg\n",
    "in each row": "a,b,sample_rate,unit\n" + BARE.replace("\n", ",500,mg\n"),
    "beside a longer time": "Sample time: 0.8 s\nSample rate: 500\nInterval: 60 s\nUnits: [mg]\na,b\n" + BARE,
}


@pytest.mark.parametrize("place", TABLES)
def test_in_a_table(tmp_path, place):
    (tmp_path / "a").write_text(TABLES[place])
    recording, samples = read_whole(tmp_path / "a")
    assert (recording.rate_hz, recording.channels, recording.warnings) == (500, ["a", "b"], [])
    assert_samples(samples, SIGNAL / 1000)


def quantity(label, factor):
    return {"label": label, "unit_transformation": {"offset": 0.0, "factor": factor}}


@pytest.mark.parametrize(
    "variables",
    [
        {
            "s": {
                "x": {"increment": 0.002, "quantity": quantity("s", 1.0)},
                "y": {"values": SIGNAL * G, "quantity": quantity("g", 1 / G)},
            }
        },
        {"data": SIGNAL * 1000, "setup": {"daq": {"timing": {"dt_ms": 2}}, "sensor": {"Unit": "mg"}}},
        {
            "c_1_data": SIGNAL[:, 0] * G,
            "c_1_info": {"unit": "m/s2"},
            "c_2": SIGNAL[:, 1],
            "c_2_unit": "g",
            "fs": 500,
            "scale": 9,
        },
        {"data": SIGNAL * G, "info": {"fs": "0.5 kHz"}, "comment": "acceleration in m/s^2", "label": "pump"},
    ],
)
def test_in_a_mat_file(tmp_path, variables):
    savemat(tmp_path / "a.mat", variables)
    recording, samples = read_whole(tmp_path / "a.mat")
    assert (recording.rate_hz, recording.unit) == (500, "g")
    assert_samples(samples, SIGNAL)


def test_in_netcdf_with_packed_and_missing_values(tmp_path):
    counts = (SIGNAL[:, 0] * 100).round().astype(np.int16)
    counts[50:90] = -32_768
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.update({"acc": counts, "time": np.arange(400) * 2.0, "obs": np.zeros(400)})
        file["time"].attrs["units"] = "milliseconds since 2026-03-14"
        file["obs"].attrs["NAME"] = np.bytes_("This is a netCDF dimension but not a netCDF variable.")
        file["acc"].attrs.update(units="mg", scale_factor=np.int16([10]), add_offset=1000, _FillValue=counts[50:51])
    recording, samples = read_whole(tmp_path / "a.nc")
    assert (recording.rate_hz, recording.offered, recording.warnings) == (500, ["acc"], [])
    assert_samples(samples[:, 0], np.where(counts == -32_768, np.nan, counts / 100 + 1))


def json_lines(change):
    blocks = ({"rate": 500, "unit": "g", "samples": SIGNAL[at : at + 20, 0].tolist()} for at in range(0, 400, 20))
    return "".join(json.dumps(block | (change if at > 14 else {})) + "\n" for at, block in enumerate(blocks))


SAMPLE_LINES = "".join(json.dumps({"v": x}) + "\n" for x in SIGNAL[:, 0])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json_lines({"rate": 4000}), "rate changes from 500 to 4000 Hz"),
        (json_lines({"unit": "mg"}), "unit changes from g to mg"),
        (json_lines({"scale": 4}).replace('"g",', '"g", "scale": 2,'), "scale changes"),
        ('{"rate": 500}\n' + SAMPLE_LINES + '{"rate": 4000}\n' + SAMPLE_LINES, "rate changes from 500 to 4000"),
        ("a,b,fs\n" + BARE.replace("\n", ",500\n") + BARE.replace("\n", ",800\n"), "rate changes from 500 to 800"),
        (f"# fs=500\n{BARE}# fs=800\n{BARE}", "line 402: its rate changes"),
        (f"fs=500\nx (g),y (g)\n{BARE}x (mg),y (mg)\n{BARE}", "line 403: its unit changes"),
        ("t,a,t,b\n" + "".join(f"{at / 500},{x},{at / 100},{y}\n" for at, (x, y) in enumerate(SIGNAL)), "differ in"),
    ],
    ids=lambda value: value[:16],
)
def test_a_change_is_refused(tmp_path, text, cause):
    (tmp_path / "a").write_text(text)
    with pytest.raises(SourceError, match=cause):
        read_whole(tmp_path / "a")


def test_a_measured_rate_that_wavers_is_no_change(tmp_path):
    (tmp_path / "a").write_text(json_lines({"rate": 501.3}))
    assert open_recording(tmp_path / "a").rate_hz == 500


@pytest.mark.parametrize(
    "senders",
    [{"device": (101, 102)}, {"id": "ab"}, {"pump": (55, 66)}, {"info": ({"devEui": "0101"}, {"devEui": "0102"})}],
)
@pytest.mark.parametrize("rates", [(500, 500), (500, 800)])
def test_each_sender_of_blocks_is_a_channel_with_its_own_rate_and_unit(tmp_path, senders, rates):
    [(key, names)] = senders.items()
    blocks = (
        {"n": at, key: names[own], "fs": rates[own], "unit": ["g", "mg"][own], "v": SIGNAL[at : at + 100, own].tolist()}
        for at in range(0, 400, 100)
        for own in range(2)
    )
    (tmp_path / "a").write_text("".join(json.dumps(block) + "\n" for block in blocks))
    for own in range(2):
        recording, samples = read_whole(tmp_path / "a", channels=[str(own + 1)])
        assert (recording.rate_hz, len(recording.offered)) == (rates[own], 2)
        assert_samples(samples[:, 0], SIGNAL[:, own] / 1000**own)
