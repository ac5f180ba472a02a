import time
from threading import Event

import numpy as np
import pytest

from drivers.broker.settings import BrokerSettings
from drivers.files.source import FileSettings
from drivers.source import ChannelSettings, SourceError
from tests.rigs.recordings import assert_samples, noise

SIGNAL = noise(200, 3)


@pytest.fixture
def source(tmp_path):
    rows = (f"{(at + 10 * (at >= 100)) / 500},{x},{y},{z}\n" for at, (x, y, z) in enumerate(SIGNAL))
    (tmp_path / "a.csv").write_text("t,x,y,z\n" + "".join(rows))
    return lambda speed=0, **keys: FileSettings(path=tmp_path / "a.csv", speed=speed, **keys).build(BrokerSettings())


@pytest.mark.parametrize(
    ("keys", "wanted"),
    [
        ({"channels": ["pump", "fan"]}, SIGNAL[:, :2]),
        ({"channels": ["z", "x"]}, SIGNAL[:, [2, 0]]),
        ({"channels": ["pump", "fan"], "columns": ("y", 1)}, SIGNAL[:, [1, 0]]),
        ({"channels": [ChannelSettings("pump", 50)], "unit": "mg"}, SIGNAL[:, :1] * 0.05),
    ],
)
def test_channels_are_picked_and_scaled(source, keys, wanted):
    blocks = list(source(**keys).blocks(Event()))
    assert_samples(np.concatenate([block.samples for block in blocks]), wanted)
    assert {(block.rate_hz, block.unit) for block in blocks} == {(500, "g" if "unit" in keys else None)}


def test_a_paced_replay_is_never_early_and_keeps_the_gap(source):
    began, position = time.monotonic(), 0
    for block in source(speed=2, channels=["pump"]).blocks(Event()):
        position += block.lost + len(block.samples)
        assert time.monotonic() - began >= position / 500 / 2 - 0.001
    assert position == 210


def test_stop_ends_a_slow_replay(source):
    stop = Event()
    blocks = source(speed=0.01, channels=["pump"]).blocks(stop)
    next(blocks)
    stop.set()
    assert not list(blocks)


def test_too_few_channels(source):
    with pytest.raises(SourceError, match="names 4, and the file has only x, y, z"):
        next(source(channels=list("abcd")).blocks(Event()))


def test_each_channel_keeps_its_own_unit(tmp_path):
    (tmp_path / "b.csv").write_text("x (g),key (V)\n" + "".join(f"{x},{y}\n" for x, y, _ in SIGNAL))
    settings = FileSettings(path=tmp_path / "b.csv", speed=0, rate=500, channels=["x", "key"])
    block = next(settings.build(BrokerSettings()).blocks(Event()))
    assert (block.unit_of(0), block.unit_of(1)) == ("g", None)
