from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from drivers.files import open_recording
from drivers.source import SourceError
from tests.rigs.recordings import assert_samples, noise, read_whole

START = datetime(2024, 3, 25, 23, 59, 58, tzinfo=UTC)
EPOCH = START.timestamp()


def moment(pattern):
    return lambda t: (START + timedelta(seconds=t)).strftime(pattern)


def parts(*names):
    return lambda t: ",".join(str(getattr(START + timedelta(seconds=t), name)) for name in names)


# The heading, how a time is written, and whether that tells the date.
CLOCKS = {
    "seconds": ("", lambda t: f"{8 + t:.3f}", False),
    "named milliseconds": ("time_ms", lambda t: f"{t * 1e3:.0f}", False),
    "bare milliseconds": ("", lambda t: f"{7000 + t * 1e3:.0f}", False),
    "micros": ("micros", lambda t: f"{t * 1e6:.0f}", False),
    "nanoseconds since boot": ("timestamp", lambda t: f"{1.5e12 + t * 1e9:.0f}", False),
    "epoch seconds": ("ts", lambda t: f"{EPOCH + t:.3f}", True),
    "epoch milliseconds": ("", lambda t: f"{(EPOCH + t) * 1e3:.0f}", True),
    "epoch nanoseconds and seconds": ("time,seconds_elapsed", lambda t: f"{(EPOCH + t) * 1e9:.0f},{t:.3f}", True),
    "spreadsheet days": ("Date", lambda t: f"{25569 + (EPOCH + t) / 86400:.11f}", True),
    "MATLAB days": ("", lambda t: f"{719_529 + (EPOCH + t) / 86400:.11f}", True),
    "Windows ticks": ("Time", lambda t: f"{(int(EPOCH) + 11_644_473_600) * 10**7 + round(t * 1e7)}", True),
    ".NET ticks": ("", lambda t: f"{(int(EPOCH) + 62_135_596_800) * 10**7 + round(t * 1e7)}", True),
    "LabVIEW seconds": ("time", lambda t: f"{EPOCH + 2_082_844_800 + t:.3f}", True),
    "iso": ("when", moment("%Y-%m-%dT%H:%M:%S.%fZ"), True),
    "iso with an offset": ("", lambda t: moment("%Y-%m-%d %H:%M:%S.%f+02:00")(t + 7200), True),
    "german": ("Datum,Zeit", moment("%d.%m.%Y,%H:%M:%S.%f"), True),
    "american": ("Time", moment("%m/%d/%Y %I:%M:%S.%f %p"), True),
    "month names": ("Time", moment("%d-%b-%Y %H:%M:%S.%f"), True),
    "colon milliseconds": ("time", lambda t: moment("%H:%M:%S:%f")(t)[:-3], False),
    "HHMMSS": ("time", moment("%H%M%S.%f"), False),
    "HHMMSS at noon": ("", lambda t: moment("%H%M%S.%f")(t + 43_200), False),
    "whole seconds": ("time", moment("%Y/%m/%d %H:%M:%S"), True),
    "split": ("", parts("hour", "minute", "second", "microsecond"), False),
    "split and named": ("h,m,s,us", parts("hour", "minute", "second", "microsecond"), False),
    "split and padded": ("", moment("%H,%M,%S.%f"), False),
    "split with a date": (
        "Year,Month,Day,Hour,Minute,Second,Microsecond",
        parts("year", "month", "day", "hour", "minute", "second", "microsecond"),
        True,
    ),
    "seconds and nanoseconds": ("sec,nsec", lambda t: f"{int(EPOCH + t)},{t % 1 * 1e9:.0f}", True),
    "moment and milliseconds": ("Time,ms", lambda t: moment("%Y-%m-%d %H:%M:%S,%f")(t)[:-3], True),
}


def table(tmp_path, heading, stamps, signal):
    rows = (f"{stamp},{x},{y}\n" for stamp, (x, y) in zip(stamps, signal, strict=True))
    (tmp_path / "a.csv").write_text((f"{heading},x,y\n" if heading else "") + "".join(rows))
    return tmp_path / "a.csv"


@pytest.mark.parametrize("clock", CLOCKS)
def test_time_gives_the_rate_and_the_gap_and_is_no_channel(tmp_path, clock):
    heading, spell, dated = CLOCKS[clock]
    signal, kept = noise(2400), np.r_[:1000, 1600:2400]
    recording, samples = read_whole(table(tmp_path, heading, [spell(at / 200) for at in kept], signal[kept]))
    assert recording.rate_hz == pytest.approx(200, rel=1e-5)
    assert recording.start_time == (pytest.approx(EPOCH, abs=1e-3) if dated else None)
    signal[1000:1600] = np.nan
    assert_samples(samples, signal)


