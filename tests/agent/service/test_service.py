import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from agent.channel import Channel
from agent.config.root import Config
from agent.config.upstream import UpstreamSettings
from agent.service.notify import Notifier
from agent.service.service import Service
from agent.upstream.outbox import Outbox
from tests.rigs.service import RATE, Hand, InProcess, by_hand
from tests.rigs.waiting import free_port, wait_until

pytestmark = pytest.mark.usefixtures("quick_and_patient")


def test_without_a_broker_the_wait_after_the_last_recording_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr("agent.service.service.DELIVER_S", 0.1)
    hand = Hand(endless=False)
    hand.give(1)
    hand.given.put(None)
    service = Service(Config(state_dir=tmp_path, mqtt=UpstreamSettings(port=free_port()), sources=[by_hand(hand, "a")]))
    assert service.run() == 0
    assert Outbox(tmp_path, 10**6).pending == 1


@pytest.mark.parametrize(("owner", "method"), [(Channel, "push"), (Outbox, "commit")])
def test_a_deadlock_starves_the_watchdog(tmp_path, monkeypatch, owner, method):
    monkeypatch.setattr("agent.upstream.uplink.STUCK_S", 0.2)
    monkeypatch.setattr("agent.upstream.uplink.IDLE_S", 0.01)
    fed, stuck, go_on, original = [], threading.Event(), threading.Event(), getattr(owner, method)
    monkeypatch.setattr(Notifier, "progress", lambda _: fed.append(time.monotonic()))
    hand = Hand()
    service = Service(Config(state_dir=tmp_path, mqtt=UpstreamSettings(port=free_port()), sources=[by_hand(hand, "a")]))
    with ThreadPoolExecutor() as background:
        background.submit(service.run)
        try:
            wait_until(lambda: fed)
            monkeypatch.setattr(owner, method, lambda *args: (stuck.set(), go_on.wait(), original(*args))[-1])
            hand.give(1, lost=RATE)
            wait_until(lambda: stuck.is_set() and time.monotonic() - fed[-1] > 0.5, "the watchdog to starve")
            starved = len(fed)
            go_on.set()
            wait_until(lambda: len(fed) > starved, "the watchdog to be fed again")
        finally:
            go_on.set()
            service.stop()


def test_a_bug_in_the_history_is_shown_and_stops_no_channel(tmp_path, monkeypatch):
    monkeypatch.setattr("agent.history.history.History.on_judged", lambda *_: 1 / 0)
    hand = Hand()
    with InProcess(tmp_path, by_hand(hand, "a")) as agent:
        hand.give(20)
        agent.wait_for("a/summary")
        assert agent.service.health().problems[0].startswith("history: internal error ZeroDivisionError")
