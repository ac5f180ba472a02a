"""Brokers with a quota, as those in a cloud have."""

import itertools

import pytest

from agent.upstream.mqtt import pace
from agent.upstream.mqtt.pace import BacklogWatch, Pace
from drivers.broker.settings import BrokerSettings
from drivers.broker.subscription import Subscription
from tests.rigs.proxy import PUBLISH, SUBSCRIBE, hanging_up, kind_of
from tests.rigs.service import first_arrivals
from tests.rigs.uplink import running, send
from tests.rigs.waiting import wait_until


@pytest.fixture
def clock(monkeypatch):
    class Clock:
        now = 1000.0

        def monotonic(self):
            return self.now

    monkeypatch.setattr(pace, "time", fake := Clock())
    return fake


@pytest.mark.parametrize("protocol", [5, "3.1.1"])
@pytest.mark.parametrize("lost", [range(30, 31), range(30, 42)])
def test_messages_that_get_no_answer_are_sent_again_while_others_are_answered(
    tmp_path, broker, monkeypatch, lost, protocol
):
    monkeypatch.setattr("agent.upstream.mqtt.flow.ANSWER_S", 1.5)
    monkeypatch.setattr("agent.upstream.mqtt.status.UNCHANGED_S", 0.1)
    scada, numbers = broker.subscribe(), itertools.count()

    def over_quota(packet):
        return kind_of(packet) == PUBLISH and b'"seq"' in packet and next(numbers) in lost

    with (
        hanging_up(broker, lambda _: False, over_quota) as cloud,
        running(cloud, tmp_path, protocol=protocol) as uplink,
    ):
        send(uplink, 100)
        wait_until(lambda: sorted(first_arrivals(scada)) == list(range(1, 101)), "every message")
        wait_until(lambda: uplink.health()[1].pending == 0, "an empty outbox")


def test_a_backlog_that_does_not_shrink_is_a_warning_until_it_does(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(pace, "STUCK_S", 0.3)
    scada = broker.subscribe()
    with running(broker, tmp_path, max_publish_rate=5) as uplink:
        wait_until(lambda: send(uplink, 10) or uplink.health()[0].warnings, "the warning")
        assert "backlog does not shrink" in uplink.health()[0].warnings[0]
        wait_until(lambda: not uplink.health()[0].warnings, "its end")
        assert first_arrivals(scada)


def test_an_outage_is_no_such_backlog(clock):
    watch = BacklogWatch()
    for pending in range(0, 5000, 100):
        clock.now += 10
        watch.note(pending, reachable=False)
    for pending in range(5000, 0, -100):
        clock.now += 10
        watch.note(pending, reachable=True)
        assert watch.warning is None


@pytest.mark.parametrize("limit", [1, 10, 100])
def test_no_second_holds_more_messages_than_the_limit(clock, limit):
    bucket, sent = Pace(limit), []
    for _ in range(10_000):
        clock.now += 0.001
        while bucket.allows_one():
            bucket.note_sent()
            sent.append(clock.now)
    assert len(sent) >= 8 * limit
    assert min(later - earlier for earlier, later in zip(sent, sent[limit:], strict=False)) >= 0.99


def test_each_loss_lowers_the_rate_and_calm_raises_it_again(clock):
    bucket, rates = Pace(500), []
    for _ in range(5):
        bucket.note_loss()
        rates.append(bucket.per_s)
    clock.now += 6 * pace.RECOVER_S
    assert (rates, bucket.per_s) == ([80, 40, 20, 10, 10], 500)


def test_many_topics_are_asked_for_eight_at_a_time(broker):
    topics, heard = [f"reading/{number}" for number in range(20)], []
    with hanging_up(broker, lambda packet: kind_of(packet) == SUBSCRIBE and packet.count(b"reading/") > 8) as cloud:
        subscription = Subscription(
            BrokerSettings(**cloud.settings), topics, lambda got: heard.append(got.topic), print
        )
        subscription.open()
        wait_until(lambda: subscription.active, "the subscription")
        sender = broker.subscribe("none")
        for topic in topics:
            sender.publish(topic, "1")
        wait_until(lambda: heard == topics, "each reading")
        subscription.close()
