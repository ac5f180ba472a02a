import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from agent import float_wav
from agent.channel import Channel
from agent.cleaning.writer import CleanWriter
from agent.config.root import Config
from agent.detection.judged import Judged
from agent.errors import RunError
from tests.agent.detection.hum.scenes import hum, motor
from tests.rigs.autoencoder import RATE, tones


@pytest.mark.parametrize("limit", [float_wav.RIFF_LIMIT, 1000])
def test_channels_may_lag_by_any_amount_and_long_files_become_rf64(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(float_wav, "RIFF_LIMIT", limit)
    samples = np.stack([50 * tones(2, seed) for seed in range(3)], axis=1)
    keep = np.random.default_rng(0).random(samples.shape) > 0.1
    with CleanWriter(tmp_path / "out.wav", "abc", Config(), restore=False) as writer:
        for column, piece in ((1, 3000), (0, 8000), (2, 777)):
            channel = Channel("abc"[column], RATE, None, Config())
            for at in range(0, len(samples), piece):
                writer.on_judged(channel, Judged(at, samples[at : at + piece, column], keep[at : at + piece, column]))
        writer.finish()
    info = soundfile.info(tmp_path / "out.wav")
    assert (info.format, info.subtype, info.samplerate) == ("RF64" if limit == 1000 else "WAV", "FLOAT", RATE)
    for written in (soundfile.read(tmp_path / "out.wav")[0], wavfile.read(tmp_path / "out.wav")[1]):
        np.testing.assert_array_equal(written, np.where(keep, samples, np.nan))


def test_a_scan_that_judged_nothing_leaves_the_older_file(tmp_path):
    (tmp_path / "out.wav").write_text("old")
    with CleanWriter(tmp_path / "out.wav", ["a"], Config(), restore=True) as writer:
        writer.finish()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(("name", "cause"), [("missing/out.wav", "No such file"), (".", "not a regular file")])
def test_a_place_that_cannot_be_written_is_named(tmp_path, name, cause):
    with (
        pytest.raises(RunError, match=f"cannot write .*{cause}"),
        CleanWriter(tmp_path / name, ["a"], Config(), restore=False),
    ):
        pass


def test_the_file_is_free_of_hum(tmp_path):
    machine = motor(12)
    with CleanWriter(tmp_path / "out.wav", ["a"], Config(), restore=False) as writer:
        channel = Channel("a", 1600, None, Config(), observers=[writer])
        channel.push((machine + hum(12, 4)).astype(np.float32))
        channel.finish()
        writer.finish()
    assert (wavfile.read(tmp_path / "out.wav")[1] - machine).std() < 0.1 * machine.std()
