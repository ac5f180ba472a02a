import ctypes
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from drivers.files import open_recording
from drivers.source import SourceError
from tests.rigs.recordings import G, assert_samples, noise, read_whole

SIGNAL = noise(70_000) / 8


def written(path, subtype="FLOAT", **options):
    soundfile.write(path, SIGNAL, 8000, subtype, **options)
    return path


def with_chunk(path, name, body):
    data = path.read_bytes()
    at = data.index(b"data")
    data = data[:at] + name + len(body).to_bytes(4, "little") + body + data[at:]
    path.write_bytes(data[:4] + (len(data) - 8).to_bytes(4, "little") + data[8:])


@pytest.mark.parametrize(
    ("kind", "subtype"),
    [("WAV", "PCM_16"), ("WAVEX", "PCM_24"), ("RF64", "FLOAT"), ("WAV", "DOUBLE"), ("FLAC", "PCM_24")],
)
def test_formats_under_any_name(tmp_path, kind, subtype):
    recording, samples = read_whole(written(tmp_path / "a.dat", subtype, format=kind))
    assert (recording.rate_hz, recording.frames, recording.unit, recording.warnings) == (8000, len(SIGNAL), None, [])
    np.testing.assert_allclose(samples, SIGNAL, atol=1e-4)


def test_a_given_unit_is_converted_and_a_given_rate_does_not_beat_the_file(tmp_path):
    recording, samples = read_whole(written(tmp_path / "a.wav"), unit="m/s2", rate_hz=1000, channels=["2"])
    assert (recording.unit, recording.rate_hz, recording.channels) == ("g", 8000, ["ch2"])
    assert "1000 Hz given is not used" in recording.warnings[0]
    assert_samples(samples, SIGNAL[:, 1:] / G)


def test_digiducer_calibration_and_broadcast_time(tmp_path):
    path = written(tmp_path / "a.wav")
    with_chunk(path, b"CAL1", b"333D01  054454    10544543667971972140623   ")
    with_chunk(path, b"bext", (bytes(320) + b"2024-03-0512:00:01").ljust(602, b"\0"))
    recording, samples = read_whole(path)
    assert (recording.unit, recording.channels, recording.start_time) == ("g", ["A", "B"], 1709640001)
    assert_samples(samples, SIGNAL * 2**23 / np.array([36679, 71972]) / G)


@pytest.mark.parametrize("kind", ["WAV", "RF64", "FLAC"])
def test_a_truncated_file_gives_what_it_holds(tmp_path, caplog, kind):
    path = written(tmp_path / "a", "PCM_24", format=kind)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 + 1])
    recording, samples = read_whole(path)
    assert 0.4 * len(SIGNAL) < len(samples) < 0.51 * len(SIGNAL)
    np.testing.assert_allclose(samples, SIGNAL[: len(samples)], atol=1e-4)
    assert "truncated" in f"{recording.warnings} {caplog.text}"


def unclose(path, counted=0):
    data = bytearray(path.read_bytes())
    at = data.index(b"data") + 4
    data[4:8], data[at : at + 4] = (at - 4 + counted).to_bytes(4, "little"), counted.to_bytes(4, "little")
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
@pytest.mark.parametrize("counted", [0, 4800])
def test_a_recorder_that_lost_power_left_too_small_a_size(tmp_path, counted, subtype):
    path = written(tmp_path / "a.wav", subtype)
    wanted = soundfile.read(path)[0]
    recording, samples = read_whole(unclose(path, counted))
    assert_samples(samples, wanted)
    assert "never closed" in recording.warnings[0]


def test_an_unclosed_file_is_read_where_writable_memory_may_not_be_executed(tmp_path):
    set_mdwe, get_mdwe = 65, 66  # what systemd's MemoryDenyWriteExecute uses
    if ctypes.CDLL(None).prctl(get_mdwe, 0, 0, 0, 0) < 0:
        pytest.skip("needs Linux 6.3")
    program = (
        f"import ctypes, sys; assert ctypes.CDLL(None).prctl({set_mdwe}, 1, 0, 0, 0) == 0\n"
        "from drivers.files import open_recording\n"
        "print(sum(len(block.samples) for block in open_recording(sys.argv[1]).blocks()))"
    )
    path = unclose(written(tmp_path / "a.wav"))
    assert int(subprocess.check_output([sys.executable, "-c", program, path])) == len(SIGNAL)


def test_many_channels_come_in_small_blocks(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros((20_000, 32)), 25_600, "PCM_16")
    assert max(block.samples.nbytes for block in open_recording(tmp_path / "a.wav").blocks()) <= 1 << 19


@pytest.mark.parametrize(
    "behind", [b"LIST\x10\0\0\0INFOICMT\x04\0\0\0pump", b"LIST\x40\0\0\0INFOICM", bytes(4096)], ids=len
)
def test_metadata_and_padding_are_not_read_as_samples(tmp_path, behind):
    path = written(tmp_path / "a.wav")
    path.write_bytes(path.read_bytes() + behind)
    recording, samples = read_whole(path)
    assert (len(samples), recording.warnings) == (len(SIGNAL), [])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        (b"", "empty"),
        (b"RIFF\x20\0\0\0WAVEfmt ", "damaged"),
        (bytes(range(256)), "no format that vibgate reads"),
        (b"PK\x03\x04" + bytes(100) + b"sheet", "archive is damaged"),
    ],
)
def test_an_unreadable_file_is_named_with_the_cause(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "a.wav").write_bytes(content)
    with pytest.raises(SourceError, match=f"a.wav: .*{cause}"):
        open_recording(tmp_path / "a.wav")


@pytest.mark.parametrize("rate", [2, 2_000_000])
def test_a_rate_out_of_range(tmp_path, rate):
    soundfile.write(tmp_path / "a.wav", SIGNAL[:100], rate)
    with pytest.raises(SourceError, match=f"rate is {rate} Hz.*50 to 96000"):
        open_recording(tmp_path / "a.wav")


def test_a_rate_just_out_of_range_is_read_with_a_warning(tmp_path):
    soundfile.write(tmp_path / "a.wav", SIGNAL[:100], 192_000)
    assert "made for 50 to 96000 Hz" in open_recording(tmp_path / "a.wav").warnings[0]


def test_an_unknown_channel_lists_the_choices(tmp_path):
    with pytest.raises(SourceError, match="no channel '3'; its channels are 1 = ch1, 2 = ch2"):
        open_recording(written(tmp_path / "a.wav"), channels=["3"])


@pytest.mark.parametrize("kind", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW"])
def test_a_wav_gives_the_very_samples_of_libsndfile(tmp_path, kind, subtype):
    signal = np.vstack([SIGNAL, [[-1, 1], [1, -1], [0, 0]]])
    soundfile.write(path := tmp_path / "a.wav", signal, 8000, subtype, format=kind)
    np.testing.assert_array_equal(read_whole(path)[1], soundfile.read(path, dtype="float32")[0])


def test_a_wav_that_shrinks_after_it_was_opened_gives_what_it_holds(tmp_path, caplog):
    recording = open_recording(path := written(tmp_path / "a.wav"))
    path.write_bytes(path.read_bytes()[: -8 * 1000 - 3])
    assert sum(len(block.samples) for block in recording.blocks()) == len(SIGNAL) - 1001
    assert "truncated" in caplog.text
