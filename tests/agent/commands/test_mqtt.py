import base64
import json
from contextlib import contextmanager

import numpy as np
import pytest
from msgspec.structs import replace
from paho.mqtt import publish

from agent.commands import intake
from agent.config.condition import MachineSettings
from agent.config.upstream import UpstreamSettings
from agent.service.control import Request, ask
from tests.rigs.command import Running, write_config
from tests.rigs.control_room import ControlRoom
from tests.rigs.manual import examples
from tests.rigs.mosquitto import Mosquitto
from tests.rigs.service import RATE, Hand, InProcess, by_hand
from tests.rigs.sparkplug import write_request
from tests.rigs.waiting import wait_until

SHELVE = {"id": "s", "action": "shelve", "target": "pump", "hours": 1}


@pytest.fixture
def gateway(tmp_path, caplog):
    caplog.set_level("INFO")

    @contextmanager
    def running(broker, **mqtt):
        hand, settings = Hand(snapshots=True), UpstreamSettings(**broker.settings, **mqtt)
        sections = {"mqtt": settings, "commands": True, "machines": [MachineSettings(name="pump")]}
        with InProcess(tmp_path, by_hand(hand, "de"), **sections) as agent:
            wait_until(lambda: "Commands are taken" in caplog.text)
            agent.hand = hand
            yield agent

    return running


def shelved(agent):
    return agent.service.health().machines["pump"].shelved_until is not None


def test_a_wrong_or_huge_command_gets_a_clear_refusal_and_the_next_one_works(broker, gateway):
    room = ControlRoom(broker)
    wrong = {
        "JSON object": b"\xff reset",
        "must be a JSON": "[" * 5000,
        "`id` is missing": {"action": "reset", "target": "pump"},
        "one of acknowledge, clear": SHELVE | {"action": "reboot"},
        "no machine or channel '*'": SHELVE | {"target": "*"},
        "from 0 to 720": SHELVE | {"hours": 1e300},
        "at most 500 characters": SHELVE | {"note": "x" * 501},
        "too large": SHELVE | {"note": "x" * 10**6},
    }
    with gateway(broker) as agent:
        for reason, payload in wrong.items():
            reply = room.send(json.dumps(payload) if isinstance(payload, dict) else payload)
            assert (reply["ok"], reason in reply["reason"], shelved(agent)) == (False, True, False), reply
        assert (reply["id"], len(reply["note"])) == ("s", 500)
        reply = room.send(json.dumps(SHELVE | {"note": "ü\nWARNING", "colour": "red"}))
        assert (reply["type"], reply["ok"], reply["note"], shelved(agent)) == ("reply", True, "ü\nWARNING", True)


@pytest.mark.parametrize("protocol", [5, "3.1.1"])
def test_a_retained_command_or_one_from_before_the_start_is_not_run(broker, gateway, protocol):
    room = ControlRoom(broker)
    for retain in (False, True):
        room.heard.publish("vibgate/g/command", json.dumps(SHELVE | {"id": f"retained: {retain}"}), retain)
    with gateway(broker, protocol=protocol, client_id="fixed") as agent:
        assert "retained command is never run" in room.heard.wait_for("+/+/reply")[0]["reason"]
        assert not room.send(json.dumps(SHELVE), retain=True)["ok"]
        assert room.command("acknowledge", "pump")["ok"]
        assert not shelved(agent)
        room.heard.publish("vibgate/g/command", b"", retain=True)
        assert room.send(json.dumps(SHELVE))["ok"]
    assert [reply["id"] for reply in room.replies] == ["retained: True", "s", "n1", "s"]


def test_a_flood_is_refused_beyond_its_allowance_and_hardly_logged(broker, gateway, monkeypatch, caplog):
    monkeypatch.setattr(intake, "COMMAND_RATE", (5, 1e-6))
    monkeypatch.setattr(intake, "LOGGED_REFUSAL_RATE", (3, 1e-6))
    room = ControlRoom(broker)
    with gateway(broker):
        for number in range(100):
            room.heard.client.publish("vibgate/g/command", json.dumps(SHELVE | {"id": str(number)}), 1)
        replies = room.heard.wait_for("+/+/reply", count=100)
    assert sorted(reply["id"] for reply in replies if reply["ok"]) == list("01234")
    assert caplog.text.count("Too many commands") == 3


