import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.cleaning.autoregression import straight_line
from agent.cleaning.restorer import Restorer
from agent.detection.autoencoder.model import Autoencoder
from tests.rigs.autoencoder import RATE, tones, tones_model


def cut(samples, spans):
    broken = samples.copy()
    for start, end in spans:
        broken[start:end] = np.nan
    return broken


def restore(samples, model=None, piece=RATE):
    restorer = Restorer(RATE, model)
    pieces = [restorer.push(samples[at : at + piece]) for at in range(0, len(samples), piece)]
    return np.concatenate([*pieces, restorer.finish()])


@pytest.mark.parametrize(("length", "trained"), [(8, True), (8, False), (80, True), (80, False)])
def test_short_cuts_are_filled_far_better_than_by_a_straight_line(tmp_path, length, trained):
    truth = tones(3, 1)
    broken = cut(truth, [(at, at + length) for at in range(1000, 11_000, 997)])
    restored, lost = restore(broken, Autoencoder(tones_model(tmp_path)) if trained else None), np.isnan(broken)
    np.testing.assert_array_equal(restored[~lost], truth[~lost])
    assert (restored - truth)[lost].std() < min(0.02, (straight_line(broken) - truth)[lost].std() / 5)


def test_the_values_come_from_the_model_unless_it_does_not_fit_the_signal(tmp_path):
    model, broken = Autoencoder(tones_model(tmp_path)), cut(tones(1), [(2000, 2004)])
    expected = model.repair(straight_line(broken[1970:2034]), np.arange(30, 34))
    np.testing.assert_array_equal(restore(broken, model)[1970:2034], expected)
    other = cut(tones(7)[::7], [(2000, 2004)])
    np.testing.assert_array_equal(restore(other, model), restore(other))


def test_long_cuts_and_those_at_either_end_stay_cut():
    spans = [(0, 3), (3000, 3081), (5000, 15_000), (19_998, 20_000)]
    np.testing.assert_array_equal(restore(cut(tones(5), spans)), cut(tones(5), spans))


@settings(max_examples=20)
@given(st.lists(st.tuples(st.integers(1, 11_800), st.integers(1, 120)), max_size=8), st.integers(50, 6000))
def test_the_result_does_not_depend_on_the_pieces(cuts, piece):
    broken = cut(tones(3), [(at, at + length) for at, length in cuts])
    np.testing.assert_array_equal(restore(broken, piece=piece), restore(broken, piece=len(broken)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("truth", [tones(0.1), tones(0.1, noise=0), np.ones(400, np.float32)])
@pytest.mark.parametrize("every", [2, 7, 50])
def test_dense_cuts_and_degenerate_signals_are_filled_sanely(truth, every):
    restored = restore(cut(truth, [(at, at + 1) for at in range(1, 399, every)]))
    np.testing.assert_allclose(restored, truth, atol=0.1)
