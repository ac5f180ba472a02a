"""The mqtt source against a real mosquitto."""

import json
import re
import socket
import struct
import tracemalloc

import numpy as np
import pytest
import yaml

from agent.errors import UsageError
from tests.rigs.manual import examples
from tests.rigs.mosquitto import Mosquitto
from tests.rigs.reader import Reader, build, ramp, subscribing
from tests.rigs.waiting import wait_until

SOURCE = {"type": "mqtt", "topic": "raw", "rate": 1000, "channels": ["a"]}
EXAMPLES = examples("docs/reference/sources.md", "yaml")
X, Y, Z = ramp(0, 12, 3).T.tolist()
MAC = "00:13:a2:00:42:35:89:86"

# By a channel's name in the docs: a payload for another sensor, one for this, and its samples, rate and time.
DEVICES = {
    "fan": (None, struct.pack("<12f", *X), [X], 12_000, None),
    "ncd110-x": (
        {"mac_address": "00:13:a2:00:42:35:00:01", "odr": 800, "data": {"x": Z, "y": Z, "z": Z}},
        {"mac_address": MAC, "odr": 25_600, "fsr": "8g", "time_id": "14:05", "data": {"x": X, "y": Y, "z": Z}},
        [X, Y, Z],
        25_600,
        None,
    ),
    "ncd101-x": (
        None,
        {"odr": 3200, "data": dict(sorted((str(n + 1), {"x": X[n], "z": Z[n]}) for n in range(12)))},
        [X, Z],
        3200,
        None,
    ),
    "spindle": (
        {"sensorId": "spindle-y", "samplingInterval": 0.001, "values": Y},
        {"sensorId": "spindle-x", "dateTime": "2023-11-14T22:13:20Z", "samplingInterval": 1 / 12_800, "values": X},
        [X],
        12_800,
        1_700_000_000,
    ),
    "esp32-x": (
        None,
        b"".join(struct.pack("<I9f", n, 21, 40, 990, X[n], Y[n], Z[n], 7, 8, 9) for n in range(12)),
        np.divide([X, Y, Z], 9.80665),
        1000,
        None,
    ),
    "iqunet-x": (
        {"axis": "Y", "sampleRate": 3200, "formatRange": 4, "rawSamples": [1, 2]},
        {"axis": "X", "sampleRate": 3200, "formatRange": 16, "numSamples": 2, "rawSamples": [32, -512]},
        [[1, -16]],
        3200,
        None,
    ),
}


def listening(broker, settings):
    with subscribing():
        return Reader(build(settings, mqtt=broker.settings))


def numbered(seq, frames=10):
    return json.dumps({"samples": ramp(seq * frames, frames, 1)[:, 0].tolist(), "seq": seq})


@pytest.mark.parametrize("channel", DEVICES)
def test_a_device_works_with_its_example_from_the_docs(broker, channel):
    *payloads, columns, rate_hz, time = DEVICES[channel]
    example = channel.replace("ncd101", "ncd110")  # the docs give the older type in words
    [[settings]] = [yaml.safe_load(text) for text in EXAMPLES if re.search(rf"channels: .*\b{example}\b", text)]
    if example != channel:
        settings |= {"match": {}, "paths": {"samples": ["data.*.x", "data.*.z"], "rate": "odr"}, "channels": ["x", "z"]}
    sender = broker.subscribe("none")
    with listening(broker, settings) as reader:
        for payload in filter(None, payloads):
            sender.publish(settings["topic"], payload if isinstance(payload, bytes) else json.dumps(payload))
        np.testing.assert_allclose(reader.take(len(columns[0])).T, columns, rtol=1e-6)
    [block] = reader.blocks
    assert (block.rate_hz, block.unit, block.time) == (rate_hz, "g", time)
    assert block.snapshot == reader.source.snapshots == settings.get("snapshots", False)


def test_chunks_are_joined_with_the_example_from_the_docs(broker):
    [[settings]] = [yaml.safe_load(text) for text in EXAMPLES if "countdown" in text]
    sender, data = broker.subscribe("none"), struct.pack("<6h", 0, 8192, 16_384, 0, -8192, 16_384)
    with listening(broker, settings) as reader:
        for part, chunk in ((1, data[:8]), (0, data[8:])):
            sender.publish(f"prod/device/{MAC}/measure/7/chunk/{part}", chunk)
        np.testing.assert_allclose(reader.take(2), [[0, 0.5, 1], [0, -0.5, 1]], rtol=1e-3)
    assert len(reader.blocks) == 1


