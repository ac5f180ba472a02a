import signal
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from agent.config.loader import load_config
from agent.messages.base import rfc3339
from agent.messages.condition import CleanLevels, Levels, Summary
from agent.messages.conformity import Conformity
from agent.messages.detection import Anomaly, State
from agent.outputs.sparkplug import packing, session
from agent.outputs.sparkplug.codec import REBIRTH
from agent.outputs.sparkplug.device import Device
from agent.outputs.sparkplug.history import UpdateHistory
from agent.outputs.sparkplug.node import SparkplugNode
from tests.rigs import tahu
from tests.rigs.command import Running, write_config
from tests.rigs.mosquitto import Mosquitto
from tests.rigs.proxy import SUBSCRIBE, hanging_up, kind_of
from tests.rigs.sparkplug import Host, rebirth_request
from tests.rigs.waiting import wait_until

RMS = "summary/clean/rms"
GOOD, BAD, STALE = 192, 0, 500


def stamp(second):
    return {"channel": "pump", "time": rfc3339(second)}


def summary(second, lost=False):
    """Its RMS is its time, so that each can be told from the others."""
    rms = None if lost else float(second)
    span = {"start_sample": 0, "end_sample": 1, "rate_hz": 1.0, "unit": "g", "quality": float(not lost)}
    return Summary(**stamp(second), **span, clean=CleanLevels(rms=rms), raw=Levels(rms=rms))


def state(second, status, kind=None, **condition):
    return State(**stamp(second), status=status, kind=kind, since_sample=0, **condition)


def shock(second):
    span = {"start_sample": 0, "end_sample": 1, "start": rfc3339(second - 1), "end": rfc3339(second)}
    return Anomaly(**stamp(second), **span, state="closed", event=f"e{second}", kind="shock", scores={}, reason="Bang.")


def settings(broker, channels=("pump", "fan"), mqtt=None, **sparkplug):
    return {
        "gateway": "gate",
        "mqtt": broker.settings | (mqtt or {}),
        "sources": [{"type": "simulator", "channels": channels}],
        "sparkplug": {"group": "plant"} | sparkplug,
    }


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:

        def start(broker, **options):
            edge = SparkplugNode(load_config(write_config(tmp_path, **settings(broker, **options))), tmp_path)
            edge.start()
            stack.callback(edge.stop)
            return edge

        yield start


def wait_for_rms(host, second):
    wait_until(lambda: second in [each.value for each in host.series(RMS)], host.kinds)


@pytest.mark.parametrize("protocol", [5, "3.1.1"])
def test_a_life_from_birth_to_planned_death(broker, start, protocol):
    host, edge = Host(broker), start(broker, mqtt={"protocol": protocol})
    pump, fan = host.wait_for("DBIRTH", 2)
    birth = host.heard()[0]
    assert (birth["bdSeq"], birth["Node Control/Rebirth"]) == (0, False)
    assert (pump.device, fan.device, pump[RMS], pump.qualities[RMS]) == ("pump", "fan", None, STALE)

    fault = {"start_sample": 0, "end_sample": 1, "score": 2.0, "cause": "sensor", "component": "bearing", "context": {}}
    for message in [*map(summary, range(1, 301)), shock(301), Conformity(**stamp(302), **fault)]:
        edge.publish(message)
    assert host.wait_for("NDATA")[0]["conformity/component"] == "bearing"
    assert [(each.value, each.timestamp, each.is_historical) for each in host.series(RMS)] == [
        (second, second * 1000, False) for second in range(1, 301)
    ]
    assert len(host.series("summary/unit")) == 1, "only changes are reported"
    event = host.heard("DDATA")[-1]
    assert (event["anomaly/kind"], event["anomaly/start"].timestamp()) == ("shock", 300)

    edge.stop()
    assert host.wait_for("NDEATH")[0]["bdSeq"] == 0


def test_quality_follows_the_state_and_a_silent_sensor_dies_until_it_is_back(broker, start):
    host, edge = Host(broker), start(broker, channels=["pump"])
    host.wait_for("DBIRTH")
    for message in [summary(1), state(2, "bad", "flatline"), state(3, "good"), state(4, "bad", "gap")]:
        edge.publish(message)
    assert [(data[RMS], data.qualities[RMS]) for data in host.wait_for("DDATA", 4)] == [
        (1, quality) for quality in (GOOD, BAD, GOOD, STALE)
    ]
    edge.publish(summary(5, lost=True))
    host.wait_for("DDEATH")
    for message in [summary(6, lost=True), state(7, "good"), summary(8)]:
        edge.publish(message)
    wait_for_rms(host, 8)
    assert host.kinds()[-4:] == ["DDEATH", "DBIRTH", "DDATA", "DDATA"]
    assert host.heard()[-1].qualities[RMS] == GOOD


