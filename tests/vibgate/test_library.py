import subprocess
import sys

import numpy as np
import pytest

import vibgate
from agent.channel import Channel
from agent.config import Config
from drivers.simulation.faults import inject
from drivers.simulation.machine import Machine
from drivers.source import G_PER_UNIT

RATE = 4000


def signal(seed=0):
    return Machine(RATE, seed).take(12 * RATE)


def velocity(messages):
    return next(message for message in messages if message["type"] == "summary")["clean"]["velocity_rms_mm_s"]


def test_what_is_cut_is_nan_and_the_rest_stays_exactly():
    frames = np.column_stack([signal(), signal(1)]).astype(float)
    fault = inject("flatline", frames[:, 1], RATE, 6 * RATE, np.random.default_rng(0), seconds=1)
    given = frames.copy()
    result = vibgate.scan(frames, RATE, channels=["de", "nde"])
    [event] = [message for message in result.messages if message.get("state") == "closed"]
    assert (event["channel"], event["kind"]) == ("nde", "flatline")
    assert np.flatnonzero(~result.kept[:, 1]).tolist() == list(range(event["start_sample"], event["end_sample"]))
    assert abs(event["start_sample"] - fault.start) <= 2 and result.kept[:, 0].all()
    assert np.array_equal(result.cleaned, np.where(result.kept, given, np.nan), equal_nan=True)
    assert np.array_equal(frames, given)


@pytest.mark.parametrize("unit", G_PER_UNIT)
def test_every_unit_gives_the_same_velocity_and_keeps_its_own_scale(unit):
    in_g, samples = velocity(vibgate.scan(signal(), RATE, "g").messages), signal() / np.float32(G_PER_UNIT[unit])
    result = vibgate.scan(samples, RATE, unit)
    assert velocity(result.messages) == pytest.approx(in_g, rel=1e-4)
    assert np.array_equal(result.cleaned, samples)
    [summary] = [each for each in Channel("a", RATE, unit, Config()).push(samples) if each.type == "summary"]
    assert (summary.unit, summary.clean.velocity_rms_mm_s) == ("g", pytest.approx(in_g, rel=1e-4))


@pytest.mark.parametrize("lost", [np.nan, np.inf, 1e300])
def test_what_is_no_sample_is_a_gap(lost):
    samples = signal().astype(float)
    samples[20_000:20_100] = lost
    assert np.flatnonzero(~vibgate.scan(samples, RATE).kept).tolist() == list(range(20_000, 20_100))


def test_counts_lists_and_masked_arrays_are_taken():
    counts = (signal() * 10_000).astype(np.int16)
    assert vibgate.scan(counts.tolist(), np.int64(RATE)).kept.all()
    assert not vibgate.scan(np.ma.masked_array(counts, np.arange(len(counts)) < 500), RATE).kept[:500].any()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"samples": np.zeros((3, 5000))}, r"samples\.T"),
        ({"samples": np.zeros((50, 2, 2))}, r"\(50, 2, 2\)"),
        ({"samples": []}, "not be empty"),
        ({"samples": [[1, 2], [3]]}, "shape"),
        ({"samples": ["1", "2"]}, "real numbers"),
        ({"samples": np.zeros(99, complex)}, "real numbers"),
        ({"rate_hz": 0}, "from 50 to 96,000"),
        ({"rate_hz": "1000"}, "must be a number"),
        ({"rate_hz": np.nan}, "must be a number"),
        ({"unit": "mm/s"}, "one of g, mg, m/s2, mm/s2"),
        ({"channels": ["a", "b"]}, "each of the 1 columns"),
        ({"machine": []}, "Did you mean 'machines'"),
        ({"machines": [{"rpm": -1}]}, "machines.0.rpm"),
        ({"detection": {"autoencoder": {"model": "missing.onnx"}}}, "missing.onnx"),
    ],
)
def test_a_wrong_argument_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        vibgate.scan(**{"samples": np.zeros(5000), "rate_hz": 1000} | arguments)


@pytest.mark.parametrize("line", ["import vibgate", "from agent.config import Config", "import agent.config.condition"])
def test_each_way_in_works_as_the_first_import(tmp_path, line):
    subprocess.run([sys.executable, "-c", line], cwd=tmp_path, check=True)


@pytest.mark.parametrize("machine", [{"tacho": {"channel": "de"}}, {"channels": ["de"], "rpm": 900}])
def test_settings_for_a_channel_that_is_not_there_are_a_warning(machine):
    with pytest.warns(UserWarning, match="'de' is none of the channels"):
        vibgate.scan(signal(), RATE, machines=[machine])


def test_a_unit_that_gravity_contradicts_is_a_warning():
    in_g = np.column_stack([signal(0), signal(1), signal(2) + 1])
    with pytest.warns(UserWarning, match="ravity"):
        vibgate.scan(in_g, RATE, "m/s2")
