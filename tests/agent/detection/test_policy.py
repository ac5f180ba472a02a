"""Each rule of the policy has a scene that goes right with it, and wrong without it."""

import re
from pathlib import Path

import numpy as np
import pytest

from agent.config.detection import DetectionSettings
from agent.detection import policy
from agent.detection.detector import Detector
from drivers.simulation.waves import band_noise
from tests.agent.detection.scenes import AT, RATE, knocked, learned_from, machine
from tests.rigs.detection import Outcome, detect, detect_machine, detect_snapshots, f1, floor, impacts, pump, running

SCENES = {}


def scene(*rules):
    return lambda goes_right: SCENES.update(dict.fromkeys(rules, goes_right))


def silenced(samples, start, end=None, time_s=1e-6):
    part = samples[start:end]
    part *= np.exp(-np.arange(1, len(part) + 1) / (time_s * RATE))
    part += floor(len(part) / RATE, rate=RATE, seed=start)
    return samples


def with_bursts(samples, *starts):
    for start in starts:
        samples[start : start + RATE // 2] += 0.4 * band_noise(np.random.default_rng(start), RATE // 2, 0.1, 0.2)
    return samples


def garbled(samples, start, end):
    samples[start:end] = (samples[start:end] + 0.06) % 0.12 - 0.06
    return samples


@scene("knock or spike", "stroke")
def only_the_first_two_strokes_of_a_press_are_cut():
    return detect(knocked(machine(20), *range(AT, 19 * RATE, 3 * RATE)), RATE).kinds == ["shock", "shock"]


@scene("impacts")
def the_first_impacts_of_a_bearing_are_kept():
    samples = machine(10)
    samples[AT:] += impacts(4 * RATE, 4, 1.2, RATE)
    return not detect(samples, RATE).events


@scene("too little left", "broken signal")
def a_fault_lasts_through_a_gap():
    samples = garbled(machine(20), AT, 20 * RATE)
    samples[11 * RATE : 15 * RATE] = np.nan
    return detect(samples, RATE).cut[AT + 50 :].all()


@scene("shaft at rest")
def an_abrupt_stop_is_a_stop_if_the_speed_reading_is_low():
    samples, detector = silenced(machine(12), AT).astype(np.float32), Detector(DetectionSettings(), RATE)
    detector.set_speed(25, measured=True)
    found = detector.push(samples[:AT])
    detector.set_speed(5, measured=True)
    return not Outcome(found + detector.push(samples[AT:]) + detector.flush()).events


@scene("broke off", "still silent")
def a_sensor_that_goes_dead_stays_cut():
    return f1(detect(silenced(machine(16), AT), RATE).cut, AT, 16 * RATE) > 0.99


@scene("felt by others")
def an_abrupt_stop_is_a_stop_if_the_neighbours_feel_it():
    columns = np.column_stack([silenced(each, AT) for each in pump(12, RATE, 2).T])
    return not detect_machine(columns, RATE)[0].events


@scene("late witness")
def a_late_neighbour_ends_a_cut_that_was_a_stop():
    columns = np.column_stack([silenced(each, AT) for each in pump(20, RATE, 2).T])
    first = detect_machine(columns, RATE, others_late_s=5)[0]
    return first.statuses == ["good", "bad", "good", "stopped"] or first.statuses == ["good", "bad", "stopped"]


@scene("jumped alone", "still out of balance")
def a_jump_in_gain_stays_cut():
    columns = pump(14, RATE, 2)
    columns[AT:, 0] *= 3
    first = detect_machine(columns, RATE)[0]
    return first.kinds == ["other"] and f1(first.cut, AT, 14 * RATE) > 0.99


@scene("fell alone")
def a_sensor_that_fades_alone_is_a_dropout():
    columns = pump(12, RATE, 2)
    silenced(columns[:, 0], AT, time_s=0.3)
    return detect_machine(columns, RATE)[0].kinds == ["dropout"]


@scene("hum")
def a_burst_of_hum_is_named():
    samples = machine(10)
    samples[AT : AT + RATE] += 0.3 * np.sin(2 * np.pi * 50 * np.arange(RATE) / RATE)
    return ["50 Hz mains hum" in event.reason for event in detect(samples, RATE).events] == [True]


@scene("faint")
def a_faint_swell_of_noise_is_kept():
    samples = running(12, 500, seed=4)
    samples[4000:4075] += 2 * np.hanning(75) ** 0.3 * floor(0.15, samples.std(), 500, seed=4)
    return not detect(samples, 500).events


@scene("foreign burst", "known burst")
def only_the_first_two_bursts_of_a_tool_are_cut():
    samples = with_bursts(machine(28), *range(AT, 27 * RATE, 5 * RATE))
    return detect(samples, RATE).kinds == ["interference", "interference"]


@scene("new zero")
def a_bias_that_stays_is_the_new_zero():
    samples = machine(22)
    samples[AT:] += 0.5
    return not detect(samples, RATE).cut[19 * RATE :].any()


@scene("wandering zero")
def a_zero_line_that_swings_through_its_old_place_is_followed_through():
    samples = machine(18)
    samples[AT : 14 * RATE] += 0.5 * np.sin(2 * np.pi * 0.5 * np.arange(8 * RATE) / RATE) ** 5
    return detect(samples, RATE).cut[8 * RATE : 13 * RATE].all()


@scene("silent at speed")
def silence_at_full_speed_is_a_dead_sensor():
    outcome = detect(silenced(machine(26), AT, time_s=0.3), RATE, speed=(25, True))
    return outcome.kinds == ["dropout"]


@scene("gravity lost")
def a_snapshot_without_the_machine_or_gravity_is_a_dead_sensor():
    snapshots = [machine(0.5, seed) + 1 for seed in range(4)] + [floor(0.5, rate=RATE)]
    return detect_snapshots(snapshots, RATE).kinds == ["dropout"]


@scene("turned to noise")
def noise_in_the_place_of_the_machine_is_a_dropout():
    samples = running(8, 800)
    samples[4800:5040] = floor(0.3, samples.std(), 800, seed=1)
    return detect(samples, 800).kinds == ["dropout"]


@scene("known floor")
def an_abrupt_stop_is_a_stop_if_the_floor_is_known():
    samples = silenced(silenced(machine(24), AT, 12 * RATE, time_s=0.3), 18 * RATE)
    return not detect(samples, RATE).events


@scene("known pause")
def a_short_pause_is_kept_if_the_machine_has_idled_so_before():
    samples = machine(24)
    samples[AT : 12 * RATE] *= 0.06 + 0.94 * np.exp(-np.arange(AT) / (0.3 * RATE))
    samples[18 * RATE : 19 * RATE] *= 0.06
    return not detect(samples, RATE).events


@scene("knocked off")
def silence_after_a_hard_knock_is_a_sensor_that_fell_off():
    samples, steps = silenced(machine(12), AT), np.arange(6 * RATE)
    samples[AT:] += 3 * np.exp(-steps / 20) * np.cos(steps)
    return detect(samples, RATE).cut[7 * RATE :].all()


@scene("silent since a restart")
def a_sensor_that_died_while_the_agent_was_off_is_not_learned():
    return detect(floor(6, rate=RATE), RATE, learned=learned_from(machine(10))).kinds == ["dropout"]


@scene("unconfirmed")
def a_short_fault_in_the_first_seconds_costs_only_itself():
    samples, start, end = machine(8), RATE * 11 // 10, RATE * 19 // 10
    samples[start:end] += 0.5
    return f1(detect(samples, RATE).cut, start, end) > 0.9


@pytest.mark.parametrize("rule", policy.POLICY, ids=lambda rule: rule.name)
def test_each_rule_is_needed(rule, monkeypatch):
    goes_right = SCENES[rule.name]
    assert goes_right(), goes_right.__name__
    monkeypatch.setattr(policy, "POLICY", [each for each in policy.POLICY if each is not rule])
    assert not goes_right(), f"{goes_right.__name__} goes right without the rule"


def test_the_manual_lists_the_rules_in_their_order():
    manual = (Path(__file__).parents[3] / "docs/method/detection.md").read_text()
    assert re.findall(r"^\| ([a-z][a-z ]+) \|", manual, re.MULTILINE) == [rule.name for rule in policy.POLICY]
