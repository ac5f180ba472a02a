import json
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime
from http.client import HTTPConnection

import pytest
from msgspec.structs import replace

from agent.channel import Channel
from agent.config.condition import SummarySettings
from agent.config.detection import DetectionSettings
from agent.config.root import Config
from agent.config.sparkplug import SparkplugSettings
from agent.config.upstream import UpstreamSettings
from agent.config.web import WebSettings
from agent.errors import RunError
from agent.service import channel_runner, feed, pipeline, silence
from agent.service.control import Request, ask
from agent.service.notify import Notifier
from agent.service.service import Service
from agent.upstream.outbox import Outbox
from drivers.mqtt.source import MqttSettings
from drivers.source import ChannelSettings, SourceError
from tests.rigs.service import RATE, Hand, InProcess, by_hand
from tests.rigs.waiting import free_port, wait_until


@pytest.fixture(autouse=True)
def _quick_and_patient(monkeypatch):
    """Turn quickly, and take no pause of a loaded machine for a gap."""
    monkeypatch.setattr("agent.service.service.TURN_S", 0.01)
    monkeypatch.setattr(feed, "FIRST_RETRY_S", 0.01)
    monkeypatch.setattr(silence, "GRACE_S", 600)
    monkeypatch.setattr(pipeline, "FIRST_BLOCK_S", 600)


@pytest.fixture
def restored(monkeypatch):
    """The name of each channel that takes over learned state."""
    names, restore = [], Channel.restore
    monkeypatch.setattr(Channel, "restore", lambda self, learned: (names.append(self.name), restore(self, learned)))
    return names


def spans(agent, channel):
    return [(message["start_sample"], message["end_sample"]) for message in agent.messages[f"{channel}/summary"]]


def statuses(agent, channel):
    return [message["status"] for message in agent.messages[f"{channel}/state"]]


def epoch(message):
    return datetime.fromisoformat(message["time"]).timestamp()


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
    monkeypatch.setattr(feed, "FIRST_RETRY_S", 0.1)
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
    monkeypatch.setattr(pipeline, "FIRST_BLOCK_S", 0.1)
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
    for name, value in {"LIVE_BYTES": 40_000, "RECORDING_BYTES": 40_000, "LIVE_WAIT_S": 0}.items():
        monkeypatch.setattr(feed, name, value)
    stalled, go_on, push = threading.Event(), threading.Event(), Channel.push
    monkeypatch.setattr(Channel, "push", lambda *args: (stalled.set(), go_on.wait(), push(*args))[-1])
    hand = Hand(endless=live)
    with InProcess(tmp_path, by_hand(hand, "a")) as agent:
        hand.give(1)
        stalled.wait()
        for _ in range(19):
            hand.give(1)
        wait_until(lambda: agent.service.health().sources[0].counters == {"shed_frames": 14 * RATE} or not live)
        wait_until(lambda: hand.given.qsize() == (0 if live else 13))
        go_on.set()
        agent.wait_for_samples("a", 20 * RATE)
    assert agent.gaps("a") == ([(6 * RATE, 20 * RATE)] if live else [])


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


def test_snapshots_carry_their_senders_time_and_a_missed_one_is_a_gap_of_its_own(tmp_path):
    hand, taken = Hand(snapshots=True), time.time() - 7200
    with InProcess(tmp_path, by_hand(hand, "a")) as agent:
        hand.give(1, time=taken)
        hand.give(1, time=taken + 3600, lost=RATE)
        agent.wait_for_samples("a", 3 * RATE)
    first, missed, last = agent.messages["a/summary"]
    assert (epoch(first), epoch(last)) == pytest.approx((taken + 1, taken + 3601), abs=1e-3)
    assert (missed["quality"], last["start_sample"]) == (0, 2 * RATE)
    assert agent.gaps("a") == [(RATE, 2 * RATE)]


