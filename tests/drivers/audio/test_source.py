import ctypes
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from drivers.audio import source as audio
from tests.rigs.benches import AudioBench
from tests.rigs.pulse import Pulse
from tests.rigs.reader import Reader, build, ramp
from tests.rigs.waiting import wait_until

SENSOR = "333D01 10544543667971972140623: USB Audio (hw:1,0)"
CONDITIONER = "485B39 2000123083886104194300: USB Audio (hw:1,0)"  # 10 V and 20 V at full scale
READ_A_BLOCK = """
import threading, time
from drivers.audio.settings import AudioSettings
blocks = AudioSettings(device=%r, channels=["a"]).build(None).blocks(threading.Event())
print(len(next(blocks).samples), flush=True)
"""


@pytest.fixture
def bench(tmp_path, monkeypatch):
    return AudioBench(tmp_path, monkeypatch)


@pytest.fixture
def pulse(monkeypatch):
    with Pulse() as server:
        for name, value in server.env.items():
            monkeypatch.setenv(name, value)
        yield server


def is_running(pid):
    try:
        return "zombie" not in Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return False


def test_one_channel_of_a_real_stream_is_its_first_input_bit_for_bit(pulse):
    played = ramp(0, 24_000)
    with Reader(build({"type": "audio", "device": "pulse", "rate": 48_000, "channels": ["a"]})) as reader:
        reader.take(1)
        pulse.play(played)
        wait_until(lambda: np.count_nonzero(reader.take(reader.frames)) >= len(played), "the played signal")
    assert np.array_equal(np.trim_zeros(reader.take(reader.frames)[:, 0]), played[:, 0])
    assert reader.blocks[0].unit is None


def test_a_frozen_sound_server_is_given_up_and_a_new_one_is_found(pulse, monkeypatch):
    source = build({"type": "audio", "device": "pulse", "channels": ["a"]})
    with Reader(source) as reader, monkeypatch.context() as impatient:
        reader.flowing.clear()
        reader.take(1)
        impatient.setattr(audio, "STALL_S", 0.6)
        pulse.freeze()
        reader.flowing.set()
        assert "frozen" in reader.failure()
    pulse.stop()
    pulse.start()
    with Reader(source) as reader:
        assert reader.take(1) == 0


def test_captures_where_writable_memory_may_not_be_executed(pulse):
    set_mdwe, get_mdwe = 65, 66  # what systemd's MemoryDenyWriteExecute uses
    if ctypes.CDLL(None).prctl(get_mdwe, 0, 0, 0, 0) < 0:
        pytest.skip("needs Linux 6.3")
    harden = f"import ctypes; assert ctypes.CDLL(None).prctl({set_mdwe}, 1, 0, 0, 0) == 0"
    assert int(subprocess.check_output([sys.executable, "-c", harden + READ_A_BLOCK % "pulse"])) > 0


def test_a_hung_capture_process_is_lean_and_ends_with_a_killed_agent(bench):
    program = READ_A_BLOCK % "usb" + "time.sleep(120)"
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as agent:
        agent.stdout.readline()
        child = int((bench.folder / "pid").read_text())
        bench.freeze()
        libraries = Path(f"/proc/{child}/maps").read_text()
        agent.kill()
    wait_until(lambda: not is_running(child), "the child to end")
    assert "numpy" not in libraries


def test_no_block_hides_the_hole_of_an_overflow(bench):
    with Reader(bench.source()) as reader:
        reader.take(200)
        bench.overrun()
        reader.first_loss()
    samples = reader.take(reader.frames)[:, 0]
    steps = np.diff(samples * 4096) % 1000
    assert set(steps[np.isfinite(steps)]) == {1}


def test_a_crashed_capture_process_is_an_error(bench):
    with Reader(bench.source()) as reader:
        reader.take(1)
        os.kill(int((bench.folder / "pid").read_text()), 9)
        assert "ended unexpectedly" in reader.failure()


@pytest.mark.parametrize(
    ("name", "settings", "full_scale", "unit"),
    [
        (SENSOR, {"unit": None}, [23.32, 11.885], "g"),
        (SENSOR, {"unit": "m/s2"}, [23.32, 11.885], "g"),
        (SENSOR, {"channels": ["a", {"name": "b", "scale": 12}]}, [23.32, 12], "g"),
        (CONDITIONER, {"unit": None}, [10, 20], None),
        (CONDITIONER, {"mv_per_g": [100, 500]}, [100, 40], "g"),
        ("333D01: USB Audio", {"unit": None}, [1, 1], None),
    ],
)
def test_a_digiducer_calibrates_itself(bench, name, settings, full_scale, unit):
    bench.offer(name)
    with Reader(bench.source(**settings)) as reader:
        np.testing.assert_allclose(reader.take(10), ramp(0, 10) * full_scale, rtol=1e-3)
    assert reader.blocks[0].unit == unit


@pytest.mark.parametrize(
    ("names", "settings", "words"),
    [
        (["Webcam"], {}, "not found.*Inputs: 'Webcam'"),
        (["USB Audio A", "USB Audio B"], {}, "several inputs match.*'USB Audio A', 'USB Audio B'"),
        (["USB Audio"], {"channels": ["a", "b", "c"]}, r"has 2 input\(s\), and `channels` lists 3"),
        (["USB Audio"], {"rate": 12_345}, "at 12345 Hz .its own rate is 2000"),
        (["USB Audio"], {"mv_per_g": 100}, "give a `scale`"),
        ([CONDITIONER], {}, "measures volts.*mv_per_g"),
    ],
)
def test_says_what_does_not_fit(bench, names, settings, words):
    bench.offer(*names)
    assert re.search(words, Reader(bench.source(**settings)).failure())


def test_names_the_missing_library(bench):
    (bench.folder / "no-portaudio").touch()
    assert "apt install libportaudio2" in Reader(bench.source()).failure()
