import gzip

import numpy as np
import pytest

from drivers.files.readings import read_readings
from drivers.source import SourceError


def test_numbers_text_and_time(tmp_path):
    rows = [f"{at};25.03.2024;12:00:{at:02};{'läuft' if at else ''};{at},5;{at}" for at in range(30)]
    rows[3] = "3;25.03.2024;12:00:03;läuft;n/a;3"
    (tmp_path / "a.csv").write_text("\n".join(["Shift 2", ";Date;Time;State;Load (%);km", *rows, ""]), "cp1252")
    table = read_readings(tmp_path / "a.csv")
    assert (table.rows, list(table.numbers), list(table.texts)) == (30, ["Load (%)", "km"], ["State"])
    np.testing.assert_array_equal(table.numbers["Load (%)"][:4], [0.5, 1.5, 2.5, np.nan])
    assert table.texts["State"][:2] == ["", "läuft"]
    np.testing.assert_array_equal(table.times, 1711368000 + np.arange(30))


def test_cells_with_colons_are_no_labels(tmp_path):
    rows = [f"FIC:10{at % 3},2025-03-14T09:{at:02}:00,{at % 5}.5" for at in range(60)]
    (tmp_path / "a.csv").write_text("\n".join(["tag,time,load", *rows]))
    table = read_readings(tmp_path / "a.csv")
    assert (list(table.texts), list(table.numbers), table.times[1] - table.times[0]) == (["tag"], ["load"], 60)


def test_a_text_may_span_lines_and_has_one_spelling_of_its_accents(tmp_path):
    rows = [f"{at}.5,cre\u0300me,2.5" for at in range(30)]
    rows[9], rows[11] = '9.5,"two\nlines",2.5', '11.5,3" pipe,2.5'
    (tmp_path / "a.csv").write_text("\n".join(["load,product,level", *rows]), "utf-8")
    table = read_readings(tmp_path / "a.csv")
    np.testing.assert_array_equal(table.numbers["load"], np.arange(30) + 0.5)
    assert table.texts["product"][8:12] == ["cr\xe8me", "two lines", "cr\xe8me", '3" pipe']


def test_rows_count_from_the_heading_on_and_gears_are_names(tmp_path):
    rows = ["08:00,1,offline,offline", "08:01,1", *(f"08:{at:02},{'12R'[at % 3]},{at}.5,2.5" for at in range(2, 40))]
    (tmp_path / "a.csv").write_text("\n".join(["time,gear,oil,water", *rows]))
    table = read_readings(tmp_path / "a.csv")
    np.testing.assert_array_equal(table.numbers["oil"][:3], [np.nan, np.nan, 2.5])
    assert table.texts["gear"][:4] == ["1", "1", "R", "1"]


@pytest.mark.parametrize(
    ("first", "ending"),
    [("08:{:02}", "Total,,9999\nMean,,20"), ("08:{:02}", ",,9999"), ("{}", "Sum,,9999"), ("{}", ",Grand Total,9999")],
)
def test_rows_of_totals_are_skipped(tmp_path, caplog, first, ending):
    rows = [f"{first.format(at)},{['min', 'max'][at // 20]},{at % 7}.5" for at in range(40)]
    (tmp_path / "a.csv").write_text("\n".join(["time,mode,load", *rows, ending]))
    table = read_readings(tmp_path / "a.csv")
    assert (table.rows, table.numbers["load"].max()) == (40, 6.5)
    assert "row of totals" in caplog.text


@pytest.mark.parametrize(("encoding", "warns"), [("cp1251", True), ("utf-8", False), ("utf-16", False)])
def test_a_guessed_encoding_is_a_warning(tmp_path, caplog, encoding, warns):
    (tmp_path / "a.gz").write_bytes(gzip.compress(("load,product\n" + "1.5,молоко\n" * 30).encode(encoding)))
    assert (read_readings(tmp_path / "a.gz").texts["product"][0] == "молоко") != warns
    assert ("encoding is guessed" in caplog.text) == warns


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1.5,2\n3.5,4\n", "names its columns"),
        ("a,a\n1.5,2\n3.5,4\n", "two of its columns are headed 'a'"),
        ("a,b\n" + "1.5,2\n" * 9 + "1,5,2\n" + "1.5,2\n", "line 11 has 3 cells"),
        ("a,b\n" + "1.5,x\n" * 9 + '1.5,"x\n' + "1.5,x\n" * 9, "quotes that open in line 11"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(SourceError, match=cause):
        read_readings(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("heading", "first", "step", "dated"),
    [
        ("time", 46_095.25, 10 / 86_400, True),
        ("timestamp", 1_773_468_000, 10, True),
        ("time_ms", 1_773_468_000_000, 10_000, True),
        ("time", 46_095, 10, False),
    ],
)
def test_a_time_in_numbers_gives_the_dates_if_it_tells_them(tmp_path, heading, first, step, dated):
    (tmp_path / "a.csv").write_text(
        f"{heading},load\n" + "".join(f"{first + at * step},{at % 7}\n" for at in range(30))
    )
    table = read_readings(tmp_path / "a.csv")
    assert list(table.numbers) == ["load"]
    assert table.times.tolist() == list(range(1_773_468_000, 1_773_468_300, 10)) if dated else table.times is None
