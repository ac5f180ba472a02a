from types import SimpleNamespace

import numpy as np

from agent.machine.timebase import NEVER, Timebase


def on(device, rate_hz, position, time_of, first=0):
    return Timebase(SimpleNamespace(true_rate_hz=rate_hz, position=position, time_of=time_of), device, first)


def test_channels_of_one_device_go_by_their_samples_whatever_the_time_says():
    old, restarted = on("a", 1000, 9000, lambda n: 0.0), on("a", 1000, 500, lambda n: 99.0, first=8500)
    assert (old.position_in(restarted, 8600), restarted.position_in(old, 100)) == (100, 8600)


def test_two_devices_go_by_the_time():
    fast, slow = on("a", 4000, 80_000, lambda n: 100 + n / 4000), on("b", 1000, 12_000, lambda n: 105 + n / 1000)
    assert fast.position_in(slow, 40_000) == 5000
    assert fast.positions_in(slow, np.array([40_000.0, 40_002.0])).tolist() == [5000, 5000.5]
    assert fast.position_in(slow, 79_000) > slow.input.position


def test_a_snapshot_does_not_stand_for_the_pause_after_it():
    stream = on("a", 1000, 10**6, lambda n: n / 1000)
    hourly = on("b", 1000, 40_000, lambda n: 600 * (n // 20_000) + n % 20_000 / 1000)
    assert (stream.position_in(hourly, 605_000), stream.position_in(hourly, 590_000)) == (25_000, NEVER)
