import time

import pytest

from tests.rigs.service import RATE, Hand, InProcess, by_hand, epoch

pytestmark = pytest.mark.usefixtures("quick_and_patient")


def test_snapshots_carry_their_senders_time_and_a_missed_one_is_a_gap_of_its_own(tmp_path):
    hand, taken = Hand(snapshots=True), time.time() - 7200
    with InProcess(tmp_path, by_hand(hand, "a")) as agent:
        hand.give(1, time=taken)
        hand.give(1, time=taken + 3600, lost=RATE)
        agent.wait_for_samples("a", 3 * RATE)
    first, missed, last = agent.messages["a/summary"]
    assert (epoch(first), epoch(last)) == pytest.approx((taken + 1, taken + 3601), abs=1e-3)
    assert (missed["quality"], last["start_sample"]) == (0, 2 * RATE)
    assert agent.gaps("a") == [(RATE, 2 * RATE)]


def test_a_clock_that_steps_from_1970_causes_no_event(tmp_path, monkeypatch):
    hand, real_time = Hand(), time.time
    monkeypatch.setattr(time, "time", lambda: 86_400 + time.monotonic() % 1e6)
    with InProcess(tmp_path, by_hand(hand, "a")) as agent:
        hand.give(16)
        agent.wait_for("a/summary")
        monkeypatch.setattr(time, "time", real_time)
        hand.give(1)
        agent.wait_for_samples("a", 17 * RATE)
    before, after = agent.messages["a/summary"]
    assert before["time"].startswith("1970")
    assert epoch(after) == pytest.approx(time.time(), abs=60)
    assert agent.messages["a/anomaly"] == []
