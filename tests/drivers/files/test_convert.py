"""Archives, workbooks, JSON and serial text, which all end in the table reader."""

import bz2
import gzip
import io
import json
import lzma
import re
import tempfile
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
import soundfile

from drivers.files import open_recording
from drivers.files.convert import scratch
from drivers.files.folder import Folder
from drivers.source import SourceError
from tests.rigs.recordings import G, assert_samples, noise, read_whole

SIGNAL = noise(320, 3)
ROWS = [(at / 500, *row) for at, row in enumerate(SIGNAL.tolist())]
AXES = dict(zip("xyz", SIGNAL.T.tolist(), strict=True))
TABLE = ("t,x,y,z\n" + "".join(",".join(map(str, row)) + "\n" for row in ROWS)).encode()


@pytest.fixture
def save(tmp_path):
    def save(content, name="a"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def wav():
    soundfile.write(content := io.BytesIO(), SIGNAL, 500, "FLOAT", format="WAV")
    return content.getvalue()


def lines(spell):
    return "".join(spell(*row) + "\n" for row in ROWS)


def json_lines(record):
    return lines(lambda *row: json.dumps(record(*row)))


def stamp(t):
    return f"09:05:{7 + t:06.3f}"


START = datetime(2025, 3, 14, 9, 5, 7)
SAVED = {
    "gzip": gzip.compress(TABLE),
    "bzip2": bz2.compress(TABLE),
    "xz": lzma.compress(TABLE),
    "gzipped WAV": gzip.compress(wav()),
    "zip": zipped({"run/Raw Data.csv": TABLE, "meta/device.csv": TABLE, "__MACOSX/._a": TABLE, "note.txt": "hello"}),
    "a phone's zip": zipped(
        {"Gyroscope.csv": TABLE * 2, "Accelerometer.csv": TABLE, "TotalAcceleration.csv": TABLE * 2}
    ),
    "xlsx": workbook(Notes=[["Pump", 3]], Data=[["Pump 3"], [], ["t", "x", "y", "z"], *ROWS]),
    "xlsx with date-times": workbook(a=[["When", *"xyz"], *([START + timedelta(seconds=t), *r] for t, *r in ROWS)]),
    "xlsx with a note far to the right": workbook(a=[[*"txyz", *[None] * 16_000, "note"], *ROWS]),
    "xlsx with text cells": workbook(a=[list("txyz"), *([str(v).replace(".", ",") for v in row] for row in ROWS)]),
    "JSON axes": json.dumps({"sampleRate": 500, "device": "fan 1", **AXES}, indent=2),
    "JSON below a comment": "// fan 1\n" + json.dumps({"fs": 500, **AXES}, indent=2),
    "JSON nested": json.dumps({"meta": {"fs": 500}, "accel": AXES, "gyro": AXES, "temp": [20.5] * 20}),
    "JSON time list": json.dumps({"time": [row[0] for row in ROWS], "data": AXES}),
    "JSON matrix": json.dumps({"rate_hz": 500, "samples": SIGNAL.tolist()}),
    "JSON matrix by channel": json.dumps({"dt": 0.002, "samples": SIGNAL.T.tolist()}),
    "JSON bare matrix": json.dumps(ROWS),
    "JSON columns": json.dumps({"columns": list("txyz"), "data": ROWS}),
    "JSON sensors": json.dumps(
        {
            "payload": {
                "interval_ms": 2,
                "sensors": [{"name": a, "units": "g"} for a in "xyz"],
                "values": SIGNAL.tolist(),
            }
        }
    ),
    "JSON channels": json.dumps({"fs": 500, "channels": [{"name": a, "unit": "g", "values": AXES[a]} for a in "xyz"]}),
    "JSON records": json.dumps([dict(zip("txyz", row, strict=True)) for row in ROWS], indent=1),
    "JSON by index": json.dumps(
        {key: dict(enumerate(values)) for key, values in zip("txyz", zip(*ROWS, strict=True), strict=True)}
    ),
    "JSON by date": json.dumps({a: {1_700_000_000_000 + 2 * at: v for at, v in enumerate(AXES[a])} for a in "xyz"}),
    "JSON rows by date": json.dumps(
        {
            (START + timedelta(seconds=t)).isoformat("T", "milliseconds"): dict(zip("xyz", row, strict=True))
            for t, *row in ROWS
        }
    ),
    "JSON lines": json_lines(
        lambda t, x, y, z: {"ts": t, "id": "fan-1", "acc": {"x": x, "y": y, "z": z}, "gyro": [1, 2, x]}
    ),
    "JSON lines of lists": json_lines(lambda *row: row),
    "JSON lines below settings": '{"rate": 500}\n' + json_lines(lambda t, *axes: {"a": axes}),
    "JSON lines of blocks": "".join(
        json.dumps({"seq": at, "rate": 500, **{a: AXES[a][at : at + 32] for a in "xyz"}}) + "\n"
        for at in range(0, 320, 32)
    ),
    "JSON lines in long form": lines(
        lambda t, *axes: "\n".join(json.dumps({"t": t, "axis": a, "v": v}) for a, v in zip("xyz", axes, strict=True))
    ),
    "gzipped JSON lines": gzip.compress(json_lines(lambda *row: dict(zip("txyz", row, strict=True))).encode()),
    "monitor": "09:05:06.000 -> rst:0x1 (POWERON)\n" + lines(lambda t, x, y, z: f"{stamp(t)} -> {x},{y},{z}"),
    "monitor with tabs": lines(lambda t, x, y, z: f"{stamp(t)} > {x}\t{y}\t{z}"),
    "monitor with names": "09:05:06.000 -> ax, ay, az, gx\n"
    + lines(lambda t, x, y, z: f"{stamp(t)} -> {x}, {y}, {z}, {x}"),
    "monitor with a prefix": lines(lambda t, x, y, z: f"[2025-03-14 {stamp(t)}] X,Y,Z= {x},{y},{z}"),
    "monitor with JSON": lines(lambda t, x, y, z: f"{stamp(t)} -> " + json.dumps({"x": x, "y": y, "z": z})),
    "plotter": "Sample rate: 500 Hz\n" + lines(lambda t, x, y, z: f"ax:{x},ay:{y},az:{z},gx:{y}"),
    "plotter with millis": lines(
        lambda t, x, y, z: f"millis={t * 1000:.0f} AcX = {x} | AcY = {y} | AcZ = {z} | Tmp = 21"
    ),
    "one value a line": lines(lambda t, x, y, z: f">t:{t}\n>x:{x}\n>y:{y}\n>z:{z}"),
    "one sensor a line": "rate 500\n"
    + lines(
        lambda t, x, y, z: (
            f"Acceleration X: {x}, Y: {y}, Z: {z} g\nRotation X: {z}, Y: {x}, Z: 0 rad/s\nTemp: 25.1 degC\n"
        )
    ),
    "tuples": "fs=500\n" + lines(lambda t, *axes: str(axes)),
    "two sensors in a line": "fs=500\n" + lines(lambda t, x, y, z: f"Accel (g): ({x},{y},{z}) Gyro: [{z}, 1, 2]"),
    "a/g": "fs=500\n" + lines(lambda t, x, y, z: f"a/g:\t{x}\t{y}\t{z}\t{z}\t1\t2"),
    "a stamp and a blank": lines(lambda t, x, y, z: f"{stamp(t)} {x},{y},{z}"),
    "JSON lines of two sensors": lines(
        lambda t, x, y, z: json.dumps({"t": t, "ax": x, "ay": y, "az": z}) + "\n" + json.dumps({"t": t, "gx": x})
    ),
    "a system log": lines(lambda t, x, y, z: f"[{12 + t:10.6f}] accel: {x} {y} {z}"),
    "labels and decimal commas": lines(lambda t, x, y, z: f"t={t}; x={x}; y={y}; z={z}".replace(".", ",")),
}


@pytest.mark.parametrize("kind", SAVED)
def test_every_way_to_save_it_gives_the_same(save, kind):
    recording, samples = read_whole(save(SAVED[kind]), unit="g")
    assert (recording.rate_hz, recording.unit) == (500, "g")
    assert_samples(samples, SIGNAL)


@pytest.mark.parametrize(
    "content",
    [
        lines(lambda t, x, y, z: f"X: {x}  Y: {y}  Z: {z}  m/s^2"),
        lines(lambda t, x, y, z: f"X={x}m/s2 Y={y}m/s2 Z={z}m/s2"),
        json.dumps({"units": "m/s²", **{axis.upper(): values for axis, values in AXES.items()}}),
    ],
    ids=lambda text: text[:20],
)
def test_names_and_units_are_kept(save, content):
    recording, samples = read_whole(save(content), rate_hz=500)
    assert recording.channels == ["X", "Y", "Z"]
    assert_samples(samples, SIGNAL / G)


@pytest.mark.parametrize(
    "whole",
    [
        gzip.compress(lines(lambda *row: "{:.3f},{:.4f},{:.4f},{:.4f}".format(*row)).encode()),
        lines(lambda *row: "t:{:.3f},x:{:.4f},y:{:.4f},z:{:.4f}".format(*row)),
        SAVED["JSON lines"],
    ],
    ids=["gzip", "serial text", "JSON lines"],
)
def test_a_truncated_file_gives_the_samples_that_are_whole(save, whole):
    for size in range(len(whole) // 2, len(whole) // 2 + 40, 4):
        samples = read_whole(save(whole[:size]))[1]
        assert len(samples) > 100
        assert_samples(samples, SIGNAL[: len(samples)])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped({"1.csv": TABLE, "2.csv": TABLE}), r"several recordings \(1.csv, 2.csv\)"),
        (zipped({}), "holds no recording"),
        (zipped({"content.xml": "<a/>"}), "save it as xlsx or CSV"),
        (workbook(Monday=ROWS, Tuesday=ROWS), "save the sheet that you need"),
        (gzip.compress(TABLE)[:-8] + bytes(8), "archive is damaged"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(TABLE)))), "within archives"),
        (gzip.compress(b"1,2\n" * 300_000), "unpacks to more than 1 MiB"),
        (zipped({"a.csv": b"1,2\n" * 300_000}), "unpacks to more than 1 MiB"),
        (SAVED["JSON axes"][:-99], "JSON is broken or truncated"),
        (json.dumps({"channels": 3, "samples": SIGNAL.ravel().tolist()}), "one list of samples for 3 channels"),
        (json.dumps(AXES, indent=1) * 2, "more than one JSON document"),
        (re.sub(r"-([\d.]+)", r"(\1)", SAVED["monitor"]), "its lines differ"),
        ('{"rms": 0.2}', "holds no list"),
        (json_lines(lambda t, x, y, z: {"samples": [x, y, z] * 3}), "9 successive samples"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_cannot_be_read_is_refused_with_the_cause(save, monkeypatch, content, cause):
    monkeypatch.setattr(scratch, "ALWAYS_ALLOWED_BYTES", 1 << 20)
    with pytest.raises(SourceError, match=cause):
        open_recording(save(content), rate_hz=500)


def test_temporary_files_go_with_the_recording_and_are_never_named(save, tmp_path, monkeypatch, caplog):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    recording, _ = read_whole(save(gzip.compress(TABLE + b"the end\n"), "a.csv.gz"))
    assert "a.csv.gz: line 322" in caplog.text and list(temporary.iterdir())
    del recording
    assert not list(temporary.iterdir())


def test_a_folders_copies_are_not_read_twice(save, tmp_path):
    for name, content in {
        "1.csv": TABLE,
        "1.xlsx": SAVED["xlsx"],
        "2.csv.gz": SAVED["gzip"],
        "all.zip": SAVED["zip"],
    }.items():
        save(content, name)
    assert [each.path.name for each in Folder(tmp_path, open_recording).recordings()] == ["1.csv", "2.csv.gz"]


def test_counts_with_a_stated_scale_are_not_taken_for_the_unit(save):
    recording = open_recording(save(json.dumps({"rate": 500, "unit": "g", "scale": 0.001, "x": [3, -8, 5] * 20})))
    assert recording.unit is None and "scale: 0.001" in recording.warnings[0]


def test_a_damaged_line_of_serial_text_is_a_gap(save):
    rows, wanted = SAVED["monitor with tabs"].splitlines(), SIGNAL.copy()
    rows[200], wanted[200] = rows[200].rpartition("\t")[0], np.nan
    recording, samples = read_whole(save("\n".join(rows) + "\n"))
    assert_samples(samples, wanted)
    assert "line 201" in recording.warnings[0]


def test_a_missing_value_in_json_is_a_gap(save):
    wanted = SIGNAL[:, :1].copy()
    wanted[50:60] = np.nan
    text = json.dumps([None if np.isnan(value) else value for value in wanted[:, 0]])
    assert_samples(read_whole(save(text), rate_hz=100)[1], wanted)


@pytest.mark.parametrize("rows", [SIGNAL.tolist(), [dict(zip("xyz", row, strict=True)) for row in SIGNAL.tolist()]])
def test_a_null_row_in_json_is_a_gap_also_as_the_first(save, rows):
    wanted = SIGNAL.copy()
    wanted[[0, 70]] = np.nan
    text = json.dumps({"rate": 500, "samples": [None, *rows[1:70], None, *rows[71:]]})
    assert_samples(read_whole(save(text))[1], wanted)


def test_pandas_keys_that_repeat_lose_no_sample(save):
    cells = ", ".join(f'"{1_700_000_000_000 + at // 4}": {x}' for at, x in enumerate(AXES["x"]))
    recording, samples = read_whole(save('{"x": {' + cells + "}}"))
    assert recording.rate_hz == 4000
    assert_samples(samples, SIGNAL[:, :1])
