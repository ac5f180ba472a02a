import re
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from threading import Event
from urllib.request import ProxyHandler, build_opener

import msgspec
import numpy as np
import soundfile

from agent.cli.demo.display import Display
from agent.cli.demo.story import MACHINE, QUICK_REFERENCE, SECONDS, SENSORS, DemoPump
from agent.config.condition import SummarySettings
from agent.config.root import Config
from agent.machine.playback import Playback
from drivers.broker.settings import BrokerSettings
from drivers.simulation.machine import Machine
from tests.rigs.command import Running, vibgate
from tests.rigs.waiting import wait_until


def levels(output, side):
    return [float(rms) for rms in re.findall(rf"/summary .*{side} RMS ([\d.]+)", output)]


def test_the_cleaned_rms_stays_level_while_the_raw_one_jumps_and_ctrl_c_ends_in_good_order():
    with ExitStack() as stack:
        with suppress(OSError):  # taken already, which serves as well
            stack.enter_context(socket.create_server(("127.0.0.1", 8750)))
        demo = stack.enter_context(Running("demo"))
        wait_until(lambda: len(levels(demo.stdout, "clean")) >= 6, lambda: demo.stderr)
        with build_opener(ProxyHandler({})).open(re.search(r"http://\S+", demo.stdout)[0]) as page:
            assert b"vibgate" in page.read()
        assert demo.stop(signal.SIGINT) == 0
        output = demo.stdout
    assert "embedded" in output
    assert re.search(r"5\.0-5\.6 s +pump/anomaly +INTERFERENCE", output)
    clean, raw = levels(output, "clean")[:6], levels(output, "raw")[:6]
    assert max(clean) < 1.1 * min(clean)
    assert max(raw) > 1.4 * min(raw)
    assert "clean RMS from" in output


def test_it_ends_by_itself_after_the_seconds_asked_for():
    assert len(levels(vibgate("demo", "--seconds", 2, status=0).stdout, "raw")) == 2


def test_without_the_extra_a_file_is_replayed_with_no_broker(tmp_path):
    samples = Machine(8000).take(12_000)
    samples[4000:6000] = np.nan
    soundfile.write(tmp_path / "pump.wav", samples, 8000, "FLOAT")
    script = "import sys; sys.modules['amqtt'] = None; from agent.cli.main import main; sys.exit(main())"
    result = subprocess.run(
        [sys.executable, "-c", script, "demo", tmp_path / "pump.wav"], capture_output=True, text=True
    )
    assert (result.returncode, result.stderr) == (0, "")
    assert "no broker" in result.stdout
    assert "pip install '.[demo]'" in result.stdout
    assert "GAP, 0.25 s cut" in result.stdout
    assert len(levels(result.stdout, "clean")) == 2


def test_a_file_that_cannot_be_read_is_named(tmp_path):
    assert "absent.wav" in vibgate("demo", tmp_path / "absent.wav", status=1).stderr


def test_the_story_holds_and_is_told_briefly(capsys):
    pump = DemoPump(channels=list(SENSORS), speed=0, duration_s=SECONDS)
    config = Config(machines=[MACHINE], summary=SummarySettings(interval_s=1), degradation=QUICK_REFERENCE)
    playback, display = Playback(config, dict.fromkeys(SENSORS, "g"), pump.rate), Display(pump.rate, SENSORS, "pump")
    for block in pump.build(BrokerSettings()).blocks(Event()):
        for message in playback.push(block.samples):
            fields = msgspec.to_builtins(message)
            display.show(f"{message.channel}/{fields['type']}", msgspec.json.encode(message))
    output = capsys.readouterr().out
    assert re.findall(r"([\d.]+)[\d.-]* s +([\w-]+)/(?:anomaly|hum) +([A-Z ]+[A-Z])", output) == [
        *[("5.0", "pump", "INTERFERENCE"), ("11.0", "pump", "DROPOUT")],
        *[("14.0", "pump", "HUM"), ("14.0", "pump", "HUM"), ("27.0", "casing", "BAD DATA")],
    ]
    assert re.search(r"14\.0-15\.0 s +pump/summary +kept 100% +1\.1 mm/s +clean RMS 0\.07.*raw RMS 0\.1[45]", output)
    assert re.findall(r"feed-pump/machine +([A-Z]+)", output)[:3] == ["LEARNING", "GOOD", "GOOD"]
    assert "ALARM, cause unbalance, zone C, worst at pump." in output
    assert len(levels(output, "raw")) < SECONDS / 2
