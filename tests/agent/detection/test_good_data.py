"""What the machine does stays in, and stays quiet."""

import numpy as np
import pytest

from agent.detection.judged import Judged
from tests.rigs.detection import RATE, detect, floor, impacts, running
from tests.rigs.tuning import surging


def times(seconds):
    return np.arange(seconds * RATE) / RATE


@pytest.mark.parametrize("rate", [50, 200, 800, 3200, 25_600, 96_000])
def test_a_steady_machine_is_silent(rate):
    outcome = detect(running(min(600, 3e6 / rate), rate), rate)
    assert not outcome.events and not outcome.changes and outcome.statuses == ["good"]


@pytest.mark.parametrize("seed", range(3))
def test_a_machine_that_its_own_noise_masks_for_a_moment_is_no_dead_sensor(seed):
    assert "dropout" not in detect(surging(3200, 400, seed), 3200).kinds


@pytest.mark.parametrize("steps_per_sigma", [0.3, 1, 4])
def test_a_coarse_sensor_is_neither_stuck_nor_clipped(steps_per_sigma):
    samples = running(120, 1600)
    assert not detect(np.round(samples / samples.std() * steps_per_sigma) + 256, 1600).events


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("step", [1e-9, 0.05])
@pytest.mark.parametrize("hertz", [2, 10, 50, 997, RATE / 4])
def test_a_calibration_shaker_is_good_data(hertz, step, noise):
    outcome = detect(np.round((np.sin(2 * np.pi * hertz * times(15)) + floor(15, noise)) / step) * step)
    assert not outcome.events and not outcome.changes


@pytest.mark.parametrize("per_second", [3, 8, 25, 107, 160])
def test_a_bearing_fault_that_begins_is_kept_and_told_once(per_second):
    samples = running(25)
    samples[8 * RATE :] += impacts(17 * RATE, per_second, 1.2)
    outcome = detect(samples)
    assert not outcome.events
    (change,) = outcome.changes
    assert abs(change.start_sample - 8 * RATE) < 0.4 * RATE and "impacts" in change.reason


@pytest.mark.parametrize("per_second", [25, 107, 160])
def test_a_bearing_fault_that_comes_and_goes_is_kept(per_second):
    samples = running(30)
    for at in (6, 13, 22):
        samples[at * RATE :][: RATE // 2] += impacts(RATE // 2, per_second, 1.2)
    assert not detect(samples).events


@pytest.mark.parametrize("gain", [0.4, 1.6, 5])
def test_a_step_in_load_is_one_change_and_faults_are_found_after_it(gain):
    samples = running(30)
    samples[8 * RATE :] *= gain
    samples[14 * RATE : 15 * RATE] = floor(1)
    outcome = detect(samples)
    (change,) = outcome.changes
    assert abs(change.start_sample - 8 * RATE) < 0.03 * RATE
    assert outcome.kinds == ["dropout"]


def test_a_moment_of_higher_load_is_kept():
    samples = running(15)
    samples[8 * RATE : 9 * RATE] *= 2
    assert not detect(samples).events


@pytest.mark.parametrize("coast_s", [0.5, 2, 8, 40])
def test_a_coast_down_is_a_stop_and_a_start_ends_it(coast_s):
    speed = np.interp(times(90), [10, 10 + coast_s, 70, 72], [1, 0, 0, 1])
    outcome = detect(running(90) * speed + floor(90))
    assert not outcome.events
    assert outcome.statuses == ["good", "stopped", "good"]
    assert next(piece for piece in outcome.of(Judged) if piece.end > 65 * RATE).stopped


def test_a_slow_swell_and_a_slow_wander_are_just_learned():
    outcome = detect(running(200) * 2 ** (times(200) / 100) + 0.002 * times(200))
    assert not outcome.events and not outcome.changes


@pytest.mark.parametrize("pitch", [0.12, 0.2, 0.28])
@pytest.mark.parametrize("per_second", [21, 33, 47, 74])
def test_a_bearing_fault_is_kept_where_a_slow_coarse_sensor_hears_it_ring_for_a_few_samples(per_second, pitch):
    rate, rng = 3200, np.random.default_rng(per_second)
    samples = running(12, rate)
    samples = np.round(1.5 * samples / samples.std())
    force = np.zeros(len(samples))
    places = np.arange(5 * rate, 12 * rate - 10, rate / per_second)
    force[(places + rng.normal(0, 0.4, len(places))).astype(int)] = rng.uniform(14, 20, len(places))
    steps = np.arange(32)
    samples += np.convolve(force, np.exp(-steps / 3.2) * np.cos(2 * np.pi * pitch * steps))[: len(samples)]
    assert detect(samples, rate).cut[-3 * rate :].mean() == 0
