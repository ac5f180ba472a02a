import logging

import numpy as np
import pytest

from agent.errors import RunError
from agent.patterns.fragments import context_names
from agent.patterns.offline import judge_table
from agent.patterns.sequential import ABSENT
from agent.patterns.training import journeys as patterns_journeys
from agent.patterns.training import mining as patterns_mining
from agent.patterns.training import train as patterns
from agent.patterns.training.mining import Sequences, mine
from tests.rigs.pump_readings import FULL, learn, shift, write, write_all

_ = ABSENT


def mined(*journeys, context=None):
    """Support by pattern, for each context, of journeys that are one fragment of one column each."""
    journey = np.repeat(np.arange(len(journeys)), list(map(len, journeys)))
    levels = np.concatenate(journeys).astype(np.int16)[:, None]
    contexts = np.array(context or [0] * len(journeys))
    names = [(str(place),) for place in range(contexts.max() + 1)]
    classes = mine(Sequences(levels, contexts[journey], journey, np.diff(journey, append=-1) == 0, names), [[]])
    return [dict(zip(map(tuple, each.table[:, 2::2].tolist()), each.percents, strict=True)) for each in classes]


def test_repeats_are_aggregated_and_each_context_has_its_own_supports():
    first, second = mined([1, 1, 1, 2, 2], [1, 1], [3, 2], context=[0, 0, 1])
    assert first == {(1, _): 100, (2, _): 50, (1, 2): 50}
    assert second == {(3, _): 100, (2, _): 100, (3, 2): 100}


def test_rare_patterns_are_dropped():
    assert mined(*[[1]] * 99, [5]) == [{(1, _): 99}]


def test_over_the_bound_the_small_and_common_patterns_stay(monkeypatch):
    monkeypatch.setattr(patterns_mining, "MAX_PATTERNS", 2)
    assert mined([1, 2], [1, 2, 3]) == [{(1, _): 100, (2, _): 100}]


def test_too_many_contexts_cost_the_finest_dimension(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(patterns, "MAX_CONTEXTS", 20)
    model = learn(tmp_path, [shift(seed, product=f"batch {seed}") for seed in range(12)])
    assert len(model.classes) <= 20
    assert "not told apart by product" in caplog.text


def test_a_long_history_is_sampled(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(patterns_journeys, "MAX_ROWS", 200)
    journeys = patterns_journeys.read_journeys(write_all(tmp_path, map(shift, range(6))), [])
    assert list(map(len, journeys)) == [80, 80, 40]
    assert "learning from 200 rows" in caplog.text


@pytest.mark.parametrize(
    ("heading", "context", "names"),
    [
        ("Shaft RPM", ["product"], ["Shaft RPM", "product", "Shaft RPM phase"]),
        ("v", ["product", "v"], ["v", "product", "v phase"]),
        ("v", ["product"], ["product"]),
    ],
)
def test_the_speed_is_known_by_its_name_or_as_a_context_that_comes_to_rest(tmp_path, heading, context, names):
    shifts = [{heading if name == "speed" else name: cells for name, cells in shift(n).items()} for n in range(3)]
    assert context_names(learn(tmp_path, shifts, context).dimensions) == names


def test_counters_labels_and_text_are_no_sensors(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    extras = [{"odometer": 3.5 * np.arange(80) + n, "unit": [n] * 80, "crew": ["day"] * 80} for n in range(3)]
    model = learn(tmp_path, [shift(n) | extra for n, extra in enumerate(extras)], components={})
    assert [sensor.name for sensor in model.sensors] == ["p1", "p2", "p3", "f1", "f2", "f3"]
    assert all(f"leaving out '{name}'" in caplog.text for name in extras[0])


@pytest.mark.parametrize(("gain", "bias"), [(1, 0), (1e-4, 0), (1e3, 1e5)])
def test_glitches_in_the_history_and_the_unit_change_nothing(tmp_path, gain, bias):
    def logged(columns, rows, error):
        columns["p1"][rows] += error
        return columns | {"p1": columns["p1"] * gain + bias}

    model = learn(tmp_path, [logged(shift(seed), 7 * seed, -999) for seed in range(12)])
    messages = judge_table(model, write(tmp_path / "new.csv", logged(shift(100), FULL, 8)))
    assert [(message.channel, message.start_sample) for message in messages] == [("p1", FULL.start)]


def test_one_table_with_no_context_and_no_component_is_enough(tmp_path):
    shifts = [shift(seed) for seed in range(6)]
    whole = {name: np.concatenate([each[name] for each in shifts]) for name in shifts[0] if name != "speed"}
    model, new = learn(tmp_path, [whole], [], {}), shift(100)
    new["f2"][FULL] -= 8
    [message] = judge_table(model, write(tmp_path / "new.csv", new))
    assert (message.channel, message.cause, message.context) == ("f2", "sensor", {})


def test_a_history_too_short_or_without_sensors_is_refused(tmp_path):
    with pytest.raises(RunError, match="has 10 rows"):
        learn(tmp_path, [{name: cells[20:30] for name, cells in shift(0).items()}])
    with pytest.raises(RunError, match="no sensor"):
        learn(tmp_path, [{name: shift(0)[name] for name in ("speed", "product")}], components={})