def test_a_clock_that_steps_from_1970_causes_no_event(tmp_path, monkeypatch):
    hand, real_time = Hand(), time.time
    monkeypatch.setattr(time, "time", lambda: 86_400 + time.monotonic() % 1e6)
    with InProcess(tmp_path, by_hand(hand, "a")) as agent:
        hand.give(16)
        agent.wait_for("a/summary")
        monkeypatch.setattr(time, "time", real_time)
        hand.give(1)
        agent.wait_for_samples("a", 17 * RATE)
    before, after = agent.messages["a/summary"]
    assert before["time"].startswith("1970")
    assert epoch(after) == pytest.approx(time.time(), abs=60)
    assert agent.messages["a/anomaly"] == []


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


def test_a_reload_leaves_unchanged_sources_alone(tmp_path, restored):
    kept, gone, new = Hand(), Hand(), Hand()
    with InProcess(tmp_path, by_hand(kept, "kept"), by_hand(gone, "gone")) as agent:
        for hand, name in ((kept, "kept"), (gone, "gone")):
            hand.give(6)
            agent.wait_for_samples(name, 6 * RATE)
        agent.config = replace(agent.config, sources=[by_hand(kept, "kept"), by_hand(new, "new")])
        agent.service.reload()
        wait_until(lambda: list(agent.service.health().channels) == ["kept", "new"])
        assert (spans(agent, "gone"), spans(agent, "kept")) == ([(0, 6 * RATE)], [])

        agent.config = replace(agent.config, summary=SummarySettings(interval_s=2))
        agent.service.reload()
        agent.wait_for("kept/summary")
        kept.give(4)
        agent.wait_for_samples("kept", 10 * RATE)

        agent.config = replace(agent.config, gateway="other")
        agent.service.reload()
        assert "`gateway` needs a restart" in wait_until(lambda: agent.service.health().problems)[0]
    assert spans(agent, "kept") == [(0, 6 * RATE), (6 * RATE, 8 * RATE), (8 * RATE, 10 * RATE)]
    assert (kept.opened, restored) == (1, ["kept"])
    assert "learning" not in statuses(agent, "kept")[1:]


def test_a_channel_goes_on_where_it_was_when_a_reload_replaces_its_source(tmp_path, restored):
    old, new, taken = Hand(), Hand(seed=1), time.time() - 100
    with InProcess(tmp_path, by_hand(old, "a")) as agent:
        old.give(6)
        agent.wait_for_samples("a", 6 * RATE)
        agent.config = replace(agent.config, sources=[by_hand(new, "b", "a")])
        agent.service.reload()
        new.give(5, channels=2, time=taken)
        agent.wait_for_samples("a", 11 * RATE)
    assert (spans(agent, "a"), spans(agent, "b")) == ([(0, 6 * RATE), (6 * RATE, 11 * RATE)], [(0, 5 * RATE)])
    assert epoch(agent.messages["a/summary"][-1]) == pytest.approx(taken + 5, abs=0.1)
    assert (restored, statuses(agent, "a").count("learning")) == (["a"], 1)


def test_a_reload_restarts_the_page_and_sparkplug_only_if_they_have_changed(tmp_path, broker):
    token, hand, host = tmp_path / "token", Hand(), broker.subscribe("spBv1.0/#")
    token.write_text("the first token of two")
    web = WebSettings(port=free_port(), token_file=token)
    sections = {"web": web, "sparkplug": SparkplugSettings(group="old"), "mqtt": UpstreamSettings(**broker.settings)}

    def overview():
        headers = {"Authorization": f"Bearer {token.read_text()}"}
        with closing(HTTPConnection("127.0.0.1", web.port)) as page:
            page.request("GET", "/data/overview", headers=headers)
            answer = page.getresponse()
            return json.load(answer) if answer.status == 200 else {}

    with InProcess(tmp_path, by_hand(hand, "a"), **sections) as agent:
        hand.give(16)
        agent.wait_for("a/summary")
        wait_until(lambda: host.on("spBv1.0/old/NBIRTH/g"))
        token.write_text("the second token of two")
        agent.config = replace(agent.config, detection=DetectionSettings(sensitivity=2))
        agent.service.reload()
        wait_until(lambda: overview().get("sensitivity") == 2)
        assert overview()["channels"][0]["summary"]
        agent.config = replace(agent.config, sparkplug=SparkplugSettings(group="new"))
        agent.service.reload()
        wait_until(lambda: host.on("spBv1.0/new/NBIRTH/g"))
    assert len(host.on("spBv1.0/old/NBIRTH/g")) == 1


