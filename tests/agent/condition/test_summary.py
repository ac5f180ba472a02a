import json
import math
import tracemalloc

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from agent.detection.judged import Judged
from tests.rigs.condition import feed, monitor, sine, summarise

seeded = settings(derandomize=True, deadline=None, max_examples=40)
BEARING = [{"class": "group1-rigid", "rpm": 1500, "bearing": {"balls": 9, "ball_mm": 8, "pitch_mm": 39}}]


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def numbers(value):
    if isinstance(value, dict):
        return numbers(list(value.values()))
    if isinstance(value, list | tuple):
        return [number for item in value for number in numbers(item)]
    return [value] if isinstance(value, float) else []


@seeded
@given(offset=st.sampled_from([0, 1, -2048, 1e6]), share_cut=st.floats(0, 0.9), seed=st.integers(0, 99))
def test_levels_are_those_of_the_kept_samples_on_any_offset(offset, share_cut, seed):
    samples = (offset + noise(23_000, seed) ** 3 + np.linspace(0, 9, 23_000)).astype(np.float32)
    keep = np.arange(23_000) % 7000 >= 7000 * share_cut
    summary = summarise(samples, 2000, keep)
    assert summary.quality == keep.mean()
    for levels, part in ((summary.clean, samples[keep].astype(float)), (summary.raw, samples.astype(float))):
        peak = np.abs(part - part.mean()).max()
        expected = part.std(), peak, peak / part.std(), stats.kurtosis(part, fisher=False)
        assert (levels.rms, levels.peak, levels.crest, levels.kurtosis) == pytest.approx(expected, rel=1e-5)


@seeded
@given(piece=st.integers(40, 9000))
def test_intervals_are_exact_and_do_not_depend_on_the_pieces(piece):
    samples, keep = noise(10_000), np.arange(10_000) % 3700 > 90

    def run(piece):
        stream = monitor(1000, summary={"interval_s": 4.321})
        return feed(stream, samples, keep, piece=piece) + stream.finish() + stream.finish()

    summaries = run(piece)
    assert [(s.start_sample, s.end_sample) for s in summaries] == [(0, 4321), (4321, 8642), (8642, 10_000)]
    assert numbers(msgspec.to_builtins(summaries)) == pytest.approx(numbers(msgspec.to_builtins(run(10_000))))


def test_nothing_of_one_interval_reaches_the_next():
    stream = monitor(4000, summary={"interval_s": 2})
    loud, quiet = feed(stream, sine(40, 4000, 4) * np.repeat([1000, 1], 8000))
    assert loud.clean.velocity_rms_mm_s == pytest.approx(1000 * quiet.clean.velocity_rms_mm_s, rel=1e-4)


def test_what_is_cut_has_no_say_in_the_clean_levels():
    samples, keep = noise(40_000), np.arange(40_000) % 9000 > 400
    calm, wild = summarise(samples, 4000, keep), summarise(np.where(keep, samples, 1e6), 4000, keep)
    assert wild.clean == calm.clean
    assert wild.raw.velocity_rms_mm_s > 1000 * calm.raw.velocity_rms_mm_s


def test_raw_is_what_clean_would_be_without_the_cuts():
    samples = noise(40_000)
    samples[21_000:22_000] *= 30
    samples[30_000:30_100] = np.nan
    raw = summarise(samples, 4000, np.abs(np.arange(40_000) - 21_500) > 500).raw
    assert msgspec.structs.astuple(raw) == pytest.approx(msgspec.structs.astuple(summarise(samples, 4000).clean)[:5])


def test_clean_is_null_when_nothing_was_kept():
    summary = summarise(noise(8000), 4000, np.zeros(8000, bool), machines=BEARING)
    assert summary.quality == 0
    assert set(json.loads(msgspec.json.encode(summary.clean)).values()) == {None}
    assert summary.raw.rms == pytest.approx(1, rel=0.05)


