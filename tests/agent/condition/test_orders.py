import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.agent.condition.analysing import RATE, analysis, orders, steady, tone

LEVELS = {1: 2.0, 2: 0.7, 3: 0.3, 7: 0.5, 23: 0.2, 0.42: 1.0}
OWN = {"vane_pass": 7, "gear_mesh": 23, "belt": 0.42}
EXPECTED = {"1x": 2.0, "2x": 0.7, "3x": 0.3, "vane_pass": 0.5, "gear_mesh": 0.2, "belt": 1.0}


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    hz=st.floats(12, 60),
    error=st.sampled_from([0.95, 0.98, 1, 1.05]),
    seconds=st.sampled_from([1, 2, 4, 10]),
    rate=st.sampled_from([3200, 6400, 25_600]),
)
def test_orders_are_within_5_per_cent_with_a_speed_that_is_5_per_cent_off(hz, error, seconds, rate):
    samples = orders(steady(hz, seconds, rate), LEVELS, 0.002, rate)
    found = analysis(samples, rate, rpm=60 * hz * error, orders=OWN)
    assert found.summary.clean.orders == pytest.approx(EXPECTED, rel=0.05)
    assert not found.speed_warning


@pytest.mark.parametrize("hz", [25, 30, 50, 60])
@pytest.mark.parametrize("order", [1, 2, 3, 23])
def test_a_lone_order_is_found_even_on_a_line_of_the_mains(hz, order):
    found = analysis(orders(steady(hz, 4), {order: 2}), rpm=60 * hz * 1.04, orders={"23x": 23})
    assert found.summary.clean.orders[f"{order}x"] == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize("rpm", [90, 150, 400])
def test_a_slow_shaft_has_orders_too(rpm):
    found = analysis(orders(steady(rpm / 60, 10), {1: 5, 2: 3, 3: 2}, 0.001), interval_s=10, rpm=rpm * 1.04)
    assert found.summary.clean.orders == pytest.approx({"1x": 5, "2x": 3, "3x": 2}, rel=0.05)


def test_orders_hold_while_the_speed_wanders_and_through_cuts():
    shaft_hz, keep = np.linspace(24.5, 24.7, 10 * RATE), np.arange(10 * RATE) % 14_000 > 300
    samples = np.where(keep, orders(shaft_hz, LEVELS), 9)
    found = analysis(samples, interval_s=10, keep=keep, rpm=1500, orders=OWN)
    assert found.summary.clean.orders == pytest.approx(EXPECTED, rel=0.05)


def test_what_cannot_be_known_is_null():
    samples = orders(steady(24.6, 2), LEVELS)
    assert analysis(samples).summary.clean.orders is None
    assert analysis(samples, rpm=1480, unit=None).summary.clean.orders is None
    assert set(analysis(samples[:640], rpm=1480).summary.clean.orders.values()) == {None}
    assert analysis(samples, rpm=1480, orders={"fast": 200}).summary.clean.orders["fast"] is None


def test_an_order_without_a_line_reads_as_the_noise_there():
    found = analysis(orders(steady(24.6, 10), {1: 2}, 0.2), rpm=1480)
    assert found.tone_floors["3x"] <= found.tones["3x"] < 1.5 * found.tone_floors["3x"]
    assert found.tones["1x"] > 5 * found.tone_floors["1x"]


def test_harmonics_sum_the_higher_and_the_half_orders_but_not_the_machines_own():
    levels = {1: 1, 2: 1, 0.5: 0.6, 5: 0.8, 7: 3}
    found = analysis(orders(steady(24.6, 4), levels), rpm=1480, orders={"vane_pass": 7})
    assert found.tones["harmonics"] == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize(("second", "electrical"), [(0.3, 2.5), (2.5, 0.3)])
@pytest.mark.parametrize(("shaft_hz", "grid_hz", "seconds"), [(49.4, 50.02, 4), (58.7, 60, 2), (49.35, 49.97, 10)])
def test_twice_the_mains_is_told_from_a_two_pole_motors_second_order(shaft_hz, grid_hz, seconds, second, electrical):
    samples = orders(steady(shaft_hz, seconds), {1: 1, 2: second}) + tone(steady(2 * grid_hz, seconds), electrical)
    found = analysis(samples, rpm=60 * shaft_hz * 1.02)
    assert (found.tones["2x"], found.tones["2x_mains"]) == pytest.approx((second, electrical), rel=0.05)
    assert found.unresolved == ()


def test_a_line_on_the_grid_is_not_read_as_the_order_beside_it():
    samples = orders(steady(24.52, 4), {1: 1, 2: 0.5}) + tone(steady(50, 4), 2)
    assert analysis(samples, rpm=1480).tones["2x"] == pytest.approx(0.5, rel=0.1)


def test_on_an_idling_motor_it_says_that_they_cannot_be_told_apart():
    found = analysis(orders(steady(49.9, 10), {1: 1}) + tone(steady(100, 10), 2), rpm=2950)
    assert found.unresolved == (("2x", "2x_mains"),)
    assert "2x_mains" not in found.tones


def test_in_a_short_snapshot_a_shared_line_goes_to_the_tone_at_whose_frequency_it_lies():
    healthy = orders(steady(49.2, 1), {1: 1, 2: 0.2})
    electrical = analysis(healthy + tone(steady(100, 1), 3), rpm=2950)
    assert (electrical.summary.clean.orders["2x"], electrical.tones["2x_mains"]) == (None, pytest.approx(3, rel=0.1))
    misaligned = analysis(orders(steady(49.2, 1), {1: 1, 2: 3}), rpm=2950)
    assert misaligned.tones["2x"] == pytest.approx(3, rel=0.05)
    assert misaligned.tones["2x_mains"] < 0.5


def test_a_line_beside_twice_the_mains_is_not_taken_for_it_and_a_known_grid_rules_out_the_other():
    beside, on_sixty = (orders(steady(hz, 4), {1: 2}) for hz in (101.2, 120))
    assert "2x_mains" not in analysis(beside).tones
    assert analysis(on_sixty).tones["2x_mains"] == pytest.approx(2, rel=0.02)
    assert analysis(on_sixty, mains_hz=50).tones["2x_mains"] < 0.1


def test_two_orders_that_run_into_each_other_are_noted():
    found = analysis(orders(steady(24.6, 1), {1: 2}), rpm=1480, orders={"belt": 0.95})
    assert found.unresolved == (("1x", "belt"),)


def test_hum_is_in_the_raw_levels_and_not_in_the_clean_ones():
    machine, hum = orders(steady(24.6, 6), {1: 3}), tone(steady(50, 6), 4).astype(np.float32)
    summary = analysis(machine + hum, hum=hum, rpm=1480).summary
    assert (summary.clean.velocity_rms_mm_s, summary.raw.velocity_rms_mm_s) == pytest.approx((3, 5), rel=0.01)
    assert (summary.clean.rms, summary.raw.rms) == pytest.approx((machine.std(), (machine + hum).std()), rel=1e-4)
    assert summary.clean.orders["2x"] < 0.1
