import threading

import pytest

from agent.channel import Channel
from agent.config.upstream import UpstreamSettings
from agent.service import channel_runner, device_runner, source_thread
from agent.service.timing import silence
from drivers import block_queue
from drivers.mqtt.settings import MqttSettings
from drivers.source import ChannelSettings, SourceError
from tests.rigs.service import RATE, Hand, InProcess, by_hand, spans, statuses
from tests.rigs.waiting import wait_until

pytestmark = pytest.mark.usefixtures("quick_and_patient")


def test_a_silent_source_is_a_live_gap_of_the_size_reported_later_and_holds_up_no_other(tmp_path, monkeypatch):
    monkeypatch.setattr(silence, "GRACE_S", 0.6)
    monkeypatch.setattr(silence, "MAX_LEAD_S", 0)
    silent, other = Hand(), Hand(endless=False)
    with InProcess(tmp_path, by_hand(silent, "a"), by_hand(other, "b")) as agent:
        for _ in range(50):
            silent.give(0.1)
        agent.wait_for("a/anomaly", state="open", kind="gap", start_sample=5 * RATE)
        agent.wait_for("a/state", status="bad", kind="gap")
        assert agent.service.health().sources[0].error == "no samples arrive"
        other.give(20)
        agent.wait_for("b/summary")
        silent.give(60, lost=200 * RATE)
        agent.wait_for_samples("a", 265 * RATE)
    assert agent.gaps("a") == [(5 * RATE, 205 * RATE)]


def test_a_failed_source_is_reopened_and_the_time_between_is_a_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(source_thread, "FIRST_RETRY_S", 0.3)
    hand = Hand()
    with InProcess(tmp_path, by_hand(hand, "a")) as agent:
        hand.give(5)
        hand.given.put(SourceError("unplugged"))
        hand.given.put(KeyError("a bug in the driver"))
        for _ in range(50):
            hand.give(0.1)
        agent.wait_for_samples("a", 10.5 * RATE)
        assert agent.service.health().sources[0].counters == {"failures": 2}
    [(start, end)] = agent.gaps("a")
    assert start == 5 * RATE
    assert end - start >= 0.5 * RATE


def test_a_source_that_fails_at_its_start_is_bad_until_it_delivers(tmp_path, restored):
    for hand in (Hand(), Hand()):
        with InProcess(tmp_path, by_hand(hand, "a")) as agent:
            hand.given.put(SourceError("no such device"))
            agent.wait_for("a/state", status="bad", kind="gap")
            assert agent.service.health().sources[0].error == "no such device"
            hand.give(10)
            agent.wait_for("a/state", status="good")
        assert statuses(agent, "a") == ["learning", "bad", "learning", "good"]
        assert (spans(agent, "a"), agent.gaps("a")) == ([(0, 10 * RATE)], [])
    assert restored == ["a"]


def test_a_stream_that_does_not_begin_is_a_gap_that_shifts_no_position(tmp_path, monkeypatch):
    monkeypatch.setattr(device_runner, "FIRST_BLOCK_S", 0.1)
    late, never, captures = Hand(), Hand(), Hand(snapshots=True)
    with InProcess(tmp_path, by_hand(late, "a"), by_hand(never, "b"), by_hand(captures, "c")) as agent:
        agent.wait_for("a/anomaly", state="open", kind="gap")
        agent.wait_for("b/anomaly", state="open", kind="gap")
        assert agent.service.health().sources[0].error == "no samples arrive"
        late.give(10)
        agent.wait_for("a/anomaly", state="closed")
        agent.wait_for("a/state", status="good")
    for channel in "ab":
        opened, closed = agent.messages[f"{channel}/anomaly"]
        assert opened["event"] == closed["event"]
        assert opened["start"] == closed["start"] < closed["end"]
        assert opened["seq"] < closed["seq"]
    assert (spans(agent, "a"), agent.gaps("a"), agent.gaps("c")) == ([(0, 10 * RATE)], [(0, 0)], [])
    assert statuses(agent, "b") == ["learning", "bad"]


def test_a_stop_closes_a_fault_but_does_not_call_the_channel_good(tmp_path):
    hand = Hand()
    with InProcess(tmp_path, by_hand(hand, "a")) as agent:
        hand.give(6)
        hand.give(0, lost=2 * RATE)
        agent.wait_for("a/anomaly", state="open")
    assert (agent.gaps("a"), statuses(agent, "a")) == ([(6 * RATE, 8 * RATE)], ["learning", "good", "bad"])