@pytest.mark.parametrize(("spell", "lost_from"), [(moment("%H%M%S.%f"), 5000), (lambda t: f"{12_000 + t:.2f}", 5800)])
def test_a_gap_across_a_minute_has_its_length_in_hhmmss_and_in_plain_seconds(tmp_path, spell, lost_from):
    signal, kept = noise(15_000), np.r_[:lost_from, 13_000:15_000]
    stamps = [spell(at / 100) for at in kept]
    _, samples = read_whole(table(tmp_path, "time", stamps, signal[kept]))
    np.testing.assert_array_equal(np.flatnonzero(np.isfinite(samples[:, 0])), kept)


@pytest.mark.parametrize("cells", ["overload,overload", ""])
def test_first_rows_without_values_are_a_gap_and_no_headings(tmp_path, cells):
    signal = noise(400)
    rows = [f"{at / 200},{cells if at < 3 else f'{x},{y}'}\n" for at, (x, y) in enumerate(signal)]
    (tmp_path / "a.csv").write_text("".join(["time,x (g),y (g)\n", *rows]))
    recording, samples = read_whole(tmp_path / "a.csv")
    assert (list(recording.channels), recording.unit) == (["x", "y"], "g")
    signal[:3] = np.nan
    assert_samples(samples, signal)


def stamps_of(kind, rows, rng):
    return {
        "exact": rows,
        "rounded to a third": np.round(rows / 0.37) * 0.37,
        "rounded to under a period": np.round(rows / 0.8) * 0.8,
        "rounded to several periods": np.floor(rows / 15.6) * 15.6,
        "jittery": rows + rng.uniform(-0.4, 0.4, len(rows)),
        "gaussian jitter": rows + rng.normal(0, 0.25, len(rows)),
        "out of order": rows + rng.normal(0, 1, len(rows)),
        "now and then late": np.maximum.accumulate(rows + 6 * (rng.random(len(rows)) < 0.01)),
        "in bunches": (rows // 32 * 32 + rng.uniform(0, 3, rows[-1] // 32 + 1)[rows // 32]) + rows % 32 * 0.01,
    }[kind]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "kind",
    [
        "exact",
        "rounded to a third",
        "rounded to under a period",
        "rounded to several periods",
        "jittery",
        "gaussian jitter",
        "out of order",
        "now and then late",
        "in bunches",
    ],
)
def test_a_poor_clock_makes_no_gap_and_hides_none(tmp_path, kind, seed):
    rows = np.r_[:1600, 1920:4000]
    stamps = [f"{stamp / 1000:.7f}" for stamp in stamps_of(kind, rows, np.random.default_rng(seed))]
    recording = open_recording(table(tmp_path, "time", stamps, noise(len(rows))))
    first, second = recording.blocks()
    assert recording.rate_hz == pytest.approx(1000, rel=1e-3)
    assert (len(first.samples), second.lost) == (1600, pytest.approx(320, abs=2))


