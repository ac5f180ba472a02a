import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.rigs.condition import sine, summarise

seeded = settings(derandomize=True, deadline=None, max_examples=80)
in_band = st.floats(10, 30) | st.floats(10, 1000)
phases = st.floats(0, 2 * np.pi)


def of_one_g(hz):
    """The RMS velocity in mm/s of a sine of 1 g amplitude."""
    return 9806.65 / (2 * np.pi * hz) / np.sqrt(2)


@seeded
@given(hz=in_band, phase=phases, rate=st.sampled_from([2560, 4882.8, 11_025, 25_600]), seconds=st.floats(0.21, 4))
@example(hz=10, phase=0, rate=96_000, seconds=0.2)
@example(hz=1000, phase=1, rate=48_828, seconds=3.5)
def test_a_sine_on_gravity_has_its_exact_velocity(hz, phase, rate, seconds):
    summary = summarise(1 + 0.002 * sine(hz, rate, seconds, phase), rate)
    assert summary.clean.velocity_band_hz == (10, 1000)
    assert summary.clean.velocity_rms_mm_s == pytest.approx(0.002 * of_one_g(hz), rel=0.02)
    assert summary.raw.velocity_rms_mm_s == summary.clean.velocity_rms_mm_s


@seeded
@given(hz=in_band, phase=phases, run=st.integers(1000, 9000), cut=st.integers(1, 2000), lost=st.booleans())
def test_cuts_do_not_leak_into_the_velocity(hz, phase, run, cut, lost):
    keep = np.arange(25_000) % (run + cut) < run
    samples = 1 + 0.01 * sine(hz, 5000, 5, phase) + sine(2100, 5000, 5)
    summary = summarise(np.where(keep, samples, np.nan if lost else 0), 5000, keep)
    assert summary.clean.velocity_band_hz == (10, 1000)
    assert summary.clean.velocity_rms_mm_s == pytest.approx(0.01 * of_one_g(hz), rel=0.02)


@seeded
@given(times_lowest=st.floats(1, 3) | st.floats(1, 10), phase=phases, run=st.integers(512, 5119))
def test_short_runs_narrow_the_band_and_are_right_inside_it(times_lowest, phase, run):
    keep = np.arange(12_800) % (run + 30) < run
    low_hz, high_hz = summarise(np.zeros(12_800), 25_600, keep).clean.velocity_band_hz
    assert 2 <= round(low_hz * run / 25_600, 1) <= 3
    assert high_hz == 1000
    clean = summarise(1 + sine(times_lowest * low_hz, 25_600, 0.5, phase), 25_600, keep).clean
    assert clean.velocity_rms_mm_s == pytest.approx(of_one_g(times_lowest * low_hz), rel=0.02)


@pytest.mark.parametrize("hz", [0.7, 2.5, 5.3, 1010, 3000.5])
def test_what_lies_outside_the_band_is_left_out(hz):
    assert summarise(sine(hz, 8000, 10), 8000).clean.velocity_rms_mm_s < 0.02 * of_one_g(hz)


def test_velocities_of_tones_add_in_power():
    clean = summarise(sine(25, 8000, 5) + 4 * sine(333, 8000, 5), 8000).clean
    assert clean.velocity_rms_mm_s == pytest.approx(np.hypot(of_one_g(25), 4 * of_one_g(333)), rel=0.002)


@pytest.mark.parametrize("rate", [50, 400, 1600])
def test_a_slow_sensor_says_what_band_it_covers(rate):
    clean = summarise(sine(17, rate, 10), rate).clean
    assert clean.velocity_band_hz == (10, rate / 2)
    assert clean.velocity_rms_mm_s == pytest.approx(of_one_g(17), rel=0.02)


@pytest.mark.parametrize(
    ("machine", "limits"),
    [
        ({"class": "group1-rigid"}, (2.3, 4.5, 7.1)),
        ({"class": "group1-flexible"}, (3.5, 7.1, 11)),
        ({"class": "group2-rigid"}, (1.4, 2.8, 4.5)),
        ({"class": "group2-flexible"}, (2.3, 4.5, 7.1)),
        ({"class": "group1-rigid", "zone_limits_mm_s": [1, 2, 3]}, (1, 2, 3)),
        ({"zone_limits_mm_s": [1, 2, 3]}, (1, 2, 3)),
    ],
)
def test_the_zone_changes_at_each_limit(machine, limits):
    unit_velocity = sine(50, 2560, 1) / of_one_g(50)
    levels = [limit * factor for limit in limits for factor in (0.99, 1.01)]
    assert [summarise(v * unit_velocity, 2560, machines=[machine]).clean.zone for v in levels] == list("ABBCCD")


def test_a_zone_needs_a_class_and_velocity_needs_a_unit():
    others = [{"channels": ["fan"], "class": "group1-rigid"}]
    assert summarise(sine(50, 2560, 1), 2560, machines=others).clean.zone is None
    summary = summarise(sine(50, 2560, 1), 2560, unit=None, machines=[{"class": "group1-rigid"}])
    clean = summary.clean
    assert [clean.velocity_rms_mm_s, clean.velocity_band_hz, clean.zone, summary.raw.velocity_rms_mm_s] == [None] * 4
    assert clean.bands[0].rms == pytest.approx(0.707, rel=0.01)


def slow_shaft(rpm, seconds, known=True, rate=2560, phase=0.0):
    """The levels of 8 mm/s at the shaft's speed."""
    samples = 1 + 8 / of_one_g(rpm / 60) * sine(rpm / 60, rate, seconds, phase)
    return summarise(samples, rate, machines=[{"class": "group2-rigid", "rpm": rpm if known else None}]).clean


@pytest.mark.parametrize("rpm", [120, 150, 200, 300, 444, 600])
def test_a_slow_shaft_is_measured_from_2_hz(rpm):
    clean = slow_shaft(rpm, 10, phase=1.0)
    assert (clean.velocity_band_hz, clean.zone) == ((2, 1000), "D")
    assert clean.velocity_rms_mm_s == pytest.approx(8, rel=0.05)


@pytest.mark.parametrize("case", [(60, 10), (300, 0.3), (900, 0.1), (300, 10, False), (3600, 10, True, 100)], ids=str)
def test_a_band_that_misses_the_shaft_gives_no_zone(case):
    assert slow_shaft(*case).zone is None
