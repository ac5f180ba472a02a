"""What no machine makes is cut for as long as it lasts, and never learned."""

import itertools

import numpy as np
import pytest

from agent.config.detection import DetectionSettings
from agent.detection.detector import Detector
from agent.detection.judged import Judged
from agent.detection.sensor.diagnosis import ADVICE, may_hide
from agent.detection.sensor.measures import measure
from agent.messages.detection import Anomaly, State
from drivers.simulation.sensor_faults import SENSOR_FAULTS
from drivers.simulation.variety import SensorModel
from drivers.simulation.waves import Baseline, settling, unit_rms
from tests.rigs.detection import detect, detect_snapshots, f1, floor, impacts, running

RATE = 6400
DAQ_CARD = SensorModel(cutoff=0.42, order=30, noise=0, step=None, offset=0)


def machine(seconds, seed=1):
    return DAQ_CARD.band_limited(running(seconds, RATE, seed))


def spoil(name, part, seed=3):
    SENSOR_FAULTS[name].spoil(part, Baseline.of(machine(2), RATE), np.random.default_rng(seed))


def cut_or_subtracted(outcome):
    pieces = outcome.of(Judged)
    return outcome.cut | np.concatenate([piece.cleaned != piece.samples for piece in pieces])


def tone(hz, seconds, since_s=0, heights=(0.3,)):
    times = np.arange(seconds * RATE) / RATE
    return sum(height * np.sin(2 * np.pi * n * hz * times) for n, height in enumerate(heights, 1)) * (times >= since_s)


@pytest.mark.parametrize("name", [name for name, fault in SENSOR_FAULTS.items() if fault.cause != "mains"])
def test_each_kind_is_cut_while_it_lasts_and_announced_in_time(name):
    samples, (start, end) = machine(17), (int(5.3 * RATE), int(12.1 * RATE))
    spoil(name, samples[start:end])
    detector = Detector(DetectionSettings(), RATE, traced=False)
    early = detector.push(samples[: start + 4 * RATE].astype(np.float32))
    assert any(isinstance(finding, Anomaly) for finding in early)
    outcome = detect(samples, RATE)
    assert f1(cut_or_subtracted(outcome), start, end) > (
        0.6 if name in ("bias_settling", "chattering_contact") else 0.9
    )
    spans = sorted((event.start_sample, event.end_sample) for event in outcome.events)
    assert all(first[1] <= second[0] for first, second in itertools.pairwise(spans))


@pytest.mark.parametrize(
    "name", ["drive_switching", "crackling_contact", "soft_saturation", "wrap_around", "stuck_bit", "stale_buffer"]
)
def test_a_fault_is_one_event_that_says_where_to_look(name):
    samples = machine(17)
    spoil(name, samples[5 * RATE : 12 * RATE])
    outcome = detect(samples, RATE)
    assert outcome.kinds == [ADVICE[SENSOR_FAULTS[name].cause][0]] and "." in outcome.events[0].reason
    assert outcome.statuses == ["good", "bad", "good"] and not outcome.changes
    assert not any(piece.in_doubt for piece in outcome.of(Judged))


@pytest.mark.parametrize("name", ["open_cable", "crackling_contact", "noisy_rails", "wrap_around"])
def test_a_fault_from_the_first_sample_is_not_learned(name):
    samples = machine(20)
    spoil(name, samples[: 10 * RATE])
    outcome = detect(samples, RATE)
    assert f1(outcome.cut, 0, 10 * RATE) > 0.95 and not outcome.changes