@pytest.mark.parametrize("rate", [333, 416, 640, 800, 833, 952, 985, 1000, 1100, 1600, 3200, 25_600])
def test_time_in_whole_milliseconds(tmp_path, rate):
    rows = np.r_[:2000, 2500:5000]
    recording = open_recording(table(tmp_path, "millis", rows * 1000 // rate, noise(len(rows))))
    assert recording.rate_hz == pytest.approx(rate, rel=1e-3)
    assert [block.lost for block in recording.blocks()] == [0, pytest.approx(500, abs=1)]


@pytest.mark.parametrize("share", [0.002, 0.05, 0.25])
def test_single_lost_samples_do_not_lower_the_rate(tmp_path, share):
    signal = noise(3000)
    lost = np.r_[False, np.random.default_rng(1).random(len(signal) - 2) < share, False]
    recording, samples = read_whole(table(tmp_path, "t", np.flatnonzero(~lost) / 640, signal[~lost]))
    signal[lost] = np.nan
    assert recording.rate_hz == 640
    assert_samples(samples, signal)


def test_time_that_loses_decimals_as_it_grows_makes_no_gap(tmp_path):
    stamps = [f"{at / 1280:.4g}" for at in range(60_000)]
    blocks = list(open_recording(table(tmp_path, "t", stamps, noise(len(stamps)))).blocks())
    assert blocks[0].rate_hz == pytest.approx(1280, rel=1e-3)
    assert not any(block.lost for block in blocks)


UNEVEN = {
    "fetched each second": lambda rows: rows // 1000 + rows % 1000 * 5e-5,
    "fetched in jittery bunches": lambda rows: rows // 250 / 4 + rows % 250 * 4e-5 + rows * 7 % 5 * 6e-6,
    "steps in turn": lambda rows: rows // 6 * 0.006 + np.array([0, 8, 16, 40, 48, 56])[rows % 6] * 1e-4,
    "a pause every third row": lambda rows: rows // 3 * 0.003 + rows % 3 * 6e-4,
    "jitter and a slow oscillator": lambda rows: (rows + rows * 7 % 5 * 0.15) * 1.03e-3,
}


@pytest.mark.parametrize("heading", ["time (s)", "time"])
@pytest.mark.parametrize("kind", UNEVEN)
def test_a_given_rate_overrules_one_that_is_fitted_to_uneven_stamps(tmp_path, caplog, kind, heading):
    rows = np.r_[:6000, 9000:12_000]
    recording = open_recording(table(tmp_path, heading, UNEVEN[kind](rows).round(7), noise(len(rows))), rate_hz=1000)
    assert (recording.rate_hz, recording.warnings) == (1000, [])
    assert [block.lost for block in recording.blocks()] == [0, pytest.approx(3000, rel=0.02)]
    assert not caplog.text


@pytest.mark.parametrize("kind", ["fetched in jittery bunches", "steps in turn"])
def test_uneven_stamps_alone_give_the_rate_or_name_it(tmp_path, kind):
    recording = open_recording(table(tmp_path, "time (s)", UNEVEN[kind](np.arange(6000)).round(7), noise(6000)))
    assert recording.rate_hz == pytest.approx(1000, rel=0.005) or "about 1000 Hz" in recording.warnings[0]


def test_even_stamps_overrule_a_given_rate(tmp_path):
    recording = open_recording(table(tmp_path, "t", np.r_[:99, 120:200, 230:300] / 960, noise(249)), rate_hz=1000)
    assert recording.rate_hz == 960 and "1000 Hz given is not used" in recording.warnings[0]


def test_a_date_that_reads_two_ways_is_a_warning(tmp_path):
    stamps = [f"04/03/2025 09:15:{at / 100:06.3f}" for at in range(300)]
    recording = open_recording(table(tmp_path, "time", stamps, noise(300)))
    assert recording.start_time is None and "04/03/2025 is not used" in recording.warnings[0]


def test_a_jump_in_the_index_is_a_gap(tmp_path):
    recording = open_recording(table(tmp_path, "sample", np.r_[:100, 130:200], noise(170)), rate_hz=100)
    assert [block.lost for block in recording.blocks()] == [0, 30]


@pytest.mark.parametrize(("step", "rate"), [(0.1, 10_000), (1, 1000), (100, 10_000), (50, 3200)])
def test_time_that_could_be_in_either_unit_asks_for_the_rate(tmp_path, step, rate):
    path = table(tmp_path, "time", (np.arange(200) * step).round(3), noise(200))
    with pytest.raises(SourceError, match=r"names no unit.*--rate"):
        open_recording(path)
    assert open_recording(path, rate_hz=rate).rate_hz == rate


def test_a_guessed_unit_is_a_warning(tmp_path):
    recording = open_recording(table(tmp_path, "time", np.arange(200) * 0.5, noise(200)))
    assert recording.rate_hz == 2000
    assert "taken as milliseconds" in recording.warnings[0]


@pytest.mark.parametrize(
    ("later", "lost", "warning"),
    [
        (np.arange(2000) / 100, 0, "goes back"),
        (1.7e9 + np.arange(2000) / 100, 360_000, "counted as a gap of 3600 s"),
        (120 + np.arange(2000) / 100 / 4, 0, "not steady"),
    ],
)
def test_a_clock_that_is_set_or_changes_pace_is_a_warning(tmp_path, caplog, later, lost, warning):
    stamps = np.r_[np.arange(12_000) / 100, later].round(4)
    blocks = list(open_recording(table(tmp_path, "time", stamps, noise(len(stamps)))).blocks())
    assert sum(len(block.samples) for block in blocks) == len(stamps)
    assert sum(block.lost for block in blocks) == lost
    assert warning in caplog.text


@pytest.mark.parametrize("every", [4, 10, 32, 90])
@pytest.mark.parametrize(
    ("heading", "step", "rate", "given"),
    [
        ("time (s)", 0.0005, 2000, None),
        ("t_us", 625, 1600, None),
        ("ms", 2, 500, None),
        ("ms", 1, 1000, 1000),
        ("sample", 1, 500, 500),
    ],
)
def test_regular_losses_under_exact_stamps_are_gaps(tmp_path, every, heading, step, rate, given):
    signal, kept = noise(3000), np.arange(3000) % every != 2
    recording, samples = read_whole(
        table(tmp_path, heading, (np.flatnonzero(kept) * step).round(6), signal[kept]), rate_hz=given
    )
    signal[~kept] = np.nan
    assert recording.rate_hz == rate and not (given and recording.warnings)
    assert_samples(samples, signal)


@pytest.mark.parametrize(("rate", "given", "warns"), [(970, None, True), (970, 970, False), (800, None, False)])
def test_double_steps_in_milliseconds_are_rounding_and_a_warning_where_in_doubt(tmp_path, rate, given, warns):
    recording = open_recording(table(tmp_path, "ms", np.arange(3000) * 1000 // rate, noise(3000)), rate_hz=given)
    assert recording.rate_hz == pytest.approx(rate, rel=1e-3) and len(list(recording.blocks())) == 1
    assert ["samples are lost at 1000 Hz" in warning for warning in recording.warnings] == [True] * warns
