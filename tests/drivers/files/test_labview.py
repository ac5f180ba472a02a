import sys

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter

from drivers.files import open_recording
from drivers.source import SourceError
from tests.rigs.recordings import G, assert_samples, noise, read_whole

SIGNAL = noise(400)
WAVEFORM = {"wf_increment": 0.0005, "unit_string": "m/s^2", "wf_start_time": np.datetime64("2024-03-05T12:00:01")}


def save_tdms(path, *segments):
    with TdmsWriter(path) as writer:
        for segment in segments:
            writer.write_segment([ChannelObject(*channel) for channel in segment])
    return path


def test_tdms_segments_and_groups(tmp_path):
    slow = ("Process", "Oil", np.ones(900), {"wf_increment": 0.5, "unit_string": "bar"})
    spectrum = ("FFT", "x", np.ones(900), {"wf_increment": 0.001, "unit_string": "g", "wf_xname": "Frequency"})
    halves = [
        [("Pump", "x", half[:, 0], WAVEFORM), ("Valve", "x", half[:, 1], WAVEFORM)] for half in np.split(SIGNAL, 2)
    ]
    recording, samples = read_whole(save_tdms(tmp_path / "a.tdms", [slow, spectrum], *halves))
    assert (recording.channels, recording.rate_hz, recording.start_time) == (["Pump.x", "Valve.x"], 2000, 1709640001)
    assert_samples(samples, SIGNAL / G)


@pytest.mark.parametrize(
    "time", [np.arange(400) / 2000, np.datetime64("2024-03-05T12:00:01") + np.arange(400) * np.timedelta64(500, "us")]
)
def test_tdms_with_a_time_channel(tmp_path, time):
    recording = open_recording(save_tdms(tmp_path / "a.tdms", [("g", "Time", time), ("g", "x", SIGNAL[:, 0])]))
    assert (recording.channels, recording.rate_hz) == (["x"], pytest.approx(2000, rel=1e-5))


def test_a_truncated_tdms_gives_what_it_holds(tmp_path):
    path = save_tdms(tmp_path / "a.tdms", [("g", "x", SIGNAL[:, 0], WAVEFORM)])
    path.write_bytes(path.read_bytes()[:-797])
    recording, samples = read_whole(path)
    assert_samples(samples, SIGNAL[:300, :1] / G)
    assert "truncated" in recording.warnings[0]


def test_a_missing_library_names_its_extra(tmp_path, monkeypatch):
    path = save_tdms(tmp_path / "a.tdms", [("g", "x", SIGNAL[:, 0], WAVEFORM)])
    monkeypatch.delitem(sys.modules, "drivers.files.arrays.tdms", raising=False)
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(SourceError, match=r"needs nptdms.*\[formats]"):
        open_recording(path)


def lvm(x_columns, segments=1, delta="0.000500", dimension="Time"):
    between = "\t\t" if x_columns == "Multi" else "\t"
    text = f"LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\t{x_columns}\n***End_of_Header***\t\n"
    for rows in np.split(np.arange(len(SIGNAL)), segments):
        keys = {"Samples": len(rows), "Date": "2024/03/05", "Time": "12:00:01", "X_Dimension": dimension}
        text += "\t\nChannels\t2\t\n" + "".join(f"{key}\t{value}{between}{value}\t\n" for key, value in keys.items())
        text += f"Y_Unit_Label\tg{between}m/s^2\t\nDelta_X\t{delta}{between}{delta}\t\n***End_of_Header***\t\t\t\n"
        text += "X_Value\ta\t" + "X_Value\t" * (x_columns == "Multi") + "b\tComment\n"
        for row in rows:
            x = "" if x_columns == "No" else f"{row / 2000:.6f}"
            text += f"{x}\t{SIGNAL[row, 0]}\t" + f"{x}\t" * (x_columns == "Multi") + f"{SIGNAL[row, 1]}"
            text += "\tvalve 2 opened\n" if row == 7 else "\n"
    return text


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
@pytest.mark.parametrize("segments", [1, 4])
@pytest.mark.parametrize(
    "spell", [str, lambda text: text.replace(".", ","), lambda text: text.replace("\t", ",").replace("Tab", "Comma")]
)
def test_lvm_variants(tmp_path, caplog, x_columns, segments, spell):
    (tmp_path / "a.lvm").write_text(spell(lvm(x_columns, segments)))
    recording, samples = read_whole(tmp_path / "a.lvm")
    assert (recording.channels, recording.rate_hz, recording.start_time) == (["a", "b"], 2000, 1709640001)
    assert_samples(samples, SIGNAL / [1, G])
    assert not caplog.text


def test_a_given_rate_mends_the_rounded_interval_of_an_lvm(tmp_path):
    (tmp_path / "a.lvm").write_text(lvm("No", delta="0.000039"))
    assert open_recording(tmp_path / "a.lvm").rate_hz == pytest.approx(25641, abs=0.1)
    assert open_recording(tmp_path / "a.lvm", rate_hz=25600).rate_hz == 25600


@pytest.mark.parametrize(("options", "cause"), [({"dimension": "Frequency"}, "spectrum"), ({"delta": "1.0"}, "--rate")])
def test_an_lvm_that_is_no_timed_waveform(tmp_path, options, cause):
    (tmp_path / "a.lvm").write_text(lvm("No", **options))
    with pytest.raises(SourceError, match=cause):
        open_recording(tmp_path / "a.lvm")
