import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.mqtt.drops import Dropped
from drivers.mqtt.payload import BINARY_TYPES, JsonPaths, decode_binary, decode_json

PATHS = JsonPaths(rate="rate", time="time")


def decode(document, channels=1, paths=PATHS):
    return decode_json(document if isinstance(document, bytes) else json.dumps(document).encode(), paths, channels, {})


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
    assert decode({"samples": samples}, 2, JsonPaths(samples=path)).values.tolist() == [[1, 2], [3, 4], [5, 6]]


def test_takes_what_firmware_writes():
    values = decode(b'\xef\xbb\xbf{"samples": [1, null, NaN, -Infinity], "unit": "m/s\xb2"}\0').values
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
    assert decode({"samples": [1], "time": told}).time == seconds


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
    assert decode_json(payload, PATHS, 1, match).values == 1
    with pytest.raises(Dropped, match="its unit is '007', not '7'"):
        decode_json(payload, PATHS, 1, match | {"unit": "7"})


def test_brackets_in_text_are_no_nesting():
    assert decode({"note": '"' + "[" * 100, "samples": [1]}).values == 1


@pytest.mark.parametrize("payload", [b"", bytes(12), b'{"samples": [1]}'])
def test_binary_must_be_whole_frames_of_samples(payload):
    with pytest.raises(Dropped):
        decode_binary(payload, BINARY_TYPES["f32le"], 2, None)


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.just(10**400) | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(["0", "²", "x"]), inner),
    max_leaves=8,
)


@given(st.fixed_dictionaries({"samples": ANY_JSON | st.just([1, 2])}, optional=dict.fromkeys("srtk", ANY_JSON)))
def test_any_document_gives_samples_or_a_reason(document):
    mappings = (
        JsonPaths(seq="s", rate="r", time="t"),
        JsonPaths(["samples.*.x", "samples.0"], interval="r", scale="k"),
    )
    for paths in mappings:
        with suppress(Dropped):
            values = decode(document, 2, paths).values
            assert values.ndim == 2 and values.shape[1] == 2 and len(values)
