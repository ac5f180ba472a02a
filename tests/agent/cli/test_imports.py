"""The service loads only what its config needs. Each case has a process of its own, as the tests load everything."""

import subprocess
import sys

import pytest
import soundfile

from drivers.simulation.machine import Machine
from tests.rigs.command import Running, write_config
from tests.rigs.mosquitto import Mosquitto, make_certificate
from tests.rigs.waiting import PATIENCE_S

RATE = 4000
LARGE = {
    *("_hashlib", "ssl", "urllib.request", "email", "http", "subprocess", "multiprocessing", "asyncio", "statistics"),
    *("numpy.ma", "numpy.random", "scipy", "soundfile", "sounddevice", "onnxruntime", "rich", "pymodbus"),
    *("drivers.audio.source", "drivers.mqtt.source", "drivers.simulation.source", "agent.web", "agent.training"),
}
LIST_MODULES = "import sys; from agent.cli.main import main; assert main() == 0; print(*sys.modules)"


def configure(folder, mqtt):
    soundfile.write(folder / "pump.wav", Machine(RATE).take(24 * RATE).reshape(2, -1).T, RATE)
    source = {"type": "file", "path": "pump.wav", "speed": 0, "unit": "g", "channels": ["a", "b"]}
    machines = [{"name": "pump", "rpm": 1500}]
    return write_config(folder, gateway="g", state_dir="state", mqtt=mqtt, sources=[source], machines=machines)


def modules_of_a_run(folder, broker, **mqtt):
    heard = broker.subscribe()
    command = [sys.executable, "-c", LIST_MODULES, "run", "-c", configure(folder, broker.settings | mqtt)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=2 * PATIENCE_S)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    heard.wait_for("vibgate/g/a/summary")
    return set(done.stdout.split())


def test_a_plain_service_loads_no_large_module(broker, tmp_path):
    assert not LARGE & modules_of_a_run(tmp_path, broker)


def test_tls_loads_when_it_is_used(tmp_path):
    with Mosquitto(tls=True) as broker:
        assert LARGE & modules_of_a_run(tmp_path, broker, tls={"ca": broker.ca}) == {"ssl"}


def test_websockets_get_their_hash_when_they_use_it(tmp_path):
    with Mosquitto(websockets=True) as broker:
        assert "hashlib" in modules_of_a_run(tmp_path, broker)


@pytest.mark.parametrize("tls", [False, True])
def test_a_failure_is_explained_with_and_without_tls_loaded(tmp_path, tls):
    stranger = {"tls": {"ca": make_certificate(tmp_path, "stranger")[0]}} if tls else {}
    with Mosquitto(tls=True) as broker, Running("run", "-c", configure(tmp_path, broker.settings | stranger)) as agent:
        agent.wait_for_log("is not trusted" if tls else "needs `tls`")
