"""Brokers that lack something or refuse something. No single message may hold up the others."""

import json
import time
from pathlib import Path

import jsonschema
import pytest

from agent.messages.condition import Band, CleanLevels, Envelope, Line
from agent.messages.detection import State
from drivers.broker.settings import TlsSettings
from tests.rigs.command import Running, write_config
from tests.rigs.mosquitto import Mosquitto
from tests.rigs.proxy import CONNECT, PUBLISH, SUBSCRIBE, hanging_up, kind_of
from tests.rigs.service import event, expect_unbroken, first_arrivals, summary
from tests.rigs.uplink import running, send
from tests.rigs.waiting import wait_until

SCHEMAS = Path(__file__).parents[3] / "docs" / "schemas"
both_protocols = pytest.mark.parametrize("protocol", [5, "3.1.1"])


def summary_with_lists(length):
    message, lines = summary(), [Line(1 / 3, 1 / 7)] * length
    envelope = Envelope(1, 2, 3, lines, "cage")
    message.clean = CleanLevels(rms=1.5, bands=[Band(1, 2, 3)] * length, peaks=lines, envelope=envelope)
    return message


def good(channel):
    return State(channel=channel, status="good", since_sample=0)


def warned(heard, words):
    return heard.wait_for("vibgate/g/status", lambda status: words in str(status["warning"]))


def retained_channels(broker):
    late = broker.subscribe()
    late.publish("end", "{}")
    late.wait_for("end")
    return [state["channel"] for state in late.json("vibgate/g/+/state")]


@both_protocols
@pytest.mark.parametrize("limit", ["max_packet_size 1500", "message_size_limit 1500"])
def test_only_a_summary_that_is_too_large_loses_its_lists(tmp_path, monkeypatch, limit, protocol):
    monkeypatch.setattr("agent.upstream.mqtt.flow.ECHO_S", 60)
    with Mosquitto(extra=limit) as broker:
        heard = broker.subscribe()
        with running(broker, tmp_path, protocol=protocol) as uplink:
            for length in (12, 2, 30, 4, 11):
                uplink.publish(summary_with_lists(length))
                uplink.publish(event())
            expect_unbroken(heard, 10)
            warning = warned(heard, "without their lists")[-1]["warning"]
            assert uplink.health()[0].warnings == [warning]
    assert 1450 <= int(next(word for word in warning.split() if word.isdecimal())) <= 1650
    summaries = {message["seq"]: message for message in heard.json("+/+/a/summary")}.values()
    assert [len(message["clean"]["peaks"] or []) for message in summaries] == [0, 2, 0, 4, 0]
    for message in summaries:
        assert (message["clean"]["rms"], message["clean"]["envelope"]["defect"]) == (1.5, "cage")
        jsonschema.validate(message, json.loads((SCHEMAS / "summary.json").read_text()))


@both_protocols
def test_a_long_reason_is_cut_and_what_cannot_fit_waits_for_a_higher_limit(tmp_path, protocol):
    wordy, huge = event(), event()
    wordy.reason, huge.scores = "ä" * 1000, {f"score {index}": 1.0 for index in range(100)}
    with Mosquitto(extra="max_packet_size 600") as broker:
        heard = broker.subscribe()
        with running(broker, tmp_path, protocol=protocol) as uplink:
            for message in (huge, huge, wordy, event()):
                uplink.publish(message)
            wait_until(lambda: first_arrivals(heard) == [3, 4], "the later events")
            warned(heard, "wait in the outbox")
            assert heard.json("+/+/a/anomaly")[0]["reason"].endswith("ää...")
            broker.stop()
            conf = broker.folder / "mosquitto.conf"
            conf.write_text(conf.read_text().replace("max_packet_size 600", ""))
            broker.start()
            wait_until(lambda: first_arrivals(heard) == [3, 4, 1, 2], "the large events")
            wait_until(lambda: not uplink.health()[0].warnings, "the warning to pass")


@both_protocols
@pytest.mark.parametrize("lacks", ["retain_available false", "max_qos 0", "retain_available false\nmax_qos 0"])
def test_a_broker_without_retained_messages_or_qos_1_gets_everything(tmp_path, lacks, protocol):
    with Mosquitto(extra=lacks) as broker:
        heard = broker.subscribe()
        with running(broker, tmp_path, protocol=protocol) as uplink:
            uplink.publish(good("a"))
            send(uplink, 50)
            expect_unbroken(heard, 50)
            heard.wait_for("vibgate/g/a/state")
            wait_until(lambda: uplink.health()[1].pending == 0, "the receipts")
            warning = warned(heard, "the broker")[-1]["warning"]
            assert ("retained" in warning, "QoS" in warning) == ("retain" in lacks, "qos" in lacks)
            assert retained_channels(broker) == ([] if "retain" in lacks else ["a"])
            assert all(status["online"] for status in heard.json("vibgate/g/status"))


def test_a_proxy_that_hangs_up_for_a_while_is_not_taken_for_such_a_broker(broker, tmp_path):
    heard, answers = broker.subscribe(), iter([True, True, True])
    with (
        hanging_up(broker, lambda packet: kind_of(packet) == CONNECT and next(answers, False)) as proxy,
        running(proxy, tmp_path, protocol="3.1.1") as uplink,
    ):
        send(uplink, 4)
        expect_unbroken(heard, 4)
        assert uplink.health()[0].warnings == []
    assert {message.qos for message in heard.messages} == {1}


