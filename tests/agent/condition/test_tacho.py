import numpy as np
import pytest

from agent.condition.tacho import Tacho
from tests.agent.condition.analysing import BEARING, INNER_RACE, RATE, analyses, analysis, orders, steady, strikes, tone

TICK = RATE // 4
SWEEP_HZ = 24 * (1 + 0.2 * np.sin(np.arange(16 * RATE) / RATE / 3))
SHAPES = {
    "pulses": lambda cycles: 1.0 * (cycles % 1 < 0.2),
    "narrow dips": lambda cycles: 1.0 * (cycles % 1 > 0.05),
    "sine": lambda cycles: 0.5 * np.sin(2 * np.pi * cycles),
}


def signal(shaft_hz, pulses=1, shape="pulses", noise=0.02):
    cycles = pulses * np.cumsum(shaft_hz) / RATE + 0.5
    return SHAPES[shape](cycles) + np.random.default_rng(1).normal(0, noise, len(cycles))


def follow(samples, pulses=1, vibration=None):
    """The tacho after all samples, and its speed after each tick, NaN where unknown."""
    tacho, speeds = Tacho(RATE, pulses), []
    for at in range(0, len(samples), TICK):
        part = slice(at, at + TICK)
        tacho.push(samples[part].astype(np.float32), [] if vibration is None else [vibration[part]])
        speeds.append(tacho.shaft_hz)
    return tacho, np.array(speeds, float)


def summary_speeds(shaft_hz, pulses, count=1):
    """Each summary's speed over the true one, NaN where unknown."""
    found = analyses(orders(shaft_hz, {1: 2}), interval_s=4, pulses=pulses, tacho={"channel": "key", "pulses": count})
    return np.array([each.summary.shaft_hz for each in found], float) / shaft_hz.reshape(-1, 4 * RATE).mean(axis=1)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("pulses", "gain", "offset"), [(1, 1, 0), (6, 24, -12), (2, 0.001, 3), (1, -2000, 30_000)])
def test_the_angle_follows_a_sweep_at_any_level_and_offset(shape, pulses, gain, offset):
    tacho, speeds = follow(offset + gain * signal(SWEEP_HZ, pulses, shape), pulses)
    assert speeds[1:] == pytest.approx(SWEEP_HZ.reshape(-1, TICK).mean(axis=1)[1:], rel=0.01)
    positions = np.arange(RATE, len(SWEEP_HZ), 999)
    assert np.ptp(tacho.turns_at(positions.astype(float)) - np.cumsum(SWEEP_HZ)[positions] / RATE) < 0.05


@pytest.mark.parametrize(("hz", "pulses"), [(0.6, 1), (3, 1), (50, 24)])
def test_slow_and_fast_pulses_are_read(hz, pulses):
    assert follow(signal(steady(hz, 24), pulses), pulses)[1][-40:] == pytest.approx(hz, rel=0.002)


def lose(samples, cycles, lost):
    return np.where(lost(np.floor(cycles).astype(int)), 0, samples)


SPOILERS = {
    "one lost": lambda x, cycles: lose(x, cycles, lambda n: n == 140),
    "a tenth lost": lambda x, cycles: lose(
        x, cycles, lambda n: (n > 115) & (np.random.default_rng(0).random(999)[n] < 0.1)
    ),
    "half lost": lambda x, cycles: lose(
        x, cycles, lambda n: (n > 115) & (np.random.default_rng(0).random(999)[n] < 0.5)
    ),
    "every second lost": lambda x, cycles: lose(x, cycles, lambda n: (n > 115) & (n % 2 == 0)),
    "every sixth lost": lambda x, cycles: lose(x, cycles, lambda n: (n > 115) & (n % 6 == 0)),
    "lost for a while": lambda x, cycles: lose(x, cycles, lambda n: (n > 130) & (n < 200)),
    "a broken wire": lambda x, cycles: np.where(cycles > 130, np.random.default_rng(0).normal(0, 0.02, len(x)), x),
    "hum in their place": lambda x, cycles: np.where(cycles > 130, 0.1 * np.sin(np.arange(len(x)) * 0.049), x),
    "samples lost": lambda x, cycles: np.where((cycles > 130) & (cycles < 180), np.nan, x),
    "spikes": lambda x, cycles: x + (cycles > 115) * (np.random.default_rng(0).random(len(x)) < 0.0005),
    "an echo of each": lambda x, cycles: x + (cycles > 115) * ((cycles + 0.5) % 1 < 0.1),
}


