"""One signal, saved in the ways that loggers, phones and spreadsheets do."""

import re

import numpy as np
import pytest

from drivers.files import open_recording
from drivers.source import SourceError
from tests.rigs.recordings import G, assert_samples, noise, read_whole

SIGNAL = noise(300)
ROWS = "".join(f"{at / 500:.3f},{x:.4f},{y:.4f}\n" for at, (x, y) in enumerate(SIGNAL))
HEADING = "Time (s),X (m/s²),Y (m/s²)\n"
PLAIN = HEADING + ROWS
BARE = "".join(f"{x:.4f},{y:.4f}\n" for x, y in SIGNAL)


@pytest.fixture
def save(tmp_path):
    def save(text):
        (tmp_path / "a.txt").write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / "a.txt"

    return save


def each_line(text, change):
    return "".join(change(at, line) + "\n" for at, line in enumerate(text.splitlines()))


def quoted(line):
    return ",".join('"' + cell.replace(".", ",") + '"' for cell in line.split(","))


SPELLINGS = {
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850", "cp949")},
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "double spaced": PLAIN.replace("\n", "\r\r\n"),
    "no last line end": PLAIN.rstrip(),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "blanks": PLAIN.replace(",", "   "),
    "single blanks": PLAIN.replace(",", " "),
    "decimal comma": PLAIN.replace(",", ";").replace(".", ","),
    "decimal comma and blanks": PLAIN.replace(",", "  ").replace(".", ","),
    "quoted decimal comma": each_line(PLAIN, lambda _, line: quoted(line)),
    "typographic minus": PLAIN.replace("-", "−"),
    "minus in brackets": re.sub(r"-([\d.]+)", r"(\1)", PLAIN),
    "trailing separator": PLAIN.replace("\n", ",\n"),
    "titles": "sep=,\nPump 3, drive end\nSerial,4711,\n2024\n\n" + PLAIN,
    "comments": "# by logger 2, v1.0, beta\n" + PLAIN.replace("\n0.100,", "\n# paused, 1, 2\n0.100,") + "# end\n",
    "heading in a comment": "# " + PLAIN,
    "labelled heading": ";Title, X2\n;Headers, " + PLAIN + "; 21 stopped\n",
    "units row": "Time,X,Y\ns,m/s^2,m/s2\n" + ROWS,
    "bracketed units row": "Time,X,Y\n[s],[m/s/s],[m s-2]\n,Smp,Smp\n" + ROWS,
    "unit above": "Unit: m/s2\nTime,X,Y\n" + ROWS,
    "units in words": "Time in s,X in m/s²,Y / m/s²\n" + ROWS,
    "rule below the heading": HEADING + "----,----,----\n" + ROWS,
    "empty rows": PLAIN.replace("\n0.100,", "\n,,\n\n0.100,") + ",,\n" * 9,
    "index": each_line(PLAIN, lambda at, line: f"{at - 1 if at else ''},{line}"),
    "row number": each_line(PLAIN, lambda at, line: f"{at + 700 if at else 'No.'},{line}"),
    "a mark before the first row": each_line(PLAIN, lambda at, line: ["Event,", "start,", ","][min(at, 2)] + line),
    "time last": each_line(PLAIN, lambda _, line: ",".join(np.roll(line.split(","), -1))),
    "side columns": each_line(PLAIN, lambda at, line: line + (f",21.{at % 3},ok" if at else ",Temp (°C),State")),
    "side columns in some rows": each_line(PLAIN, lambda at, line: line + (",9,8" * (at % 10 == 1) if at else ",P,T")),
    "cells beyond the heading": each_line(PLAIN, lambda at, line: line + ",,48.1,11.5" * (at % 50 == 1)),
    "rows about each channel": "Time,X,Y\ns,m/s²,m/s²\n" + "note,fg = 2 Hz,fg = 2 Hz\n" * 6 + ROWS,
    "unit in each row": "Time,X,Y,Unit\n" + ROWS.replace("\n", ",m/s2\n"),
    "a line of JSON above": '{"serial": 7}\n' + PLAIN,
    "a label that changes": each_line(
        PLAIN, lambda at, line: line + ("," + ["idle", "run"][at // 40 % 2] if at else ",mode")
    ),
    "time since the row before": "dt_ms,X (m/s²),Y (m/s²)\n" + re.sub(r"(?m)^[^,]+", "2", ROWS.rstrip()) + "\n",
    "repeated heading": PLAIN.replace("\n0.100,", f"\n{HEADING}0.100,"),
    "footer": PLAIN + "Mean,0.01,0.02\n",
    "padded with NUL": PLAIN + "\0" * 4000,
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same(save, spelling):
    recording, samples = read_whole(save(SPELLINGS[spelling]))
    assert (recording.rate_hz, recording.channels, recording.unit) == (500, ["X", "Y"], "g")
    assert_samples(samples, SIGNAL / G)


@pytest.mark.parametrize("heading", ["", "0,1\n", "DE_time,FE_time\n", "rate is unknown\n"])
def test_without_time_the_rate_is_asked_for(save, heading):
    with pytest.raises(SourceError, match=r"does not say its sample rate.*--rate"):
        open_recording(save(heading + BARE))
    assert_samples(read_whole(save(heading + BARE), rate_hz=800)[1], SIGNAL)


@pytest.mark.parametrize(
    "line", ["Sample rate: 1.6 kHz", "# fs=1600", "Sampling Frequency (Hz),1600", "dt,0.000625", "Rate: 1,600 Hz"]
)
def test_a_rate_above_the_table(save, line):
    recording, samples = read_whole(save(f"{line}\n{BARE}"))
    assert (recording.rate_hz, recording.channels) == (1600, ["ch1", "ch2"])
    assert_samples(samples, SIGNAL)


@pytest.mark.parametrize("footer", ["Rate 1344, overflows 0", "# sample rate: 1344 Hz", "Total,99\n# fs=1344"])
def test_a_rate_below_the_table(save, footer):
    recording, samples = read_whole(save(f"x,y\n{BARE}{footer}\n"))
    assert recording.rate_hz == 1344
    assert_samples(samples, SIGNAL)


def test_numbered_columns_are_refused_only_where_they_are_one_signal(save):
    def table(rows):
        return save(
            "t,s1,s2,s3,s4\n" + "".join(f"{at / 100},{a},{b},{c},{d}\n" for at, (a, b, c, d) in enumerate(rows))
        )

    tone = np.sin(0.7 * np.arange(2000)) + 0.3 * noise(2000, 1)[:, 0]
    assert len(open_recording(table(tone[:500, None] + 0.3 * noise(500, 4, seed=1))).channels) == 4
    with pytest.raises(SourceError, match="4 successive samples"):
        open_recording(table(tone.reshape(-1, 4)))


@pytest.mark.parametrize("heading", ["", "Beschleunigung\n"])
def test_one_column_with_decimal_commas_is_not_two(save, heading):
    text = heading + "".join(f"{x:.4f}\n".replace(".", ",") for x in SIGNAL[:, 0])
    assert_samples(read_whole(save(text), rate_hz=100)[1], SIGNAL[:, :1])


@pytest.mark.parametrize("offset", [(0, 0), (512, 512), (5, 20)])
def test_two_columns_of_counts_are_not_one(save, offset):
    counts = (SIGNAL * 2).round() + offset
    text = "".join(f"{int(x)},{int(y)}\n" for x, y in counts)
    assert_samples(read_whole(save(text), rate_hz=100)[1], counts)


def test_only_a_heading_tells_one_number_from_two(save):
    text = "9,812\n9,790\n9,835\n" * 20
    assert read_whole(save("z\n" + text), rate_hz=100)[1][0] == pytest.approx([9.812])
    assert read_whole(save("x,z\n" + text), rate_hz=100)[1][0] == pytest.approx([9, 812])
    with pytest.raises(SourceError, match="may be one number or two"):
        open_recording(save(text), rate_hz=100)


def test_thousands_separators(save):
    counts = (SIGNAL * 1000).round()
    assert_samples(read_whole(save("".join(f"{x:,.0f}\t{y:,.0f}\n" for x, y in counts)), rate_hz=100)[1], counts)


def test_each_column_keeps_its_own_unit(save):
    recording, samples = read_whole(save("t,a_mg,Force [N]\n" + ROWS), unit="g", channels=["1", "2"])
    assert (recording.units, recording.unit) == (["g", None], None)
    assert_samples(samples, SIGNAL * [1e-3, 1])


def test_empty_and_garbled_cells_are_gaps_and_the_line_is_named(save, caplog):
    cells, wanted = [line.split(",") for line in PLAIN.splitlines()], SIGNAL / G
    for row, column, cell in [(0, 1, ""), (1, 0, "0.1x"), (50, 0, "NaN"), (60, 1, "#DIV/0!"), (70, 0, "oops")]:
        cells[row + 1][column + 1], wanted[row, column] = cell, np.nan
    cells[81][0] = ""  # a row without its time keeps its values
    cells[91] += ["0.5"]
    wanted[90] = np.nan
    assert_samples(read_whole(save("".join(",".join(row) + "\n" for row in cells)))[1], wanted)
    assert "line 3: a cell that is no number is read as a gap ('0.1x')" in caplog.text
    assert "line 92: a row that does not have 3 cells" in caplog.text


def test_without_time_a_long_run_of_empty_rows_is_a_gap(save):
    lines, wanted = BARE.splitlines(), SIGNAL.copy()
    lines[100:140], wanted[100:140] = [","] * 40, np.nan
    lines.insert(20, "")
    assert_samples(read_whole(save("\n".join(lines) + "\n" * 9), rate_hz=100)[1], wanted)


@pytest.mark.parametrize("cut", [3, 5, 14])
def test_a_row_that_is_cut_short_is_left_out(save, caplog, cut):
    text = "".join(f"{at / 500:.3f},{x:.4e},{y:.4e}\n" for at, (x, y) in enumerate(SIGNAL / 100))
    assert_samples(read_whole(save(text[:-cut]))[1], SIGNAL[:-1] / 100)
    assert "truncated" in caplog.text


def test_a_long_table_comes_in_pieces(save):
    signal = noise(60_000)
    kept = np.setdiff1d(np.arange(len(signal)), np.r_[20_000:20_007, 45_000:49_000])
    recording = open_recording(save("".join(f"{at / 25600:.6f},{signal[at, 0]},{signal[at, 1]}\n" for at in kept)))
    blocks = list(recording.blocks())
    assert recording.rate_hz == 25600
    assert [block.lost for block in blocks if block.lost] == [7, 4000]
    assert max(len(block.samples) for block in blocks) < 30_000
    assert_samples(np.concatenate([block.samples for block in blocks]), signal[kept])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADING, "no column of plain numbers"),
        ("Frequency (Hz),X,Y\n" + ROWS, "spectrum"),
        (HEADING + "".join(reversed(ROWS.splitlines(True))), "runs backwards"),
        (ROWS.replace(".", ","), "commas both separate"),
        (",".join(["0.5", "0.25"] * 500), "transpose"),
        (",".join(f"x[{at}]" for at in range(8)) + "\n" + "1,2,3,4,5,6,7,8\n" * 30, "8 successive samples in x"),
        ("t,v1,v2,v3,v4\n" + "".join(f"{at / 125},1,{at % 3},3,4\n" for at in range(30)), "4 successive samples in v"),
    ],
    ids=lambda value: value[:20],
)
def test_what_would_be_misread_is_refused(save, text, cause):
    with pytest.raises(SourceError, match=cause):
        open_recording(save(text), rate_hz=500)


