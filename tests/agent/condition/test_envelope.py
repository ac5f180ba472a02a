import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.condition.bearing import defect_rates
from agent.config.condition import BearingSettings
from tests.rigs.condition import feed, impacts, monitor, sine, summarise

BEARING = {"balls": 9, "ball_mm": 7.94, "pitch_mm": 39.04}
MACHINES = [{"rpm": 1797, "bearing": BEARING}]
RATE, SHAFT_HZ = 12_000, 1797 / 60
HEALTHY = 0.1 * np.random.default_rng(0).normal(size=5 * RATE) + sine(SHAFT_HZ, RATE, 5)


def test_the_rates_of_a_6205_bearing():
    rates = defect_rates(msgspec.convert(BEARING, BearingSettings), SHAFT_HZ)
    assert rates == pytest.approx((107.36, 162.19, 70.58, 11.93), abs=0.01)


def test_under_pure_thrust_both_races_are_struck_equally_often():
    rates = defect_rates(BearingSettings(12, 8, 40, contact_deg=90), 10)
    assert rates == pytest.approx((60, 60, 25, 5))


@settings(derandomize=True, deadline=None, max_examples=30)
@given(hz=st.floats(8, 600), depth=st.floats(0.05, 0.9), rate=st.sampled_from([12_000, 25_600, 44_100]))
def test_a_modulated_carrier_gives_its_modulation(hz, depth, rate):
    samples = 1 + 5 * sine(50, rate, 2) + (1 + depth * sine(hz, rate, 2)) * sine(4000.3, rate, 2)
    envelope = summarise(samples, rate).clean.envelope
    assert envelope.lines[0].hz == pytest.approx(hz, abs=0.05)
    assert [envelope.rms, envelope.lines[0].rms] == pytest.approx([depth / np.sqrt(2)] * 2, rel=0.01)


def test_cuts_do_not_modulate():
    keep = np.arange(5 * RATE) % 4000 > 300
    assert summarise(sine(4000.3, RATE, 5) * keep, RATE, keep).clean.envelope.rms < 0.001


@pytest.mark.parametrize("slip", [0.99, 1, 1.01])
@pytest.mark.parametrize(
    ("defect", "hz", "swell_hz"),
    [("outer_race", 107.36, 0), ("inner_race", 162.19, SHAFT_HZ), ("ball", 141.17, 11.93), ("cage", 11.93, 0)],
)
def test_impacts_name_their_defect(defect, hz, swell_hz, slip):
    samples = HEALTHY + impacts(slip * hz, RATE, 5, swell_hz)
    envelope = summarise(samples, RATE, machines=MACHINES).clean.envelope
    assert envelope.defect == defect
    assert envelope.defect_hz == pytest.approx(slip * hz, abs=0.1)


@pytest.mark.parametrize("error", [0.96, 0.98, 1.04])
@pytest.mark.parametrize("shaft", [0, 1])
@pytest.mark.parametrize(("defect", "hz", "swell_hz"), [("outer_race", 107.36, 0), ("inner_race", 162.19, SHAFT_HZ)])
def test_a_name_plate_speed_is_refined(defect, hz, swell_hz, shaft, error):
    samples = HEALTHY - (1 - shaft) * sine(SHAFT_HZ, RATE, 5) + impacts(hz, RATE, 5, swell_hz)
    summary = summarise(samples, RATE, machines=[{"rpm": 1797 * error, "bearing": BEARING}])
    assert summary.clean.envelope.defect == defect
    assert summary.shaft_hz == pytest.approx(SHAFT_HZ, rel=0.002)


def test_a_speed_that_the_signal_does_not_show_stays_as_given():
    samples = HEALTHY - sine(SHAFT_HZ, RATE, 5) + sine(50, RATE, 5)
    assert summarise(samples, RATE, machines=[{"rpm": 2940}]).shaft_hz == 49
    assert summarise(samples, RATE).shaft_hz is None


@pytest.mark.parametrize(("hz", "rpm"), [(100, 1700), (120, 1530), (5 * SHAFT_HZ, 1860), (SHAFT_HZ, 1730)])
def test_the_mains_and_the_shaft_are_no_defect_at_a_name_plate_speed(hz, rpm):
    samples = HEALTHY + impacts(hz, RATE, 5)
    assert summarise(samples, RATE, machines=[{"rpm": rpm, "bearing": BEARING}]).clean.envelope.defect is None


@pytest.mark.parametrize("hz", [None, SHAFT_HZ, 4 * SHAFT_HZ, 97, 107.36 / 5])
def test_other_impacts_name_none(hz):
    samples = HEALTHY + (impacts(hz, RATE, 5) if hz else 0)
    assert summarise(samples, RATE, machines=MACHINES).clean.envelope.defect is None


@pytest.mark.parametrize(
    ("readings", "defect"),
    [
        ({"speed": 1797.0}, "outer_race"),
        ({"speed": -1797.0}, "outer_race"),
        ({"speed": 1797 * 107.36 / 162.19}, None),
        ({"speed": 0.0}, None),
        ({"speed": float("nan")}, None),
        ({"speed": "off"}, None),
        ({}, None),
    ],
)
def test_the_speed_may_come_from_a_reading(readings, defect):
    machines = [{"rpm": "speed", "bearing": BEARING}]
    stream = monitor(RATE, machines=machines, readings={"speed": {"topic": "speed"}}, summary={"interval_s": 5})
    stream.readings = readings
    (summary,) = feed(stream, HEALTHY + impacts(107.36, RATE, 5))
    assert summary.clean.envelope.defect == defect
