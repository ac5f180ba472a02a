import base64
import struct
from contextlib import suppress
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.mqtt.drops import Dropped
from drivers.mqtt.payload.binary import NumberFormat
from drivers.mqtt.payload.decoder import PayloadDecoder
from tests.rigs.payloads import Topic, encoded, packed, settings_of

PATHS = {"rate": "rate", "time": "time"}
COUNTS = np.array([[1, 2, 3], [40, 50, 60], [127, 0, 99], [5, 6, 7]])


def decode(document, channels=1, **settings):
    """Returns the values and the facts."""
    decoder = PayloadDecoder(settings_of(channels, **(settings or {"paths": PATHS})))
    body, facts = decoder.read(encoded(document), {})
    return decoder.values(body), facts


@pytest.mark.parametrize(
    ("samples", "path"),
    [
        ([1, 2, 3, 4, 5, 6], "samples"),
        ([[1, 2], [3, 4], [5, 6]], "samples"),
        ([[1, 3, 5], [2, 4, 6]], "samples"),
        ([[1, 3, 5], [0], ["2", "4", "6.0"]], ["samples.0", "samples.2"]),
        ([{"x": 1, "y": 2}, {"x": 3, "y": 4}, {"x": 5, "y": 6}], ["samples.*.x", "samples.*.y"]),
    ],
)
def test_channels_come_in_any_usual_arrangement(samples, path):
    assert decode({"samples": samples}, 2, paths={"samples": path})[0].tolist() == [[1, 2], [3, 4], [5, 6]]


def test_takes_what_firmware_writes():
    values = decode(b'\xef\xbb\xbf{"samples": [1, null, NaN, -Infinity], "unit": "m/s\xb2"}\0')[0]
    np.testing.assert_array_equal(values[:, 0], [1, np.nan, np.nan, -np.inf])


@pytest.mark.parametrize(
    ("told", "seconds"),
    [
        ("2023-11-14T22:13:20.5Z", 1_700_000_000.5),
        ("2023-11-14 22:13:20", 1_700_000_000),
        ("2023-11-14T23:13:20+01:00", 1_700_000_000),
        *[(1_700_000_000 * 10**digits, 1_700_000_000) for digits in (0, 3, 6, 9)],
        *[(useless, None) for useless in (86_400, "1970-01-01T00:02:00Z", "14:05", [], None)],
    ],
)
def test_reads_the_time_or_does_without(told, seconds):
    assert decode({"samples": [1], "time": told})[1].time == seconds


@pytest.mark.parametrize(
    ("payload", "cause", "words"),
    [
        (b"", "malformed", "not JSON"),
        (b'{"samples": [1, 2', "malformed", "not JSON"),
        (b'{"values": [1]}', "malformed", "no array of samples at samples; its keys are ['values']"),
        (b'{"samples": []}', "malformed", "no array"),
        (b'{"samples": [[]]}', "malformed", "empty"),
        (b'{"samples": [1, true]}', "malformed", "not all numbers"),
        (b'{"samples": [[1], [2, 3]]}', "malformed", "rows of one length"),
        (b'{"samples": [[1, 2, 3]]}', "malformed", "1 × 3 values at samples do not fit 1 channel"),
        (b'{"samples": [1], "seq": 1.5}', "malformed", "not a whole number"),
        (b'{"samples": [1], "rate": "fast\\n"}', "malformed", "its rate is 'fast\\n', not a number"),
        (b'{"samples": [1], "rate": 1e9}', "malformed", "outside 50 to 96000 Hz"),
        pytest.param(b"[" * 100_000, "malformed", "nested more than 32 deep", id="deep"),
        pytest.param(b"[" + b"0," * 2_000_000 + b"0]", "oversized", "over 2,000,000 values", id="long"),
        pytest.param(b"[" + b"[]," * 250_000 + b"0]", "oversized", "250,000 arrays", id="many"),
    ],
)
def test_says_why_json_is_dropped(payload, cause, words):
    with pytest.raises(Dropped) as drop:
        decode(payload)
    assert drop.value.cause == cause and words in str(drop.value)


def test_match_compares_values_as_they_are_written():
    payload, match = b'{"id": 7, "unit": "007", "ok": true, "samples": [1]}', {"id": "7", "unit": "007", "ok": "true"}
    assert decode(payload, match=match)[0] == 1
    with pytest.raises(Dropped, match="its unit is '007', not '7'"):
        decode(payload, match=match | {"unit": "7"})


