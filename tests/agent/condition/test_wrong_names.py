import numpy as np
import pytest

from tests.agent.condition.analysing import BEARING, INNER_RACE, OUTER_RACE, RATE, analysis, orders, steady, strikes

SHAFT_HZ = steady(24.6, 4)
HEALTHY = orders(SHAFT_HZ, {1: 1, 2: 0.3, 3: 0.12})
WHINES = {
    "flat": {-2: -0.3, -1: 1, 0: 0.8j, 1: 1, 2: -0.3},
    "in phase": {-2: 0.6, -1: 1, 0: 1, 1: 1, 2: 0.6},
    "two lines": {0: 1, 1: 0.9},
    "seven lines": {-3: 0.2, -2: 0.5, -1: 1, 0: 1, 1: 1, 2: 0.5, 3: 0.2},
}


def whine(sidebands, beat_hz, carrier_hz=2400):
    beats, seconds = np.cumsum(beat_hz) / RATE, np.arange(len(beat_hz)) / RATE
    return (
        0.05 * sum(size * np.exp(2j * np.pi * (carrier_hz * seconds + k * beats)) for k, size in sidebands.items()).real
    )


def defect(samples, **machine):
    return analysis(samples, **{"rpm": 1480, "bearing": BEARING} | machine).summary.clean.envelope.defect


@pytest.mark.parametrize("order", [OUTER_RACE, INNER_RACE])
@pytest.mark.parametrize("form", WHINES)
def test_a_drives_carrier_with_sidebands_is_no_defect(form, order):
    assert defect(HEALTHY + whine(WHINES[form], order * SHAFT_HZ)) is None


def test_a_defect_is_named_beside_a_drives_whine():
    assert defect(HEALTHY + whine(WHINES["flat"], 4.08 * SHAFT_HZ) + strikes(SHAFT_HZ, OUTER_RACE)) == "outer_race"


def test_a_whine_is_no_defect_while_the_speed_sweeps_either():
    shaft_hz = np.linspace(22, 27, 4 * RATE)
    samples, pulses = orders(shaft_hz, {1: 1}), np.sin(2 * np.pi * np.cumsum(shaft_hz) / RATE)
    timed = {"rpm": None, "tacho": {"channel": "key"}, "pulses": pulses}
    assert defect(samples + whine(WHINES["flat"], OUTER_RACE * shaft_hz), **timed) is None
    assert defect(samples + strikes(shaft_hz, OUTER_RACE), **timed) == "outer_race"


@pytest.mark.parametrize("shaft", [{1: 1, 2: 0.3, 3: 0.12}, {1: 1}, {}])
def test_an_inner_race_at_another_speed_is_not_named_and_the_speed_is_doubted(shaft):
    shaft_hz = steady(980 / 60, 4)
    samples = orders(shaft_hz, shaft) + strikes(shaft_hz, INNER_RACE, swell=0.6)
    found = analysis(samples, rpm=1480, bearing=BEARING)
    assert (found.summary.clean.envelope.defect, found.defect_rates, found.tones) == (None, None, {})
    assert "1480 rpm is not in the signal, whose lines fit about 980 rpm" in found.speed_warning
    assert defect(samples, rpm=1000) == "inner_race"


def test_a_neighbours_line_at_the_given_speed_does_not_save_a_wrong_name():
    shaft_hz = steady(980 / 60, 4)
    samples = orders(shaft_hz, {1: 1, 1.51: 2}) + strikes(shaft_hz, INNER_RACE, swell=0.6)
    assert "about 980 rpm" in analysis(samples, rpm=1480, bearing=BEARING).speed_warning


def test_an_inner_races_sideband_is_no_outer_race():
    shaft_hz = steady(24.6, 4)
    samples = orders(shaft_hz, {}) + 0.7 * strikes(shaft_hz, 4.95, swell=0.6) + strikes(shaft_hz, 2.95)
    assert defect(samples, rpm=1420, bearing={"bpfo": 3.05, "bpfi": 4.95}) == "inner_race"


@pytest.mark.parametrize("hz", [40, 50])
def test_a_rotor_that_strikes_at_its_orders_has_no_defect_beside_them(hz):
    shaft_hz = steady(hz, 1)
    samples = orders(shaft_hz, dict.fromkeys(range(1, 8), 1)) + strikes(shaft_hz, 3.012) + strikes(shaft_hz, 1)
    assert defect(samples, rpm=60 * hz, bearing={"bpfo": 3.05, "bpfi": 4.95}) is None


@pytest.mark.parametrize("rpm", [480, 980, 1300, 1800, 2900])
def test_a_wrong_speed_is_doubted_on_a_healthy_machine_too(rpm):
    found = analysis(orders(steady(rpm / 60, 4), {1: 1, 2: 0.3, 3: 0.12}), rpm=1480)
    assert f"about {rpm} rpm" in found.speed_warning


@pytest.mark.parametrize("levels", [{}, {2: 1}, {2: 1, 4: 0.5}, {1: 1, 0.66: 3, 1.32: 1}, {0.42: 2}, {50 / 24.6: 2}])
def test_a_speed_that_no_line_contradicts_is_not_doubted(levels):
    assert not analysis(orders(SHAFT_HZ, levels), rpm=1480, orders={"belt": 0.42}).speed_warning


@pytest.mark.parametrize(("order", "named"), [(3.3, "outer_race"), (4.7, "inner_race"), (0.4125, "cage"), (5.5, None)])
def test_a_catalogues_orders_name_defects(order, named):
    assert defect(HEALTHY + strikes(SHAFT_HZ, order), bearing={"bpfo": 3.3, "bpfi": 4.7}) == named


def test_a_ball_is_named_only_if_the_catalogue_gives_its_order():
    bearing = {"bpfo": 3.3, "bpfi": 4.7, "bsf": 2.75}
    assert defect(HEALTHY + strikes(SHAFT_HZ, 5.5), bearing=bearing) == "ball"
