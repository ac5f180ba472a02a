import numpy as np
import pytest
from scipy import stats

from agent.config.detection import AutoencoderSettings
from agent.detection.autoencoder.model import Autoencoder
from agent.detection.autoencoder.outliers import SIGNIFICANCE, OutlierFinder, critical_deviation
from agent.errors import UsageError
from agent.training.autoencoder.train import train
from drivers.simulation.machine import Machine
from tests.rigs.autoencoder import RATE, linear_model, projection, spoil, tones, tones_model

SPANS = [(500, 501), (1500, 1505), (2500, 2502), (2530, 2531), (3500, 3508)]


def finder_of(path, rate=RATE, sensitivity=1.0):
    return OutlierFinder(AutoencoderSettings(model=path), rate, sensitivity)


def spans(finder, samples, start=0, end=None):
    return [found[:2] for found in finder.find(samples, start, end or len(samples))]


def in_seconds(finder, samples, rate=RATE):
    starts = range(finder.margin, len(samples), rate)
    pieces = (samples[start - finder.margin : start + rate + finder.margin] for start in starts)
    return [found for piece in pieces for found in finder.find(piece, finder.margin, finder.margin + rate)]


@pytest.fixture
def finder(tmp_path):
    return finder_of(tones_model(tmp_path))


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (1e-4, 0), (3e4, 0), (0.01, 1), (-1, -20)])
def test_outliers_inside_the_range_are_placed_exactly_in_any_unit(finder, gain, offset):
    assert spans(finder, spoil(tones(1, 1), SPANS) * np.float32(gain) + np.float32(offset)) == SPANS


@pytest.mark.parametrize("size", [5, 1e4, 1e30])
def test_a_huge_outlier_takes_no_neighbour_with_it(finder, size):
    assert spans(finder, spoil(tones(1, 1), SPANS, size)) == SPANS


def test_a_run_across_two_pieces_is_shared_between_them(finder):
    samples = spoil(tones(1, 1), [(1998, 2003)])
    assert (spans(finder, samples, 0, 2000), spans(finder, samples, 2000)) == ([(1998, 2000)], [(2000, 2003)])


def test_outliers_are_found_beside_lost_data_and_in_a_short_capture(finder):
    samples = spoil(tones(1, 1), [(995, 996), (1103, 1104)])
    samples[1000:1100], samples[3000] = np.nan, np.inf
    before = samples.copy()
    assert spans(finder, samples) == [(995, 996), (1103, 1104)]
    assert spans(finder, samples[930:1000]) == [(65, 66)]
    np.testing.assert_array_equal(samples, before)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("length", [0, 10, 64, 1000])
@pytest.mark.parametrize("value", [0, 3, np.nan, 3e38])
def test_data_with_nothing_to_judge_gives_nothing(finder, length, value):
    samples = np.full(length, value, np.float32)
    assert finder.find(samples, 0, length) == []
    assert finder.score(samples, 0, length) == 0


def test_ten_minutes_of_clean_signal_raise_no_alarm(finder):
    assert in_seconds(finder, tones(600, 2)) == []


def test_a_louder_noisier_or_still_machine_is_not_cut(finder):
    flicker = (np.random.default_rng(0).random(2 * RATE) < 0.001).astype(np.float32) / 256
    for after in (10 * tones(2, 2), tones(2, 2, noise=0.3), flicker):
        # Whatever the joint itself looks like, nothing after it may go.
        assert spans(finder, np.round(256 * np.concatenate([tones(1), after])), RATE + 8) == []


@pytest.mark.parametrize("defect_g", [0.3, 1, 10])
def test_a_bearing_fault_that_begins_is_not_cut(tmp_path_factory, defect_g):
    model = tmp_path_factory.getbasetemp() / "pump.onnx"
    if not model.exists():
        train([Machine(RATE).take(5 * RATE)], RATE, model)
    machine = Machine(RATE, seed=1)
    healthy = machine.take(2 * RATE)
    machine.defect_g = defect_g
    assert in_seconds(finder_of(model), np.concatenate([healthy, machine.take(10 * RATE)])) == []
    assert spans(finder_of(model), spoil(healthy, [(900, 901)], 1)) == [(900, 901)]