@pytest.mark.parametrize("paths", [["d.x", "d.y"], "d.*", ["d.x.*", "d.y.*"]])
def test_a_long_list_is_read_like_a_short_one(paths):
    sent = np.arange(100_000).reshape(2, -1) / 8
    document = {"seq": 3, "d": {"x": [None, *sent[0, 1:]], "y": sent[1].tolist()}}
    sent[0, 0] = np.nan
    values, facts = decode(document, 2, paths={"samples": paths})
    assert np.array_equal(values, sent.T, equal_nan=True) and facts.seq == 3


def test_brackets_in_text_are_no_nesting():
    assert decode({"note": '"' + "[" * 100, "samples": [1]})[0] == 1


@pytest.mark.parametrize("payload", [b"", bytes(12), b'{"samples": [1]}'])
def test_binary_must_be_whole_frames_of_samples(payload):
    with pytest.raises(Dropped):
        decode(payload, 2, format="f32le")


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.just(10**400) | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(["0", "²", "x"]), inner),
    max_leaves=8,
)


@given(st.fixed_dictionaries({"samples": ANY_JSON | st.just([1, 2])}, optional=dict.fromkeys("srtk", ANY_JSON)))
def test_any_document_gives_samples_or_a_reason(document):
    mappings = (
        {"paths": {"seq": "s", "rate": "r", "time": "t"}},
        {"paths": {"samples": ["samples.*.x", "samples.0"], "interval": "r", "scale": "k"}},
        {"paths": {"samples": "samples.x=0.0", "first": "s", "length": "k"}, "planar": True},
        {"paths": {"part": "s", "parts": "k", "capture": "t"}, "columns": [2, 1]},
        {"paths": {"offset": "s", "total": "k"}, "format": "i24be", "encoding": "base64"},
    )
    for mapping in mappings:
        topic = Topic(2, **mapping)
        topic.send(document, document)
        assert all(block.samples.shape[1:] == (2,) for block in topic.wait(60).blocks)


@given(st.binary(max_size=40) | st.text("0123456789.,; \t\n-e", max_size=30).map(str.encode))
def test_any_bytes_give_samples_or_a_reason(payload):
    header = {"header_bytes": 4, "header": {"length": {"offset": 0, "format": "f16le"}}}
    for settings in ({"format": "text"}, {"format": "u24le", **header}, {"format": "f64be", "encoding": "hex"}):
        with suppress(Dropped):
            assert decode(payload, 2, **settings)[0].shape[1:] == (2,)


@pytest.mark.parametrize("name", get_args(NumberFormat))
@pytest.mark.parametrize("planar", [False, True])
def test_reads_every_type_and_byte_order(name, planar):
    bits = int(name[1:].rstrip("leb"))
    sent = COUNTS / -4 if name[0] == "f" else COUNTS.astype(object) * (2 ** (bits - 8) * (2 if name[0] == "u" else -1))
    payload = b"head" + packed(sent.T if planar else sent, name) + b"!"
    values, _ = decode(payload, 3, format=name, planar=planar, header_bytes=4, footer_bytes=1)
    assert values.tolist() == sent.tolist()


@pytest.mark.parametrize(
    ("settings", "registers"),
    [
        ({"format": "i24be", "shift": 4}, lambda count: count * 16 + 1),
        ({"format": "i32le", "bits": 20}, lambda count: count % (1 << 20)),
        ({"format": "i32be", "shift": 2, "bits": 20}, lambda count: (5 << 22) + count % (1 << 20) * 4 + 3),
        ({"format": "u32le", "zero": 1 << 31}, lambda count: count + (1 << 31)),
    ],
)
def test_takes_the_sample_out_of_its_register(settings, registers):
    counts = np.array([-524_288, -1, 0, 524_287])
    assert Topic(**settings).send(packed(registers(counts), settings["format"])).samples.T.tolist() == [counts.tolist()]


def test_a_header_gives_the_count_the_time_the_rate_and_the_length():
    places = {"seq": (0, "u16be"), "length": (2, "u16le"), "time": (4, "u64le"), "rate": (12, "f32le")}
    header = {fact: {"offset": offset, "format": name} for fact, (offset, name) in places.items()}
    topic = Topic(3, format="i16le", header_bytes=16, header=header, planar=True)
    for seq in (65_535, 1):
        topic.send(struct.pack(">H", seq) + struct.pack("<HQf", 3, 1_700_000_000_500, 800) + packed(COUNTS.T, "i16le"))
    first, second = topic.wait(1).blocks
    assert (first.samples.tolist(), first.time, first.rate_hz) == (COUNTS[:3].tolist(), 1_700_000_000.5, 800)
    assert second.lost == 3


