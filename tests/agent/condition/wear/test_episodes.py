"""An alarm's life: it comes, passes, comes again, is cleared, and outlasts a restart or a reset."""

from agent.condition.analysis import Learning
from tests.rigs.watched_pump import REFERENCE, WatchedPump, armed


def sent(events):
    return [(event.stage, event.cause) for event in events]


def test_a_defect_after_a_passing_episode_raises_its_own_alarm():
    pump = armed()
    assert sent(pump.run(6, "noise", size=2)) == [(1, "noise"), (2, "noise"), (3, "noise")]
    assert pump.run(6) == []
    assert (pump.verdict.stage, pump.verdict.stage_now, pump.verdict.cause) == (3, 0, "noise")
    assert "back to normal" in pump.verdict.reason
    assert sent(pump.run(8, "outer_race"))[0] == (1, "outer_race")
    assert (pump.verdict.stage, pump.verdict.cause) == (3, "outer_race")


def test_a_further_cause_is_sent_once_while_the_alarm_stands():
    pump = armed()
    assert sent(pump.run(7, "noise", size=2))[-1] == (3, "noise")
    assert sent(pump.run(12, "noise", "unbalance", size=2)) == [(3, "unbalance")]
    assert pump.run(9, "noise", size=2) + pump.run(9, "noise", "unbalance", size=2) == []


def test_a_cleared_alarm_keeps_its_reference_and_comes_again():
    pump = armed()
    assert sent(pump.run(6, "unbalance", size=1.2)) == [(1, "unbalance"), (2, "unbalance")]
    pump.monitor.clear_alarm()
    assert (pump.state.stage, pump.run(6, "unbalance", size=1.2)) == (2, [])
    pump.run(6, "unbalance", size=0.5)
    pump.monitor.clear_alarm()
    assert pump.state.stage == 1
    assert sent(pump.run(6, "unbalance", size=1.2)) == [(2, "unbalance")]
    pump.run(6)
    pump.monitor.clear_alarm()
    assert (pump.verdict.status, pump.verdict.stage, pump.verdict.cause) == ("good", 0, None)
    assert sent(pump.run(5, "unbalance", size=0.5)) == [(1, "unbalance")]


def test_a_standing_alarm_is_the_same_after_a_restart_and_is_not_sent_again():
    pump = armed(2)
    pump.run(8, "misalignment", sensor=2)
    before = pump.verdict
    pump.restart()
    assert pump.verdict == before
    assert pump.run(9, "misalignment", sensor=2) == []


def test_an_alarm_does_not_end_because_its_indicator_is_lost():
    pump = armed()
    (alarm,) = pump.run(6, "vane_pass", size=0.3)
    pump.restart(rpm=pump.entry["rpm"] * 0.8)
    pump.run(9)
    assert (alarm.indicator, pump.state.stage_now) == ("vane_pass", 1)


def test_a_defect_that_stands_through_a_reset_keeps_the_machine_in_alarm():
    pump = armed()
    pump.run(8, "outer_race")
    pump.monitor.reset_degradation()
    for _ in range(REFERENCE + 3):
        assert (pump.verdict.status, pump.verdict.stage, pump.verdict.cause) == ("alarm", 0, "outer_race")
        pump.run(1, "outer_race")


def test_after_a_repair_and_a_reset_one_good_summary_ends_the_alarm():
    pump = armed(**{"class": "group2-rigid"})
    pump.run(8, "outer_race", "unbalance")
    pump.monitor.reset_degradation()
    assert [(event.zone, event.state) for event in pump.run(1)] == [("D", "closed"), ("C", "closed")]
    assert (pump.verdict.status, pump.state.defect) == ("learning", None)


def test_an_order_that_is_added_or_changed_is_learned_while_the_rest_stays_armed():
    pump = armed(orders={"vane_pass": 11})
    pump.restart(orders={"vane_pass": 7})
    assert pump.run(REFERENCE) == []
    assert {"1x", "vane_pass"} & pump.analyses[-1].trended.keys() == {"1x"}
    pump.restart()
    assert sent(pump.run(6, "vane_pass", size=0.3)) == [(1, "vane_pass")]


def test_nothing_is_learned_while_the_sensor_is_in_doubt():
    pump = WatchedPump()
    pump.run(2 * REFERENCE, in_doubt=True)
    pump.run(REFERENCE + 1)
    learning = [analysis.learning for analysis in pump.analyses]
    assert learning == [None] * 2 * REFERENCE + [Learning("", i + 1, REFERENCE) for i in range(REFERENCE)] + [None]
    assert pump.analyses[-1].operating_state == ""
    assert pump.run(5, "unbalance", in_doubt=True)


def test_a_channel_whose_data_is_mostly_cut_is_not_good():
    pump = armed()
    pump.run(5, kept=0.3)
    assert pump.verdict.status == "unknown"
    pump.run(1)
    assert pump.verdict.status == "good"


def test_a_doubt_delays_no_alarm_that_most_of_the_row_has_shown(monkeypatch):
    late, early = armed(), armed()
    assert late.run(3, "noise", size=2) == early.run(2, "noise", size=2) == []
    monkeypatch.setattr("agent.condition.monitor.doubt_about", lambda *_: "It looks odd.")
    assert late.run(2, "noise", size=2) and not early.run(3, "noise", size=2)
