import numpy as np
import pytest

import vibgate
from agent.config.detection import DetectionSettings
from agent.detection.detector import Detector
from tests.rigs.detection import Outcome, detect, f1, running, spoilt


@pytest.mark.parametrize("rate", [100, 400])
@pytest.mark.parametrize("fault", ["dropout", "offset", "clipping"])
def test_a_fault_of_48_samples_is_found(fault, rate):
    scores = []
    for seed in range(6):
        samples, truth = spoilt(fault, at_s=20 + seed / 7, seconds=48 / rate, total_s=28, rate=rate, seed=seed)
        scores.append(f1(detect(samples, rate).cut, truth.start, truth.end))
    assert np.mean(scores) > 0.7


@pytest.mark.parametrize("added", [4 * np.sign(np.sin(np.arange(48) / 2)), 6 * np.hanning(64)], ids=["burst", "swell"])
def test_what_is_added_for_half_a_second_at_100_hz_is_found(added):
    for seed in range(4):
        samples, start = running(28, 100, seed), 2000 + 5 * seed
        samples[start : start + len(added)] += samples.std() * added
        assert f1(detect(samples, 100).cut, start, start + len(added)) > 0.75, f"seed {seed}"


def test_a_machine_whose_level_keeps_jumping_loses_next_to_nothing():
    rng = np.random.default_rng(0)
    levels = np.repeat(rng.choice([0.3, 0.6, 1, 2], 200), rng.integers(20, 90, 200))[:9000]
    assert detect(running(90, 100) * levels, 100).cut.mean() < 0.02


@pytest.mark.parametrize(("wander_g", "is_cut"), [(0.008, False), (0.5, True)])
def test_a_zero_line_may_wander_by_some_mg(wander_g, is_cut):
    samples, times = running(60, 200), np.arange(12_000) / 200
    wander = np.sin(2.1 * times) + np.sin(3.3 * times + 1)
    samples = 0.001 * samples / samples.std() + wander_g * wander * np.clip(times - 20, 0, 1)
    detector = Detector(DetectionSettings(), 200, in_g=True)
    outcome = Outcome(detector.push(samples.astype(np.float32)) + detector.flush())
    assert outcome.cut[5000:].mean() == pytest.approx(float(is_cut), abs=0.1)


def test_a_bias_that_dies_away_on_a_slow_sensor_is_cut_until_it_is_lost_in_the_vibration():
    rate, start, shares = 800, 8000, []
    for seed in range(12):
        samples, bias = np.random.default_rng(seed).normal(0, 1, 16 * rate), 8 * np.exp(-np.arange(600) / 120)
        samples[start : start + len(bias)] += bias
        shares.append(1 - vibgate.scan(samples, rate).kept[start : start + len(bias)][bias > 0.5].mean())
    assert np.mean(shares) > 0.9
