"""Rare turns of the detector, each of which one small condition decides."""

import numpy as np
import pytest

from agent.config.detection import DetectionSettings
from agent.detection.detector import Detector
from agent.detection.features import SHAPE, Framer
from agent.detection.sensor.classifier import CAUSES, Network
from agent.detection.spans import Fault, joined
from agent.messages.detection import Hum
from drivers.simulation.waves import band_noise
from tests.agent.detection.scenes import AT, RATE, knocked, learned_from, machine
from tests.rigs.detection import detect, detect_machine, f1, floor, impacts, pump, running


def with_hum(samples):
    phase = 2 * np.pi * 50 * np.arange(len(samples)) / RATE
    return samples + 0.3 * np.sin(phase) + 0.1 * np.sin(3 * phase) + 0.05 * np.sin(5 * phase)


def test_the_bands_are_in_the_order_of_their_frequencies():
    framer = Framer(12_800, 10)
    steps = np.arange(framer.length + 2 * framer.reach)
    tones = (np.sin(np.pi * (band + 0.5) / 16 * steps).astype(np.float32) for band in range(16))
    assert [framer(tone)[0, SHAPE].argmax() for tone in tones] == list(range(16))


def test_only_faults_of_one_kind_are_joined():
    faults = [Fault("shock", 0, 10, ""), Fault("shock", 8, 20, ""), Fault("spike", 20, 21, "")]
    assert [(each.kind, each.end) for each in joined(faults)] == [("shock", 20), ("spike", 21)]


def test_without_scorers_no_hum_is_subtracted_and_no_change_is_told():
    samples = with_hum(machine(14))
    samples[AT:] *= 3
    outcome = detect(samples, RATE, scorers=())
    assert not outcome.of(Hum) and not outcome.changes


def test_all_that_was_learned_comes_back():
    samples = np.concatenate([floor(5, rate=RATE), machine(12)])
    learned, detector = learned_from(samples), Detector(DetectionSettings(), RATE)
    detector.restore(learned)
    again = detector.learned()
    assert "rest" in learned and again.keys() == learned.keys()
    np.testing.assert_allclose(again["rest"], learned["rest"])


def test_frames_of_another_length_are_learned_anew():
    detector = Detector(DetectionSettings(window_ms=20), RATE)
    detector.restore(learned_from(machine(8)))
    assert not detector.learned()


def test_a_later_versions_state_is_refused():
    with pytest.raises(ValueError, match="version 99"):
        Detector(DetectionSettings(), RATE).restore(learned_from(machine(8)) | {"version": np.array(99)})


def test_a_speed_of_zero_is_a_stop_however_loud_the_neighbourhood_is():
    assert detect(machine(8), RATE, speed=(0, True)).statuses[-1] == "stopped"


def test_a_fault_is_cut_while_the_shaft_stands():
    samples = machine(10)
    samples[AT : AT + RATE] += 0.5
    assert detect(samples, RATE, speed=(0, True)).kinds == ["drift"]


def test_faint_noise_from_the_start_is_no_stop_without_a_speed_reading():
    assert detect(floor(8, rate=RATE), RATE, in_g=True).statuses == ["good"]


