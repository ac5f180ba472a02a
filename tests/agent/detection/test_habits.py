"""What the machine does again and again is learned. A fault that recurs is not."""

import numpy as np
import pytest

from agent.channel import Channel
from agent.config.condition import MachineSettings
from agent.config.detection import DetectionOverrides, DetectionSettings
from agent.config.root import Config
from agent.detection.detector import Detector
from agent.detection.habits.memory import CAPACITY, HabitMemory
from agent.messages.detection import Anomaly
from drivers.simulation.behaviour import BEHAVIOURS
from drivers.simulation.faults import inject
from drivers.simulation.variety import SensorModel
from drivers.simulation.waves import Baseline, band_noise
from tests.rigs.detection import detect, floor, running, spoilt

RATE = 6400


def struck(seconds, at_s, pitch=0.5, height=1.5, seed=1):
    samples, steps = running(seconds, RATE, seed), np.arange(800)
    for each in at_s:
        samples[int(each * RATE) :][:800] += height * np.exp(-steps / 80) * np.sin(pitch * steps)
    return samples


@pytest.mark.parametrize("name", BEHAVIOURS)
def test_each_behaviour_is_kept_once_it_is_known(name):
    samples = running(50, RATE)
    BEHAVIOURS[name](samples[5 * RATE :], Baseline.of(samples, RATE), np.random.default_rng(2))
    cut, energy = detect(samples, RATE).cut[30 * RATE :], samples[30 * RATE :] ** 2
    assert cut.mean() < 0.001 and energy[cut].sum() < 0.01 * energy.sum()


def test_a_stroke_is_known_from_its_third_time_and_another_knock_is_still_cut():
    samples = struck(40, range(5, 39, 5))
    samples += struck(40, [32.5], pitch=2.4) - running(40, RATE)
    outcome = detect(samples, RATE)
    assert [round(event.start_sample / RATE, 1) for event in outcome.events] == [5, 10, 32.5]
    assert set(outcome.kinds) == {"shock"}


def test_a_habit_outlives_a_restart_but_not_a_reset():
    detector, later = Detector(DetectionSettings(), RATE), struck(12, [6], seed=2)
    detector.push(struck(30, range(5, 29, 4)).astype(np.float32))
    assert not detect(later, RATE, learned=detector.learned()).events
    detector.forget()
    detector.push(running(6, RATE).astype(np.float32))
    assert detect(later, RATE, learned=detector.learned()).kinds == ["shock"]


@pytest.mark.parametrize("fault", ["dropout", "offset", "square", "spike"])
def test_a_fault_that_recurs_amid_strokes_is_cut_each_time(fault):
    samples = struck(50, np.arange(4, 49, 2.5))
    starts = [int(at_s * RATE) for at_s in np.arange(15, 49, 5)]
    for start in starts:
        if fault == "square":
            samples[start : start + 2560] += 0.2 * np.sign(np.sin(0.3 * np.arange(2560)))
        else:
            inject(fault, samples[start : start + RATE], RATE, 0, np.random.default_rng(4), seconds=0.4)
    late = [event.start_sample for event in detect(samples, RATE).events if event.start_sample > 12 * RATE]
    assert late == pytest.approx(starts, abs=0.03 * RATE)


@pytest.mark.parametrize("fault", ["square", "offset", "break"])
def test_a_stroke_does_not_hide_a_fault_that_it_falls_into(fault):
    samples = struck(30, range(3, 29, 3), height=3)
    start, end = int(21.04 * RATE), int(21.6 * RATE)
    if fault == "square":
        start = int(20.7 * RATE)
        samples[start:end] += 0.15 * np.sign(np.sin(0.2 * np.arange(end - start)))
    elif fault == "offset":
        samples[start:end] += 0.2
    else:
        samples[start:end] = floor(1, 0.012, RATE)[: end - start]
    cut = detect(samples, RATE).cut
    assert cut[start:end].mean() > 0.75 and cut[10 * RATE :].sum() < 1.2 * (end - start)


@pytest.mark.parametrize(("at_s", "height"), [(32.3, 0.9), (31.7, 6.0)])
def test_a_spike_is_found_beside_and_inside_a_known_cut(at_s, height):
    samples, rng = running(36, RATE), np.random.default_rng(0)
    for start in range(5, 35, 5):
        samples[start * RATE :][: 2 * RATE] += 0.35 * band_noise(rng, 2 * RATE, 0.1, 0.2)
    samples[at := int(at_s * RATE)] += height
    late = [event for event in detect(samples, RATE).events if event.start_sample > 20 * RATE]
    assert [(event.kind, event.start_sample) for event in late] == [("spike", at)]


def test_a_valve_that_hisses_again_and_again_is_kept_even_behind_a_filter():
    samples = SensorModel(cutoff=0.42, order=30, noise=0, step=None, offset=0).band_limited(running(32, RATE))
    for start in range(5, 31, 5):
        samples[start * RATE :][: RATE // 2] += floor(0.5, 0.2, RATE, seed=start)
    assert [round(event.start_sample / RATE) for event in detect(samples, RATE).events] == [5, 10]


def test_a_load_that_was_seen_before_is_no_news():
    samples = running(64, RATE) * np.repeat([1, 3] * 4, 8 * RATE)
    outcome = detect(samples, RATE)
    assert not outcome.events and len(outcome.changes) == 1


def test_the_memory_is_bounded_and_a_busy_stroke_does_not_crowd_out_a_rare_one():
    memory, rng, rare = HabitMemory(4), np.random.default_rng(0), np.full(4, 50.0)

    def recall(point, now_s):
        is_known = memory.knows(point, now_s)
        memory.remember(point, now_s)
        return is_known

    assert [recall(rare, hour * 3600.0) for hour in range(6)] == [False] * 5 + [True]
    for second in range(2000):
        recall(rng.normal(0, 0.1, 4), 86_400.0 + second)
    assert recall(rare, 5 * 86_400.0)
    for second in range(2 * CAPACITY):
        recall(rng.normal(0, 100, 4), 6 * 86_400.0 + second)
    assert len(memory.learned(0)) == CAPACITY


@pytest.mark.parametrize("fault", ["shock", "spike", "offset", "dropout", "interference", "clipping"])
def test_a_machine_keeps_the_kinds_that_are_its_own(fault):
    samples, truth = spoilt(fault, rate=RATE)
    mill = MachineSettings(channels=["mill"], detection=DetectionOverrides(keep=tuple(truth.kinds)))
    kinds = {}
    for name in ("mill", "pump"):
        channel = Channel(name, RATE, "g", Config(machines=[mill]))
        messages = channel.push(samples.astype(np.float32)) + channel.finish()
        kinds[name] = {message.kind for message in messages if isinstance(message, Anomaly)}
    assert kinds == {"mill": set(), "pump": truth.kinds}


def test_a_kept_kind_does_not_hide_the_others():
    samples = struck(20, [6])
    samples[12 * RATE : 13 * RATE] = floor(1, rate=RATE)
    assert detect(samples, RATE, keep=("shock", "drift")).kinds == ["dropout"]
