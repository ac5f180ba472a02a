import pytest

from agent.condition.standing import Standing, steadied
from agent.machine.verdict import verdict_of
from agent.messages.detection import State


def channel(status="good", standing=None, **fields):
    return State(status=status, since_sample=0, **{"armed": True, **fields}), standing


def alarmed(cause, stage=1, stage_now=1, **levels):
    return channel(standing=Standing(cause, "rms", f"It is {cause}.", levels=levels), stage=stage, stage_now=stage_now)


def verdict(*channels):
    return verdict_of("pump", dict(zip("abcdefgh", channels, strict=False)))


@pytest.mark.parametrize(
    ("channels", "status"),
    [
        ([channel(), channel("bad")], "good"),
        ([channel(), channel("stopped")], "good"),
        ([channel(armed=False), channel("bad")], "learning"),
        ([channel("learning")], "learning"),
        ([channel("stopped"), channel("bad")], "stopped"),
        ([], "unknown"),
        ([channel("bad"), channel(standing=Standing(blind="Cut."))], "unknown"),
        ([channel(), channel(defect="cage")], "alarm"),
        ([channel(), channel(zone="C", armed=False)], "alarm"),
        ([channel(), channel(standing=Standing(limits={"1x": "Over."}))], "alarm"),
        ([channel("stopped", stage=1)], "alarm"),
        ([channel("bad", stage=1)], "alarm"),
    ],
)
def test_the_status(channels, status):
    assert verdict(*channels).status == status


def test_the_worst_channel_has_the_largest_level_and_not_the_highest_stage():
    found = verdict(alarmed("outer_race", 3, 3, envelope=0.2), alarmed("outer_race", envelope=0.9), channel("bad"))
    assert (found.stage, found.cause, found.worst_channel, found.bad_channels) == (3, "outer_race", "b", ["c"])
    assert found.reason == "b: It is outer_race. The data of c is bad."


@pytest.mark.parametrize(
    ("causes", "cause"),
    [
        (["noise", "inner_race", "unbalance"], "inner_race"),
        (["noise", None, "unbalance"], "unbalance"),
        (["unbalance", "misalignment"], None),
        (["noise", None], "noise"),
    ],
)
def test_the_cause_over_several_channels(causes, cause):
    assert verdict(*map(alarmed, causes)).cause == cause


def test_an_alarm_that_has_passed_does_not_hide_one_that_is_there():
    found = verdict(alarmed("outer_race", 3, 0, envelope=9), alarmed("unbalance"))
    assert (found.cause, found.worst_channel) == ("unbalance", "b")
    assert "An earlier alarm of a has passed" in found.reason


def test_the_reason_stays_short_on_a_large_machine():
    assert verdict(*[channel("bad")] * 8).reason.endswith("The data of a, b, c and 5 more is bad.")


def test_a_level_follows_only_a_clear_move():
    assert steadied({"1x": 4.0, "2x": 1.0}, {"1x": 4.2, "2x": 1.5}) == {"1x": 4.0, "2x": 1.5}


def test_the_worst_channel_speaks_first_although_only_another_knows_the_cause():
    in_zone = channel(zone="D", standing=Standing(levels={"1x": 9}))
    found = verdict(alarmed("unbalance", **{"1x": 3}), in_zone)
    assert (found.worst_channel, found.reason) == ("b", "b: The velocity is in zone D. a: It is unbalance.")


def test_after_a_restart_it_does_not_say_that_the_reference_is_being_learned():
    assert "reference is known" in verdict(channel("learning")).reason
    assert "still being learned" in verdict(channel("learning", armed=False)).reason