def test_a_storm_says_how_many_faults_it_holds():
    samples = machine(8)
    samples[RATE : 5 * RATE : RATE // 20] = np.nan
    *singles, storm = detect(samples, RATE).events
    assert f"happened {80 - len(singles)} times" in storm.reason


def test_a_gap_that_ends_at_a_look_is_apart_from_the_next():
    samples = machine(8)
    samples[AT - 50 : AT] = samples[AT + 100 : AT + 150] = np.nan
    assert [(each.start_sample, each.end_sample) for each in detect(samples, RATE).events] == [
        (AT - 50, AT),
        (AT + 100, AT + 150),
    ]


def test_a_wave_that_stays_on_its_crest_is_stuck():
    samples = np.sin(2 * np.pi * 10 * np.arange(8 * RATE) / RATE) + floor(8, 0.001, RATE)
    samples[AT + 80 : AT + 80 + RATE] = 1.01
    assert "flatline" in detect(samples, RATE, scorers=()).kinds


def test_a_jump_to_a_new_extreme_is_stuck_and_not_clipped():
    samples = machine(8)
    samples[AT : AT + 200] = 5
    assert detect(samples, RATE).kinds == ["flatline"]


def test_a_coarse_sensor_may_rest_on_one_value_for_a_moment():
    samples = np.round(floor(20, 0.4, 200))
    samples[2000:2020] = 0
    assert not detect(samples, 200, scorers=()).events


def test_one_packet_that_comes_twice_is_no_stalled_converter():
    samples = machine(8)
    for end in (6 * RATE, 7 * RATE):
        samples[end - 100 : end] = samples[end - 200 : end - 100]
    assert not detect(samples, RATE, scorers=()).events


def test_a_recording_too_short_for_the_warm_up_is_judged_at_its_end():
    samples = machine(2.5)
    samples[RATE : RATE + 800] = floor(0.25, rate=RATE)
    assert f1(detect(samples, RATE).cut, RATE, RATE + 800) > 0.9


def test_a_second_step_soon_after_the_first_is_told_too():
    samples = machine(18)
    samples[AT:] *= 2.5
    samples[11 * RATE :] *= 2.5
    assert len(detect(samples, RATE).changes) == 2


def test_impacts_that_only_grow_louder_with_the_machine_have_not_begun():
    samples = machine(12) + impacts(12 * RATE, 87, 0.6, RATE)
    samples[AT:] *= 3
    assert [change.reason[:17] for change in detect(samples, RATE).changes] == ["The level changed"]


def test_an_open_cable_is_a_dropout_even_where_its_hum_could_be_the_shafts():
    samples = running(14, RATE, shaft_hz=49.9)
    samples[AT:] = 0.3 * np.sin(2 * np.pi * 50 * np.arange(8 * RATE) / RATE) + floor(8, 0.001, RATE)
    (event,) = detect(samples, RATE, speed=(49.5, False)).events
    assert event.kind == "dropout" and "open cable" in event.reason


def test_a_bad_sensor_is_no_witness_of_a_knock():
    columns, steps = pump(14, RATE, 2), np.arange(400)
    columns[4 * RATE :, 1] += 0.6
    columns[10 * RATE : 10 * RATE + 400] += (2 * np.exp(-steps / 40) * np.sin(0.7 * steps))[:, None]
    (knock,) = detect_machine(columns, RATE)[0].events
    assert knock.kind == "shock" and "real knock" not in knock.reason


def test_a_stroke_is_released_without_waiting_for_the_frames_after_it():
    samples = knocked(machine(24), *range(AT, 23 * RATE, 3 * RATE))
    detector = Detector(DetectionSettings(), RATE)
    found = detector.push(samples[: 20 * RATE].astype(np.float32))
    ends = np.array([each.end for each in found if hasattr(each, "keep")][-3:])
    assert (np.diff(ends) == 2 * RATE).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_bias_in_a_short_recording_is_not_compared_with_itself(seed):
    samples = running(2.7, seed=seed)
    samples[13_200:17_400] += 9 * samples.std() * np.sin(np.linspace(0, np.pi, 4200))
    assert f1(detect(samples).cut, 13_200, 17_400) > 0.85


def test_a_burst_on_a_machine_that_has_always_had_impacts_is_cut():
    samples, burst = machine(10) + impacts(10 * RATE, 23, 2, RATE), band_noise(np.random.default_rng(1), 1600, 0.1, 0.2)
    samples[AT : AT + 1600] += 1.5 * samples.std() * burst / burst.std()
    assert f1(detect(samples, RATE).cut, AT, AT + 1600) > 0.9


def test_a_doubt_between_two_faults_does_not_speak_for_the_machine(monkeypatch):
    samples = machine(10)
    samples[AT : AT + 1600] += floor(0.5, 3 * samples.std(), RATE)
    torn = np.array([{"no_machine": 0.3, "hiss": 0.7}.get(cause, 0) for cause in CAUSES])
    monkeypatch.setattr(Network, "chances", lambda *_: torn)
    assert [event.reason[:4] for event in detect(samples, RATE).events] == ["Hiss"]
