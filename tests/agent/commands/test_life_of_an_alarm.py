"""The real command and a real broker. Nothing here needs a shell on the gateway, but to pull its plug."""

import base64
import signal
from contextlib import contextmanager

import numpy as np

from tests.rigs.command import Running, write_config
from tests.rigs.control_room import QUICK_ALARM, RATE, ControlRoom, PumpSensor

WORN = 8.0


def test_an_alarm_comes_is_acknowledged_survives_a_kill_is_cleared_and_comes_again(broker, tmp_path):
    room = ControlRoom(broker)
    sensor = PumpSensor(room)
    sections = {"sources": [sensor.source], "machines": [{"name": "pump"}], "commands": "on", **QUICK_ALARM}
    config = write_config(tmp_path, gateway="g", state_dir="state", mqtt=broker.settings, **sections)

    def pump(field):
        return room.latest("pump/machine").get(field)

    @contextmanager
    def until_the_power_fails():
        room.heard.messages.clear()
        with Running("run", "-c", config) as agent:
            for line in ("Commands are taken", "subscribed to plant/de"):
                agent.wait_for_log(line)
            yield agent
            agent.stop(signal.SIGKILL)
        room.wait_for("status", online=False)

    with until_the_power_fails() as agent:
        sensor.send_until(lambda: pump("status") == "good")
        sensor.send_until(lambda: pump("stage") == 3, WORN)
        room.wait_for("pump/machine", status="alarm", acknowledged=False, worst_channel="de")
        assert room.command("acknowledge", "pump", id="first", note="seen by the night shift")["ok"]
        room.wait_for("pump/machine", status="alarm", acknowledged=True)
        assert "seen by the night shift" in agent.stderr

    with until_the_power_fails():
        room.wait_for("pump/machine", status="alarm", stage=3)
        sensor.send_until(lambda: len(room.heard.on("+/+/de/summary")) > 5, WORN)
        assert {(each["status"], each["acknowledged"]) for each in room.heard.json("+/+/pump/machine")} == {
            ("alarm", True)
        }

        reply = room.command("waveform", "pump")
        assert (reply["channel"], reply["rate_hz"], reply["unit"]) == ("de", RATE, "g")
        np.testing.assert_array_equal(np.frombuffer(base64.b64decode(reply["samples"]), "<f4"), sensor.last)

        assert "stays at stage 3" in room.command("clear", "pump")["reason"]
        sensor.send_until(lambda: pump("stage_now") == 0)
        assert (pump("status"), pump("stage")) == ("alarm", 3)
        assert room.command("clear", "pump", note="the valve was half shut")["ok"]
        room.wait_for("pump/machine", status="good", stage=0, acknowledged=False)

    with until_the_power_fails():
        room.wait_for("de/state", stage=0, armed=True)
        sensor.send_until(lambda: pump("status") == "alarm", WORN)  # a new reference would learn this as healthy
        assert room.heard.wait_for("+/+/de/degradation")
        assert "already run" in room.command("acknowledge", "pump", id="first")["reason"]
        assert not pump("acknowledged")