@pytest.mark.parametrize("how", SPOILERS)
def test_lost_or_extra_pulses_make_the_speed_unknown_and_never_wrong(how):
    spoiled = SPOILERS[how](signal(SWEEP_HZ), np.cumsum(SWEEP_HZ) / RATE + 0.5)
    latest = follow(spoiled, vibration=orders(SWEEP_HZ, {1: 2}))[1] / SWEEP_HZ.reshape(-1, TICK).mean(axis=1)
    assert np.nanmax(np.abs(latest - 1)) < 0.03
    means = summary_speeds(SWEEP_HZ, spoiled)
    assert np.nanmax(np.abs(means - 1)) < 0.005
    assert np.isfinite(means[-1]) or how not in ("one lost", "lost for a while", "samples lost")


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_tacho_that_never_moved_is_at_rest(noise):
    pulses = signal(steady(0, 8), noise=noise)
    assert set(follow(pulses)[1][4:]) == {0}
    found = analyses(orders(steady(0, 8), {}), interval_s=4, pulses=pulses, tacho={"channel": "key"})
    assert [each.summary.shaft_hz for each in found] == [0, 0]


@pytest.mark.parametrize("coast_s", [0.01, 3])
def test_a_stop_is_a_speed_of_zero_and_the_next_start_is_followed(coast_s):
    shaft_hz = np.interp(np.arange(20 * RATE) / RATE, [4, 4 + coast_s, 12, 14], [24, 0, 0, 48])
    speeds = follow(signal(shaft_hz), vibration=orders(shaft_hz, {1: 5}))[1]
    assert set(speeds[36:48]) == {0}
    assert speeds[60:] == pytest.approx(48, rel=0.002)


def test_orders_and_a_defect_hold_while_the_speed_sweeps():
    samples = orders(SWEEP_HZ, {1: 2, 2: 0.7, 3: 0.3, 23: 0.4}) + strikes(SWEEP_HZ, INNER_RACE, swell=0.5)
    machine = {"tacho": {"channel": "key", "pulses": 2}, "bearing": BEARING, "orders": {"mesh": 23}}
    found = analyses(samples, interval_s=4, pulses=signal(SWEEP_HZ, 2), **machine)
    assert len(found) == 4
    for each in found:
        assert each.summary.clean.orders == pytest.approx({"1x": 2, "2x": 0.7, "3x": 0.3, "mesh": 0.4}, rel=0.05)
        assert each.summary.clean.envelope.defect == "inner_race"
        assert each.summary.clean.envelope.defect_hz == pytest.approx(INNER_RACE * each.summary.shaft_hz, rel=0.002)


def test_an_order_that_only_some_speeds_excite_counts_for_its_time():
    shaft_hz = np.linspace(23.8, 24.3, 10 * RATE)
    samples = orders(shaft_hz, {1: 5}, 0.1) + (shaft_hz > 24.05) * tone(23 * shaft_hz, 0.03)
    machine = {"tacho": {"channel": "key"}, "orders": {"mesh": 23}}
    found = analysis(samples, interval_s=10, pulses=signal(shaft_hz), **machine)
    assert found.tones["mesh"] == pytest.approx(0.03 / np.sqrt(2), rel=0.15)


@pytest.mark.parametrize("shaft_hz", [steady(9, 1), np.linspace(20, 26, 2 * RATE)], ids=["steady", "rising"])
def test_a_snapshot_has_its_own_pulses(shaft_hz):
    summary = analysis(orders(shaft_hz, {1: 3, 2: 2}, 0.005), pulses=signal(shaft_hz), tacho={"channel": "key"}).summary
    assert summary.shaft_hz == pytest.approx(shaft_hz.mean(), rel=0.003)
    assert [summary.clean.orders[name] for name in ("1x", "2x")] == pytest.approx([3, 2], rel=0.05)


def test_a_tacho_that_gives_no_speed_is_reported():
    shaft_hz = steady(24, 12)
    pulses = signal(shaft_hz) * (np.arange(12 * RATE) < 4.5 * RATE)
    first, _, last = analyses(orders(shaft_hz, {1: 2}), interval_s=4, pulses=pulses, tacho={"channel": "key"})
    assert (first.speed_warning, last.summary.shaft_hz, last.summary.clean.orders) == ("", None, None)
    assert "pulses are missing" in last.speed_warning


def test_a_wrong_number_of_pulses_is_doubted():
    shaft_hz = steady(24, 4)
    found = analysis(orders(shaft_hz, {1: 2, 2: 1}), pulses=signal(shaft_hz, 2), tacho={"channel": "key", "pulses": 3})
    assert "Check `tacho`" in found.speed_warning


def test_lines_that_no_number_of_pulses_explains_cast_no_doubt_on_a_tacho():
    shaft_hz = steady(24, 4)
    assert not analysis(orders(shaft_hz, {0.92: 2}), pulses=signal(shaft_hz), tacho={"channel": "key"}).speed_warning
