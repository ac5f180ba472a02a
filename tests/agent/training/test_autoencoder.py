import numpy as np
import onnx
import pytest

from agent.channel import Channel
from agent.config.detection import AutoencoderSettings
from agent.config.root import Config
from agent.detection.autoencoder.model import Autoencoder
from agent.detection.autoencoder.outliers import OutlierFinder
from agent.detection.judged import Judged
from agent.errors import RunError
from agent.training.autoencoder import train as training
from agent.training.autoencoder.export import to_onnx
from agent.training.autoencoder.network import STEPS, Layer, fit, gradients, standardise
from tests.rigs.autoencoder import RATE, spoil, tones, tones_model


def random_layers(rng):
    shapes = [(16, 8, 0.7), (8, 4, 0.3), (4, 8, 0.5), (8, 16, 0.0)]
    return [Layer(rng.normal(0, 0.4, (a, b)), rng.normal(0, 0.4, b), bend) for a, b, bend in shapes]


def through(layers, rows):
    for layer in layers:
        rows = layer(rows)
    return rows


def test_gradients_agree_with_finite_differences():
    rng = np.random.default_rng(0)
    layers, inputs, targets = random_layers(rng), rng.normal(size=(5, 16)), rng.normal(size=(5, 16))

    def loss():
        return ((through(layers, inputs) - targets) ** 2).sum() / 2 / len(inputs)

    parameters = [array for layer in layers for array in (layer.weights, layer.bias)]
    for array, gradient in zip(parameters, gradients(layers, inputs, targets), strict=True):
        before, direction = loss(), 1e-7 * rng.normal(size=array.shape)
        array += direction
        assert loss() - before == pytest.approx((gradient * direction).sum(), rel=1e-3)


def test_the_onnx_file_is_standard_and_computes_what_the_layers_do(tmp_path):
    rng = np.random.default_rng(0)
    layers, windows = random_layers(rng), rng.normal(3, 2, (5, 16)).astype(np.float32)
    (tmp_path / "m.onnx").write_bytes(to_onnx(layers, 25_600, 1.5))
    onnx.checker.check_model(tmp_path / "m.onnx", full_check=True)
    model = Autoencoder(tmp_path / "m.onnx")
    rebuilt = through(layers, standardise(windows)) * windows.std(axis=1)[:, None] + windows.mean(axis=1)[:, None]
    np.testing.assert_allclose(model.window_errors(windows), windows - rebuilt, atol=1e-4)
    assert (model.rate_hz, model.calibration, model.window) == (25_600, 1.5, 16)


def test_training_learns_to_take_noise_off():
    rng = np.random.default_rng(0)
    windows, steps = tones(20, noise=0.05).reshape(-1, 64), []
    layers = fit(windows, rng, steps.append)
    clean = standardise(tones(2, 1, noise=0).reshape(-1, 64))
    noise = rng.normal(0, 0.2, clean.shape)
    assert (through(layers, clean + noise) - clean).std() < 0.5 * noise.std()
    assert sum(steps) == STEPS


def test_the_same_seed_gives_the_same_file_and_it_finds_what_it_promises(tmp_path):
    trained = training.train([tones(5)], RATE, tmp_path / "again.onnx")
    assert (tmp_path / "again.onnx").read_bytes() == tones_model(tmp_path).read_bytes()
    finder, clean = OutlierFinder(AutoencoderSettings(model=tmp_path / "again.onnx"), RATE), tones(1, 1)
    faint, plain = (spoil(clean, [(900, 901)], share * trained.faintest * clean.std()) for share in (0.5, 1.5))
    assert (len(finder.find(faint, 0, RATE)), len(finder.find(plain, 0, RATE))) == (0, 1)


def test_calibration_covers_a_machines_own_clicks_but_not_plain_outliers(tmp_path):
    clicks = [(at, at + 1) for at in range(1000, 5 * RATE, 3001)]
    samples = spoil(spoil(tones(5), clicks, 0.1), [(2000, 2001)], 1)
    trained = training.train([samples], RATE, tmp_path / "m.onnx")
    finder = OutlierFinder(AutoencoderSettings(model=tmp_path / "m.onnx"), RATE)
    assert [found[:2] for found in finder.find(samples, 0, len(samples))] == [(2000, 2001)]
    assert trained.calibration > 1.5
    assert trained.outliers == 1


@pytest.mark.parametrize("excerpts", [[], [tones(0.05)], [np.ones(RATE, np.float32)]])
def test_too_little_clean_data_is_refused_and_the_old_model_stays(tmp_path, excerpts):
    (tmp_path / "m.onnx").write_text("old")
    with pytest.raises(RunError, match="too little clean data"):
        training.train(excerpts, RATE, tmp_path / "m.onnx")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_excerpts_are_clean_bounded_and_from_all_of_a_long_recording(monkeypatch):
    monkeypatch.setattr(training, "MOST_SAMPLES", 40 * RATE)
    clean, channel = training.CleanExcerpts(seed=0), Channel("a", RATE, None, Config())
    for second in range(1000):
        samples, stopped = np.full(RATE, second, np.float32), second % 10 == 9
        samples[: RATE if stopped else 100] = -1
        clean.on_judged(channel, Judged(second * RATE, samples, np.arange(RATE) >= 100, stopped))
    clean.end_recording()
    held = np.concatenate(clean.excerpts)
    assert len(held) == 40 * RATE
    assert 0 <= np.nanmin(held) < 250 < 750 < np.nanmax(held)