def test_clicks_that_repeat_are_the_machine_and_one_that_rings_is_no_outlier(finder):
    assert spans(finder, spoil(tones(2), [(at, at + 1) for at in range(RATE, 2 * RATE, 130)])) == []
    rung = tones(1)
    rung[2000:2100] += np.exp(-np.arange(100) / 15) * np.cos(np.arange(100))
    assert spans(finder, rung) == []


def test_sensitivity_scales_the_score(tmp_path):
    samples, model = spoil(tones(1, 1), [(700, 701)], 0.11), tones_model(tmp_path)
    calm, plain = finder_of(model, sensitivity=0.5), finder_of(model)
    assert (spans(calm, samples), spans(plain, samples)) == ([], [(700, 701)])
    assert plain.score(samples, 690, 710) == pytest.approx(2 * calm.score(samples, 690, 710))


def test_a_span_is_scored_against_what_surrounds_it(finder):
    samples = tones(2)
    assert finder.score(samples, 2000, 6000) < 1
    samples[2000:6000] += np.random.default_rng(1).normal(0, 0.3, 4000)
    assert finder.score(samples, 2000, 6000) > 5


@pytest.mark.parametrize("count", [16, 64, 100])
def test_the_criterion_is_grubbs_up_to_100_points(count):
    t = stats.t.isf(SIGNIFICANCE / (2 * count), count - 2)
    grubbs = (count - 1) / np.sqrt(count) * np.sqrt(t**2 / (count - 2 + t**2))
    others = stats.zscore(np.random.default_rng(0).normal(size=count - 1), ddof=1)
    assert stats.zscore([critical_deviation(count), *others], ddof=1)[0] == pytest.approx(grubbs, rel=0.005)


def test_the_criterion_is_pauta_above():
    assert critical_deviation(101) == pytest.approx(stats.norm.isf(SIGNIFICANCE / 202))


@pytest.mark.parametrize("shape", [["n", 32], [None, 128], [1, 64], ["n", 1, 64]])
def test_a_users_own_model_works(tmp_path, shape):
    finder = finder_of(linear_model(tmp_path / "own.onnx", projection(tones(1), shape[-1]), shape))
    assert spans(finder, spoil(tones(1, 1), SPANS[:2])) == SPANS[:2]
    assert in_seconds(finder, tones(20, 2)) == []


def test_a_model_that_copies_its_input_finds_nothing(tmp_path):
    assert spans(finder_of(linear_model(tmp_path / "own.onnx", np.eye(32))), spoil(tones(1), SPANS)) == []


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "No such file"),
        (lambda path: path.mkdir(), "Is a directory"),
        (lambda path: path.write_bytes(b""), "not an ONNX file"),
        (lambda path: path.write_bytes(tones_model(path.parent).read_bytes()[:5000]), "broken"),
        (lambda path: linear_model(path, np.eye(32), format="2"), "format is 2"),
        (lambda path: linear_model(path, np.eye(32), rate_hz="fast"), "rate_hz must be a positive number"),
        (lambda path: linear_model(path, np.eye(32), calibration="nan"), "calibration must be a positive number"),
        (lambda path: linear_model(path, np.eye(32), ["n", "length"]), "fixed window"),
        (lambda path: linear_model(path, np.eye(32), ["n", 3, 32]), r"it takes .*3, 32"),
        (lambda path: linear_model(path, np.eye(32)[:, :4]), r"output must be like its input.*\[3, 4\]"),
        (lambda path: linear_model(path, np.full((32, 32), np.nan)), "NaN"),
    ],
)
def test_a_bad_model_is_refused_with_the_cause(tmp_path, make, cause):
    make(tmp_path / "bad.onnx")
    with pytest.raises(UsageError, match=f"bad.onnx: .*{cause}"):
        Autoencoder(tmp_path / "bad.onnx")


def test_another_rate_is_refused_but_a_clock_that_is_a_little_off_is_not(tmp_path):
    assert spans(finder_of(tones_model(tmp_path), 4001), spoil(tones(1), SPANS)) == SPANS
    with pytest.raises(UsageError, match=r"4000 Hz.*8000 Hz"):
        finder_of(tones_model(tmp_path), 8000)
