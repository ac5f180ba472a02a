import pytest

from drivers.broker.settings import BrokerSettings
from drivers.mqtt.readings import ReadingFeed, ReadingSettings
from tests.rigs.reader import subscribing
from tests.rigs.waiting import wait_until

READINGS = {
    "plain": ReadingSettings("plc/plain", max_age_s=None),
    "rpm": ReadingSettings("plc/+/state", "drive.rpm"),
    "running": ReadingSettings("plc/+/state", "running", max_age_s=5),
}


@pytest.fixture
def clock():
    return [0.0]


@pytest.fixture
def sender(broker):
    sender = broker.subscribe("none")
    sender.publish("plc/plain", "kept", retain=True)
    return sender


@pytest.fixture
def feed(broker, sender, clock):
    feed = ReadingFeed(READINGS, BrokerSettings(**broker.settings), lambda: clock[0])
    with subscribing():
        feed.start()
    expect(feed, plain="kept")
    yield feed
    feed.stop()


def expect(feed, **values):
    wait_until(lambda: feed.latest() == values, lambda: f"{values}, not {feed.latest()}")


def test_a_payload_is_a_number_a_text_or_no_value(feed, sender):
    cases = {" 1480.5\n": 1480.5, "": None, '"12"': 12, "NaN": None, "Öl 5W-30": "Öl 5W-30", "null": None, "false": 0}
    for payload, value in cases.items():
        sender.publish("plc/plain", payload)
        expect(feed, **({} if value is None else {"plain": value}))


def test_values_expire_each_at_its_own_age(feed, sender, clock):
    sender.publish("plc/fan/state", '{"drive": {"rpm": 1480}, "running": true}')
    expect(feed, plain="kept", rpm=1480, running=1)
    clock[0] = 6
    assert feed.latest() == {"plain": "kept", "rpm": 1480}
    clock[0] = 301
    assert feed.latest() == {"plain": "kept"}


def test_an_unusable_message_is_counted_and_changes_nothing(feed, sender):
    for payload in ('{"value": 1}', "x" * 129, "two\nlines", '"milk\\ud83d"', '"milk\\uffff"', "1" * (2 << 20)):
        sender.publish("plc/plain", payload)
    sender.publish("plc/fan/state", '{"running": 0}')
    expect(feed, plain="kept", running=0)
    assert feed.counters == {"malformed": 6, "oversized": 1}


def test_subscribes_again_when_the_broker_returns(broker, feed, sender):
    with subscribing():
        broker.stop()
        broker.start()
    sender.publish("plc/plain", "7")
    expect(feed, plain=7)
