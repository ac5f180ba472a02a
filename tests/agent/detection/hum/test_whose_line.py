"""What is the machine's is never subtracted or cut."""

from pathlib import Path

import numpy as np
import pytest

from agent.detection.hum.shaft import whose_line
from agent.detection.hum.spectrum import Spectrum
from agent.messages.detection import Hum
from tests.agent.detection.hum.scenes import (
    RATE,
    cleaned,
    error,
    hum,
    last_state,
    motor,
    size_at,
    spans_s,
    times,
    tones,
    watch,
)
from tests.rigs.detection import floor

STORED = Path(__file__).parents[3] / "stored" / "hum-v1" / "detection.npz"


@pytest.mark.parametrize(
    ("lines", "given_hz", "owner"),
    [
        ({49.3: 0.1, 98.6: 0.05}, 49, "hum"),
        ({24.6: 0.1}, 25, "hum"),
        ({25: 0.1}, 24.2, "machine"),
        ({16.67: 0.05}, 17, "machine"),
        ({}, 49, "unknown"),
        ({}, 37, "hum"),
        ({}, None, "hum"),
        ({25: 0.1}, None, "machine"),
        ({100: 0.1}, None, "unknown"),
        ({49.3: 0.02, 100: 0.1}, 49, "unknown"),  # a neighbour, beside a shaft with its second order
        ({49.3: 0.1, 98.6: 0.05, 100: 0.1}, 49, "hum"),  # two orders of one speed are no neighbour
        ({50.7: 0.1, 101.4: 0.05}, 50.5, "hum"),  # a drive may turn a motor faster than the grid
        ({25: 0.02, 76.3: 0.2, 101.7: 0.2}, 25, "machine"),  # a bearing's lines, which fit a shaft of 25.43 Hz
    ],
)
def test_the_other_lines_say_whose_it_is(lines, given_hz, owner):
    samples = floor(4, 0.01, RATE) + sum(tones(4, hz, {1: height}) for hz, height in {50: 0.3, **lines}.items())
    assert whose_line(Spectrum(samples, RATE), 50, given_hz).owner == owner


@pytest.mark.parametrize(
    ("shaft_hz", "order", "given_hz"),
    [(49.93, 1, 49.5), (49.93, 1, None), (50, 1, 50), (24.98, 2, 24.2), (24.98, 2, None), (20.01, 3, 19.6)],
)
@pytest.mark.parametrize("ramp_s", [0.01, 8])
def test_an_order_that_grows_on_the_grid_is_kept(shaft_hz, order, given_hz, ramp_s):
    fault = tones(28, shaft_hz, {order: 0.25}) * np.clip((times(28) - 10) / ramp_s, 0, 1)
    outcome = watch(motor(28, shaft_hz) + fault, speed=(given_hz, False))
    assert not outcome.of(Hum) and not outcome.events


def test_a_line_that_may_be_either_is_kept_and_the_state_says_so():
    outcome = watch(motor(10, 11) + hum(10, heights={1: 0.3}), speed=(49.5, False))
    assert not outcome.of(Hum) and not outcome.events and "may be the shaft's" in last_state(outcome).reason


def test_a_bare_tone_from_the_start_is_a_shaker():
    outcome = watch(floor(10, 0.01, RATE) + tones(10, 50, {1: 0.3}), speed=(None, False))
    assert not outcome.of(Hum) and not outcome.events


@pytest.mark.parametrize("ramp_s", [0.01, 6])
def test_an_unbalance_beside_the_hum_is_kept_whole(ramp_s):
    machine = motor(30, 49.3) + tones(30, 49.3, {1: 0.3}) * np.clip((times(30) - 12) / ramp_s, 0, 1)
    outcome = watch(machine + hum(30), speed=(50, False))
    assert spans_s(outcome) == [(0, 30)] and not outcome.cut[15 * RATE :].any()
    left, truth = (size_at(each[20 * RATE :], 49.3) for each in (cleaned(outcome), machine))
    assert left == pytest.approx(truth, rel=0.03)