def test_a_source_is_well_again_once_its_broker_is_back_even_if_nothing_is_sent(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(feed, "SETTLED_S", 600)
    source = MqttSettings(topic="raw", rate=RATE, snapshots=True, channels=["a"])
    with InProcess(tmp_path, source, mqtt=UpstreamSettings(**broker.settings)) as agent:
        broker.stop()
        agent.wait_for("a/state", status="bad", kind="gap")
        broker.start()
        wait_until(lambda: statuses(agent, "a")[-1] == "learning")
        assert agent.service.health().sources[0].error is None


def test_without_a_broker_the_wait_after_the_last_recording_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr("agent.service.service.DELIVER_S", 0.1)
    hand = Hand(endless=False)
    hand.give(1)
    hand.given.put(None)
    service = Service(Config(state_dir=tmp_path, mqtt=UpstreamSettings(port=free_port()), sources=[by_hand(hand, "a")]))
    assert service.run() == 0
    assert Outbox(tmp_path, 10**6).pending == 1


@pytest.mark.parametrize(("owner", "method"), [(Channel, "push"), (Outbox, "commit")])
def test_a_deadlock_starves_the_watchdog(tmp_path, monkeypatch, owner, method):
    monkeypatch.setattr("agent.upstream.uplink.STUCK_S", 0.2)
    monkeypatch.setattr("agent.upstream.uplink.IDLE_S", 0.01)
    fed, stuck, go_on, original = [], threading.Event(), threading.Event(), getattr(owner, method)
    monkeypatch.setattr(Notifier, "progress", lambda _: fed.append(time.monotonic()))
    hand = Hand()
    service = Service(Config(state_dir=tmp_path, mqtt=UpstreamSettings(port=free_port()), sources=[by_hand(hand, "a")]))
    with ThreadPoolExecutor() as background:
        background.submit(service.run)
        try:
            wait_until(lambda: fed)
            monkeypatch.setattr(owner, method, lambda *args: (stuck.set(), go_on.wait(), original(*args))[-1])
            hand.give(1, lost=RATE)
            wait_until(lambda: stuck.is_set() and time.monotonic() - fed[-1] > 0.5, "the watchdog to starve")
            starved = len(fed)
            go_on.set()
            wait_until(lambda: len(fed) > starved, "the watchdog to be fed again")
        finally:
            go_on.set()
            service.stop()


def test_a_bug_in_the_status_page_is_shown_and_stops_no_channel(tmp_path, monkeypatch):
    monkeypatch.setattr("agent.web.server.StatusServer.on_judged", lambda *_: 1 / 0)
    hand = Hand()
    with InProcess(tmp_path, by_hand(hand, "a"), web=WebSettings(port=free_port())) as agent:
        hand.give(20)
        agent.wait_for("a/summary")
        assert agent.service.health().problems[0].startswith("web: internal error ZeroDivisionError")


def test_a_second_agent_on_the_folder_is_refused(tmp_path):
    with InProcess(tmp_path, by_hand(Hand(), "a")) as agent, pytest.raises(RunError, match="already running"):
        Service(agent.config, sink=print).run()


@pytest.mark.skipif(os.getuid() != 0, reason="only root can act as another user")
def test_another_user_gets_the_status_but_cannot_reset(tmp_path):
    with InProcess(tmp_path, by_hand(Hand(), "a")) as agent:
        os.seteuid(65534)
        try:
            assert list(ask(agent.config, Request()).channels) == ["a"]
            with pytest.raises(RunError, match="only root"):
                ask(agent.config, Request(reset=["a"]))
        finally:
            os.seteuid(0)
        with pytest.raises(RunError, match="no channel 'b'"):
            ask(agent.config, Request(reset=["b"]))
