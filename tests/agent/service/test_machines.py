"""Machines in the service: on several devices, in a fleet, and through reloads and restarts."""

import numpy as np
import pytest
from msgspec.structs import replace

from agent.config.condition import DegradationSettings, MachineSettings, SummarySettings, TachoSettings
from agent.messages.command import Command
from drivers.simulation.pump import Pump, PumpSettings
from drivers.source import Block, SourceError
from tests.rigs.service import RATE, Hand, InProcess, by_hand
from tests.rigs.waiting import wait_until

pytestmark = pytest.mark.usefixtures("quick_and_patient")

PUMP = MachineSettings(name="pump")
QUICK = {
    "degradation": DegradationSettings(reference_points=5),
    "summary": SummarySettings(interval_s=2),
}


def snapshots(hand, *gains):
    rng = np.random.default_rng(0)
    for gain in gains:
        hand.given.put(Block(rng.normal(0, gain, (RATE, 1)).astype(np.float32), RATE, "g", snapshot=True))


def ask_for(agent, action):
    command, service = Command(id=action, action=action, target="pump"), agent.service
    return service._orders.call(lambda: service._commanding._desk.carry_out(command))


def verdicts(agent):
    return [message["status"] for message in agent.messages["pump/machine"]]


def test_a_silent_device_delays_no_verdict_and_is_named(tmp_path):
    near, far = Hand(), Hand(seed=1)
    with InProcess(tmp_path, by_hand(near, "de"), by_hand(far, "nde"), machines=[PUMP], **QUICK) as agent:
        far.given.put(SourceError("unplugged"))
        agent.wait_for("nde/state", status="bad")
        near.give(20)
        agent.wait_for("pump/machine", status="good", bad_channels=["nde"])


def test_an_alarm_is_the_first_verdict_after_a_restart_and_can_be_cleared_before_any_sample(tmp_path):
    def start():
        hands = Hand(snapshots=True), Hand(snapshots=True)
        return hands[1], InProcess(
            tmp_path, by_hand(hands[0], "de"), by_hand(hands[1], "nde"), machines=[PUMP], **QUICK
        )

    hand, agent = start()
    with agent:
        snapshots(hand, *[1] * 6, *[3] * 7, *[1] * 12)
        agent.wait_for_samples("nde", 25 * RATE)
    assert (agent.messages["pump/machine"][-1]["stage"], agent.messages["pump/machine"][-1]["stage_now"]) == (2, 0)

    with (agent := start()[1]):
        first = agent.wait_for("pump/machine")
        assert (first["status"], first["worst_channel"]) == ("alarm", "nde")
        assert ask_for(agent, "clear").ok
    with (agent := start()[1]):
        assert agent.wait_for("nde/state", armed=True)["stage"] == 0
    assert "alarm" not in verdicts(agent)


def test_a_reload_renames_a_machine_and_its_channels_go_on(tmp_path):
    hand = Hand()
    with InProcess(tmp_path, by_hand(hand, "a", "b"), machines=[PUMP], **QUICK) as agent:
        hand.give(20, channels=2)
        agent.wait_for("pump/machine", status="good")
        agent.config = replace(agent.config, machines=[replace(PUMP, name="fan", channels=["b"])])
        agent.service.reload()
        agent.wait_for("fan/machine", status="good")
        hand.give(5, channels=2)
        agent.wait_for_samples("b", 25 * RATE)
        hand.give(1, channels=2, lost=2 * RATE)
        assert agent.wait_for("fan/machine", status="unknown")["since_sample"] == 25 * RATE
        assert list(agent.service.health().machines) == ["fan"]


def test_a_tacho_on_another_device_gives_the_speed(tmp_path):
    frames = Pump(PumpSettings(rpm=1200, tacho="key"), RATE, sensors=1).take(12 * RATE)
    sensor, key, machine = Hand(), Hand(), replace(PUMP, tacho=TachoSettings("key"))
    with InProcess(tmp_path, by_hand(key, "key"), by_hand(sensor, "de"), machines=[machine], **QUICK) as agent:
        key.given.put(Block(frames[:, 1:], RATE, None, time=1.7e9))
        wait_until(key.given.empty)
        agent.service._orders.call(lambda: [pipeline.turn() for pipeline in agent.service._pipelines])
        sensor.given.put(Block(frames[:, :1], RATE, "g", time=1.7e9))
        assert agent.wait_for("de/summary", start_sample=4 * RATE)["shaft_hz"] == pytest.approx(20, rel=0.005)
    assert not agent.messages["key/summary"] + agent.messages["key/state"]


def worn_pump(folder):
    hand = Hand(snapshots=True)
    with InProcess(folder, by_hand(hand, "de", "nde"), machines=[PUMP], **QUICK) as agent:
        rng = np.random.default_rng(0)
        for gain in [1] * 6 + [3] * 7:
            hand.given.put(Block(rng.normal(0, gain, (RATE, 2)).astype(np.float32), RATE, "g", snapshot=True))
        agent.wait_for("pump/machine", status="alarm")
        agent.wait_for_samples("nde", 13 * RATE)
    hand = Hand(snapshots=True)
    return hand, InProcess(folder, by_hand(hand, "de", "nde"), machines=[PUMP], **QUICK)


def test_a_reset_gives_one_verdict_and_blames_no_channel_on_the_way(tmp_path):
    with worn_pump(tmp_path)[1] as agent:
        agent.wait_for("pump/machine")
        assert ask_for(agent, "reset").ok
    assert verdicts(agent) == ["alarm", "learning"]


def test_a_machine_whose_alarm_may_be_lost_is_not_good_until_it_is_reset(tmp_path):
    hand, agent = worn_pump(tmp_path)
    for path in tmp_path.glob("learned*/*"):
        path.write_bytes(b"")
    with agent:
        for _ in range(8):
            hand.give(1, channels=2)
        agent.wait_for("nde/state", armed=True)
        assert "good" not in verdicts(agent) and "was lost" in agent.messages["pump/machine"][-1]["reason"]
        assert ask_for(agent, "reset").ok
        for _ in range(8):
            hand.give(1, channels=2)
        agent.wait_for("pump/machine", status="good")
