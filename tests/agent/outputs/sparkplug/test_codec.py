from contextlib import suppress

from hypothesis import given, settings
from hypothesis import strategies as st
from pysparkplug import NBirth

from agent.outputs.sparkplug.codec import (
    HISTORICAL,
    REBIRTH,
    DataType,
    Metric,
    encode_metric,
    encode_payload,
    payload_bytes,
    set_to_true,
)
from tests.rigs.sparkplug import rebirth_request

VALUES = {
    DataType.INT32: st.integers(-(2**31), 2**31 - 1),
    DataType.INT64: st.integers(-(2**63), 2**63 - 1),
    DataType.DOUBLE: st.floats(allow_nan=False),
    DataType.BOOLEAN: st.booleans(),
    DataType.STRING: st.text(max_size=200),
}
TIMES = st.integers(0, 2**45)
METRICS = st.one_of(
    st.builds(Metric, st.text(min_size=1), st.just(datatype), st.none() | values, TIMES, st.none())
    for datatype, values in VALUES.items()
)


@settings(max_examples=50)
@given(st.lists(METRICS, max_size=4), TIMES, st.integers(0, 255), st.booleans())
def test_an_independent_decoder_reads_what_was_written(metrics, time_ms, seq, historical):
    encoded = list(map(encode_metric, metrics))
    payload = encode_payload([metric + HISTORICAL * historical for metric in encoded], time_ms, seq)
    assert len(payload) <= payload_bytes(encoded)
    decoded = NBirth.decode(payload)
    assert (decoded.timestamp, decoded.seq) == (time_ms, seq)
    assert [Metric(each.name, each.datatype, each.value, each.timestamp) for each in decoded.metrics] == metrics
    assert all((each.is_historical, each.is_null) == (historical, each.value is None) for each in decoded.metrics)


def test_only_a_true_rebirth_metric_asks_for_one():
    assert set_to_true(rebirth_request()) == [REBIRTH]
    assert set_to_true(rebirth_request(value=False)) == []
    assert REBIRTH not in set_to_true(rebirth_request(name="Node Control/Reboot"))


@given(st.binary(max_size=60) | st.integers(0, 40).map(lambda length: rebirth_request()[:length]))
def test_a_broken_command_asks_for_nothing(payload):
    with suppress(ValueError):
        assert REBIRTH not in set_to_true(payload)
