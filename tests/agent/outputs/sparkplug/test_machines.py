"""Machines as devices, writes, and names that a broker would not take."""

from contextlib import ExitStack

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.commands.reading import reply_to
from agent.config.loader import load_config
from agent.messages.base import rfc3339
from agent.messages.condition import CleanLevels, Levels, Summary
from agent.messages.detection import State
from agent.messages.machine import MachineState
from agent.outputs.sparkplug.codec import DataType, Metric, payload_bytes
from agent.outputs.sparkplug.device import Device
from agent.outputs.sparkplug.history import UpdateHistory
from agent.outputs.sparkplug.names import device_id
from agent.outputs.sparkplug.node import SparkplugNode
from agent.outputs.sparkplug.packing import encode_within
from drivers.settings import is_name
from tests.rigs.command import write_config
from tests.rigs.sparkplug import Host, rebirth_request, write_request
from tests.rigs.waiting import wait_until

VANES = "summary/clean/orders/vane_pass"


def summary(channel, second, **levels):
    span = {"start_sample": 0, "end_sample": 1, "rate_hz": 1.0, "unit": "g", "quality": 1.0, "raw": Levels()}
    return Summary(channel=channel, time=rfc3339(second), **span, clean=CleanLevels(rms=float(second), **levels))


def verdict(name, **fields):
    return MachineState(machine=name, channel=name, time=rfc3339(5), **fields)


@pytest.fixture
def start(broker, tmp_path):
    """A node whose commands are collected in `taken`, and answered at once."""
    with ExitStack() as stack:

        def start(node="gate", *, commands=True, protocol=5):
            def submit(command, _origin, answer):
                edge.taken.append((command.action, command.target))
                reply = reply_to(command, "Done.", ok=True)
                reply.time = rfc3339(9)
                answer(reply)

            machines = [{"name": "pump", "channels": ["de.h"], "rpm": 1480, "orders": {"vane_pass": 6}}]
            sections = {"sources": [{"type": "simulator", "channels": ["de.h"]}], "machines": machines}
            mqtt = broker.settings | {"protocol": protocol}
            config = write_config(tmp_path, gateway=node, mqtt=mqtt, sparkplug={"group": "plant"}, **sections)
            edge = SparkplugNode(load_config(config), tmp_path, submit if commands else None)
            edge.taken = []
            edge.start()
            stack.callback(edge.stop)
            return edge

        yield start


def latest(host, name):
    return wait_until(lambda: host.series(name), host.kinds)[-1].value


def test_a_machine_is_a_device_and_its_orders_are_metrics(broker, start):
    host, edge = Host(broker), start(commands=False)
    births = host.wait_for("DBIRTH", 2)
    assert [birth.device for birth in births] == ["de.h", "pump"]
    assert not [metric for birth in births for metric in birth.reports if "Control" in metric.name]
    edge.publish(verdict("pump", status="alarm", cause="unbalance", bad_channels=["a", "b"], shelved_until=rfc3339(60)))
    edge.publish(summary("de.h", 6, orders={"1x": 4.1, "vane_pass": 0.3}))
    assert (latest(host, VANES), latest(host, "summary/clean/orders/1x")) == (0.3, 4.1)
    assert [latest(host, f"machine/{field}") for field in ("status", "cause", "bad_channels")] == [
        "alarm",
        "unbalance",
        "a, b",
    ]
    assert latest(host, "machine/shelved_until").timestamp() == 60
    host.command(rebirth_request())
    assert host.wait_for("DBIRTH", 4)[3]["machine/status"] == "alarm"  # and the host has checked the order of times


def test_a_fleets_machine_shares_the_device_of_its_only_channel(broker, start):
    host, edge = Host(broker), start()
    edge.publish(summary("fan", 1))
    latest(host, "summary/clean/rms")
    edge.publish(verdict("fan", status="good"))
    assert latest(host, "machine/status") == "good"
    assert host.heard("DBIRTH")[-1]["summary/clean/rms"] == 1