@pytest.mark.parametrize("width", [4, 8, 10])
@pytest.mark.parametrize(
    ("title", "signal"),
    [
        ("", np.sin(np.arange(4000) / 200) + noise(4000, 1)[:, 0] / 300),
        ("", np.sin(np.arange(4000)) + noise(4000, 1)[:, 0] / 3),
        ("Duration (s): 40\n", noise(4000, 1)),
        ("NPTS= 4000\n", noise(4000, 1)),
    ],
    ids=["smooth", "a tone", "a duration", "a count"],
)
def test_one_signal_that_is_wrapped_into_rows_is_refused_unless_its_columns_are_picked(save, title, signal, width):
    path = save(title + "".join(" ".join(f"{value:9.4f}" for value in row) + "\n" for row in signal.reshape(-1, width)))
    with pytest.raises(SourceError, match=f"{width} successive samples.*--channels"):
        open_recording(path, rate_hz=100)
    assert open_recording(path, rate_hz=100, channels=["1", "2"]).channels == ["ch1", "ch2"]


@pytest.mark.parametrize(("heading", "axes"), [("a,b,c,d\n", 1), ("", 3)])
def test_so_are_columns_with_other_names_and_wrapped_rows_of_three_axes(save, heading, axes):
    signal = np.sin(np.arange(2000) / 5)[:, None] * [1, 2, 3][:axes] + noise(2000, axes) / 9
    text = heading + "".join(",".join(map(str, row)) + "\n" for row in signal.reshape(-1, 4 * axes))
    with pytest.raises(SourceError, match="successive samples"):
        open_recording(save(text), rate_hz=100)


