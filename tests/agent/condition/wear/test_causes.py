"""What the alarm calls a rise, and when it names nothing."""

import re

import numpy as np
import pytest

from drivers.simulation.machine import SHAFT_HZ
from tests.rigs.condition import impacts
from tests.rigs.watched_pump import LENGTH, RATE, SECONDS, WatchedPump, armed, tone

rng = np.random.default_rng(0)


def shaped_noise(rms, shape):
    def draw():
        spectrum = np.fft.rfft(rng.normal(size=LENGTH)) * shape(np.fft.rfftfreq(LENGTH, 1 / RATE))
        return rms * np.fft.irfft(spectrum) / np.fft.irfft(spectrum).std()

    return draw


def whine(carrier_hz, spacing_hz=100.0):
    sidebands = {-2: -0.3, -1: 1.0, 0: 0.5, 1: -1.0, 2: 0.3}
    return 0.15 * sum(
        size * np.sin(2 * np.pi * (carrier_hz + k * spacing_hz) * SECONDS) for k, size in sidebands.items()
    )


def causes(events):
    return {event.cause for event in events}


@pytest.mark.parametrize(
    "kind", ["unbalance", "misalignment", "looseness", "vane_pass", "electrical", "noise", "outer_race"]
)
def test_each_fault_is_named_and_found_at_its_sensor(kind):
    pump = armed(3)
    assert causes(pump.run(8, kind, sensor=2, size=1.5)) - {None} == {kind}
    assert (pump.verdict.status, pump.verdict.cause, pump.verdict.worst_channel) == ("alarm", kind, "s2")


def test_the_reason_says_what_rose_by_how_much_and_what_to_check():
    (alarm,) = armed().run(6, "unbalance", size=0.6)
    assert alarm.indicator == "1x"
    assert re.fullmatch(r"The first order rose from 1.0 to 3.4 mm/s. Probably unbalance: look for .*", alarm.reason)


@pytest.mark.parametrize(
    "change",
    [
        {"gain": 4.0},
        {"extra": tone(SHAFT_HZ, 8) + tone(2 * SHAFT_HZ, 7.5)},
        {"extra": tone(5 * SHAFT_HZ, 3)},
        {"extra": tone(3 * SHAFT_HZ, 3)},
        {"extra": tone(1.4 * SHAFT_HZ, 5)},
    ],
    ids=["all alike", "two orders alike", "an order without a name", "the third order", "no order"],
)
def test_signs_that_fit_no_cause_or_two_name_nothing(change):
    assert causes(armed().run(9, **change)) == {None}


def test_an_axis_on_which_unbalance_shows_in_the_second_order_does_not_name_misalignment():
    pump = armed(2)
    events = pump.run(8, extra=np.array([tone(2 * SHAFT_HZ, 2.5), tone(SHAFT_HZ, 12)]))
    assert (causes(events), pump.verdict.worst_channel) == ({"unbalance"}, "s2")


def test_impacts_of_a_bearing_that_is_not_configured_are_not_called_noise():
    events = armed(bearing=None).run(8, "outer_race")
    assert causes(events) == {None}
    assert f"strikes {3.585 * SHAFT_HZ:.3g} times a second" in events[0].reason


def test_a_new_resonance_is_seen_before_the_total_moves():
    pump = armed()
    (alarm,) = pump.run(6, extra=shaped_noise(0.054, lambda hz: np.abs(hz - 700) < 30))
    assert (alarm.indicator, alarm.cause) == ("band_300_1000", None)
    assert re.search(r"A resonance near (69|70)\d Hz", alarm.reason)
    assert pump.analyses[-1].trended["rms"].value < pump.analyses[-1].trended["rms"].stage_limits[0]


def test_a_tone_that_slips_over_the_edge_of_a_band_is_no_alarm():
    pump = WatchedPump(rpm=None, orders=None, bearing=None)
    assert pump.run(9, extra=tone(296, 0.8)) + pump.run(9, extra=tone(304, 0.8)) == []


def test_a_small_tone_that_grows_and_stays_small_is_no_alarm():
    assert armed().run(9, extra=tone(100, 0.2)) == []


