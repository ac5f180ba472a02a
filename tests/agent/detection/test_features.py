import numpy as np
import pytest
import pywt
from scipy import stats

from agent.config.detection import DetectionSettings
from agent.detection import features
from agent.detection.features import Framer
from agent.detection.ring import Ring
from agent.detection.segments.asw import find_windows
from agent.detection.segments.reference import RecentReference
from agent.messages.detection import State
from tests.rigs.detection import detect_snapshots


def frames_of(framer, samples):
    count = (len(samples) - 2 * framer.reach) // framer.length
    return framer(samples[: count * framer.length + 2 * framer.reach].astype(np.float32))


def test_band_energies_are_those_of_the_wavelet_packet_tree():
    framer = Framer(25_600, 100)
    samples = np.convolve(np.random.default_rng(0).normal(size=200_000), [1, 0.8, -0.3, 0.2])
    rows = frames_of(framer, samples)
    tree = pywt.WaveletPacket(samples, "sym4", "periodization").get_level(int(np.log2(framer.bands)), "freq")
    ours = np.exp(rows[:, features.SHAPE] + rows[:, [features.LEVEL]]).mean(axis=0)
    np.testing.assert_allclose(ours, [np.mean(node.data**2) for node in tree], rtol=0.05)


def test_time_features_are_the_textbook_ones():
    framer = Framer(12_000, 10)
    samples = np.random.default_rng(0).laplace(3, 2, 5000)
    row, frame = frames_of(framer, samples)[0], samples[framer.reach : framer.reach + framer.length]
    assert row[features.MEAN] == pytest.approx(frame.mean(), rel=1e-5)
    assert np.exp(row[features.POWER]) == pytest.approx(frame.var(), rel=1e-4)
    assert np.expm1(row[features.KURTOSIS]) == pytest.approx(stats.kurtosis(frame, fisher=False), rel=1e-4)
    assert np.expm1(row[features.CREST]) == pytest.approx(np.ptp(frame) / frame.std(), rel=1e-4)


def test_a_ring_holds_its_capacity_however_it_is_filled():
    ring, stream = Ring(100, int), np.arange(2000)
    for piece in np.split(stream, [1, 7, 130, 131, 900, 1999]):
        ring.append(piece)
        np.testing.assert_array_equal(ring[0 : ring.end], stream[max(ring.end - 100, 0) : ring.end])


@pytest.mark.parametrize("gain", [1e-12, 1, 1e12])
def test_the_reference_keeps_its_frames_in_any_unit_and_tells_a_louder_machine(gain):
    framer, rng = Framer(12_000, 10), np.random.default_rng(0)
    rows, same, louder = (frames_of(framer, times * gain * rng.normal(size=40_000)) for times in (1, 1, 1.3))
    reference = RecentReference(rows, DetectionSettings())
    np.testing.assert_allclose(
        reference.learned()["reference"][:, features.POWER :], rows[:, features.POWER :], atol=0.002
    )
    assert [bool(find_windows(reference.describe(each), reference.spaces, 1)) for each in (same, louder)] == [
        False,
        True,
    ]


def test_samples_too_small_for_a_normal_float_are_judged_like_any_others():
    assert detect_snapshots(np.random.default_rng(0).normal(0, 1e-44, (3, 1000)), 1000).of(State)
