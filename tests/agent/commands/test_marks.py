import pytest

from agent.commands.marks import Acknowledgement, Shelving
from agent.messages.condition import Degradation, Limit
from agent.messages.machine import MachineState


def verdict(**changes):
    seen = {"status": "alarm", "stage": 2, "stage_now": 2, "zone": "C", "cause": "unbalance"}
    return MachineState(machine="pump", **seen | changes)


def event(stage, cause=None):
    return Degradation(indicator="1x", stage=stage, cause=cause, onset_sample=0, raised_sample=0)


def limit(zone=None, state="open"):
    return Limit(indicator="velocity", value=9, limit=5, state=state, zone=zone, onset_sample=0, raised_sample=0)


STAYS = {
    "the same fault reaches another sensor": [event(2, "unbalance"), event(1), event(1, "noise"), limit("C")],
    "it calms down": [verdict(stage_now=0, zone="A", cause=None), limit("C", "closed"), limit(state="closed")],
    "it wavers without an event": [verdict(stage_now=1, zone="B"), verdict()],
    "the sensors die": [verdict(status="unknown", zone=None), verdict(), limit("C")],
}
ENDS = {
    "the stage rises": [verdict(stage=3)],
    "a higher stage is sent": [event(3)],
    "another cause is named": [event(1, "outer_race")],
    "the verdict has another cause": [verdict(cause=None), verdict(cause="looseness")],
    "a higher zone is entered": [limit("D")],
    "a fixed limit is passed": [limit()],
    "it comes again below the latched stage": [verdict(stage_now=0), event(1, "unbalance")],
    "the zone comes again": [verdict(zone="B"), limit("C")],
    "it rises again after a clear": [verdict(stage=1, stage_now=1), verdict()],
    "it is over": [verdict(status="good", stage=0, stage_now=0)],
}


@pytest.mark.parametrize("story", [*STAYS, *ENDS])
def test_an_acknowledgement_lasts_until_there_is_news(story):
    mark = Acknowledgement.of(verdict())
    for news in (STAYS | ENDS)[story]:
        assert mark
        mark = mark.after(news)
    assert bool(mark) == (story in STAYS)


def test_a_first_name_for_the_cause_is_no_new_alarm_but_a_second_is():
    named = Acknowledgement.of(verdict(cause=None)).after(verdict())
    assert named
    assert not named.after(verdict(cause="cage"))


def test_a_clock_that_is_set_back_does_not_prolong_a_shelving():
    shelving = Shelving(until=1e9, hours=1)
    assert shelving.at(1e9 - 1) == shelving
    assert shelving.at(1e9) is None
    assert shelving.at(0).until == 3600
