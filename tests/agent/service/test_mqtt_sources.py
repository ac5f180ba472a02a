"""Fleets, stalls and rates, from a real broker to the messages."""

import json
import time

import numpy as np
import pytest
from msgspec.structs import replace

from agent.config.condition import MachineSettings
from agent.config.upstream import UpstreamSettings
from agent.service import pipeline
from drivers.mqtt.payload.settings import JsonPaths
from drivers.mqtt.settings import MqttSettings
from tests.rigs.payloads import vibration
from tests.rigs.reader import subscribing
from tests.rigs.service import Hand, InProcess, by_hand, spans, statuses
from tests.rigs.waiting import wait_until

pytestmark = pytest.mark.usefixtures("quick_and_patient")

FLEET = MqttSettings(topic="plant/{device}/raw", rate=1000, unit="g", snapshots=True, channels=["{device}-x"])
CAPTURE = json.dumps({"samples": vibration(2000)[:, 0].tolist()})


@pytest.fixture
def running(tmp_path, broker):
    def start(*sources, **sections):
        with subscribing():
            return InProcess(tmp_path, *sources, mqtt=UpstreamSettings(**broker.settings), **sections).__enter__()

    return start


def channels(agent):
    return list(agent.service.health().channels)


def test_a_fleets_channels_appear_match_machines_and_outlive_a_restart(tmp_path, broker, running, restored):
    sender, fans = broker.subscribe("none"), MachineSettings(channels=["fan*"], machine_class="group2-rigid")
    agent = running(FLEET, machines=[fans])
    for device in ("fan", "pump"):
        sender.publish(f"plant/{device}/raw", CAPTURE)
    zones = [agent.wait_for(f"{device}-x/summary")["clean"]["zone"] for device in ("fan", "pump")]
    agent.__exit__()
    assert zones[0] is not None and zones[1] is None

    agent = running(replace(FLEET, max_devices=2))
    assert wait_until(lambda: channels(agent)) == ["fan-x", "pump-x"]
    for device in ("third", "pump"):
        sender.publish(f"plant/{device}/raw", CAPTURE)
    agent.wait_for("pump-x/summary")
    assert "'third' is left out" in agent.service.health().problems[0]
    assert restored == ["pump-x"]

    agent.config = replace(agent.config, sources=[replace(FLEET, ignore_devices=("fan",))])
    agent.service.reload()
    wait_until(lambda: channels(agent) == ["pump-x"])
    agent.__exit__()
    assert {path.name[:4] for path in tmp_path.glob("learned*/*")} == {"pump"}


def test_only_the_devices_that_would_pass_the_load_limit_are_refused(broker, running, monkeypatch):
    monkeypatch.setattr("agent.service.pipeline.MAX_SAMPLES_PER_S", 2500)
    sender, agent = broker.subscribe("none"), running(replace(FLEET, snapshots=False))
    for device in ("a", "b"):
        sender.publish(f"plant/{device}/raw", CAPTURE)
        wait_until(lambda device=device: f"{device}-x" in channels(agent))
    sender.publish("plant/c/raw", CAPTURE)
    assert "'c' is ignored, as the agent would pass its limit" in wait_until(lambda: agent.service.health().problems)[0]
    assert channels(agent) == ["a-x", "b-x"]
    agent.__exit__()


def test_each_device_gets_the_verdict_of_a_machine(broker, running):
    sender, agent = broker.subscribe("none"), running(FLEET, machines=[MachineSettings(name="{device}")])
    for device in ("fan", "pump"):
        sender.publish(f"plant/{device}/raw", CAPTURE)
        assert agent.wait_for(f"{device}/machine")["machine"] == device
    agent.__exit__()


def test_a_device_cannot_take_another_sources_channel(broker, running):
    sender, agent = broker.subscribe("none"), running(FLEET, by_hand(Hand(), "fan-x"))
    for device in ("fan", "pump"):
        sender.publish(f"plant/{device}/raw", CAPTURE)
    agent.wait_for("pump-x/summary")
    assert "already is a channel 'fan-x'" in agent.service.health().problems[0]
    agent.config = replace(agent.config, sources=[FLEET, by_hand(Hand(), "pump-x")])
    agent.service.reload()
    wait_until(lambda: [source.channels for source in agent.service.health().sources] == [["{device}-x"], ["pump-x"]])
    agent.__exit__()
    assert not agent.messages["fan-x/summary"]


def test_a_damaged_list_of_devices_is_set_aside(tmp_path, broker, running):
    sender = broker.subscribe("none")
    for _ in range(2):
        agent = running(FLEET)
        sender.publish("plant/fan/raw", CAPTURE)
        agent.wait_for("fan-x/summary")
        agent.__exit__()
        [path] = (tmp_path / "devices").glob("*.json")
        assert json.loads(path.read_text()) == {
            "version": 1,
            "devices": {"fan": {"rates_hz": [1000], "period_s": None}},
        }
        path.write_text("{")
    assert len(list((tmp_path / "devices").glob("*.corrupt-*"))) == 1


def stream_tone(sender, *, true_hz, stated_hz, seconds=120):
    """Stamped, so that minutes of a 100 Hz tone can be sent at once."""
    rng, began = np.random.default_rng(0), time.time() - 1000
    for seq in range(seconds):
        moments = (1000 * seq + np.arange(1000)) / true_hz
        samples = (0.3 * np.sin(2 * np.pi * 100 * moments) + rng.normal(0, 0.02, 1000)).round(4).tolist()
        message = {"seq": seq, "t": began + moments[0], "hz": stated_hz(seq), "samples": samples}
        sender.client.publish("raw", json.dumps(message), qos=1)


STREAM = MqttSettings(topic="raw", unit="g", channels=["a"], paths=JsonPaths(time="t", rate="hz"))


def test_a_tone_reads_true_and_a_wandering_rate_never_makes_the_channel_learn_anew(broker, running, restored):
    sender = broker.subscribe("none")
    for first_hz in (992, 1008):
        agent = running(STREAM)
        stream_tone(sender, true_hz=965, stated_hz=lambda seq, hz=first_hz: 2000 - hz if seq % 2 else hz, seconds=60)
        agent.wait_for_samples("a", 60_000)
        agent.__exit__()
        assert agent.messages["a/summary"][-2]["clean"]["peaks"][0]["hz"] == pytest.approx(100, rel=0.002)
        assert (statuses(agent, "a"), len(spans(agent, "a"))) == (["learning", "good"], 7)
    assert restored == ["a"]


def test_a_rate_that_is_far_off_is_in_the_log_and_the_status(broker, running, caplog, monkeypatch):
    monkeypatch.setattr(pipeline, "WARN_EVERY_S", 1e6)
    agent = running(STREAM)
    stream_tone(broker.subscribe("none"), true_hz=800, stated_hz=lambda seq: 1000, seconds=40)
    agent.wait_for_samples("a", 40_000)
    [problem] = agent.service.health().problems
    agent.__exit__()
    assert "800 Hz, 20% off the stated rate of 1000 Hz" in problem
    assert caplog.text.count(problem) == 1
