"""Hum that lasts is subtracted, and the machine is kept."""

import numpy as np
import pytest

from agent.config.detection import DetectionSettings
from agent.detection.detector import Detector
from agent.detection.judged import Judged
from agent.messages.detection import Anomaly, Hum, State
from tests.agent.detection.hum.scenes import (
    NAME_PLATE,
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
from tests.rigs.detection import Outcome, detect_snapshots, f1, floor, spoilt


@pytest.mark.parametrize("speed", [NAME_PLATE, (None, False)])
@pytest.mark.parametrize(("since_s", "until_s"), [(0, 24), (6.3, 24), (6.3, 16.6)])
def test_it_is_one_event_with_exact_edges_and_nothing_is_cut(since_s, until_s, speed):
    machine = motor(24)
    outcome = watch(machine + hum(24, since_s, until_s), speed=speed)
    assert spans_s(outcome) == [pytest.approx((since_s, until_s), abs=0.02)]
    assert not outcome.events and not outcome.changes and set(outcome.statuses) == {"good"}
    assert error(outcome, machine) < 0.15
    opened, closed = outcome.of(Hum)
    assert (opened.hz, closed.rms) == pytest.approx((50.02, 0.221), abs=0.03)
    assert last_state(outcome).hum == (until_s == 24) == ("hum is subtracted" in last_state(outcome).reason)


def test_the_pieces_hold_the_samples_as_they_came():
    samples = (motor(12) + hum(12, 4)).astype(np.float32)
    assert np.array_equal(np.concatenate([piece.samples for piece in watch(samples).of(Judged)]), samples)


def test_it_is_announced_within_four_seconds():
    for since_s in (6.1, 6.5, 6.95):
        detector = Detector(DetectionSettings(), RATE, traced=False)
        found = detector.push((motor(since_s + 4) + hum(since_s + 4, since_s)).astype(np.float32))
        assert [each.state for each in found if isinstance(each, Hum)] == ["open"]


@pytest.mark.parametrize(("height", "counts"), [(0.02, False), (0.06, True)])
def test_it_counts_by_velocity_even_under_a_loud_hiss(height, counts):
    outcome = watch(motor(16) + np.diff(floor(16 + 1 / RATE, 0.3, RATE)) + hum(16, heights={1: height}))
    assert bool(outcome.of(Hum)) == counts


@pytest.mark.parametrize(
    "added",
    [
        hum(30) * (1 + 0.4 * np.sin(times(30))),
        hum(30) * np.where(times(30) % 20 < 11.3, 1, 0.4),
        np.r_[hum(30)[:20_000], hum(30)[19_990:-10]],
        tones(30, 50 + 0.08 * np.sin(times(30) / 3), {1: 0.3, 3: 0.08, 7: 0.04}),
        tones(30, 59.97, dict.fromkeys(range(3, 14, 2), 0.06)),
    ],
    ids=["swells", "steps", "slips", "wanders", "buzzes"],
)
def test_it_is_followed_as_it_changes(added):
    machine = motor(30)
    outcome = watch(machine + added)
    assert spans_s(outcome) == [(0, 30)] and not outcome.events and error(outcome, machine) < 0.35


def test_hum_that_creeps_in_is_found_before_it_misleads():
    machine = motor(120)
    outcome = watch(machine + hum(120) * times(120) / 240)
    assert len(spans_s(outcome)) == 1 and error(outcome, machine) < 0.5


def test_what_fades_too_fast_to_follow_is_cut():
    machine = motor(20)
    outcome = watch(machine + 4 * hum(20) * np.clip((11 - times(20)) / 0.7, 0, 1))
    assert set(outcome.kinds) == {"interference"} and outcome.cut.sum() < 3 * RATE and error(outcome, machine) < 0.4


def test_a_burst_is_cut():
    outcome = watch(motor(14) + hum(14, 6.2, 7.9))
    assert not outcome.of(Hum) and f1(outcome.cut, round(6.2 * RATE), round(7.9 * RATE)) > 0.98


def test_a_motor_that_hardly_slips_costs_the_first_seconds():
    machine = motor(24, shaft_hz=24.87)
    outcome = watch(machine + hum(24, 6))
    assert outcome.kinds == ["interference"] and not outcome.cut[10 * RATE :].any()
    assert size_at(cleaned(outcome)[12 * RATE :], 49.74) == pytest.approx(0.02, rel=0.15)


@pytest.mark.parametrize("is_corrected", [True, False])
def test_a_clock_that_is_off(is_corrected):
    machine, detector = motor(16, shaft_hz=24.7 / 1.03), Detector(DetectionSettings(), RATE, traced=False)
    detector.set_speed(*NAME_PLATE)
    detector.correct_rate(RATE * (1.03 if is_corrected else 1))
    outcome = Outcome(detector.push((machine + hum(16, hz=50 / 1.03)).astype(np.float32)) + detector.flush())
    assert spans_s(outcome) == [(0, 16)] and error(outcome, machine) < 0.15
    assert detector.mains_hz == pytest.approx(50 if is_corrected else 48.55, abs=0.05)


@pytest.mark.parametrize(("rate", "hz"), [(200, 50.02), (200, 60), (400, 50.04), (400, 59.97)])
def test_harmonics_that_fold_back(rate, hz):
    machine = motor(30, 0.49 * hz, rate)
    outcome = watch(machine + hum(30, hz=hz, rate=rate), rate, speed=(hz / 2, False))
    assert spans_s(outcome, rate) == [(0, 30)] and outcome.cut.mean() < 0.05
    left, truth = (each.reshape(-1, 5 * rate).std(axis=1) for each in (cleaned(outcome), machine))
    assert left == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize("fault", ["gap", "flatline", "dropout", "offset"])
@pytest.mark.parametrize("seconds", [0.4, 6])
def test_other_bad_data_is_found_under_it(fault, seconds):
    samples, truth = spoilt(fault, 8.3, seconds, total_s=24, rate=RATE)
    added = hum(24)
    added[truth.start : truth.end] *= fault == "offset"
    outcome = watch(samples + added)
    assert set(outcome.kinds) <= truth.kinds and f1(outcome.cut, truth.start, truth.end) > 0.9
    assert spans_s(outcome) == [(0, 24)]


def test_an_overload_is_found_under_it():
    samples, part = motor(16) + hum(16), slice(8 * RATE, 9 * RATE)
    samples[part] = np.clip(samples[part] + 6 * motor(16)[part], -0.65, 0.65)
    outcome = watch(samples)
    assert outcome.kinds == ["clipping"] and f1(outcome.cut, part.start, part.stop) > 0.95


def test_a_stuck_value_is_found_in_the_samples_as_they_came():
    samples = motor(14) + hum(14)
    samples[8 * RATE : 8 * RATE + 40] = 0.1
    (event,) = watch(samples).events
    assert (event.kind, event.start_sample, event.end_sample) == ("flatline", 8 * RATE, 8 * RATE + 40)


def test_a_stop_under_it_is_a_stop():
    machine = motor(24) * np.exp(-np.maximum(times(24) - 10, 0) / 0.5) + floor(24, 0.002, RATE)
    outcome = watch(machine + hum(24))
    assert outcome.statuses[-1] == "stopped" and not outcome.events and spans_s(outcome) == [(0, 24)]


@pytest.mark.parametrize("speed", [NAME_PLATE, (None, False)])
@pytest.mark.parametrize(("since_s", "earlier"), [(0, 0), (8, 0), (8, 0.3)])
def test_an_open_cable_is_cut(since_s, earlier, speed):
    samples = np.where(times(20) < since_s, motor(20) + earlier * hum(20), floor(20, 0.003, RATE) + hum(20))
    outcome = watch(samples, speed=speed)
    assert f1(outcome.cut, since_s * RATE, 20 * RATE) > 0.99 and not last_state(outcome).hum


@pytest.mark.parametrize(("seconds", "is_fitted"), [(0.5, False), (1, False), (2.5, True), (5, True)])
def test_snapshots_are_subtracted_from_or_cut(seconds, is_fitted):
    machines = [motor(seconds, seed=seed) for seed in range(7)]
    snapshots = [machine + (1 < number < 5) * hum(seconds) for number, machine in enumerate(machines)]
    outcome = detect_snapshots(snapshots, RATE, speeds=[25.3] * 7)
    assert spans_s(outcome) == [(2 * seconds, 5 * seconds)] * is_fitted and len(outcome.events) == (not is_fitted)
    assert outcome.cut.mean() == pytest.approx(0 if is_fitted else 3 / 7)
    assert error(outcome, np.concatenate(machines)) < 0.2


def test_it_stays_in_where_interference_is_kept():
    outcome = watch(motor(12) + hum(12, 4), keep=("interference",))
    assert not outcome.of(Hum) and not outcome.events and all(piece.hum is None for piece in outcome.of(Judged))


def test_blocks_of_any_size_give_the_same():
    samples = (motor(30) + hum(30, 5.3, 22) * np.where(times(30) < 13.4, 1, 0.5)).astype(np.float32)
    samples[10 * RATE : 10 * RATE + 300] = np.nan
    whole, detector = watch(samples), Detector(DetectionSettings(), RATE, traced=False)
    detector.set_speed(*NAME_PLATE)
    blocks = np.split(samples, np.sort(np.random.default_rng(0).integers(len(samples), size=400)))
    parts = Outcome([each for block in blocks for each in detector.push(block)] + detector.flush())
    assert whole.of(Hum) and parts.of(Anomaly | Hum | State) == whole.of(Anomaly | Hum | State)
    assert np.array_equal(cleaned(parts), cleaned(whole), equal_nan=True)


@pytest.mark.parametrize("seed", range(9))
def test_every_sample_is_handed_on_once_whatever_comes_and_goes(seed):
    rng, rate = np.random.default_rng(seed), (200, 800, RATE)[seed % 3]
    gains = np.repeat(rng.choice([0, 0, 0.3, 1, 5, 1e4], 40), rng.integers(rate // 10, 4 * rate, 40))[: 30 * rate]
    samples = motor(30, rate=rate, seed=seed) + hum(30, rate=rate) * gains
    for start in rng.integers(len(samples), size=5):
        samples[start : start + rng.integers(1, 4 * rate)] = rng.choice([np.nan, np.inf, 0, 1e25])
    outcome = watch(samples, rate)
    assert len(outcome.cut) == len(samples) and np.isfinite(cleaned(outcome)[~outcome.cut]).all()
    assert [each.state for each in outcome.of(Hum)] == ["open", "closed"] * len(spans_s(outcome))


def test_a_restart_under_it_costs_nothing():
    detector = Detector(DetectionSettings(), RATE, traced=False)
    detector.set_speed(*NAME_PLATE)
    detector.push((motor(14) + hum(14, 5)).astype(np.float32))
    machine = motor(10, seed=2)
    outcome = watch(machine + hum(10), learned=detector.learned())
    assert spans_s(outcome) == [(0, 10)] and not outcome.events and not outcome.changes
    assert error(outcome, machine) < 0.15