@pytest.mark.parametrize("live", [True, False])
def test_behind_a_stalled_engine_a_live_source_sheds_a_gap_and_a_recording_waits(tmp_path, monkeypatch, live):
    monkeypatch.setattr(block_queue, "MOST_BYTES", 100_000)
    monkeypatch.setattr(block_queue, "RECORDING_BYTES", 40_000)
    stalled, go_on, push = threading.Event(), threading.Event(), Channel.push
    monkeypatch.setattr(Channel, "push", lambda *args: (stalled.set(), go_on.wait(), push(*args))[-1])
    hand = Hand(endless=live)
    with InProcess(tmp_path, by_hand(hand, "a")) as agent:
        hand.give(1)
        stalled.wait()
        for _ in range(19):
            hand.give(1)
        wait_until(
            lambda: agent.service.health().sources[0].counters == {"shed": 2, "shed_frames": 12 * RATE} or not live
        )
        wait_until(lambda: hand.given.qsize() == (0 if live else 13))
        go_on.set()
        agent.wait_for_samples("a", 20 * RATE)
    assert agent.gaps("a") == ([(RATE, 13 * RATE)] if live else [])


def test_after_a_change_of_rate_the_channel_learns_anew_and_positions_run_on(tmp_path, restored):
    hand = Hand(endless=False)
    with InProcess(tmp_path, by_hand(hand, "a")) as agent:
        hand.give(6)
        hand.give(7, rate_hz=2 * RATE)
        hand.given.put(None)
        assert agent.wait() == 0
    assert spans(agent, "a") == [(0, 6 * RATE), (6 * RATE, 20 * RATE)]
    assert [message["rate_hz"] for message in agent.messages["a/summary"]] == [RATE, 2 * RATE]
    assert restored == []


def test_a_bug_in_one_channel_is_shown_and_stops_no_other(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(channel_runner, "RESTART_S", 0)
    bugs, push = [ZeroDivisionError("a bug")], Channel.push

    def faulty(channel, samples):
        if channel.name == "a" and bugs:
            raise bugs.pop()
        return push(channel, samples)

    monkeypatch.setattr(Channel, "push", faulty)
    hand = Hand()
    with InProcess(tmp_path, by_hand(hand, "a", "b")) as agent:
        hand.give(2, channels=2)
        agent.wait_for("a/state", status="bad", kind="other")
        assert agent.service.health().problems == ["channel a: internal error ZeroDivisionError('a bug')"]
        hand.give(8, channels=2)
        agent.wait_for("a/state", status="good")
    assert "Traceback" in caplog.text
    assert spans(agent, "a") == spans(agent, "b") == [(0, 10 * RATE)]
    assert (agent.gaps("a"), agent.gaps("b")) == ([(0, 2 * RATE)], [])


def test_learning_survives_a_restart_unless_the_scale_changed(tmp_path, restored):
    for scale in (1, 2):
        hand = Hand()
        with InProcess(tmp_path, by_hand(hand, "same", ChannelSettings("rescaled", scale))) as agent:
            hand.give(6, channels=2)
            agent.wait_for_samples("rescaled", 6 * RATE)
    assert restored == ["same"]


def test_a_source_is_well_again_once_its_broker_is_back_even_if_nothing_is_sent(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(source_thread, "SETTLED_S", 600)
    source = MqttSettings(topic="raw", rate=RATE, snapshots=True, channels=["a"])
    with InProcess(tmp_path, source, mqtt=UpstreamSettings(**broker.settings)) as agent:
        broker.stop()
        agent.wait_for("a/state", status="bad", kind="gap")
        broker.start()
        wait_until(lambda: statuses(agent, "a")[-1] == "learning")
        assert agent.service.health().sources[0].error is None


def test_a_snapshot_sensor_that_has_died_is_a_gap_until_it_sends_again_also_after_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(silence, "LEAST_WAIT_S", 0)
    monkeypatch.setattr(silence, "SAME_BURST_S", 0)
    monkeypatch.setattr(silence.SnapshotSilence, "period_s", property(lambda self: 0.1 if self._pauses else None))
    hand = Hand(snapshots=True)
    with InProcess(tmp_path, by_hand(hand, "a")) as agent:
        for _ in range(6):
            hand.give(1)
        opened = agent.wait_for("a/anomaly", state="open", kind="gap", start_sample=6 * RATE)
        wait_until(lambda: statuses(agent, "a")[-2:] == ["good", "bad"])
        assert agent.service.health().sources[0].error == "no samples arrive"
        hand.max_silence_s = 600
        hand.give(1)
        agent.wait_for("a/anomaly", state="closed", event=opened["event"])
        wait_until(lambda: statuses(agent, "a")[-1] == "good")
    with InProcess(tmp_path, by_hand(Hand(snapshots=True), "a")) as agent:
        agent.wait_for("a/state", status="bad", kind="gap")
