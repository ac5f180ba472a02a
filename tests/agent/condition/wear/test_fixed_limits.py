import pytest

from tests.rigs.watched_pump import WatchedPump


def crossings(events):
    return [(event.zone or event.indicator, event.state) for event in events if event.type == "limit"]


def first_order(pump, count, mm_s, **options):
    return crossings(pump.run(count, gain=mm_s, **options))


def test_a_limit_needs_no_reference_and_does_not_flap():
    pump = WatchedPump(limits={"1x": 3.0})
    assert first_order(pump, 2, 3.2) + first_order(pump, 1, 1) + first_order(pump, 2, 3.2) == []
    (event,) = pump.run(1, gain=3.2)
    assert (event.indicator, event.value, event.limit, event.state) == ("1x", pytest.approx(3.2, 0.03), 3.0, "open")
    assert (pump.state.armed, pump.verdict.status, pump.verdict.worst_channel) == (False, "alarm", "s1")
    assert event.reason in pump.verdict.reason
    assert first_order(pump, 4, 2.85) + first_order(pump, 4, 3.2) + first_order(pump, 2, 2.5) == []
    assert first_order(pump, 1, 2.5) == [("1x", "closed")]


@pytest.mark.parametrize(("indicator", "limit"), [("rms", 0.15), ("velocity", 3), ("band_10_100", 0.05)])
def test_any_indicator_can_have_one(indicator, limit):
    pump = WatchedPump(limits={indicator: limit})
    assert first_order(pump, 3, 1) + first_order(pump, 3, 4) == [(indicator, "open")]


def test_zones_are_entered_and_left_in_order_and_a_stop_leaves_none():
    pump = WatchedPump(**{"class": "group2-rigid"})
    assert first_order(pump, 3, 6) == [("C", "open"), ("D", "open")]
    assert first_order(pump, 5, 0.01, stopped=True) + first_order(pump, 4, 6) == []
    assert (first_order(pump, 3, 3), pump.state.zone) == ([("D", "closed")], "C")
    assert first_order(pump, 3, 1) == [("C", "closed")]


def test_an_open_limit_outlasts_a_restart_and_closes_when_it_is_taken_out():
    pump = WatchedPump(limits={"1x": 3.0})
    first_order(pump, 3, 4)
    pump.restart()
    assert pump.verdict.status == "alarm"
    assert first_order(pump, 4, 4) == []
    pump.restart(limits={"1x": 3.5})
    assert first_order(pump, 3, 4) == [("1x", "closed"), ("1x", "open")]


def test_a_limit_that_cannot_be_checked_is_told():
    pump = WatchedPump(unit=None, limits={"1x": 0.1})
    assert pump.run(3) == []
    assert "The limit on the first order cannot be checked." in pump.verdict.reason
