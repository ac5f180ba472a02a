import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.rigs.payloads import Topic, packed, vibration


def message(seq, **more):
    return {"seq": seq, "samples": [seq], **more}


@pytest.mark.parametrize("pattern", ["plant/{device}/raw", "+/{device}/#", "$share/g/plant/{device}/raw"])
def test_each_device_has_a_count_of_its_own(pattern):
    topic = Topic(["{device}"], topic=pattern)
    for seq in range(3):
        for device in ("fan", "pump"):
            topic.send(message(seq), topic=f"plant/{device}/raw")
    assert [block.device for block in topic.blocks] == ["fan", "pump"] * 3
    assert (topic.counters, topic.warnings) == ({}, [])


def test_a_device_is_named_by_part_of_a_level_or_by_its_payload():
    topic = Topic(["{device}"], topic="vib-{device}").send(message(0), topic="vib-7").send(message(0), topic="temp-8")
    assert [block.device for block in topic.blocks] == ["7"]
    topic = Topic(["{device}"], paths={"device": "id"})
    topic.send(*(message(0, id=name) for name in (7, "fan", "a/b", None, "\n", "x" * 200)))
    assert [block.device for block in topic.blocks] == ["7", "fan"]


def test_a_full_fleet_says_so_and_keeps_the_places_of_known_devices():
    topic = Topic(["{device}"], topic="{device}", max_devices=2, ignore_devices=["gone"])
    assert topic.receiver.expect(["gone", "old"]) == ["old"]
    topic.send(b"garbage", topic="broken")
    for device in ("gone", "new", "extra", "old"):
        topic.send(message(0), topic=device)
    assert [block.device for block in topic.blocks] == ["new", "old"]
    assert topic.warnings == ["the device 'extra' is left out: the fleet is at its `max_devices` of 2"]


def test_a_plain_wildcard_warns_while_it_hears_several_senders():
    topic = Topic(topic="plant/+/raw").send(message(0), message(1), topic="plant/fan/raw")
    assert not topic.warnings
    [warning] = topic.send(message(1), topic="plant/pump/raw").warnings
    assert "'plant/fan/raw' and 'plant/pump/raw'" in warning and "{device}" in warning
    assert not topic.wait(7200).warnings


@pytest.mark.parametrize(("sent", "scale"), [("i16be", 16_384), ("i16le", 256), ("i24be", 1e6), ("f32be", 1)])
def test_the_wrong_byte_order_is_doubted_and_the_right_one_is_not(sent, scale):
    payloads = [packed(piece * scale, sent) for piece in np.split(vibration(1000), 10)]
    assert not Topic(3, format=sent).send(*payloads).warnings
    [warning] = Topic(3, format=sent[:-2] + {"be": "le", "le": "be"}[sent[-2:]]).send(*payloads).warnings
    assert f"a signal as {sent}" in warning


ODD_CHARACTERS = st.sampled_from("\0\n\x7f\x85/+#\ud83d\udc00\ufdd0\ufffe\uffff\U0001fffe\U0010ffff")
ORDINARY_CHARACTERS = st.characters(categories=["L", "N", "So", "Pd", "Zs"])


@settings(derandomize=True, deadline=None, database=None)
@given(st.text(ORDINARY_CHARACTERS, min_size=1, max_size=40), st.lists(ODD_CHARACTERS, max_size=1), st.integers(0, 40))
def test_a_device_gets_channels_exactly_if_its_name_is_text_and_never_disturbs_another(name, odd, at):
    name = "".join([name[:at], *odd, name[at:], "!"])
    topic = Topic(["{device}"], paths={"device": "id"})
    topic.send(message(0, id="fan"), message(0, id=name), message(1, id="fan"))
    assert [block.device for block in topic.blocks] == (["fan", "fan"] if odd else ["fan", name, "fan"])
    assert all(warning.isprintable() for warning in topic.warnings) and len(topic.warnings) == len(odd)
    assert Topic(["{device}"], paths={"device": "id"}).receiver.expect([name]) == ([] if odd else [name])


def test_one_devices_wrong_scale_or_byte_order_is_named_and_not_hidden_by_the_others():
    topic = Topic(
        [{"name": f"{{device}}-{axis}", "scale": 1 / 4096} for axis in "xyz"],
        topic="{device}",
        format="i16le",
        unit="g",
    )
    for piece in np.split(vibration(3000) * 4096, 30):
        for device, payload in {"a": (piece, "i16le"), "b": (piece / 4, "i16le"), "c": (piece, "i16be")}.items():
            topic.send(packed(*payload), topic=device)
    format_warning, gravity_warning = topic.warnings
    assert "(1 device(s), such as 'c')" in format_warning
    assert "gravity reads 0.25 g" in gravity_warning and "b-x, b-y, b-z" in gravity_warning


@pytest.mark.parametrize(
    ("counts", "sent", "keys", "words"),
    [
        (vibration(1000) * 500 % 65_536, "u16le", {"format": "i16le"}, "wrong sign"),
        (vibration(1000) * 500 % 16_384, "i16le", {"bits": 14}, "wrong sign"),
        (vibration(1000) * 500 + 2e9, "i32le", {"zero": 2e9}, "set `zero`"),
    ],
)
def test_counts_that_mislead_are_doubted_until_the_settings_fit(counts, sent, keys, words):
    payloads = [packed(piece, sent) for piece in np.split(counts, 10)]
    assert words in Topic(3, format=sent).send(*payloads).warnings[0]
    assert not Topic(3, **{"format": sent} | keys).send(*payloads).warnings
