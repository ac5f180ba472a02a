import numpy as np
import pytest
from scipy import stats

from drivers.simulation.pump import Pump, PumpFault, PumpSettings

RATE = 6400


def mm_s(samples, hz):
    """The RMS velocity of the tone at `hz`, for each sensor."""
    wave = np.exp(-2j * np.pi * hz * np.arange(len(samples)) / RATE)
    return np.abs(wave @ samples) / len(samples) * np.sqrt(2) * 9806.65 / (2 * np.pi * hz)


def before_and_after(kind, **more):
    settings = PumpSettings(rpm=1440, faults=(PumpFault(kind, from_s=4, growth_s=0, **more),))
    return np.split(Pump(settings, RATE, sensors=2).take(8 * RATE), 2)


@pytest.mark.parametrize(
    ("kind", "hz", "rise"),
    [
        ("unbalance", 24, 4),
        ("misalignment", 48, 2.5),
        ("looseness", 96, 0.6),
        ("vane_pass", 168, 2),
        ("electrical", 100, 2),
    ],
)
def test_a_fault_raises_its_tone_on_all_sensors_and_most_on_its_own(kind, hz, rise):
    before, after = before_and_after(kind, sensor=2)
    assert mm_s(after, hz) - mm_s(before, hz) == pytest.approx([0.7 * rise, rise], rel=0.08)


def test_hum_is_in_one_cable_and_ends_when_told():
    _, after = before_and_after("hum", until_s=6)
    assert mm_s(after[: 2 * RATE], 50) == pytest.approx([4, 0], abs=0.1)
    assert mm_s(after[2 * RATE :], 50) == pytest.approx([0, 0], abs=0.1)


@pytest.mark.parametrize(("kind", "strikes"), [("noise", False), ("outer_race", True)])
def test_noise_and_impacts_raise_the_level(kind, strikes):
    before, after = before_and_after(kind)
    assert after[:, 0].std() > 1.5 * before[:, 0].std()
    assert (stats.kurtosis(after[:, 0], fisher=False) > 4) == strikes


def test_the_tacho_follows_a_sweep_however_the_samples_are_taken():
    settings = PumpSettings(rpm=1200, sweep=0.2, tacho="key", pulses=3)
    whole, pump = Pump(settings, RATE).take(10 * RATE), Pump(settings, RATE)
    assert np.array_equal(np.concatenate([pump.take(count) for count in (1, 0, 9000, 10 * RATE - 9001)]), whole)
    pulses = np.count_nonzero((whole[1:, 1] > 0.5) & (whole[:-1, 1] <= 0.5))
    assert pulses == pytest.approx(3 * 20 * (10 + 0.2 * 40 / (2 * np.pi)), abs=1)
