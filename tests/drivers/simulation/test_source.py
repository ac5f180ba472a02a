import time
from threading import Event

import numpy as np
import pytest

from drivers.broker.settings import BrokerSettings
from drivers.simulation.pump import PumpFault, PumpSettings
from drivers.simulation.source import Simulator, SimulatorSettings
from drivers.source import ChannelSettings


def record(channels=("a",), **settings):
    source = SimulatorSettings(channels=list(channels), **{"speed": 0} | settings).build(BrokerSettings())
    return np.concatenate([block.samples for block in source.blocks(Event())])


def test_each_channel_is_a_machine_of_its_own_with_its_scale():
    samples = record(["a", ChannelSettings("b", scale=10)], rate=1000, duration_s=4.321)
    assert samples.shape == (4321, 2)
    assert samples.dtype == np.float32
    assert 9 < samples[:, 1].std() / samples[:, 0].std() < 11
    assert abs(np.corrcoef(samples.T)[0, 1]) < 0.5


def test_faults_come_on_time_and_leave_the_rest_alone():
    good, bad = record(rate=1000, duration_s=22), record(rate=1000, duration_s=22, fault_every_s=2)
    assert set(np.flatnonzero(good != bad) // 1000) == set(range(2, 22, 2))


def test_it_is_no_faster_than_asked():
    began = time.monotonic()
    record(duration_s=1, speed=4)
    assert time.monotonic() - began >= 0.25


def test_it_ends_when_told_to():
    stop = Event()
    blocks = SimulatorSettings(channels=["a"]).build(BrokerSettings()).blocks(stop)
    next(blocks)
    stop.set()
    assert list(blocks) == []


def test_a_head_start_comes_at_once_and_is_dated_back():
    settings = SimulatorSettings(channels=["a"], rate=100, duration_s=600)
    first, *rest = Simulator(settings, head_start_s=600).blocks(Event())
    assert first.time == pytest.approx(time.time() - 600, abs=60)
    assert sum(len(block.samples) for block in [first, *rest]) == 60_000


def test_the_channels_of_a_pump_share_its_shaft_and_take_turns_at_short_faults():
    pump = {"channels": ["a", "key", "b"], "rate": 1000, "duration_s": 6, "pump": PumpSettings(tacho="key")}
    good, bad = record(**pump), record(**pump, fault_every_s=2)
    assert good.mean(axis=0) == pytest.approx([0, 0.2, 0], abs=0.01)
    assert {(row // 1000, column) for row, column in np.argwhere(good != bad).tolist()} == {(2, 0), (4, 2)}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"pump": PumpSettings(tacho="key")}, "'key' is not"),
        ({"pump": PumpSettings(tacho="a")}, "beside its tacho"),
        ({"pump": PumpSettings(faults=(PumpFault("hum", sensor=2),))}, "at most 1"),
        ({"pump": PumpSettings(), "defect_g": 1}, "outer_race"),
    ],
)
def test_a_pump_that_cannot_be_is_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        record(**settings)
