"""Bad data is found, named, placed and announced in time."""

import numpy as np
import pytest

from agent.config.detection import DetectionSettings
from agent.detection.detector import Detector
from agent.detection.judged import Judged
from agent.messages.detection import Anomaly, Hum
from drivers.simulation.faults import FAULTS, IMPULSES
from tests.rigs.detection import RATE, detect, f1, floor, running, spoilt


@pytest.mark.parametrize("rate", [1600, 12_000, 48_000])
@pytest.mark.parametrize("at_s", [1.2, 6.1], ids=["in the warm-up", "later"])
@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_is_one_event_with_its_name_and_edges(fault, at_s, rate):
    samples, truth = spoilt(fault, at_s, rate=rate)
    outcome = detect(samples, rate)
    (event,) = outcome.events
    assert event.kind in truth.kinds and event.reason
    slack = (0.05 if fault == "drift" else 0.03) * rate
    assert abs(event.start_sample - truth.start) <= slack and abs(event.end_sample - truth.end) <= slack
    assert np.flatnonzero(outcome.cut).tolist() == list(range(event.start_sample, event.end_sample))
    assert not outcome.changes


@pytest.mark.parametrize("fault", ["gap", "flatline", "spike"])
def test_exact_faults_have_exact_edges(fault):
    samples, truth = spoilt(fault)
    (event,) = detect(samples).events
    assert (event.start_sample, event.end_sample) == (truth.start, truth.end)


@pytest.mark.parametrize("rate", [50, 100, 400])
@pytest.mark.parametrize("fault", ["gap", "flatline", "dropout", "offset", "clipping", "spike"])
def test_slow_sensors_find_faults_too(fault, rate):
    samples, truth = spoilt(fault, at_s=60, seconds=2, total_s=80, rate=rate)
    outcome = detect(samples, rate)
    assert outcome.kinds == list(truth.kinds)
    assert f1(outcome.cut, truth.start, truth.end) > 0.85


@pytest.mark.parametrize(("rate", "seconds"), [(800, 0.5), (1600, 0.2)])
def test_slow_sensors_find_noise_as_loud_as_the_machine(rate, seconds):
    for seed in range(8):
        samples, truth = spoilt("noise", at_s=20, seconds=seconds, total_s=30, rate=rate, seed=seed)
        assert f1(detect(samples, rate).cut, truth.start, truth.end) > 0.7, f"seed {seed}"


@pytest.mark.parametrize("rate", [100, 200])
def test_slow_sensors_find_a_bias_of_two_frames(rate):
    for seed in range(8):
        samples, start = running(80, rate, seed), 60 * rate + 2 * seed
        samples[start : start + 32] += 5 * samples.std()
        assert f1(detect(samples, rate).cut, start, start + 32) > 0.7, f"seed {seed}"


@pytest.mark.parametrize("at_s", [6.0, 6.3, 6.6, 6.9, 7.2, 7.5, 7.8])  # all through a quiet channel's two seconds
@pytest.mark.parametrize("fault", FAULTS)
def test_events_are_announced_in_time(fault, at_s):
    samples, truth = spoilt(fault, at_s, seconds=2.4)
    limit_s = 0.5 if fault in ("gap", "flatline", "clipping") else 4
    found = Detector(DetectionSettings(), RATE).push(samples[: truth.start + int(limit_s * RATE)].astype(np.float32))
    kinds = {finding.kind for finding in found if isinstance(finding, Anomaly)}
    assert kinds & set(truth.kinds) or (fault == "interference" and any(isinstance(each, Hum) for each in found))


def test_good_data_gets_its_verdict_within_three_seconds():
    detector, judged_to = Detector(DetectionSettings(), RATE), 0
    for tenth, block in enumerate(running(20).astype(np.float32).reshape(200, -1), 1):
        judged_to += sum(len(finding.samples) for finding in detector.push(block) if isinstance(finding, Judged))
        assert tenth / 10 - judged_to / RATE < 3


@pytest.mark.parametrize("fault", ["gap", "flatline", "clipping", "dropout", "offset"])
def test_a_lasting_fault_opens_once_and_closes_where_it_ends(fault):
    samples, truth = spoilt(fault, seconds=8, total_s=30)
    start, end = truth.start, truth.end
    outcome = detect(samples)
    opened, closed = outcome.of(Anomaly)
    assert (opened.state, closed.state, opened.kind) == ("open", "closed", closed.kind)
    assert opened.start_sample == closed.start_sample
    assert f1(outcome.cut, start, end) > 0.995
    assert outcome.statuses == ["good", "bad", "good"] and not outcome.changes


@pytest.mark.parametrize("alive_s", [1.0, 5.0])
def test_a_dead_sensor_stays_flagged_through_knocks_and_gaps(alive_s):
    samples = np.concatenate([running(alive_s), floor(90)])
    samples[30 * RATE], samples[40 * RATE : 43 * RATE] = 2, np.nan
    outcome = detect(samples)
    assert outcome.cut[int(alive_s * RATE) + 50 :].all()
    assert sorted(outcome.kinds) == ["dropout", "dropout", "gap"] and not outcome.changes


