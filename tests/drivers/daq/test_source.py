"""The mcc172 and nidaq sources, against fakes."""

import ctypes.util
import json
import sys

import numpy as np
import pytest
from nidaqmx.constants import ExcitationSource

from agent.config.loader import load_config
from agent.errors import UsageError
from drivers.capture_clock import CaptureClock
from drivers.daq import source as daq
from tests.rigs.benches import Mcc172Bench, NidaqBench
from tests.rigs.reader import Reader, build, ramp

MCC172 = {"type": "mcc172", "channels": ["a"]}
NIDAQ = {"type": "nidaq", "inputs": ["Dev1/ai0"], "channels": ["a"]}


@pytest.mark.parametrize(
    ("first", "same", "other"),
    [
        (MCC172, {"address": 0}, {"address": 1}),
        (NIDAQ, {"inputs": ["dev1/ai1"]}, {"inputs": ["Dev2/ai0"]}),
        ({"type": "iio", "device": "adxl355", "channels": ["a"]}, {"axes": ["y"]}, {"device": "adxl345"}),
    ],
)
def test_one_device_takes_one_source(first, same, other):
    def load(second):
        return load_config(None, [f"sources={json.dumps([first, first | second | {'channels': ['b']}])}"])

    assert len(load(other).sources) == 2
    with pytest.raises(UsageError, match="already has a source"):
        load(same)


@pytest.fixture(params=[Mcc172Bench, NidaqBench])
def bench(request, tmp_path, monkeypatch):
    return request.param(tmp_path, monkeypatch)


@pytest.mark.parametrize(("mv_per_g", "per_volt", "unit"), [([100, 500], [10, 2], "g"), (None, 1, None)])
def test_the_sensitivity_turns_volts_into_g(bench, mv_per_g, per_volt, unit):
    with Reader(bench.source(mv_per_g=mv_per_g)) as reader:
        np.testing.assert_allclose(reader.take(50), ramp(0, 50) * per_volt, rtol=1e-6)
    assert reader.blocks[0].unit == unit
    assert not bench.device.allocated


def test_the_settling_time_is_left_out_and_is_no_gap(bench, monkeypatch):
    monkeypatch.setattr(daq, "SETTLE_S", 250 / bench.rate_hz)
    with Reader(bench.source()) as reader:
        np.testing.assert_allclose(reader.take(50), ramp(250, 50))


def test_an_mcc172_powers_only_the_inputs_in_use_and_only_while_it_reads(tmp_path, monkeypatch):
    bench = Mcc172Bench(tmp_path, monkeypatch)
    with Reader(bench.source(channels=["a"])) as reader:
        np.testing.assert_allclose(reader.take(50), ramp(0, 50, 1))
        assert bench.device.iepe == {0: 1}
    assert bench.device.iepe == {0: 0}


@pytest.mark.parametrize(("iepe_ma", "excitation"), [(4, ExcitationSource.INTERNAL), (0, ExcitationSource.NONE)])
def test_an_ni_module_gets_the_sensors_whole_range_and_its_current(tmp_path, monkeypatch, iepe_ma, excitation):
    bench = NidaqBench(tmp_path, monkeypatch)
    with Reader(bench.source(mv_per_g=100, iepe_ma=iepe_ma)) as reader:
        reader.take(1)
    wanted = {"min_val": -50, "max_val": 50, "current_excit_source": excitation, "current_excit_val": iepe_ma / 1000}
    assert wanted.items() <= bench.device.channels[1].items()


@pytest.mark.parametrize(("settings", "package"), [(MCC172, "daqhats"), (NIDAQ, "nidaqmx")])
def test_names_a_missing_package(monkeypatch, settings, package):
    monkeypatch.setitem(sys.modules, package, None)
    assert f".[{settings['type']}]" in Reader(build(settings)).failure()


@pytest.mark.parametrize(
    ("settings", "library", "words"), [(MCC172, "daqhats", "install.sh"), (NIDAQ, "nidaqmx", "NI-DAQmx driver")]
)
def test_names_the_driver_that_the_real_package_lacks(settings, library, words):
    if ctypes.util.find_library(library):
        pytest.skip("the driver is installed")
    assert words in Reader(build(settings)).failure()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (MCC172 | {"channels": ["a", "b", "c"]}, "two inputs"),
        (MCC172 | {"rate": 96_000}, "51200"),
        (MCC172 | {"mv_per_g": [100, 100]}, "2 values for 1 channel"),
        (MCC172 | {"mv_per_g": 100, "unit": "mg"}, "leave `unit` out"),
        (NIDAQ | {"inputs": ["Dev1/ai0:3"]}, "one input"),
    ],
)
def test_refuses_settings_that_cannot_work(settings, words):
    with pytest.raises(UsageError, match=words):
        build(settings)


def test_an_overrun_counts_from_the_last_capture_even_when_that_was_read_late():
    clock = CaptureClock(1000)
    for second in range(1, 100_000):  # a day on a clock that is 100 ppm slow
        clock.took(1000, second * 1.0001)
    captured = 99_999 * 1.0001 + 1
    clock.took(1000, captured + 7)
    assert clock.lost_until(captured + 9) == pytest.approx(9000, abs=2)
    assert clock.lost_until(captured + 9) == 1
