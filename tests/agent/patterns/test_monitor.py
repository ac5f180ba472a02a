"""A trained model, on shifts that it has not seen."""

import numpy as np
import pytest

from agent.patterns.monitor import MAX_ROWS
from agent.patterns.offline import judge_table
from tests.rigs.pump_readings import COMPONENTS, FULL, IDLE, learn, shift, write

SENSORS = [sensor for sensors in COMPONENTS.values() for sensor in sensors]


@pytest.fixture
def judge(model, tmp_path):
    return lambda columns, model=model: list(judge_table(model, write(tmp_path / "new.csv", columns)))


def shifted(columns, sensors, rows, by):
    for sensor in sensors:
        columns[sensor][rows] += by
    return columns


def test_healthy_shifts_are_silent(judge):
    assert [message for seed in range(100, 110) for message in judge(shift(seed))] == []


def test_one_sensor_that_disagrees_is_the_cause_and_the_message_says_what_was_expected(judge):
    [message] = judge(shifted(shift(100), ["p2"], FULL, 6))
    assert (message.cause, message.component, message.channel) == ("sensor", "pump", "p2")
    assert slice(message.start_sample, message.end_sample) == FULL
    assert message.score < -0.5
    assert (
        message.expected["p2"].low < message.observed["p2"] - 6 < message.expected["p2"].high < message.observed["p2"]
    )
    assert message.context["product"] == "milk"
    assert "check the sensor" in message.reason


def test_all_sensors_of_a_component_make_it_the_cause(judge):
    [message] = judge(shifted(shift(100), COMPONENTS["fan"], FULL, 25))
    assert (message.cause, message.channel, sorted(message.observed)) == ("component", "fan", COMPONENTS["fan"])
    assert message.fits_context is None


def test_a_shift_within_what_the_weather_does_is_found_by_its_leap(judge, tmp_path):
    halls = np.random.default_rng(0).normal(20, 5, 24)
    model = learn(tmp_path, [shift(seed, hall=hall) for seed, hall in enumerate(halls)], components={"all": SENSORS})
    assert judge(shift(100, hall=26), model) == []
    [message] = judge(shifted(shift(100, hall=21), SENSORS, FULL, 5), model)
    assert (message.cause, slice(message.start_sample, message.end_sample)) == ("component", FULL)
    assert all(message.expected[sensor].high < message.observed[sensor] for sensor in SENSORS)


def test_faults_on_two_components_are_told_apart(judge):
    messages = judge(shifted(shifted(shift(101), COMPONENTS["fan"], FULL, 10), ["p1"], FULL, -10))
    assert sorted((message.channel, message.cause) for message in messages) == [("fan", "component"), ("p1", "sensor")]


def test_a_level_that_is_right_at_full_speed_is_wrong_at_idle(judge):
    messages = judge(shifted(shift(100), SENSORS, IDLE, 30))
    assert sorted(message.channel for message in messages) == ["fan", "pump"]
    for message in messages:
        assert message.compared_with["speed"] == "0"
        assert "speed" not in message.fits_context
        assert "normal with another speed" in message.reason


def test_a_blocked_value_is_found_though_its_level_is_right(judge):
    columns = shift(100)
    columns["f1"][FULL] = columns["f1"][FULL.start - 1]
    [message] = judge(columns)
    assert (message.channel, slice(message.start_sample, message.end_sample)) == ("f1", FULL)
    assert "stuck" in message.reason


def test_random_values_are_found(judge):
    columns = shift(100)
    columns["f3"][FULL] = np.random.default_rng(0).uniform(20, 55, FULL.stop - FULL.start)
    assert [message.channel for message in judge(columns)] == ["f3"]


def test_smoothing_passes_over_one_wild_row(judge):
    assert judge(shifted(shift(100), ["p1"], slice(40, 41), 500)) == []


def test_an_unseen_context_falls_back_to_a_more_general_one(judge):
    assert judge(shift(100, product="whey")) == []
    [message] = judge(shifted(shift(100, product="whey"), COMPONENTS["pump"], FULL, 15))
    assert (message.cause, message.context["product"]) == ("component", "whey")
    assert "speed" in message.compared_with
    assert "product" not in message.compared_with


def test_levels_beyond_the_history_are_no_fault_when_the_context_explains_them(judge, tmp_path):
    def on_a_day_of(seed, hall):
        return shift(seed, hall=hall) | {"hall": [hall] * 80}

    history = [on_a_day_of(seed, 10 + 0.6 * seed) for seed in range(24)]
    model = learn(tmp_path, history, ["speed", "product", "hall"])
    assert judge(on_a_day_of(100, 33.0), model) == []
    assert [message.channel for message in judge(shifted(on_a_day_of(100, 33.0), ["p1"], FULL, 8), model)] == ["p1"]


def test_empty_cells_neither_alarm_nor_hide_a_fault(judge, tmp_path):
    def with_holes(columns, seed):
        rng = np.random.default_rng(seed)
        return {name: [np.nan if rng.random() < 0.1 else cell for cell in cells] for name, cells in columns.items()}

    model = learn(tmp_path, [with_holes(shift(seed), seed) for seed in range(24)])
    assert judge(with_holes(shift(100), 0), model) == []
    assert {message.channel for message in judge(with_holes(shifted(shift(100), ["p3"], FULL, 8), 0), model)} == {"p3"}


def test_a_sensor_that_was_offline_all_shift_is_passed_over(judge):
    [message] = judge(shifted(shift(100), COMPONENTS["pump"], FULL, 15) | {"p1": [np.nan] * 80})
    assert (message.cause, sorted(message.observed)) == ("component", ["p2", "p3"])


def test_a_lasting_fault_is_told_again_but_seldom(judge):
    shifts = [shifted(shift(seed), ["p1"], slice(None), 10) for seed in range(100, 110)]
    messages = judge({name: np.concatenate([columns[name] for columns in shifts]) for name in shifts[0]})
    spans = [(message.start_sample, message.end_sample) for message in messages]
    assert spans == [(0, MAX_ROWS), (MAX_ROWS, 2 * MAX_ROWS), (2 * MAX_ROWS, 800)]