DISLIKES = {  # with the messages that must arrive, and what the status then says
    "one message": (lambda packet: b'"seq":3,' in packet, {*range(1, 61)} - {3}, "disconnects"),
    "one topic": (lambda packet: b"a/summary" in packet[:30], {*range(1, 31, 2), *range(31, 61)}, "a/summary"),
    "the retain flag": (lambda packet: kind_of(packet) == PUBLISH and packet[0] & 1, {*range(1, 61)}, "retained"),
    "subscriptions": (lambda packet: kind_of(packet) == SUBSCRIBE, {*range(1, 61)}, "None"),
}


@pytest.mark.parametrize("name", DISLIKES)
def test_what_a_broker_hangs_up_on_holds_up_nothing_else(broker, tmp_path, name):
    heard, (dislikes, expected, words) = broker.subscribe(), DISLIKES[name]
    with hanging_up(broker, dislikes) as proxy, running(proxy, tmp_path, protocol="3.1.1") as uplink:
        send(uplink, 30, "a")
        send(uplink, 30, "b")
        wait_until(lambda: set(first_arrivals(heard)) == expected, lambda: first_arrivals(heard))
        warned(heard, words)
        wait_until(lambda: uplink.health()[1].pending == 60 - len(expected), "the rest to be kept")
        assert not any("size" in warning for warning in uplink.health()[0].warnings)


def test_a_link_that_keeps_breaking_costs_no_list(broker, tmp_path):
    heard, packets = broker.subscribe(), iter(range(1, 10**6))
    with hanging_up(broker, lambda _: next(packets) % 47 == 0) as proxy, running(proxy, tmp_path) as uplink:
        for index in range(200):
            uplink.publish(summary_with_lists(10 + index % 5))
        expect_unbroken(heard, 200)
    assert all(message["clean"]["peaks"] for message in heard.json("+/+/a/summary"))


@pytest.mark.parametrize("ids", [("one", "two"), ("same", "same")])
def test_two_agents_with_one_name_both_warn(broker, tmp_path, caplog, ids):
    with running(broker, tmp_path / "1", client_id=ids[0]) as one:
        wait_until(lambda: one.health()[0].connected)
        with running(broker, tmp_path / "2", client_id=ids[1]) as two:
            for uplink in (one, two):
                wait_until(lambda uplink=uplink: "another agent" in str(uplink.health()[0].warnings))
    assert "another agent uses this gateway's name" in caplog.text


def test_an_earlier_run_is_no_twin_and_its_late_will_is_corrected(broker, tmp_path):
    heard = broker.subscribe()
    heard.publish("vibgate/g/status", json.dumps({"online": True, "instance": "earlier"}), retain=True)
    with running(broker, tmp_path) as uplink:
        heard.wait_for("vibgate/g/status", count=2)
        heard.publish("vibgate/g/status", json.dumps({"online": False, "instance": "earlier"}), retain=True)
        assert heard.wait_for("vibgate/g/status", count=4, timeout=30)[-1]["online"]
        assert uplink.health()[0].warnings == []


@pytest.mark.parametrize(("acl", "second_folder"), [("topic write vibgate/#", "1"), (None, "2")])
def test_a_channel_that_was_removed_across_a_restart_is_cleared(tmp_path, acl, second_folder):
    with Mosquitto(acl=acl) as broker:
        heard = broker.subscribe()
        heard.publish("vibgate/other/c/state", "{}", retain=True)
        for folder, channels in (("1", "ab"), (second_folder, "a")):
            with running(broker, tmp_path / folder) as uplink:
                for channel in channels:
                    uplink.publish(good(channel))
                uplink.retire_unannounced()
                wait_until(lambda channels=channels: sorted(retained_channels(broker)) == [*channels])
        assert [message.topic for message in heard.on() if not message.payload] == ["vibgate/g/b/state"]


def test_websockets_carry_a_backlog_over_tls_and_a_wrong_port_is_named(tmp_path):
    with Mosquitto(websockets=True, tls=True) as broker:
        heard = broker.subscribe()
        with running(broker, tmp_path, tls=TlsSettings(ca=broker.ca)) as uplink:
            for _ in range(50):
                uplink.publish(summary_with_lists(100))
            expect_unbroken(heard, 50)
        broker.port = broker.open_port
        with running(broker, tmp_path) as uplink:
            assert "did not open a WebSocket" in wait_until(lambda: uplink.health()[0].error)


def test_the_connections_of_one_gateway_get_their_settings_and_never_end_each_other(tmp_path):
    with Mosquitto(websockets=True) as broker:
        heard, ours = broker.subscribe("vibgate/#"), broker.settings | {"client_id": "gw", "keepalive_s": 33}
        own = {"a": None, "b": ours, "c": ours | {"client_id": "in"}, "d": ours | {"client_id": "in"}}
        sources = [{"type": "mqtt", "topic": "raw", "rate": 100, "channels": [name], "mqtt": own[name]} for name in own]
        sections = {"readings": {"speed": {"topic": "rpm"}}, "sparkplug": {"group": "p"}, "summary": {"interval_s": 1}}
        config = write_config(tmp_path, gateway="g", state_dir="state", mqtt=ours, sources=sources, **sections)
        with Running("run", "-c", config) as agent:
            wait_until(lambda: agent.stderr.count("subscribed to") == 5 and "online as" in agent.stderr)
            heard.publish("raw", json.dumps({"samples": [index * 37 % 11 for index in range(2000)]}))
            for name in own:
                heard.wait_for(f"vibgate/g/{name}/summary")
            time.sleep(1)  # in which a connection that was ended would return
            assert agent.stop() == 0
        names = [name for name, _ in broker.clients]
        assert len(names) == len(set(names)) == 7
        assert {"gw", "gw-sparkplug", "in"} < set(names)
        assert {(name[:2], keepalive) for name, keepalive in broker.clients} == {("gw", 33), ("in", 33)}