def test_a_buffer_that_repeats_from_the_first_sample_is_cut_after_its_first_time():
    (event,) = detect(np.tile(machine(0.1), 100), RATE).events
    assert (event.kind, event.start_sample, event.end_sample) == ("flatline", RATE // 10, 10 * RATE)


def test_a_fault_is_still_cut_after_two_minutes_and_so_is_one_that_creeps_in():
    samples, sparks = machine(130), np.zeros(130 * RATE)
    spoil("radio_bursts", sparks)
    assert detect(samples + sparks * (np.arange(130 * RATE) > 10 * RATE), RATE).cut[11 * RATE :].all()
    outcome = detect(samples + sparks * np.linspace(0, 1.5, 130 * RATE), RATE)
    assert outcome.kinds[-1] == "interference" and outcome.cut[110 * RATE :].all()


@pytest.mark.parametrize(("hz", "rpm"), [(49.6, None), (59.5, None), (100, None), (120, None), (50, 3000), (60, 1200)])
def test_a_machine_that_resembles_hum_is_a_change(hz, rpm):
    outcome = detect(machine(20) + tone(hz, 20, 8, (0.3, 0.05, 0.04)), RATE, speed=(rpm and rpm / 60, False))
    assert not outcome.events and len(outcome.changes) == 1


def test_a_bare_tone_that_was_there_from_the_start_is_no_hum():
    assert not detect(floor(20, 0.01, RATE) + tone(50, 20) + 5 * tone(50, 20, 8), RATE).events


@pytest.mark.parametrize("name", ["popcorn_noise", "bit_errors", "radio_bursts", "arcing"])
def test_what_is_left_when_a_failing_bearing_drowns_a_fault_is_kept_but_not_learned(name):
    samples = machine(16)
    samples[7 * RATE :] += DAQ_CARD.band_limited(impacts(9 * RATE, 89, 8, RATE))
    spoil(name, samples)
    late = [piece for piece in detect(samples, RATE).of(Judged) if piece.start > 11 * RATE]
    assert late and all(piece.in_doubt or not piece.keep.any() for piece in late)


def test_an_unbalance_can_drown_a_fault_too():
    faulty = machine(2)
    spoil("arcing", faulty)
    before, with_unbalance, mended = (measure(each, RATE) for each in (faulty, faulty + 9 * tone(24, 2), machine(2)))
    assert may_hide(before, with_unbalance) and not may_hide(before, mended)


def test_hum_at_a_standstill_leaves_no_doubt_once_the_machine_starts():
    samples = floor(16, 0.001, RATE) + tone(50, 16, heights=(0.01, 0, 0.003))
    samples[8 * RATE :] += machine(8)
    outcome = detect(samples, RATE, in_g=True)
    assert outcome.statuses[-1] == "good" and not outcome.of(Judged)[-1].in_doubt


def test_a_bare_tone_in_the_place_of_the_machine_is_an_open_cable():
    samples = np.concatenate([machine(6), floor(6, 0.003, RATE) + tone(50, 6)])
    (event,) = detect(samples, RATE).events
    assert "open cable" in event.reason and event.end_sample == len(samples)


def test_a_fault_that_turns_into_another_is_named_anew():
    samples = machine(22)
    spoil("dead_sensor", samples[5 * RATE : 11 * RATE])
    spoil("byte_slip", samples[11 * RATE :])
    outcome = detect(samples, RATE)
    assert outcome.kinds == ["dropout", "other"] and outcome.cut[5 * RATE + 64 :].all()


def test_the_doubt_outlives_a_restart_and_ends_with_the_fault():
    samples, detector = machine(16), Detector(DetectionSettings(), RATE)
    samples[7 * RATE :] += DAQ_CARD.band_limited(impacts(9 * RATE, 89, 8, RATE))
    spoil("arcing", samples)
    detector.push(samples.astype(np.float32))
    still = detect(samples[9 * RATE :], RATE, learned=detector.learned())
    assert still.of(Judged)[-1].in_doubt and "not learned" in still.of(State)[-1].reason
    assert not detect(machine(12), RATE, learned=detector.learned()).of(Judged)[-1].in_doubt


def test_a_roar_is_kept_where_no_filter_proves_it_electrical():
    samples = running(20, RATE)
    samples[8 * RATE :] += floor(12, 0.3, RATE)
    assert not detect(samples, RATE).events


@pytest.mark.parametrize("name", ["drive_switching", "filtered_clipping", "byte_slip", "crackling_contact"])
def test_snapshots_with_a_lasting_fault_are_cut_whole(name):
    snapshots = [machine(1, seed) for seed in range(12)]
    for snapshot in snapshots[5:9]:
        spoil(name, snapshot)
    outcome = detect_snapshots(snapshots, RATE)
    assert f1(outcome.cut, 5 * RATE, 9 * RATE) > (
        0.9 if name == "crackling_contact" else 0.999
    ) and outcome.statuses == ["good", "bad", "good"]


def test_a_snapshot_that_is_sent_again_and_again_is_a_flatline():
    outcome = detect_snapshots([machine(1, seed) for seed in (1, 2, 2, 2, 2, 2, 3)], RATE)
    assert set(outcome.kinds) == {"flatline"} and f1(outcome.cut, 4 * RATE, 6 * RATE) == 1
    assert outcome.statuses == ["good", "bad", "good"]


def test_two_values_that_take_turns_for_a_moment_are_cut_exactly():
    samples = machine(10)
    samples[40_000:40_200] = np.resize([0.11, -0.07], 200) + floor(200 / RATE, 1e-5, RATE)
    (event,) = detect(samples, RATE).events
    assert (event.kind, event.start_sample, event.end_sample) == ("flatline", 40_000, 40_200)


@pytest.mark.parametrize(("name", "counts"), [("soft_saturation", True), ("wrap_around", False), ("byte_slip", False)])
def test_only_an_overload_is_handed_on_as_a_lower_bound(name, counts):
    samples = machine(15)
    spoil(name, samples[5 * RATE : 11 * RATE])
    clipped = sum(end - start for piece in detect(samples, RATE).of(Judged) for start, end in piece.clipped)
    assert clipped == pytest.approx(6 * RATE * counts, abs=0.2 * RATE)


@pytest.mark.parametrize("settling_s", [0.004, 0.008])
def test_a_zero_line_that_shakes_fast_never_becomes_the_new_zero(settling_s):
    samples, rng = machine(40), np.random.default_rng(0)
    charges = rng.standard_normal(25 * RATE) * (rng.random(25 * RATE) < 150 / RATE)
    samples[8 * RATE : 33 * RATE] += 5 * samples.std() * unit_rms(settling(charges, settling_s * RATE))
    outcome = detect(samples, RATE)
    assert f1(outcome.cut, 8 * RATE, 33 * RATE) > 0.97 and len(outcome.events) == 1


def test_the_good_signal_after_a_wandering_zero_line_is_kept():
    samples, (start, end) = machine(22, seed=3), (int(6.3 * RATE), int(15.1 * RATE))
    spoil("motorboating", samples[start:end])
    cut = detect(samples, RATE).cut
    assert cut[start:end].mean() > 0.5 and cut[end:].sum() < 0.05 * RATE