def test_a_sensor_knocked_off_is_dead():
    steps = np.arange(60 * RATE)
    samples = np.concatenate([running(6), floor(60) + 3 * np.exp(-steps / 80) * np.cos(steps)])
    assert detect(samples).cut[6 * RATE + 1000 :].all()


def test_a_bias_that_stays_becomes_the_new_zero():
    samples = running(60)
    samples[6 * RATE :] += 0.5
    outcome = detect(samples)
    assert outcome.kinds == ["drift"] and not outcome.changes
    assert outcome.cut[6 * RATE + 50 : 15 * RATE].all() and not outcome.cut[22 * RATE :].any()


@pytest.mark.parametrize("since_s", [0.3, 6])
@pytest.mark.parametrize(("broken_s", "whole_s"), [(0.1, 0.4), (0.04, 0.07), (0.3, 0.9)])
def test_a_loose_contact_is_never_learned_and_does_not_flood(broken_s, whole_s, since_s):
    samples, broken, rng = running(50), np.zeros(50 * RATE, bool), np.random.default_rng(3)
    at = since_s
    while at < 48:
        broken[int(at * RATE) : int((at + broken_s) * RATE)] = True
        at += broken_s + whole_s * rng.uniform(0.5, 1.5)
    samples[broken] = floor(50)[broken]
    outcome = detect(samples)
    late = slice(35 * RATE, None)
    assert outcome.cut[late][broken[late]].mean() > 0.95 and outcome.cut[late][~broken[late]].mean() < 0.05
    assert len(outcome.of(Anomaly)) < 60 and not outcome.changes


def test_a_crackle_at_random_is_cut_spike_by_spike():
    samples = running(40)
    places = np.random.default_rng(0).choice(np.arange(5 * RATE, 39 * RATE), 100, replace=False)
    samples[places] = 2.5
    outcome = detect(samples)
    assert outcome.cut[places].mean() > 0.9 and outcome.cut.sum() < 1000


def test_a_hammer_that_bounces_is_cut_twice():
    samples, steps = running(12), np.arange(600)
    for at, height in ((6.0, 3.0), (6.2, 2.0)):
        samples[int(at * RATE) :][:600] += height * np.exp(-steps / 50) * np.cos(steps)
    outcome = detect(samples)
    assert outcome.kinds == ["shock", "shock"] and outcome.cut.sum() < 0.05 * RATE


def test_a_slow_wave_on_the_rails_is_clipped_not_stuck():
    times = np.arange(12 * RATE) / RATE
    samples = np.sin(2 * np.pi * 8 * times) * np.where((times > 6) & (times < 7), 3, 1) + floor(12, 0.02)
    outcome = detect(np.clip(samples, -2, 2))
    assert outcome.kinds == ["clipping"] and f1(outcome.cut, 6 * RATE, 7 * RATE) > 0.95


@pytest.mark.parametrize(("scorers", "found"), [(("wmlof",), True), (("iforest",), True), ((), False)])
def test_noise_of_equal_power_takes_a_scorer(scorers, found):
    samples, truth = spoilt("noise")
    outcome = detect(samples, scorers=scorers)
    assert (f1(outcome.cut, truth.start, truth.end) > 0.9) == found
    assert [tuple(event.scores) for event in outcome.events] == [scorers] * found


@pytest.mark.parametrize("fault", sorted(IMPULSES))
def test_an_impulse_costs_milliseconds_of_a_short_snapshot(fault):
    samples, truth = spoilt(fault, at_s=0.04, total_s=0.12, rate=25_600, seed=4)
    detector = Detector(DetectionSettings(), 25_600)
    (event,) = [f for f in detector.push(samples.astype(np.float32), snapshot=True) if isinstance(f, Anomaly)]
    assert event.kind == fault
    assert abs(event.start_sample - truth.start) < 10 and abs(event.end_sample - truth.end) < 250


@pytest.mark.parametrize("share", [0.02, 0.2, 0.25, 0.28])
def test_a_dead_sensor_is_one_event_whatever_its_noise(share):
    samples = running(8, 3200)
    outcome = detect(np.concatenate([samples, floor(10, share * samples.std(), 3200)]), 3200)
    assert outcome.kinds == ["dropout"] and f1(outcome.cut, 8 * 3200, 18 * 3200) > 0.999


@pytest.mark.parametrize("fault", ["dropout", "noise", "offset", "interference"])
def test_a_fault_over_half_the_warm_up_is_not_taken_for_the_machine(fault):
    samples, truth = spoilt(fault, at_s=0.9, seconds=1.55)
    assert f1(detect(samples).cut, truth.start, truth.end) > 0.98


def test_a_knock_within_the_ringing_of_another_is_one_event():
    samples, steps = running(12), np.arange(2400)
    for at, height, decay in ((6.2, 1.5, 500), (6.26, 6.0, 60)):
        samples[int(at * RATE) :][:2400] += height * np.exp(-steps / decay) * np.cos(steps)
    (event,) = detect(samples).events
    assert event.kind == "shock" and abs(event.start_sample - 6.2 * RATE) < 10 and event.end_sample > 6.27 * RATE
