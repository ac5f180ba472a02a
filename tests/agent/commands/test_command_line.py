import re

import numpy as np
import pytest
import soundfile

from agent.cli.main import main
from agent.cli.targets import expand
from agent.config.loader import load_config
from agent.errors import UsageError
from tests.rigs.command import Running, write_config
from tests.rigs.control_room import RATE, ControlRoom


def settings(**more):
    source = {"type": "simulator", "channels": ["de-h", "de-v", "fan", "a*"], "rate": RATE, "unit": "g"}
    machines = [{"name": "pump", "channels": ["de-*"]}, {"channels": ["fan"], "limits": {"rms": 1e-6}}]
    sections = {"sources": [source], "machines": machines, "summary": {"interval_s": 1}}
    return {"gateway": "g", "state_dir": "state", **sections, **more}


def test_patterns_stand_for_machines_and_channels(tmp_path):
    config = load_config(write_config(tmp_path, **settings()))

    def meant(*targets):
        return expand(targets, ["pump"], config.channel_names, config)

    assert meant("de-*", "de-h") == ["de-h", "de-v"]
    assert meant("*") == ["pump", "fan", "a*"]
    assert meant("a*", "f?n") == ["a*", "fan"]
    with pytest.raises(UsageError, match="matches 'nde-"):
        meant("pump", "nde-*")


def test_an_alarm_is_handled_on_the_gateway(broker, tmp_path, capsys):
    config, room = write_config(tmp_path, **settings(mqtt=broker.settings)), ControlRoom(broker)

    def vibgate(*args, status=0):
        assert main([*map(str, args), "-c", str(config)]) == status
        return "".join(capsys.readouterr())

    with Running("run", "-c", config, "--set", "sources.0.speed=5") as agent:
        room.heard.wait_for("+/+/fan/limit")
        assert "Commands are off" in vibgate("acknowledge", "fan", status=1)
        assert "Reset pump" in vibgate("reset", "pump", "--note", "new rotor")
        assert "new rotor" in agent.stderr

        write_config(tmp_path, **settings(mqtt=broker.settings, commands="on"))
        vibgate("reload")
        assert "no machine or channel 'fun'" in vibgate("acknowledge", "fan", "fun", status=2)
        assert not room.latest("fan/state")["acknowledged"]
        vibgate("acknowledge", "*")
        room.wait_for("fan/state", acknowledged=True)
        assert "--hours" in vibgate("shelve", "pump", "--hours", "nan", status=2)
        vibgate("shelve", "pump", "--hours", 2)
        assert re.search(r"(?s)pump .*\(shelved until.*! fan: [^\n]*limit[^\n]*\(acknowledged\)", vibgate("status"))
        assert "nothing to clear" in vibgate("clear", "de-*")

        vibgate("waveform", "de-*", "--folder", tmp_path)
        recordings = [soundfile.read(path) for path in sorted(tmp_path.glob("de-?-*.wav"))]
        assert [rate for _, rate in recordings] == [RATE, RATE]
        assert np.std(recordings[0][0]) == pytest.approx(room.latest("de-h/summary")["raw"]["rms"], rel=0.2)
        assert agent.stop() == 0
    assert vibgate("reset", "p*").count("from the agent's next start") == 2
