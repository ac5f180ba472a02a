"""A stop is told from a dead sensor, in streams and between snapshots."""

import numpy as np
import pytest

from agent.config.detection import DetectionSettings
from agent.detection.detector import Detector
from tests.rigs.detection import Outcome, detect, detect_snapshots, f1, floor, impacts, running

RATE = 6400


def stopping(brake_s, seconds=20, at_s=8):
    elapsed = np.maximum(np.arange(seconds * RATE) / RATE - at_s, 0)
    return running(seconds, RATE) * np.exp(-elapsed / brake_s) + floor(seconds, rate=RATE)


def with_speed(samples, hz_by_second):
    detector, found = Detector(DetectionSettings(), RATE), []
    for second, hz in zip(samples.astype(np.float32).reshape(-1, RATE), hz_by_second, strict=True):
        detector.set_speed(hz, measured=True)
        found += detector.push(second)
    return Outcome(found + detector.flush())


@pytest.mark.parametrize("brake_s", [0.02, 0.1, 1])
def test_a_braked_machine_stops(brake_s):
    outcome = detect(stopping(brake_s), RATE)
    assert not outcome.events and outcome.statuses == ["good", "stopped"]


def test_a_fall_within_a_sample_is_a_dead_sensor_unless_the_floor_was_seen_before():
    assert detect(stopping(1e-6), RATE).kinds == ["dropout"]
    outcome = detect(np.concatenate([stopping(0.5), stopping(1e-6)]), RATE)
    assert not outcome.events and outcome.statuses == ["good", "stopped"] * 2


def test_a_break_is_cut_even_where_its_floor_is_the_known_standstill():
    samples = np.concatenate([stopping(0.5, 14), running(10, RATE)])
    samples[20 * RATE : 21 * RATE] = floor(1, rate=RATE)
    assert f1(detect(samples, RATE).cut, 20 * RATE, 21 * RATE) > 0.99


@pytest.mark.parametrize(("gravity", "has_rested"), [(1, False), (0, True)])
def test_a_floor_after_a_restart_is_a_stop_if_it_is_known_or_holds_gravity(gravity, has_rested):
    detector = Detector(DetectionSettings(), RATE)
    detector.push(np.concatenate([stopping(0.5, 14)] * has_rested + [running(8, RATE)]).astype(np.float32) + gravity)
    outcome = detect(floor(8, rate=RATE) + gravity, RATE, learned=detector.learned())
    assert not outcome.events and outcome.statuses[-1] == "stopped"


@pytest.mark.parametrize(("height", "hz"), [(0, 25), (0.02, 24.7), (0.004, 5), (0.006, 98)])
@pytest.mark.parametrize("rate", [2000, 12_000])
def test_faint_noise_at_full_speed_is_a_dead_sensor_unless_it_holds_the_first_order(rate, height, hz):
    samples = floor(6, 0.002, rate) + height * np.sin(2 * np.pi * hz * np.arange(6 * rate) / rate)
    assert detect(samples, rate, speed=(hz, True), in_g=True).kinds == ["dropout"] * (not height)


def test_a_floor_at_zero_speed_is_a_stop_however_abrupt():
    outcome = with_speed(stopping(1e-6), [25] * 8 + [0] * 12)
    assert not outcome.events and outcome.statuses[-1] == "stopped"


def test_a_late_reading_of_zero_ends_the_dropout():
    outcome = with_speed(stopping(1e-6, 30), [25] * 15 + [0] * 15)
    assert outcome.statuses[-1] == "stopped" and not outcome.cut[16 * RATE :].any()


def test_a_floor_at_full_speed_is_a_dead_sensor_however_it_began():
    outcome = with_speed(stopping(0.5, 40), [25] * 40)
    assert outcome.kinds == ["dropout"] and outcome.statuses[-1] == "bad" and outcome.cut[25 * RATE :].all()
    known = with_speed(np.concatenate([stopping(0.5), stopping(1e-6)]), [25] * 8 + [0] * 12 + [25] * 20)
    assert f1(known.cut, 28 * RATE, 40 * RATE) > 0.99


@pytest.mark.parametrize("seconds", [0.25, 5])
@pytest.mark.parametrize(
    ("gravity", "left", "speed", "status"),
    [(0, 0, None, "stopped"), (1, 1, None, "stopped"), (1, 0, None, "bad"), (0, 0, 25, "bad"), (1, 0, 0, "stopped")],
)
def test_between_snapshots_speed_and_gravity_decide(gravity, left, speed, status, seconds):
    snapshots = [running(seconds, RATE, seed) + gravity for seed in range(4)]
    snapshots += [floor(seconds, rate=RATE, seed=seed) + left for seed in range(3)] + [
        running(seconds, RATE, 9) + gravity
    ]
    outcome = detect_snapshots(snapshots, RATE, None if speed is None else [25] * 4 + [speed] * 3 + [25])
    assert outcome.statuses == ["good", status, "good"]
    assert outcome.cut.sum() == pytest.approx(3 * seconds * RATE * (status == "bad"), abs=0.02 * RATE)


def test_snapshots_may_differ_in_level_offset_and_health():
    snapshots = [running(0.2, RATE, seed) * (1 + seed % 3) + seed % 2 for seed in range(30)]
    for snapshot in snapshots[20:]:
        snapshot += impacts(len(snapshot), 100, 3, RATE)
    outcome = detect_snapshots(snapshots, RATE)
    assert not outcome.events and not outcome.changes
