import numpy as np
import pytest

from agent.detection.sensor.doubt import doubt_about
from agent.detection.sensor.pulses import dead_pulses
from tests.rigs.detection import RATE, detect, f1, running

STEPS = np.arange(240)
DEAD = {
    "discharge": np.exp(-STEPS / 20),
    "relay": np.ones(40),
    "pair": np.repeat([1.0, -1.0], 5),
    "filtered needle": np.sinc(0.88 * (np.arange(-16, 17) + 0.3)) * np.hanning(33),
}
MECHANICAL = {
    "long ringing": np.exp(-STEPS / 40) * np.sin(0.3 * STEPS),
    "short ringing": np.exp(-STEPS / 5) * np.cos(1.3 * STEPS),
    "slow ringing": np.exp(-STEPS / 30) * np.cos(0.1 * STEPS),
    "fast ringing on a slow swing": np.exp(-STEPS / 5) * (0.65 + 0.35 * np.cos(1.9 * STEPS)),
    "one long swing back": np.concatenate([np.linspace(1, 0, 10), np.full(14, -0.12)]),
    "soft landing": np.hanning(60),
}


def with_pulses(shape, seconds, start_s, end_s, per_second=3):
    samples = running(seconds)
    places = np.arange(start_s * RATE, end_s * RATE, RATE / per_second).astype(int)
    for at in places:
        samples[at : at + len(shape)] += 1.5 * shape
    return samples, places


@pytest.mark.parametrize("name", DEAD)
def test_sparse_pulses_that_do_not_ring_are_a_lasting_fault_and_never_a_habit(name):
    samples, places = with_pulses(DEAD[name], 20, 5.2, 15, per_second=10 if name == "filtered needle" else 3)
    outcome = detect(samples)
    assert outcome.kinds in (["interference"], ["shock", "interference"])
    assert f1(outcome.cut, places[0], places[-1]) > 0.95
    assert outcome.cut[places + len(DEAD[name]) // 8][1:-1].all() and outcome.statuses == ["good", "bad", "good"]


@pytest.mark.parametrize("name", MECHANICAL)
def test_impacts_are_no_dead_pulses(name):
    samples, _ = with_pulses(MECHANICAL[name], 2, 0.1, 1.9, per_second=5)
    assert dead_pulses(samples, RATE) is None


@pytest.mark.parametrize("pitch", [0.3, 0.36, 0.42])
def test_dense_impacts_that_are_just_growing_out_of_the_noise_are_no_dead_pulses(pitch):
    rng, ringing = np.random.default_rng(0), np.exp(-STEPS / 5) * np.cos(2 * np.pi * pitch * STEPS)
    for height in np.arange(3, 12, 0.5):
        force = height * (np.arange(12_800) % 34 == 0) * rng.uniform(0.7, 1, 12_800)
        assert dead_pulses(rng.standard_normal(12_800) + np.convolve(force, ringing)[:12_800], 6400) is None


def test_a_few_smooth_pulses_raise_a_doubt():
    assert dead_pulses(with_pulses(np.hanning(60), 2, 0.1, 1.9)[0], RATE, lenient=True)


def test_a_slow_sensor_may_show_an_impact_as_one_sample():
    samples = running(10, 800)
    samples[100::150] = 2
    assert dead_pulses(samples, 800) is None and dead_pulses(samples, RATE)


def test_a_coarse_sensor_that_seldom_moves_gives_no_pulses():
    assert dead_pulses((np.random.default_rng(0).random(RATE) < 0.002).astype(float), RATE) is None


def test_pulses_too_far_apart_to_be_a_train_do_not_become_a_habit():
    samples, places = with_pulses(DEAD["discharge"], 20, 5.2, 19, per_second=1.1)
    assert detect(samples).cut[places + 5].mean() > 0.85


def test_dead_pulses_are_found_above_a_bearings_lower_impacts():
    samples, _ = with_pulses(2 * DEAD["relay"], 2, 0.1, 1.9)
    for at in range(RATE // 4, 2 * RATE - 240, RATE // 3):
        samples[at : at + 240] += 1.2 * MECHANICAL["long ringing"]
    assert dead_pulses(samples, RATE)


def test_a_tall_first_swing_with_faint_ringing_after_it_is_an_impact():
    shape = 0.15 * np.exp(-STEPS / 40) * np.sin(0.9 * STEPS)
    shape[0] = 1
    assert dead_pulses(with_pulses(shape, 2, 0.1, 1.9)[0], RATE) is None


@pytest.mark.parametrize(("per_second", "are_spikes"), [(4, True), (30, False)])
def test_spikes_are_cut_one_by_one_only_while_they_are_few(per_second, are_spikes):
    assert dead_pulses(with_pulses(np.ones(1), 2, 0.1, 1.9, per_second)[0], RATE).are_spikes == are_spikes


@pytest.mark.parametrize("shape", [DEAD["relay"], MECHANICAL["soft landing"]])
def test_one_pulse_that_does_not_ring_delays_an_alarm(shape):
    assert "do not ring" in doubt_about(with_pulses(shape, 2, 0.5, 0.6)[0], RATE, in_g=True)
    assert not doubt_about(with_pulses(MECHANICAL["long ringing"], 2, 0.1, 1.9)[0], RATE, in_g=True)