def test_a_rebirth_repeats_the_births_with_current_values_and_other_commands_do_nothing(broker, start):
    host = Host(broker)
    host.command(rebirth_request(), retain=True)
    edge = start(broker)
    host.wait_for("DBIRTH", 2)
    host.command(b"\xff\xff not protobuf")
    host.command(rebirth_request(value=False))
    edge.publish(summary(7))
    wait_for_rms(host, 7)
    host.command(rebirth_request())
    assert host.wait_for("DBIRTH", 4)[2][RMS] == 7
    assert [birth["bdSeq"] for birth in host.heard("NBIRTH")] == [0, 0]


def test_what_was_sent_into_a_dead_link_is_replayed(broker, start, caplog):
    host, edge = Host(broker), start(broker, primary_host="scada")
    host.say(online=True, timestamp=1)
    host.wait_for("DBIRTH", 2)
    broker.freeze()
    for second in range(1, 11):
        edge.publish(summary(second))
        time.sleep(0.1)  # spread over the time in which the node still believes in the link
    broker.kill()
    wait_until(lambda: "cannot reach" in caplog.text)
    broker.start()
    host.say(online=True, timestamp=2)
    wait_for_rms(host, 10)
    edge.publish(summary(11))
    wait_for_rms(host, 11)
    assert [(each.value, each.timestamp, each.is_historical) for each in host.series(RMS)] == [
        (second, second * 1000, second <= 10) for second in range(1, 12)
    ]
    assert [birth["bdSeq"] for birth in host.heard("NBIRTH")] == [0, 1]


def test_a_silent_broker_is_noticed(broker, start, caplog):
    host, _ = Host(broker), start(broker, mqtt={"keepalive_s": 1})
    host.wait_for("DBIRTH", 2)
    broker.freeze()
    wait_until(lambda: "does not answer" in caplog.text)
    broker.thaw()
    assert host.wait_for("NBIRTH", 2)[1]["bdSeq"] > 0


def test_the_node_follows_its_primary_host(broker, start, caplog):
    caplog.set_level("INFO")
    host, edge = Host(broker), start(broker, primary_host="scada")
    edge.publish(summary(1))
    wait_until(lambda: "waiting for the primary host" in caplog.text)
    assert host.kinds() == []
    host.say(online=True, timestamp=100)
    wait_for_rms(host, 1)

    host.say(online=False, timestamp=99)
    wait_until(lambda: "older than the last one" in caplog.text)
    edge.publish(summary(2))
    wait_for_rms(host, 2)
    assert "NDEATH" not in host.kinds()

    host.say(online=False, timestamp=100)
    assert host.wait_for("NDEATH")[0]["bdSeq"] == 0
    edge.publish(summary(3))
    host.say(online=True, timestamp=200)
    wait_until(lambda: len(host.series(RMS)) >= 5)
    # The host may have been gone for a while before its will came, so the latest updates come again.
    assert sorted(each.value for each in host.series(RMS)) == [1, 1, 2, 2, 3]


def test_history_outlives_a_restart_and_gives_up_old_summaries_first(broker, start, caplog):
    host = Host(broker)
    broker.stop()
    edge = start(broker, history_mb=0.1)
    for message in [shock(1), *map(summary, range(2, 3000))]:
        edge.publish(message)
    edge.stop()
    broker.start()
    wait_until(host.subscriber.client.is_connected)
    start(broker, channels=["fan"], history_mb=0.1)
    assert host.wait_for("DDEATH")[0].device == "pump", "a channel that left the config lives only to tell its history"
    dropped = host.heard("NBIRTH")[0]["History/Dropped"]
    assert 0 < dropped < 2900
    assert [each.value for each in host.series(RMS)] == list(range(2 + dropped, 3000))
    assert [each.value for each in host.series("anomaly/event")] == ["e1"]


def store_history(folder, count):
    history, device = UpdateHistory(folder / "sparkplug", 10**8), Device(0)
    for second in range(1, count + 1):
        history.add("pump", device.update(summary(second)), summary=True)
    history.close()


def replayed(host):
    return sorted({each.value for each in host.series(RMS)})


@pytest.fixture
def unpaced(monkeypatch):
    monkeypatch.setattr(packing, "UPDATES_PER_S", 10**6)


def test_a_replay_takes_fewer_messages_than_a_broker_queues_for_a_slow_host(start, tmp_path, unpaced):
    store_history(tmp_path, 5000)
    with Mosquitto(queue=100) as broker:
        host = Host(broker)
        start(broker)
        wait_for_rms(host, 5000)
    assert [(each.value, each.is_historical) for each in host.series(RMS)] == [(n, True) for n in range(1, 5001)]
    assert len(host.heard()) < 100


