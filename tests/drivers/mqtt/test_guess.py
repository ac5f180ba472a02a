import base64
import struct
from datetime import UTC, datetime

import numpy as np
import pytest

from drivers.mqtt.guess.heard import HeardMessage
from drivers.mqtt.guess.mappings import NoWaveform, likely_mappings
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
    "14 bits with a sign": (np.round(G * 500), lambda n, rows: packed(rows % 16_384, "u16le"), ""),
    "base64 beside a radio's frequency": (
        COUNTS[:, :1],
        lambda n, rows: {"data": base64.b64encode(packed(rows, "i16be")).decode(), "tx": {"frequency": 868_100_000}},
        "samples",
    ),
    "the seconds between reports": (G[:, :1], lambda n, rows: {"interval": 60, "v": rows.ravel().tolist()}, ""),
    "lists as text": (G, lambda n, rows: {a: ",".join(map(str, v)) for a, v in zip("XYZ", rows.T, strict=True)}, ""),
    "a list of one": (
        G,
        lambda n, rows: {"Data": [{"ID": n, **dict(zip("XYZ", rows.T.tolist(), strict=True))}]},
        "seq",
    ),
    "an entry for each axis": (
        G,
        lambda n, rows: {"data": [{"axis": a, "values": v} for a, v in zip("xyz", rows.T.tolist(), strict=True)]},
        "",
    ),
    "axes with a unit": (G, lambda n, rows: dict(zip(["x_g", "y_g", "z_g"], rows.T.tolist(), strict=True)), ""),
    "rows with a date and a gyro": (
        G,
        lambda n, rows: {"rows": np.c_[T0 + n / 10 + np.arange(FRAMES) / 1000, rows, 40 * rows[:, [0, 1, 0]]].tolist()},
        "time",
    ),
    "beside a list of times": (
        G[:, :1],
        lambda n, rows: {"t": list(range(n * FRAMES, (n + 1) * FRAMES)), "v": rows.ravel().tolist()},
        "",
    ),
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
    np.testing.assert_allclose(best.trial.samples, signal, rtol=1e-6, err_msg=str(best.keys))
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
    assert likely_mappings(whole)[0].trial.samples.tolist() == COUNTS.tolist()
    devices = [[HeardMessage(5 * turn + n, f"node/{n}", data) for turn in range(3)] for n in range(5)]
    assert topic_keys(devices)[0] == {"topic": "node/{device}"}


@pytest.mark.parametrize("spell", [list, lambda row: lines([row])], ids=["JSON", "text"])
def test_in_a_flat_row_the_three_values_that_hold_gravity_come_first(spell):
    rng = np.random.default_rng(0)
    rows = np.c_[T0 + np.arange(300) / 100, rng.normal(0, 1, (300, 3)), G[:300] * 9.81, rng.normal(30, 1, 300)]
    best = likely_mappings(heard(map(spell, rows.tolist()), 0.01))[0]
    assert best.keys["columns"] == [5, 6, 7] and best.stamped_hz == pytest.approx(100, rel=1e-3)


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


@pytest.mark.parametrize(
    "message",
    [
        lambda n, rows: {"t": [iso(T0 + n / 20 + at / 200) for at in range(10)], "v": rows.tolist()},
        lambda n, rows: {"ts": T0 * 1000 + 50 * n, "v": rows.tolist()},
        lambda n, rows: {"micros": 7_000_000 + 50_000 * n, "v": rows.tolist()},
        lambda n, rows: {"n": n, "v": rows.tolist()},
        lambda n, rows: [{"t": T0 + n / 20 + at / 200, "x": x, "y": y} for at, (x, y, _) in enumerate(rows.tolist())],
        lambda n, rows: lines(np.c_[50 * n + 5 * np.arange(10), rows]),
        lambda n, rows: struct.pack("<I", n) + packed(rows, "f32le"),
    ],
    ids=["for each sample", "epoch", "uptime", "a count", "in entries", "in text", "in a header"],
)
def test_stamps_and_counts_give_the_rate_where_messages_are_lost(message):
    messages = heard((message(n, rows) for n, rows in enumerate(np.split(G, 200))), 0.05)
    best = likely_mappings([each for n, each in enumerate(messages) if n % 10 != 4])[0]
    assert (best.stamped_hz, best.paced_hz) == (pytest.approx(200, rel=0.005), pytest.approx(180, rel=0.01))


def test_stamps_within_a_capture_give_its_rate():
    times = np.arange(FRAMES) / 3200
    payloads = [{"t": (T0 + n + times).tolist(), "v": rows[:, 0].tolist()} for n, rows in enumerate(np.split(G, 20))]
    assert likely_mappings(heard(payloads, 1))[0].stamped_hz == pytest.approx(3200, rel=0.001)


NOISE = np.random.default_rng(0).normal(size=(20, 256))
LEVELS = np.random.default_rng(1).uniform(-100, 100, 40)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (lambda n: np.random.default_rng(0).bytes(6000), "no format"),
        (lambda n: bytes(400), "hardly change"),
        (lambda n: b"is online!", "text"),
        (lambda n: b'{"state": "on"}', "text"),
        (lambda n: b"[]", "text"),
        (lambda n: b"{", "text"),
        (lambda n: ("{'EHZ', " + ", ".join(f"{1e4 * value:.0f}" for value in NOISE[n]) + "}").encode(), "text"),
        (lambda n: {"data": base64.b64encode(f"levels {NOISE[n, :20]}".encode()).decode()}, "text"),
        (lambda n: {"x": NOISE[n, 0], "y": NOISE[n, 1], "z": NOISE[n, 2]}, "slow readings"),
        (lambda n: {"pdin": packed(200 + LEVELS[:10] + 3 * NOISE[n, :10], "i16be").hex()}, "slow readings"),
        (lambda n: {"registers": (LEVELS + NOISE[n, :40]).tolist()}, "its own level"),
        (lambda n: {"v": (np.abs(NOISE[n]) + 50 * (np.arange(256) % 40 == 9)).tolist()}, "spectrum"),
        (lambda n: {"v": list(range(100 * n, 100 * n + 100))}, "only rise"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_what_is_no_waveform_gets_no_mapping(message, cause):
    with pytest.raises(NoWaveform, match=cause):
        likely_mappings(heard(map(message, range(20)), 0.5))
