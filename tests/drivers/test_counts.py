import numpy as np
import pytest

from drivers.counts import CountMender, find_wrap, large_offset

RNG = np.random.default_rng(0)
NOISE, SQUARE = RNG.normal(size=4000), np.arange(4000) // 50 % 2
TONE = np.sin(0.3 * np.arange(4000)) + 0.1 * NOISE


@pytest.mark.parametrize("bits", [8, 10, 14, 16, 24])
@pytest.mark.parametrize("counts", [(9 * NOISE + 16).round(), (50 * TONE).round(), (3 * NOISE - 4).round()])
def test_signed_counts_that_were_read_as_unsigned_come_back(counts, bits):
    unsigned = counts % 2**bits
    np.testing.assert_array_equal(find_wrap(unsigned).undo(unsigned), counts)


@pytest.mark.parametrize("scale", [1, 1 / 32_768])
def test_so_do_offset_counts_that_were_read_as_signed(scale):
    counts = (300 * TONE).round()
    signed = (counts + 32_768).astype(np.uint16).view(np.int16) * scale
    np.testing.assert_allclose(np.diff(find_wrap(signed).undo(signed)), np.diff(counts) * scale, atol=1e-9)


@pytest.mark.parametrize(
    "values",
    [
        (900 * TONE + 2048).round(),
        np.clip(1e5 * TONE, 0, 4095).round(),
        np.clip(4095 * SQUARE + 3 * NOISE, 0, 4095).round(),
        (30 + 4030 * SQUARE + 3 * NOISE).round(),
        np.where(np.arange(4000) % 500, (3 * NOISE + 12).round(), 4095),
        np.where(np.arange(4000) % 500, 1 + NOISE / 100, 0),
        np.zeros(100),
        np.full(100, np.nan),
    ],
    ids=["unsigned", "clipped", "pulses on the rails", "pulses", "spikes", "dropouts", "flat", "a gap"],
)
def test_other_signals_and_faults_are_left_alone(values):
    assert find_wrap(values) is None and not large_offset(values)


def test_a_signal_that_overflows_is_not_mended():
    mender, overflown = CountMender(["x"], pytest.fail), (3000 * TONE + 32_768).astype(np.uint16).view(np.int16)
    for values in (100 * TONE, overflown):
        np.testing.assert_array_equal(mender.mended(values[:, None])[:, 0], values)


def test_an_axis_that_stays_negative_gets_its_sign_with_the_others():
    counts = np.c_[20_000 * TONE, 50 * NOISE - 16_384, 50 * NOISE + 16_384].round()
    np.testing.assert_array_equal(CountMender("xyz", print).mended(counts % 65_536), counts)