def test_a_shaft_that_comes_onto_the_grid_ends_the_subtracting():
    shaft = tones(50, np.interp(times(50), [10, 14], [24.6, 25]), {1: 0.05, 2: 0.1})
    outcome = watch(motor(50, 11) + shaft + hum(50))
    ((_, end_s),) = spans_s(outcome)
    assert 14 < end_s < 35


@pytest.mark.parametrize(
    ("hum_since_s", "second_since_s", "is_kept"), [(8, 0, True), (0, 0, True), (0, 14, True), (8, 8, False)]
)
def test_twice_the_grid_is_the_motors_unless_it_came_with_the_hum(hum_since_s, second_since_s, is_kept):
    outcome = watch(motor(26) + hum(26, hum_since_s) + hum(26, second_since_s, heights={2: 0.1}))
    assert size_at(cleaned(outcome)[18 * RATE :], 100.04) == pytest.approx(0.1 * is_kept, abs=0.015)


def test_a_stator_fault_shows_above_the_hums_own_second_harmonic():
    added = hum(30, heights={1: 0.3, 2: 0.05, 3: 0.08, 4: 0.04, 6: 0.03}) + hum(30, 16, heights={2: 0.15})
    samples = cleaned(watch(motor(30) + added))
    assert size_at(samples[4 * RATE : 14 * RATE], 100.04) < 0.01 and size_at(samples[20 * RATE :], 100.04) > 0.12


@pytest.mark.parametrize("since_s", [0, 7.3])
def test_a_drives_square_wave_is_subtracted(since_s):
    machine, square = motor(20, rate=6400), tones(20, 411.3, {order: 0.2 / order for order in (1, 3, 5, 7)}, 6400)
    outcome = watch(machine + square * (times(20, 6400) >= since_s), 6400)
    assert spans_s(outcome, 6400) == [pytest.approx((since_s, 20), abs=0.02)] and error(outcome, machine, 6400) < 0.15
    assert "drive" in outcome.of(Hum)[0].reason and not outcome.events


def test_a_carrier_with_sidebands_may_be_the_motors_whine():
    whine = sum(tones(16, 2000 + 88 * side, {1: 0.06}, 6400) for side in (-2, -1, 0, 1, 2)) * (times(16, 6400) > 7)
    outcome = watch(motor(16, rate=6400) + whine, 6400)
    assert not outcome.of(Hum) and not outcome.events


def test_pulses_that_replace_samples_are_not_taken_for_a_drive():
    samples = motor(24, rate=6400)
    samples[8 * 6400 :: 23] = 1 + floor(16, 0.3, 6400)[::23]
    assert not watch(samples, 6400).of(Hum)


def test_hum_is_known_after_a_restart_even_while_the_machine_stands():
    """The state was saved after 12 s of hum with a second harmonic that had come with it. Never renew it."""
    quiet = floor(10, 0.003, RATE)
    samples, learned = quiet + hum(10, heights={1: 0.3, 2: 0.1, 3: 0.08}), dict(np.load(STORED))
    outcome = watch(samples, learned=learned)
    assert spans_s(outcome) == [(0, 10)] and (cleaned(outcome) - quiet).std() < 0.003
    assert not watch(samples, learned=learned | {"hum": np.array([2.0])}).of(Hum)


def test_sidebands_of_a_shaft_on_the_grid_do_not_pass_for_a_faster_shaft():
    seconds = np.arange(2000) / 2000
    tones = {49.97 * order: 1.0 for order in range(1, 6)} | {52.5: 0.1, 157.5: 0.3}
    samples = sum(height * np.sin(2 * np.pi * hz * seconds) for hz, height in tones.items())
    samples += np.random.default_rng(0).normal(0, 0.02, len(samples))
    assert whose_line(Spectrum(samples, 2000), 49.97, shaft_hz=50).owner == "unknown"