@pytest.mark.filterwarnings("error")
@settings(seeded, max_examples=150)
@given(
    pattern=st.lists(st.floats(width=32), min_size=1, max_size=6),
    stretch=st.sampled_from([1, 7, 400]),
    count=st.sampled_from([1, 2, 9, 100, 3000]),
    rate=st.sampled_from([50, 333.3, 1000, 8000]),
)
def test_every_figure_is_finite_whatever_the_samples(pattern, stretch, count, rate):
    samples = np.resize(np.repeat(np.array(pattern, np.float32), stretch), count)
    stream = monitor(rate, machines=BEARING, summary={"interval_s": 0.3}, degradation={"reference_points": 5})
    messages = feed(stream, samples, np.ones(count, bool)) + stream.finish()
    assert all(math.isfinite(number) for number in numbers(msgspec.to_builtins(messages)))
    assert msgspec.json.encode(messages)


@pytest.mark.parametrize("gain", [1e-30, 1e30])
def test_levels_scale_with_the_signal(gain):
    samples = sine(80, 8000, 2) + noise(16_000)
    plain, scaled = summarise(samples, 8000).clean, summarise(gain * samples, 8000).clean
    assert scaled.kurtosis == pytest.approx(plain.kurtosis)
    assert scaled.velocity_rms_mm_s / gain == pytest.approx(plain.velocity_rms_mm_s, rel=1e-4)
    assert scaled.envelope.rms / gain == pytest.approx(plain.envelope.rms, rel=1e-3)


def test_memory_does_not_grow_with_the_interval():
    stream, second = monitor(8000, summary={"interval_s": 3600}), noise(8000)
    tracemalloc.start()
    held = []
    for at in range(300):
        feed(stream, second, np.arange(8000) > at % 7 * 1200, start=at * 8000)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[30] < 4 * second.nbytes


def test_each_snapshot_has_one_summary_and_no_step_between_them():
    captures, tone = monitor(10_000), sine(100, 10_000, 0.1).astype(np.float32)
    for index, offset in enumerate([0, 50, -50]):
        halves = [Judged(index * 1000 + at, tone[at : at + 500] + offset, np.ones(500, bool)) for at in (0, 500)]
        (summary,) = captures.push_snapshot(halves)
        assert (summary.start_sample, summary.end_sample) == (index * 1000, index * 1000 + 1000)
        assert summary.clean.velocity_rms_mm_s == pytest.approx(11.04, rel=0.005)
    assert captures.push_snapshot([]) == captures.finish() == []


@pytest.mark.parametrize(("rate", "seconds"), [(100, 60), (4883, 5), (25_600, 2), (25_600, 0.1)])
def test_bands_that_adjoin_add_up_to_the_whole(rate, seconds):
    edges = [0, 17.3, 17.4, 40, 3000, 50_000]
    bands = [edges[i : i + 2] for i in range(5)]
    samples = noise(round(rate * seconds)) + (-1) ** np.arange(round(rate * seconds))
    clean = summarise(samples, rate, summary={"bands_hz": bands}).clean
    assert math.hypot(*(band.rms for band in clean.bands)) == pytest.approx(clean.rms, rel=0.02)
    assert clean.bands[-1].high_hz == rate / 2


@seeded
@given(low_hz=st.floats(15, 95), high_hz=st.floats(1010, 2990))
def test_tones_show_in_their_band_and_as_peaks(low_hz, high_hz):
    clean = summarise(1 + 0.5 * sine(low_hz, 8000, 3) + 2 * sine(high_hz, 8000, 3) + 0.01 * noise(24_000), 8000).clean
    assert [band.rms for band in clean.bands] == pytest.approx([0.354, 0, 0, 1.414, 0], abs=0.012)
    assert [peak.hz for peak in clean.peaks] == pytest.approx([high_hz, low_hz], abs=0.05)
    assert [peak.rms for peak in clean.peaks] == pytest.approx([1.414, 0.354], rel=0.01)


@pytest.mark.parametrize("seconds", [0.1, 1, 10])
def test_noise_has_no_peaks(seconds):
    clean = summarise(noise(round(12_000 * seconds)), 12_000).clean
    assert clean.peaks == clean.envelope.lines == []


@seeded
@given(at_s=st.floats(0.3, 9.5))
def test_a_burst_counts_the_same_wherever_it_falls(at_s):
    samples = np.zeros(40_000)
    samples[round(at_s * 4000) :][:800] = sine(500, 4000, 0.2) * np.hanning(800)
    clean = summarise(samples, 4000).clean
    assert clean.bands[2].rms == pytest.approx(clean.rms, rel=0.01 if 1 < at_s < 7.8 else 0.25)