@pytest.mark.parametrize("protocol", [5, "3.1.1"])
def test_writes_become_commands_and_are_answered(broker, start, protocol):
    host = Host(broker)
    host.write("pump", "Device Control/Reset", retain=True)
    edge = start(protocol=protocol)
    assert host.wait_for("DBIRTH", 2)[1]["Device Control/Reset"] is False
    edge.publish(summary("de.h", 1))
    latest(host, "summary/clean/rms")  # so the node has asked for a receipt, which is an UNSUBSCRIBE
    if protocol == 5:
        host.write("de.h", "Device Control/Reset", retain=True)
    for device, metric in [("pump", "machine/acknowledged"), ("pump", "Acknowledge"), ("de.h", "Clear")]:
        host.write(device, metric if "/" in metric else f"Device Control/{metric}")
    assert latest(host, "Device Control/Clear") is False
    assert edge.taken == [("acknowledge", "pump"), ("clear", "de.h")]
    assert (latest(host, "reply/target"), latest(host, "reply/ok")) == ("de.h", True)


def test_commands_are_heard_from_a_broker_that_turns_dots_into_slashes(broker, start, monkeypatch):
    from agent.outputs.sparkplug.connection import NodeConnection

    def as_rabbitmq_delivers(connection, client, data, message, hear=NodeConnection._on_message):
        message.topic = message.topic.replace(".", "/").replace("spBv1/0", "spBv1.0").encode()
        hear(connection, client, data, message)

    monkeypatch.setattr(NodeConnection, "_on_message", as_rabbitmq_delivers)
    host, edge = Host(broker, node="pi.plant"), start("pi.plant")
    host.wait_for("DBIRTH", 2)
    host.command(rebirth_request())
    host.wait_for("NBIRTH", 2)
    host.subscriber.publish("spBv1.0/plant/DCMD/pi.plant/de.h", write_request("Device Control/Clear"))
    assert wait_until(lambda: edge.taken) == [("clear", "de.h")]


def test_no_name_stops_the_others_not_even_one_in_the_history(broker, start, tmp_path):
    history = UpdateHistory(tmp_path / "sparkplug", 10**6)
    history.add("old\uffff", Device(0).update(summary("old", 1)), summary=True)
    history.close()
    host, edge = Host(broker), start()
    for second, name in enumerate(["half\ud83d", "a/+/#", "nul\0", "de.h"], 2):
        edge.publish(summary(name, second))
    wait_until(lambda: len(host.series("summary/clean/rms")) == 5, host.kinds)
    assert {"old%EF%BF%BF", "a%2F%2B%2F%23"} < {birth.device for birth in host.heard("DBIRTH")}
    assert "NDEATH" not in host.kinds()


@given(
    st.text(st.characters(exclude_categories=()) | st.sampled_from("\ufdd0\U0001ffff\ud800%"), min_size=1, max_size=9)
)
def test_any_name_gives_an_id_that_a_topic_can_hold_and_a_good_name_stays(name):
    assert is_name(device_id(name))
    assert device_id(device_id(name)) == device_id(name)
    assert device_id(name) == name or not is_name(name)


def test_history_from_another_config_is_declared_before_it_is_told(broker, start, tmp_path):
    history = UpdateHistory(tmp_path / "sparkplug", 10**6)
    for device, name in [("de.h", "summary/clean/orders/belt"), ("gone", "machine/stage"), ("", "reply/gone")]:
        history.add(device, [Metric(name, DataType.DOUBLE, 1.0, 1)], summary=False)
    history.close()
    host, _ = Host(broker), start(commands=False)
    assert latest(host, "reply/gone") == 1  # the host refuses a metric that was not in a birth
    assert host.wait_for("DDEATH")[0].device == "gone"


def test_a_birth_fits_the_three_kilobytes_that_the_manual_asks_of_a_broker():
    device = Device(2 * 10**12, writable=True)
    device.update(State(time=rfc3339(2e9), status="good", since_sample=0))
    texts = {"reason": "x" * 500, "event": "x" * 60}
    values = {DataType.STRING: "interference", DataType.DATETIME: 2 * 10**12}
    metrics = [
        metric._replace(value=texts.get(metric.name.split("/")[-1], values.get(metric.datatype, 1)))
        for metric in device.metrics
    ]
    assert payload_bytes(encode_within(metrics, 2900)) < 2900