@pytest.mark.parametrize("shared", [0, 1, 30])
def test_channels_that_share_a_signal_are_not_one_wrapped_signal(save, shared):
    rows = noise(500, 8) + shared * np.sin(np.arange(500) / 9)[:, None]
    path = save("Samples: 500\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    assert len(open_recording(path, rate_hz=100).channels) == 8


@pytest.mark.parametrize(
    ("above", "name"),
    [
        ("rec.txt   1 channel (mono)\nSample Rate: 500 Hz.\nLength: 300 samples\n\n", "ch1"),
        ("Export\nfs=500\n", "ch1"),
        ("fs=500\nRecorded on the pump by the night shift\n", "ch1"),
        ("Export\nfs=500\nDrive end\n", "Drive end"),
        ("z (g)\nfs=500\n", "z"),
    ],
)
def test_a_title_is_no_name_of_a_lone_column(save, above, name):
    assert open_recording(save(above + "".join(f"{x}\n" for x, _ in SIGNAL))).channels == [name]


@pytest.mark.parametrize(("name", "encoding"), [("加速度", "gbk"), ("振動センサ", "cp932"), ("Ускорение", "cp1251")])
def test_a_name_in_another_code_page_is_a_warning(save, name, encoding):
    text = f"t,{name},y\n{ROWS}"
    assert "save it as UTF-8" in open_recording(save(text.encode(encoding))).warnings[0]
    assert not open_recording(save(text)).warnings + open_recording(save(PLAIN.encode("cp1252"))).warnings


def test_a_channels_name_is_one_line_of_text(save):
    assert open_recording(save(f"t,a\uffff\x85b,c\U0010fffe\n{ROWS}")).channels == ["a b", "c"]


@pytest.mark.parametrize("level", [40, -40])
def test_counts_without_their_sign_are_mended_also_where_they_first_wrap_late(save, caplog, level):
    counts = (noise(200_000, 1) * np.where(np.arange(200_000) < 190_000, 4, 30)[:, None] + level).round()
    _, samples = read_whole(save("".join(f"{count % 16_384:.0f}\n" for count in counts[:, 0])), rate_hz=1000)
    assert_samples(np.diff(samples[:, 0]), np.diff(counts[:, 0]))
    assert "ch1 jumps between 0 and 16384" in caplog.text