@pytest.mark.parametrize(
    "text",
    [
        "1,2.5,3\n4,5,-6",
        "x,y,z\r\n1, 2.5, 3,\r\n\r\n4, 5, -6,\r\n\0",
        "1;2,5;3\n4;5;-6\n",
        "1\t2,5\t3\n4\t5\t-6e0",
        "  1  2.5   3\n  4  5    -6\n",
    ],
)
def test_text_has_a_line_for_each_sample(text):
    assert decode(text.encode(), 3, format="text")[0].tolist() == [[1, 2.5, 3], [4, 5, -6]]


@pytest.mark.parametrize("text", ["1,2,3", "1,2\n3", "1,2\nboot", "", "1\n2\n3\n4"])
def test_text_that_does_not_fit_the_channels_is_not_spread_over_them(text):
    with pytest.raises(Dropped):
        decode(text.encode(), 2, format="text")


def entries(*kinds):
    return {"payload": [{"name": kind, "values": {"x": n, "y": -n}} for n, kind in enumerate(kinds, 1)]}


BASE64 = base64.b64encode(packed([1, -1, 3, -3], "i16be")).decode()
FILTERED = ["payload.name=acc.values.x", "payload.name=acc.values.y"]


@pytest.mark.parametrize(
    ("messages", "settings"),
    [
        ([{"a": {"x": 1, "y": -1}}, {"a": {"x": "3", "y": -3.0}}], {"paths": {"samples": ["a.x", "a.y"]}}),
        ([[1, -1], [3, -3]], {}),
        ([{"samples": [1, 3, -1, -3]}], {"planar": True}),
        ([{"samples": [[1, 3], [-1, -3]]}], {"planar": True}),
        ([{"samples": "1,-1\n3,-3"}], {}),
        ([{"x": "1,3", "y": "-1,-3"}], {"paths": {"samples": ["x", "y"]}}),
        ([{"samples": [[7, -1, 1], [8, -3, 3]]}], {"columns": [3, 2]}),
        ([b"7,1,-1", b"8,3,-3"], {"format": "text", "columns": [2, 3]}),
        ([{"data": BASE64}], {"format": "i16be", "encoding": "base64", "paths": {"samples": "data"}}),
        ([BASE64.replace("/", "_").rstrip("=").encode()], {"format": "i16be", "encoding": "base64"}),
        ([{"x": "0103", "y": "FFFD"}], {"format": "i8", "encoding": "hex", "paths": {"samples": ["x", "y"]}}),
        ([entries("acc", "gyro", "acc"), entries("gyro")], {"paths": {"samples": FILTERED}}),
        (
            [{"d": [{"axis": "y", "v": [-1, -3]}, {"axis": "x", "v": [1, 3]}]}],
            {"paths": {"samples": ["d.axis=x.v", "d.axis=y.v"]}},
        ),
    ],
)
def test_the_steps_combine(messages, settings):
    topic = Topic(2, **settings).send(*messages)
    assert (topic.samples.tolist(), topic.counters) == ([[1, -1], [3, -3]], {})


@pytest.mark.parametrize("settings", [{}, {"format": "text"}])
def test_a_bare_number_is_one_sample(settings):
    assert Topic(**settings).send(b"0.5", b"-2\n").samples.tolist() == [[0.5], [-2]]


@pytest.mark.parametrize(("fact", "value"), [("interval", 0.00125), ("interval_ms", 1.25), ("interval_us", 1250)])
def test_an_interval_has_its_unit_in_its_key(fact, value):
    assert decode({"samples": [1], "dt": value}, paths={fact: "dt"})[1].rate_hz == 800


def test_a_gyro_among_the_entries_is_never_read_as_acceleration():
    with pytest.raises(Dropped, match="pick one as in name=acc"):
        decode(entries("acc", "gyro"), paths={"samples": "payload.*.values.x"})


def test_a_message_without_wanted_entries_is_no_loss():
    topic = Topic(2, paths={"samples": FILTERED})
    topic.send(*(entries(kind) | {"seq": seq} for seq, kind in enumerate(["acc", "gyro", "gyro", "acc"])))
    assert (topic.wait(1).samples.tolist(), topic.counters) == ([[1, -1]] * 2, {})