@pytest.mark.parametrize(("updates", "per_s"), [(1, 50), (100, 10)])
def test_after_a_burst_messages_go_at_a_bounded_rate(monkeypatch, updates, per_s):
    sent, now = [], 1000.0
    monkeypatch.setattr(packing, "time", SimpleNamespace(monotonic=lambda: now))
    pacer = packing.Pacer()
    for now in range(2000, 2101):
        while pacer.messages_allowed > 0:
            pacer.pay(updates)
            sent.append(now)
    assert sent.count(2000) == pytest.approx(8 * per_s, abs=1)
    assert len(sent) == pytest.approx(108 * per_s, abs=1)


@pytest.mark.parametrize("protocol", [5, "3.1.1"])
@pytest.mark.parametrize("limit", ["max_packet_size 9000", "message_size_limit 9000"])
def test_a_replay_passes_a_broker_with_a_size_limit(start, tmp_path, unpaced, limit, protocol):
    store_history(tmp_path, 1000)
    with Mosquitto(extra=limit) as broker:
        host = Host(broker, allows_gaps="message_size" in limit)
        start(broker, mqtt={"protocol": protocol})
        wait_until(lambda: replayed(host) == list(range(1, 1001)), host.kinds)


def test_a_replay_passes_a_broker_that_hangs_up_on_other_subscriptions(broker, start, tmp_path, unpaced):
    store_history(tmp_path, 1000)
    host = Host(broker)
    with hanging_up(broker, lambda packet: kind_of(packet) == SUBSCRIBE and b"DDATA" in packet) as proxy:
        start(proxy)
        wait_until(lambda: replayed(host) == list(range(1, 1001)), host.kinds)


@pytest.mark.parametrize("protocol", [5, "3.1.1"])
def test_a_limit_below_the_size_of_a_birth_is_named(start, protocol):
    with Mosquitto(extra="max_packet_size 1000") as broker:
        edge = start(broker, mqtt={"protocol": protocol})
        wait_until(lambda: "limit" in str(edge.problem))


@pytest.mark.parametrize("protocol", [5, "3.1.1"])
def test_a_broker_without_qos_1_can_be_used(start, protocol):
    with Mosquitto(extra="max_qos 0") as broker:
        host, edge = Host(broker, death_qos=0), start(broker, mqtt={"protocol": protocol})
        edge.publish(summary(1))
        wait_for_rms(host, 1)
        edge.stop()
        assert host.wait_for("NDEATH")[0]["bdSeq"] == host.heard("NBIRTH")[0]["bdSeq"]


def test_a_replay_that_the_primary_host_may_have_missed_is_repeated_whole(broker, start, tmp_path, unpaced):
    store_history(tmp_path, 1500)
    host, _ = Host(broker), start(broker, primary_host="scada")
    host.say(online=True, timestamp=1)
    wait_for_rms(host, 1500)
    host.say(online=False, timestamp=1)
    host.wait_for("NDEATH")
    host.say(online=True, timestamp=2)
    wait_until(lambda: len(host.series(RMS)) >= 3000)
    assert [each.value for each in host.series(RMS)] == [*range(1, 1501)] * 2


