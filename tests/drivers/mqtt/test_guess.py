import base64
import struct

import numpy as np
import pytest

from drivers.mqtt.guess.mappings import HeardMessage, likely_mappings
from drivers.mqtt.guess.topics import topic_keys
from tests.rigs.payloads import encoded, packed, vibration

FRAMES = 100
G = vibration(20 * FRAMES)
COUNTS = np.round(G * 16_384)
T0 = 1_700_000_000


def lines(rows):
    return "\n".join(",".join(map(str, row)) for row in rows).encode()


def logger_entries(n, rows):
    return [
        {
            "name": name,
            "time": (T0 * 1000 + n * FRAMES + at) * 10**6,
            "values": dict(zip("zyx", row[::-1], strict=True)),
        }
        for at, sample in enumerate(rows.tolist())
        for name, row in (("gyroscope", [9.0, 9.0, 9.0]), ("accelerometer", sample))
    ]


# The signal, its nth message, and the facts that must be found in it.
SHAPES = {
    "int16, high byte first": (COUNTS, lambda n, rows: packed(rows, "i16be"), ""),
    "one channel": (COUNTS[:, :1], lambda n, rows: packed(rows, "i16le"), ""),
    "a quiet sensor": (np.round(G * 256), lambda n, rows: packed(rows, "i16le"), ""),
    "unsigned": (np.round(G * 400 + 2048), lambda n, rows: packed(rows, "u16le"), ""),
    "20 bits": (np.round(G * 256_000) * 16, lambda n, rows: packed(rows, "i24be"), ""),
    "int32": (np.round(G * 256_000), lambda n, rows: packed(rows, "i32le"), ""),
    "float32": (G, lambda n, rows: packed(rows, "f32le"), ""),
    "float32 with gravity": (G[:, 2:], lambda n, rows: packed(rows, "f32be"), ""),
    "float64": (G, lambda n, rows: packed(rows, "f64le"), ""),
    "planar": (COUNTS, lambda n, rows: packed(rows.T, "i16le"), ""),
    "short header": (G[:, :1], lambda n, rows: struct.pack("<I", n) + packed(rows, "f32le"), "seq"),
    "header of two frames": (
        COUNTS,
        lambda n, rows: struct.pack("<III", n, 5000 + n * 100, 1000) + packed(rows, "i16le"),
        "seq rate",
    ),
    "long header": (
        G,
        lambda n, rows: struct.pack("<4sIQfII", b"VIB1", n, T0 * 1000 + n * 100, 1000, 100, 3) + packed(rows, "f32le"),
        "seq time rate",
    ),
    "text": (G, lambda n, rows: lines(rows), ""),
    "text with a time": (G, lambda n, rows: lines(np.c_[n * FRAMES + np.arange(FRAMES), rows]), ""),
    "base64": (COUNTS, lambda n, rows: {"n": n, "data": base64.b64encode(packed(rows, "i16le")).decode()}, "seq"),
    "interleaved": (G, lambda n, rows: {"interval_us": 1000, "samples": rows.ravel().tolist()}, "interval_us"),
    "a count of samples": (G[:, :1], lambda n, rows: {"i": n * FRAMES, "v": rows.ravel().tolist()}, "first"),
    "axes": (G, lambda n, rows: {"odr": 1000, "data": dict(zip("xyz", rows.T.tolist(), strict=True))}, "rate"),
    "entries": (G, lambda n, rows: {"messageId": n, "payload": logger_entries(n, rows)}, "seq time"),
    "pieces": (
        G[:, :1],
        lambda n, rows: {"burst": 3, "offset": n * FRAMES, "total": len(G), "values": rows.ravel().tolist()},
        "capture offset total",
    ),
}


def heard(payloads, pause_s=0.1):
    return [HeardMessage(n * pause_s, "raw", encoded(payload)) for n, payload in enumerate(payloads)]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_first_mapping_reads_what_was_sent(shape):
    signal, message, facts = SHAPES[shape]
    best = likely_mappings(heard(message(n, rows) for n, rows in enumerate(np.split(signal, 20))))[0]
    np.testing.assert_allclose(best.samples, signal, rtol=1e-6, err_msg=str(best.keys))
    assert set(facts.split()) <= {*best.keys.get("paths", ()), *best.keys.get("header", ())}
    assert shape == "pieces" or best.paced_hz == pytest.approx(1000)


def test_one_sample_a_message_from_several_devices_is_a_fleet():
    keys = ("gx", "gy", "gz", "ax", "ay", "az")
    payloads = [{"id": name, **dict(zip(keys, [7, 8, 9, *row], strict=True))} for row in G[:200] for name in "ab"]
    best = likely_mappings(heard(payloads, 0.005))[0]
    assert best.keys == {"paths": {"samples": ["ax", "ay", "az"], "device": "id"}}
    assert best.paced_hz == pytest.approx(100)


def test_chunks_are_told_from_numbered_devices_and_studied_whole():
    data = packed(COUNTS, "i16le")
    chunks = [[HeardMessage(n, f"m/c17/chunk/{11 - n}", data[1000 * n :][:1000])] for n in range(12)]
    keys, whole = topic_keys(chunks)
    assert keys == {"topic": "m/{capture}/chunk/{part}", "join": {"countdown": True}}
    assert likely_mappings(whole)[0].samples.tolist() == COUNTS.tolist()
    devices = [[HeardMessage(5 * turn + n, f"node/{n}", data) for turn in range(3)] for n in range(5)]
    assert topic_keys(devices)[0] == {"topic": "node/{device}"}


@pytest.mark.parametrize("payload", [np.random.default_rng(0).bytes(6000), b"online", b'{"state": "on"}', b"[]", b"{"])
def test_what_is_no_signal_gets_no_mapping(payload):
    assert likely_mappings(heard([payload] * 5)) == []
