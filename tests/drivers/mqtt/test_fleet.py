import numpy as np
import pytest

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