def test_counts_are_interleaved_and_scaled(broker):
    settings = {"format": "i16le", "unit": "mg", "channels": ["a", {"name": "b", "scale": 0.5}]}
    with listening(broker, SOURCE | settings) as reader:
        broker.subscribe("none").publish("raw", struct.pack("<4h", 1000, -32_768, -2000, 500))
        np.testing.assert_allclose(reader.take(2), [[1, -16.384], [-2, 0.25]], rtol=1e-6)


def test_bad_messages_are_counted_logged_sparingly_and_leave_a_gap(broker, caplog):
    sender = broker.subscribe("none")
    sender.publish("raw", numbered(40), retain=True)
    with listening(broker, SOURCE) as reader:
        for payload in [numbered(0), numbered(1)[:-5], *[b"\xff\x00"] * 50, bytes((16 << 20) + 1), numbered(2)]:
            sender.publish("raw", payload)
        expected = ramp(0, 30, 1)
        expected[10:20] = np.nan
        np.testing.assert_array_equal(reader.take(30), expected)
    assert reader.source.counters == {"retained": 1, "malformed": 51, "oversized": 1, "skipped": 1}
    assert sum(record.levelname == "WARNING" for record in caplog.records) == 4


def test_a_huge_message_is_never_held_whole(broker):
    connect = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00"  # by hand, as paho's copies would be traced
    hundred_mib = connect + b"\x30\x80\x80\x80\x32\x00\x03raw".ljust(5 + (100 << 20), b"\0")
    with listening(broker, SOURCE) as reader, socket.create_connection((broker.host, broker.port)) as sender:
        tracemalloc.start()
        sender.sendall(hundred_mib)
        wait_until(lambda: reader.source.counters["oversized"], "the message")
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert peak < 75 << 20


@pytest.mark.parametrize("qos", [0, 1])
def test_a_minute_in_one_burst_waits_for_a_busy_agent(qos):
    sent = ramp(0, 60 * 25_600, 3)
    with Mosquitto(extra="max_queued_messages 1000") as broker:  # mosquitto's default
        sender = broker.subscribe("none").client
        with listening(broker, SOURCE | {"format": "f32le", "rate": 25_600, "channels": list("xyz")}) as reader:
            reader.flowing.clear()
            for piece in np.split(sent, 600 if qos == 0 else 3000):
                receipt = sender.publish("raw", piece.tobytes(), qos)
            receipt.wait_for_publish()
            reader.flowing.set()
            assert np.array_equal(reader.take(len(sent)), sent)


def test_messages_missed_while_the_broker_was_away_are_a_gap(broker):
    sender = broker.subscribe("none")
    with listening(broker, SOURCE) as reader:
        sender.publish("raw", numbered(0))
        reader.take(10)
        broker.stop()
        assert "lost the connection" in reader.failure()
    broker.start()
    with subscribing():
        reader = Reader(reader.source)
    with reader:
        sender.publish("raw", numbered(8))
        assert reader.first_loss().lost == 70


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"rate": None}, "give the `rate`"),
        ({"topic": "plant/#/raw"}, "the last one"),
        ({"topic": "plant/fan+"}, "whole level"),
        ({"topic": ""}, "not empty"),
        ({"paths": {"samples": ["x", "y"]}}, "2 paths for 1 channel"),
        ({"paths": {"rate": "r", "interval": "i"}}, "not both"),
        ({"format": "f32le", "match": {"id": 1}}, "for the format json"),
        ({"record": {"bytes": 8}}, "for the binary formats"),
        ({"format": "i16be", "header_bytes": 2, "header": {"seq": {"offset": 0, "format": "u32le"}}}, "ends at byte 4"),
        ({"format": "f32le", "shift": 4}, "integer"),
        ({"format": "int16be"}, "not 'int16be'$"),
        ({"format": "i12be"}, "not 'i12be'$"),
        ({"format": "I16BE"}, "Did you mean 'i16be'"),
        ({"topic": "plant/{device}"}, "needs {device} in its name"),
        ({"channels": ["{device}-x"]}, "needs {device} in its `topic`"),
        ({"paths": {"capture": "burst"}}, "`part` or `offset`"),
        ({"format": "f32le", "record": {"bytes": 8, "offset": 6}}, "do not fit"),
    ],
)
def test_refuses_settings_that_cannot_work(settings, words):
    with pytest.raises(UsageError, match=words):
        build(SOURCE | settings)
