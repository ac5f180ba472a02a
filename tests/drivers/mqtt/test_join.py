import numpy as np
import pytest

from drivers.mqtt import receiver
from tests.rigs.payloads import Topic, packed

COUNTS = np.arange(1, 601).reshape(200, 3)
BY_OFFSET = {"paths": {"samples": "values", "capture": "burst", "offset": "offset", "total": "total"}}
COUNTDOWN = {"topic": "m/{capture}/chunk/{part}", "format": "i16le", "join": {"countdown": True}}


def json_pieces(burst=1, unit=1):
    return [
        {"burst": burst, "offset": at * unit, "total": 200 * unit, "values": COUNTS[at : at + 25].ravel().tolist()}
        for at in range(0, 200, 25)
    ]


def send_chunks(topic, capture, without=(), counts=COUNTS):
    """Eight chunks of 160 bytes or less, which end inside frames."""
    data = packed(counts, "i16le")
    for index, at in enumerate(range(0, len(data), 160)):
        if index not in without:
            topic.send(data[at : at + 160], topic=f"m/{capture}/chunk/{7 - index}")


def holed(start, stop):
    values = COUNTS.astype(float)
    values.ravel()[start:stop] = np.nan
    return values


@pytest.mark.parametrize("unit", [1, 3], ids=["samples", "values"])
@pytest.mark.parametrize("order", [range(8), [1, 0, 2, 2, 3, 4, 5, 7, 6, 6]])
def test_pieces_in_any_order_make_one_snapshot_at_once(order, unit):
    pieces = json_pieces(unit=unit)
    [block] = Topic(3, **BY_OFFSET).send(*(pieces[index] for index in order)).blocks
    assert block.snapshot and block.samples.tolist() == COUNTS.tolist()


@pytest.mark.parametrize(("missing", "wait_s"), [(0, 3), (4, 3), (7, 26)])
def test_a_missing_piece_is_a_gap_in_its_place_after_a_bounded_wait(missing, wait_s):
    pieces = json_pieces()
    late = pieces.pop(missing)
    topic = Topic(3, **BY_OFFSET).send(*pieces)
    assert not topic.wait(wait_s - 2).blocks
    np.testing.assert_array_equal(topic.wait(2).samples, holed(75 * missing, 75 * missing + 75))
    assert len(topic.send(late).wait(60).blocks) == 1
    assert topic.counters == {"incomplete": 1, "late": 1}


def test_the_next_captures_end_one_that_is_unfinished():
    topic = Topic(3, **BY_OFFSET).send(*json_pieces(1)[:-1], *json_pieces(2), *json_pieces(3))
    np.testing.assert_array_equal(topic.samples, np.concatenate([holed(525, 600), COUNTS, COUNTS]))


@pytest.mark.parametrize("missing", [(), (0,), (3,)])
def test_chunks_that_count_down_keep_their_axes_whatever_is_missing(missing):
    topic = Topic(3, **COUNTDOWN)
    for capture, without in (("a", ()), ("b", missing)):
        send_chunks(topic, capture, without)
        topic.wait(3)
    first, second = topic.blocks
    assert first.samples.tolist() == COUNTS.tolist()
    np.testing.assert_array_equal(second.samples, holed(80 * missing[0], 80 * missing[0] + 80) if missing else COUNTS)
    assert not topic.warnings


def test_a_missing_last_chunk_is_a_gap_at_the_end():
    topic = Topic(3, **COUNTDOWN)
    send_chunks(topic, "a", without=[7])
    values = topic.wait(26).samples.ravel()
    assert (
        values[:560].tolist() == COUNTS.ravel()[:560].tolist() and np.isnan(values[560:]).all() and len(values) >= 600
    )


@pytest.mark.parametrize(("missing", "kept"), [((), 600), ((2,), 520), ((7,), 0)])
def test_planar_chunks_are_never_mixed(missing, kept):
    topic = Topic(3, **COUNTDOWN | {"planar": True, "join": {"countdown": True, "parts": 8}})
    send_chunks(topic, "a", missing, COUNTS.T)
    values = topic.wait(26).samples[:200]
    assert np.isfinite(values).sum() == (values == COUNTS).sum() == kept


@pytest.mark.parametrize("first", [0, 1])
def test_parts_count_up_from_0_or_1_and_need_no_name(first):
    topic = Topic(paths={"part": "n", "parts": "of", "rate": "hz"})
    for _ in range(2):
        topic.send({"n": first, "of": 2, "hz": 800, "samples": [1, 2]}, {"n": first + 1, "of": 2, "samples": [3]})
    assert [(block.samples.ravel().tolist(), block.rate_hz) for block in topic.blocks] == [([1, 2, 3], 800)] * 2


def test_a_capture_that_is_too_large_is_refused_at_its_first_piece():
    topic = Topic(3, **BY_OFFSET).send(json_pieces()[0] | {"total": 10**9})
    assert (topic.wait(60).blocks, topic.counters) == ([], {"oversized": 1})


def test_a_piece_that_announces_a_long_capture_takes_little_memory():
    for pattern, place in (("{offset}/{total}", "0/8000000"), ("{offset}", "8000000"), ("{part}/{parts}", "0/16000")):
        topic = Topic(topic=pattern, format="i16le").send(bytes(range(250)) * 4, topic=place)
        [block] = topic.wait(60).blocks
        assert block.samples.nbytes <= 1 << 17 and np.isnan(block.samples).all()


def test_a_device_that_fills_the_memory_for_unfinished_captures_loses_only_its_own(monkeypatch):
    monkeypatch.setattr(receiver, "MOST_JOINING_BYTES", 25_000)
    topic, rng = Topic(["{device}"], topic="{device}/{part}/{parts}", format="i8"), np.random.default_rng(0)
    for part in range(40):
        topic.send(rng.bytes(2000), topic=f"greedy/{part}/50")
        topic.send(rng.bytes(100), topic=f"modest/{part % 4}/4")
        assert sum(sender.joiner.held_bytes for sender in topic.receiver._senders.values()) <= 25_000
    assert [np.isfinite(block.samples).sum() for block in topic.blocks if block.device == "modest"] == [400] * 10


def test_a_stuck_sensors_captures_are_no_copies():
    for body in (bytes(200), np.random.default_rng(0).bytes(200)):
        for keys in ({"join": {"parts": 3}}, {}):
            topic = Topic(topic="{part}", format="i8", **keys)
            for pause_s in [1 if keys else 30] * 6:
                for part in range(3):
                    topic.send(body, topic=str(part))
                topic.wait(pause_s)
            assert [len(block.samples) for block in topic.wait(60).blocks] == [600] * 6