def test_a_flipped_bit_in_the_history_costs_one_update(broker, start, tmp_path):
    store_history(tmp_path, 300)
    path = tmp_path / "sparkplug" / "outbox.db"
    content = bytearray(path.read_bytes())
    content[content.index(b"pump", len(content) // 2) + 20] ^= 1
    path.write_bytes(content)
    host, _ = Host(broker), start(broker)
    wait_for_rms(host, 300)
    assert len(host.series(RMS)) == 299


def test_no_data_goes_between_a_rebirth_request_and_the_births(broker, start, monkeypatch):
    monkeypatch.setattr(session, "REBIRTH_PAUSE_S", 10**6)
    host, edge = Host(broker), start(broker)
    host.wait_for("DBIRTH", 2)
    asked = []
    monkeypatch.setattr("agent.outputs.sparkplug.connection.set_to_true", lambda _: asked.append(1) or [REBIRTH])
    host.command(rebirth_request())
    wait_until(lambda: asked)
    edge.publish(summary(1))
    time.sleep(0.5)
    monkeypatch.setattr(session, "REBIRTH_PAUSE_S", 0)
    wait_for_rms(host, 1)
    assert host.kinds() == ["NBIRTH", "DBIRTH", "DBIRTH"] * 2 + ["DDATA"]


@pytest.mark.parametrize("protocol", [5, "3.1.1"])
def test_a_stop_before_the_first_birth_is_announced(broker, start, caplog, protocol):
    caplog.set_level("INFO")
    host, edge = Host(broker), start(broker, mqtt={"protocol": protocol}, primary_host="scada")
    wait_until(lambda: "waiting for the primary host" in caplog.text)
    edge.stop()
    assert host.wait_for("NDEATH")[0]["bdSeq"] == 0


def test_a_channel_that_appears_later_is_born_before_its_data(broker, start):
    host, edge = Host(broker), start(broker, channels=["fan"])
    host.wait_for("DBIRTH")
    edge.publish(state(1, "learning"))
    birth = host.wait_for("DBIRTH", 2)[1]
    assert (birth.device, birth["state/status"]) == ("pump", "learning")
    edge.publish(summary(2))
    wait_for_rms(host, 2)
    assert not host.series(RMS)[0].is_historical


def test_no_timestamp_steps_back_unless_the_clock_does():
    device, newest = Device(0), {}
    fault_found_late, worse = state(95, "bad", "drift"), state(108, "good", stage=1, zone="C")
    for message in [
        state(1, "good"),
        summary(100),
        fault_found_late,
        state(108, "good"),
        summary(105),
        summary(500),
        worse,
    ]:
        for metric in device.update(message):
            assert metric.time_ms > newest.get(metric.name, 0)
            newest[metric.name] = metric.time_ms
    assert (newest["state/status"], newest["state/stage"], newest[RMS]) == (108_000, 500_001, 500_000)
    assert {metric.time_ms for metric in device.update(summary(7))} == {7000}


def test_eclipse_tahu_reads_every_value(broker, start):
    host, edge = Host(broker), start(broker, channels=["pump"])
    host.wait_for("DBIRTH")
    turning = summary(2)
    turning.shaft_hz = 24.5
    for message in [state(1, "good", armed=True, stage=2, stage_now=1, zone="B", defect="cage"), turning, shock(3)]:
        edge.publish(message)
    host.wait_for("DDATA", 3)
    payloads = tahu.decode(message.payload for message in host.subscriber.on("+/+/DDATA/#"))
    metrics = {metric["name"]: metric for payload in payloads for metric in payload["metrics"]}
    expected = {
        "state/status": "good",
        "state/armed": True,
        "state/stage": 2,
        "state/stage_now": 1,
        "state/zone": "B",
        "state/defect": "cage",
        "summary/shaft_hz": 24.5,
        RMS: 2,
        "anomaly/end": 3000,
    }
    assert {name: metrics[name]["value"] for name in expected} == expected
    assert metrics["state/armed"]["type"] == "Boolean"
    assert metrics[RMS]["properties"]["Quality"]["value"] == GOOD


def test_broken_state_files_do_not_keep_the_node_from_starting(broker, start, tmp_path, caplog):
    (tmp_path / "sparkplug").mkdir()
    for name in ("outbox.db", "bdseq.json"):
        (tmp_path / "sparkplug" / name).write_text("not what it should be" * 100)
    host, edge = Host(broker), start(broker)
    edge.publish(summary(1))
    wait_for_rms(host, 1)
    assert "set aside" in caplog.text
    assert "bdSeq starts again" in caplog.text


def test_it_logs_in_over_tls_and_names_a_refusal(start, tmp_path, caplog):
    with Mosquitto(users={"gate": "right"}, tls=True) as broker:
        host, password = Host(broker), tmp_path / "password"
        password.write_text("wrong")
        edge = start(broker, mqtt={"username": "gate", "password_file": password, "tls": {"ca": broker.ca}})
        wait_until(lambda: "refused the login" in caplog.text)
        password.write_text("right")
        assert host.wait_for("NBIRTH")[0]["bdSeq"] > 0
        edge.stop()


def test_the_service_reports_what_its_json_does_and_its_will_tells_of_a_kill(broker, tmp_path):
    host, messages = Host(broker), broker.subscribe("vibgate/#")
    sections = settings(broker) | {"state_dir": "state", "summary": {"interval_s": 1}}
    sections["sources"] = [{"type": "simulator", "channels": ["pump"], "rate": 2000, "speed": 5}]
    config = write_config(tmp_path, **sections)
    with Running("run", "-c", config) as agent:
        first = messages.wait_for("+/+/pump/summary")[0]
        wait_until(lambda: host.series(RMS))
        assert host.series(RMS)[0].value == first["clean"]["rms"]
        agent.stop(signal.SIGKILL)
    assert host.wait_for("NDEATH")[0]["bdSeq"] == 0
    with Running("run", "-c", config) as agent:
        assert host.wait_for("NBIRTH", 2)[1]["bdSeq"] == 1
        assert agent.stop() == 0
    assert host.wait_for("NDEATH", 2)[1]["bdSeq"] == 1