def test_a_waveform_is_cut_to_what_the_broker_announces(gateway):
    with Mosquitto(extra="max_packet_size 5000") as broker, gateway(broker) as agent:
        room = ControlRoom(broker)
        agent.hand.give(2)
        agent.wait_for("de/summary")
        reply = room.command("waveform", "de")
        whole = agent.service._extras.history.waveform("de")[0]
    samples = np.frombuffer(base64.b64decode(reply["samples"]), "<f4")
    assert (800 < len(samples) < RATE, "size limit" in reply["reason"]) == (True, True)
    np.testing.assert_array_equal(samples, whole[-len(samples) :])


def test_a_broker_that_hangs_up_on_a_waveform_gets_a_refusal_in_its_place(gateway):
    with Mosquitto(extra="max_packet_size 5000\nmax_qos 0") as broker, gateway(broker, protocol="3.1.1") as agent:
        heard = broker.subscribe("vibgate/g/reply")
        agent.hand.give(2)
        agent.wait_for("de/summary")
        heard.client.publish("vibgate/g/command", json.dumps(SHELVE | {"action": "waveform"}))
        [reply] = heard.wait_for("+/+/reply")
    assert (reply["ok"], reply["samples"], "so large" in reply["reason"]) == (False, None, True)


def test_a_reload_turns_commands_off_and_keeps_the_marks(broker, gateway):
    room = ControlRoom(broker)
    with gateway(broker) as agent:
        room.send(json.dumps(SHELVE))
        agent.config = replace(agent.config, commands=False)
        assert ask(agent.config, Request(reload=True)).machines["pump"].shelved_until
        wait_until(lambda: broker.log.count("disconnected") == 1)
        assert agent.messages["pump/machine"][-1]["shelved_until"]


def test_the_access_rules_of_the_manual_let_only_the_control_room_send(tmp_path):
    [acl] = examples("docs/reference/control-room.md", "acl")
    users = dict.fromkeys(["line-3", "control-room", "dashboard"], "secret")
    (tmp_path / "password").write_text("secret")
    with Mosquitto(users=users, acl=acl) as broker:
        room, sparkplug = ControlRoom(broker, "line-3"), broker.subscribe("spBv1.0/#")
        login = broker.settings | {"username": "line-3", "password_file": "password"}
        sections = {"commands": "on", "sparkplug": {"group": "plant"}, "machines": [{"name": "pump"}]}
        source = {"type": "simulator", "channels": ["de"], "rate": RATE}
        config = write_config(tmp_path, gateway="line-3", state_dir="state", mqtt=login, sources=[source], **sections)
        with Running("run", "-c", config) as agent:
            agent.wait_for_log("Commands are taken")
            wait_until(lambda: sparkplug.on("+/+/DBIRTH/line-3/pump"))
            for user in ("dashboard", "line-3", "control-room"):
                for topic, payload in (
                    ("vibgate/line-3/command", json.dumps(SHELVE | {"id": user}).encode()),
                    ("spBv1.0/plant/DCMD/line-3/pump", write_request("Device Control/Clear")),
                ):
                    publish.single(
                        topic,
                        payload,
                        1,
                        False,
                        broker.host,
                        broker.port,
                        auth={"username": user, "password": "secret"},
                    )
            room.heard.wait_for("+/+/reply")
            agent.wait_for_log("from Sparkplug")
            room.heard.wait_for("+/+/pump/machine", lambda state: state["shelved_until"])
            assert agent.stop() == 0
        assert [reply["id"] for reply in room.replies] == ["control-room"]
        assert (agent.stderr.count("from Sparkplug"), "WARNING" in agent.stderr) == (1, False), agent.stderr