def test_a_drives_whine_is_no_alarm_and_hides_none():
    pump = armed()
    assert pump.run(9, extra=whine(2500)) == []
    assert pump.verdict.status == "good"
    assert "whine around 2500 Hz" in pump.verdict.reason
    assert "outer_race" in causes(pump.run(8, "outer_race", extra=whine(2500)))


def test_a_whine_that_the_reference_had_does_not_blind_the_alarm():
    pump = WatchedPump()
    pump.run(9, extra=whine(2500))
    assert pump.run(6, extra=1.6 * whine(2500))


@pytest.mark.parametrize("lines", [whine(2330), whine(2500, SHAFT_HZ)], ids=["no round carrier", "a gear's sidebands"])
def test_other_high_lines_raise_the_alarm_and_are_not_called_wear(lines):
    events = armed().run(8, extra=lines)
    assert causes(events) == {None}
    assert "steady lines" in events[0].reason


def test_a_wandering_zero_is_blamed_on_the_sensor_and_cannot_hide_a_rise_for_ever():
    pump, wander = armed(), shaped_noise(0.2, lambda hz: 1 / np.hypot(hz, 2))
    assert pump.run(25, extra=wander) == []
    assert (pump.verdict.status, pump.verdict.bad_channels) == ("unknown", ["s1"])
    events = pump.run(12, extra=wander)
    assert causes(events) == {None}
    assert events[0].reason.endswith("Check the sensor first.")


def test_a_zone_that_a_wandering_zero_reaches_says_so():
    events = WatchedPump(**{"class": "group2-rigid"}).run(3, extra=shaped_noise(0.2, lambda hz: 1 / np.hypot(hz, 2)))
    assert events[0].reason.endswith("Check the sensor first.")


def test_without_a_unit_the_cause_is_named_and_no_velocity_is_stated():
    pump = armed(unit=None)
    assert pump.run(6, extra=tone(100, 0.2)) == []
    (alarm,) = pump.run(6, "unbalance", size=0.6)
    assert alarm.reason.startswith("The first order rose to 3.4 times its healthy level. Probably unbalance")


def test_half_orders_alone_are_looseness():
    assert causes(armed().run(6, extra=sum(tone(order * SHAFT_HZ, 1) for order in (0.5, 1.5, 2.5)))) == {"looseness"}


@pytest.mark.parametrize(("mm_s", "cause"), [(3.5, None), (14, "unbalance")])
def test_a_first_order_with_many_harmonics_is_unbalance_only_if_it_is_heavy(mm_s, cause):
    harmonics = sum(tone(order * SHAFT_HZ, 0.27 * mm_s) for order in (4, 5, 6))
    assert causes(armed().run(6, "unbalance", size=mm_s / 4, extra=harmonics)) == {cause}


def test_harmonics_that_come_with_a_damaged_bearing_and_add_little_velocity_are_not_looseness():
    harmonics = sum(tone(order * SHAFT_HZ, 0.4) for order in (4, 5, 6))
    assert causes(armed().run(9, "outer_race", extra=harmonics)) == {"outer_race"}


@pytest.mark.parametrize(("order", "named"), [(3.05, {"unbalance"}), (3.585, {"unbalance", "outer_race"})])
def test_a_defect_on_a_shafts_order_is_no_cause_while_the_rotor_shakes(order, named):
    pump = armed(bearing={"bpfo": order, "bpfi": 9 - order})
    assert causes(pump.run(12, "unbalance", extra=0.8 * impacts(order * SHAFT_HZ, RATE, LENGTH / RATE))) == named
    assert pump.state.defect == "outer_race"


def test_a_wrong_speed_is_told_from_the_first_summary_on():
    pump = WatchedPump(rpm=40 * SHAFT_HZ * 1.15)
    pump.run(1)
    assert "speed" in pump.state.reason
    assert pump.state.reason in pump.verdict.reason


def test_without_a_speed_an_unbalance_raises_the_alarm_and_says_what_is_missing():
    (alarm,) = armed(rpm=None, orders=None, bearing=None).run(6, "unbalance", size=0.5)
    assert (alarm.indicator, alarm.cause) == ("velocity", None)
    assert "without the shaft's speed" in alarm.reason
