import numpy as np
import pytest

from agent.detection.judged import Judged
from agent.detection.sensor import diagnosis
from agent.detection.sensor.classifier import CAUSES
from agent.detection.sensor.doubt import doubt_about
from agent.detection.sensor.marks import marks_in
from agent.detection.sensor.measures import measure
from agent.messages.detection import Anomaly
from drivers.simulation.sensor_faults import SENSOR_FAULTS
from drivers.simulation.variety import SensorModel
from drivers.simulation.waves import Baseline
from tests.rigs.detection import RATE, detect, f1, floor, impacts, running

DAQ_CARD = SensorModel(0.42, 30, 0, None, 0)


def polled_sine(count, jitter, seed=0):
    rng = np.random.default_rng(seed)
    times = np.cumsum(1 + jitter * rng.standard_normal(count) + 1.5 * (rng.random(count) < 0.04))
    return 0.2 * np.sin(2 * np.pi * 0.19 * times) + 0.004 * rng.standard_normal(count)


def with_fault(name, seconds, start_s=0, end_s=None):
    samples = DAQ_CARD.band_limited(running(seconds))
    part = samples[start_s * RATE : (end_s or seconds) * RATE]
    SENSOR_FAULTS[name].spoil(part, Baseline.of(samples, RATE), np.random.default_rng(3))
    return samples


@pytest.mark.parametrize("jitter", [0.02, 0.1, 0.25])
@pytest.mark.parametrize("rest_s", [0, 15])
def test_a_sine_that_is_polled_unevenly_is_not_clipped(jitter, rest_s):
    outcome = detect(np.append(floor(rest_s, 0.004, 200), polled_sine(6000, jitter)), 200)
    assert outcome.cut.mean() < 0.01 and "bad" not in outcome.statuses


@pytest.mark.parametrize("cause", CAUSES[2:])
def test_a_classifier_that_is_sure_cuts_nothing_that_lasts_without_a_mark(cause, monkeypatch):
    class Sure:
        def chances(self, rows):
            return np.eye(len(CAUSES))[CAUSES.index(cause)]

    monkeypatch.setattr(diagnosis, "shipped_network", Sure)
    assert not detect(running(10, 3200), 3200).cut.any()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("resting_on_a_rail", "lie on one limit"),
        ("filtered_clipping", "sharp limit"),
        ("zero_filled_packets", "the same value"),
        ("stuck_bit", "skip some values"),
        ("interpolated_samples", "runs straight"),
        ("arcing", "jump"),
        ("bias_step", "zero line is off"),
        ("amplifier_hiss", "half the rate"),
    ],
)
def test_a_fault_leaves_a_mark_for_its_cause(name, words):
    samples = with_fault(name, 2, start_s=1)
    usual, now = measure(samples[:RATE], RATE), measure(samples[RATE:], RATE)
    assert words in marks_in(samples[RATE:], now, usual, RATE)[SENSOR_FAULTS[name].cause]


def test_a_signal_that_swings_to_one_side_has_a_mark():
    samples = running(1)
    samples *= np.where(samples > 0, 3, 0.4)
    assert "as far to one side" in marks_in(samples, measure(samples, RATE), None, RATE)["garbled"]


def test_values_that_each_come_twice_have_a_mark():
    good = running(1)
    twice = np.repeat(good[::2], 2)
    assert "stands still" in marks_in(twice, measure(twice, RATE), measure(good, RATE), RATE)["repeating"]


def test_the_reason_of_a_lasting_cut_states_the_mark():
    opened = detect(with_fault("noisy_rails", 12, 5)).of(Anomaly)[0]
    assert opened.state == "open" and "The peaks end at a sharp limit" in opened.reason


@pytest.mark.parametrize(("lowest", "is_overload"), [(-0.25, True), (-np.inf, False)])
def test_only_clipping_on_both_sides_says_that_the_machine_is_loud(lowest, is_overload):
    samples = running(12)
    samples[5 * RATE :] = np.clip(6 * samples[5 * RATE :], lowest, 0.25) + floor(7)
    outcome = detect(samples)
    assert set(outcome.kinds) == {"clipping"} and any(piece.clipped for piece in outcome.of(Judged)) == is_overload


def test_values_that_wrap_around_in_a_slow_wave_are_clipping():
    rng, times = np.random.default_rng(0), np.arange(4000) / 100
    wave = np.sin(2 * np.pi * 0.9 * times) * np.where((times > 20) & (times < 23), 1.15, 0.7)
    outcome = detect((wave + 0.005 * rng.standard_normal(4000) + 1) % 2 - 1, 100, scorers=())
    assert set(outcome.kinds) == {"clipping"} and outcome.cut[np.abs(wave) > 0.98][20:].all()
    assert not outcome.cut[:1900].any() and not outcome.cut[2400:].any()


def test_a_square_wave_does_not_wrap_around():
    samples = running(20, 200) + 3 * np.sign(np.sin(np.arange(4000) / 7))
    assert not detect(samples, 200, scorers=()).events


def test_a_gap_in_the_sound_is_a_dropout_even_if_what_is_left_is_not_white():
    samples, (start, end) = running(8), (6 * RATE, int(6.1 * RATE))
    left = np.diff(floor(0.2), 2)[: end - start]
    samples[start:end] = 0.2 * samples.std() / left.std() * left
    outcome = detect(samples)
    assert outcome.kinds == ["dropout"] and f1(outcome.cut, start, end) > 0.95


@pytest.mark.parametrize("name", ["byte_slip", "soft_saturation", "relay_pulses", "crackling_contact"])
def test_a_rise_through_a_faulty_sensor_is_doubted(name):
    assert doubt_about(with_fault(name, 2), RATE, True)


def test_a_failing_machine_is_not_doubted():
    healthy, turns = running(2), 2 * np.pi * 24.5 * np.arange(2 * RATE) / RATE
    loose_foot = 0.1 * sum(np.cos(order * turns) / order**0.7 for order in range(1, 11))
    for added in (impacts(2 * RATE, 4, 3), impacts(2 * RATE, 90, 1), np.sin(turns), loose_foot):
        assert not doubt_about(healthy + added, RATE, True)
    assert not doubt_about(polled_sine(400, 0.1), 200, True)
