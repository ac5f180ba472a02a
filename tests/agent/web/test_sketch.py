import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.detection.judged import Judged
from agent.web.outline import Outline
from agent.web.sketch import MOST_SPANS, Sketch
from agent.web.spectra import SpectraSketch

RATE = 4096


def judged(samples, start=0, cut=slice(0), **scores):
    samples = np.asarray(samples, np.float32)
    keep = np.isfinite(samples)
    keep[cut] = False
    return Judged(start, samples, keep, scores={name: np.float32(values) for name, values in scores.items()})


@given(st.lists(st.lists(st.integers(-40, 40), min_size=1, max_size=60), min_size=1, max_size=8))
def test_an_outline_has_each_bins_extremes_however_it_was_fed(blocks):
    outline, values = Outline(bins=10, width=1), []
    for block in blocks:
        outline.add(len(values), len(block), np.float32(block))
        values += block
    bins = [values[at : at + outline.width] for at in range(0, len(values), outline.width)]
    (run,) = outline.runs()
    assert len(bins) <= 10
    assert (run.low, run.high) == (list(map(min, bins)), list(map(max, bins)))


def test_a_small_vibration_on_a_large_offset_keeps_its_shape():
    sketch = Sketch(RATE, "g")
    sketch.add(judged(1 + 1e-4 * np.sin(np.arange(20 * RATE))))
    (run,) = sketch.plot(0).kept
    assert np.subtract(run.high, run.low) == pytest.approx(2e-4, rel=0.05)


def test_kept_and_cut_samples_and_scores_line_up():
    samples = np.zeros(100_000)
    samples[70_000] = 9
    sketch = Sketch(RATE, "g")
    sketch.add(judged(samples[:50_000]))
    sketch.add(judged(samples[50_000:], 50_000, cut=slice(20_000, 20_001), wmlof=[0.5, 0.5, 3, 0.5, 0.5]))
    plot = sketch.plot(0)
    scores = np.array(plot.scores["wmlof"])
    assert [(run.at, run.high) for run in plot.cut] == [(70_000 // plot.bin, [9])]
    assert max(plot.kept[0].high) == 0
    assert np.isnan(scores[: 50_000 // plot.bin]).all()
    assert np.flatnonzero(scores > 1)[[0, -1]] * plot.bin == pytest.approx([70_000, 80_000], abs=plot.bin)


def test_thousands_of_cuts_merge_and_none_goes_unshaded():
    sketch, starts = Sketch(RATE, "g"), range(0, 500_000, 100)
    sketch.add(judged(np.zeros(500_000)))
    for start in starts:
        sketch.mark("spike", start, start + 2)
    sketch.mark("gap", 250_010, 250_020)
    spans = sketch.plot(0).spans
    assert len(spans) <= MOST_SPANS
    assert all(any(span.start <= start < span.end for span in spans) for start in starts)
    assert [(span.start, span.end) for span in spans if span.kind == "gap"] == [(250_010, 250_020)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", [[np.nan], [np.inf, -np.inf], [0], [3e38, -3e38], [1e-44, 0]])
def test_any_value_can_be_plotted(values):
    piece, sketch, spectra = judged(values * RATE, wmlof=values), Sketch(RATE, None), SpectraSketch(RATE)
    sketch.add(piece)
    spectra.add(piece, last=True)
    plot, _ = msgspec.json.decode(msgspec.json.encode([sketch.plot(0), spectra.plot()]))
    finite = [value for value in values if np.isfinite(value)]
    assert [max(run["high"]) for run in plot["kept"]] == pytest.approx(finite[:1], rel=0.01)


@pytest.mark.parametrize(("length", "last"), [(1000, False), (1000, True), (5 * RATE, False)])
def test_a_tone_has_its_rms_and_a_cut_shows_only_in_the_raw_spectrum(length, last):
    spectra, seconds = SpectraSketch(RATE), np.arange(20 * RATE) / RATE
    samples = 1 + np.sqrt(2) * 0.3 * np.sin(2 * np.pi * 700.5 * seconds)
    hum = (seconds > 8.3) & (seconds < 12.1)
    samples[hum] += 5 * np.sin(2 * np.pi * 50 * seconds[hum])
    for at in range(0, len(samples), length):
        spectra.add(judged(samples[at : at + length], at, cut=hum[at : at + length]), last)
    plot = spectra.plot()
    (hz, clean), (raw_hz, raw) = np.array(plot.clean), np.array(plot.raw)
    assert (hz[clean.argmax()], clean.max()) == pytest.approx((700.5, 0.3), rel=0.01)
    assert clean[hz < 300].max() < 1e-3
    assert raw_hz[raw.argmax()] == pytest.approx(50, abs=2.5)


def test_subtracted_hum_is_only_in_the_spectrum_of_the_samples_as_they_came():
    hum = np.float32(np.sqrt(2) * np.sin(2 * np.pi * 50 * np.arange(4 * RATE) / RATE))
    samples = hum + np.random.default_rng(0).normal(0, 0.01, len(hum)).astype(np.float32)
    (sketch := SpectraSketch(RATE)).add(Judged(0, samples, np.isfinite(samples), hum=hum), last=True)
    spectra = sketch.plot()
    assert max(spectra.clean[1]) < 0.01 and max(spectra.raw[1]) == pytest.approx(1, rel=0.02)
