import subprocess
import sys

import numpy as np
import pytest
import soundfile

from agent.cli.main import main
from tests.rigs.command import json_lines, vibgate
from tests.rigs.recordings import noise

RATE = 2000


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pump").mkdir()


def save(name, seconds=6.0, channels=1, level=1.0, rate=RATE, gap=None):
    signal = level * noise(round(seconds * rate), channels, seed=len(name))
    if gap:
        signal[slice(*gap), -1] = np.nan
    soundfile.write(name, signal, rate, "FLOAT")
    return signal


@pytest.fixture
def scan(capsys):
    def scan(*args, status=0):
        assert main(["scan", "--json", *args]) == status
        return json_lines(capsys.readouterr().out)

    return scan


def of_type(messages, kind):
    return [message for message in messages if message["type"] == kind]


def test_one_bad_file_among_many(tmp_path):
    save("a.wav", gap=(8000, 8100))
    save("c.wav", channels=2)
    (tmp_path / "b.wav").write_bytes(bytes(range(256)))
    result = vibgate("scan", "--json", "./a.wav", "b.wav", "missing.wav", "c.wav", status=1)
    messages = json_lines(result.stdout)
    summaries = [(m["file"], m["channel"], m["end_sample"], m["unit"], m["time"]) for m in of_type(messages, "summary")]
    assert summaries == [
        (file, channel, 12_000, None, "1970-01-01T00:00:06.000000Z")
        for file, channel in (("./a.wav", "ch1"), ("c.wav", "ch1"), ("c.wav", "ch2"))
    ]
    closed = [m for m in of_type(messages, "anomaly") if m["state"] == "closed"]
    assert [(m["kind"], m["start_sample"], m["end_sample"]) for m in closed] == [("gap", 8000, 8100)]
    numbers = [message["seq"] for message in messages if message["type"] != "state"]
    assert numbers == list(range(1, len(numbers) + 1))
    for said in ("./a.wav: WAV, 2000 Hz, 6 s; ch1 (unit unknown)", "b.wav: it is in no format", "missing.wav: No such"):
        assert said in result.stderr


def test_the_table_has_events_and_levels(capsys):
    save("a.wav", seconds=25, channels=2, level=0.5, gap=(8000, 9000))
    assert main(["scan", "a.wav", "--unit", "g"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["ch2", "4.000", "s", "500", "ms", "gap"] in [row[:6] for row in rows]
    first, second = rows[-3:-1]
    assert (first[:4], second[:4]) == (["ch1", "25.00", "s", "100.0"], ["ch2", "25.00", "s", "98.0"])
    assert (float(second[5]), second[6]) == (pytest.approx(0.5, rel=0.02), "g")


def test_times_start_where_the_recording_says_and_lost_samples_count(scan, tmp_path):
    rows = zip(np.r_[:500, 550:1000], noise(950, 1)[:, 0], strict=True)
    (tmp_path / "a.csv").write_text("".join(f"{1709640001 + at / 100:.2f},{x}\n" for at, x in rows))
    messages = scan("a.csv")
    gap = of_type(messages, "anomaly")[-1]
    assert (gap["kind"], gap["start"], gap["end_sample"]) == ("gap", "2024-03-05T12:00:06.000000Z", 550)
    assert of_type(messages, "summary")[-1]["end_sample"] == 1000


def test_a_folder_gives_what_its_files_joined_give(scan, tmp_path):
    signal = save("whole.wav", seconds=12, gap=(7900, 8100))
    for number, part in zip((2, 10, 11), np.split(signal, 3), strict=True):
        soundfile.write(f"pump/run{number}.wav", part, RATE, "FLOAT")
    for name, text in {"README.txt": "Pump 3", ".DS_Store": "\0", "index.csv": "1,2\n" * 9, "._run2.wav": "x"}.items():
        (tmp_path / "pump" / name).write_text(text)
    assert scan("pump/") == [message | {"file": "pump/"} for message in scan("whole.wav")]


def test_an_odd_file_in_a_folder_is_reported_and_the_rest_are_scanned(scan, caplog):
    for number, rate in enumerate([4000, RATE, RATE]):
        save(f"pump/{number}.wav", seconds=2, rate=rate)
    assert of_type(scan("pump", status=1), "summary")[-1]["end_sample"] == 8000
    assert "0.wav: it has ch1 at 4000 Hz" in caplog.text


def test_snapshots_run_on_in_samples_and_stand_apart_in_time(scan):
    for number in range(3):
        save(f"pump/{number}.wav", seconds=0.5)
    messages = scan("pump", "--period", "600")
    assert [(m["start_sample"], m["time"][11:21]) for m in of_type(messages, "summary")] == [
        (0, "00:00:00.5"),
        (1000, "00:10:00.5"),
        (2000, "00:20:00.5"),
    ]
    assert not of_type(messages, "anomaly")


def test_an_unreadable_snapshot_keeps_its_place_in_time(scan, tmp_path):
    save("pump/0.wav", seconds=0.5)
    (tmp_path / "pump/1.wav").touch()
    save("pump/2.wav", seconds=0.5)
    summaries = of_type(scan("pump", "--period", "600", status=1), "summary")
    assert [summary["time"][11:19] for summary in summaries] == ["00:00:00", "00:20:00"]


def test_readings_are_judged_by_patterns(scan, tmp_path, capsys):
    def shift(name, seed, offset=0):
        fast, wobble = np.arange(900) // 150 % 2, noise(900, 2, seed) * 0.1
        levels = 1 + 4 * fast[:, None] + wobble
        levels[180:270, 0] += offset
        rows = (f"{['idle', 'full'][state]},{a},{b}\n" for state, (a, b) in zip(fast, levels, strict=True))
        (tmp_path / name).write_text("mode,de,nde\n" + "".join(rows))
        return name

    history = [shift(f"{seed}.csv", seed) for seed in range(8)]
    assert main(["train", "patterns", *history, "-o", "p.json", "--context", "mode"]) == 0
    capsys.readouterr()
    messages = scan("--patterns", "p.json", shift("good.csv", 20), "missing.csv", shift("bad.csv", 21, -4), status=1)
    assert {(message["type"], message["file"]) for message in messages} == {("conformity", "bad.csv")}
    assert messages[0]["seq"] == 1


def test_clean_and_report_are_written(scan, tmp_path):
    signal = save("a.wav", channels=2, gap=(8000, 8100))
    scan("a.wav", "--channels", "2", "--clean", "clean.wav", "--report", "a.html")
    np.testing.assert_allclose(soundfile.read("clean.wav")[0], signal[:, 1], rtol=1e-6)
    assert "a.wav" in (tmp_path / "a.html").read_text()


@pytest.mark.parametrize("failure", ["missing input", "odd file", "Ctrl-C", "wrong model"])
def test_a_scan_that_fails_leaves_older_outputs_as_they_were(tmp_path, monkeypatch, caplog, failure):
    def interrupt(*_):
        raise KeyboardInterrupt

    save("pump/1.wav", seconds=4)
    if failure == "odd file":
        (tmp_path / "pump/2.wav").touch()
    if failure == "Ctrl-C":
        monkeypatch.setattr("agent.cli.scan.sensor.RecordedSensor.finish", interrupt)
    options = ["--set", "detection.autoencoder.model=none.onnx"] * (failure == "wrong model")
    for name in ("out.wav", "out.html"):
        (tmp_path / name).write_text("old")
    path = "pomp" if failure == "missing input" else "pump"
    assert main(["scan", path, "--clean", "out.wav", "--report", "out.html", *options]) != 0
    left = {path.name: path.read_text() for path in tmp_path.iterdir() if path.is_file()}
    assert left == {"out.wav": "old", "out.html": "old"}
    assert "wrote" not in caplog.text


def test_a_machines_own_settings_apply_under_its_channels_name(scan):
    signal = noise(8 * RATE, 1)
    signal[12_000] = 100
    soundfile.write("a.wav", signal, RATE, "FLOAT")
    machine = "--set", "machines=[{channels: [mill], detection: {scorers: []}}]"
    assert of_type(scan("a.wav", *machine), "anomaly")
    messages = scan("a.wav", *machine, "--as", "mill", "--clean", "out.wav")
    assert not of_type(messages, "anomaly") and of_type(messages, "state")[-1]["channel"] == "mill"
    assert np.isfinite(soundfile.read("out.wav")[0]).all()


def test_the_table_shows_the_zone_and_the_wear_alarm(capsys):
    for number in range(40):
        signal = (0.1 if number < 20 else 1) * noise(RATE, 1, seed=number)
        soundfile.write(f"pump/{number}.wav", signal, RATE, "FLOAT")
    settings = "--set", "degradation.reference_points=10", "--set", "machines=[{class: group2-rigid}]"
    assert main(["scan", "pump", "--period", "600", "--unit", "g", *settings]) == 0
    headings, levels = capsys.readouterr().out.splitlines()[-3:-1]
    assert headings.endswith("zone  wear alarm") and levels.split()[-3:-1] == ["D", "stage"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("a.wav --clean link.wav", "would overwrite the input"),
        ("pump --clean pump/clean.wav", "in the folder that is scanned"),
        ("--report a.wav pump", "name of a recording"),
        ("a.wav link.wav --clean out.wav", "one file or one folder"),
        ("a.wav --clean nowhere/out.wav", "does not exist"),
        ("a.wav --report notes.txt", "exists and is not a web page"),
        ("a.wav --clean table.csv", "name of a recording"),
        ("a.wav --restore", "needs --clean"),
        ("a.wav --period 10", "give its folder"),
        ("a.wav --patterns p.json --rate 100", "--rate is for recordings"),
    ],
)
def test_wrong_usage_touches_nothing(tmp_path, capsys, arguments, cause):
    save("a.wav", seconds=1)
    (tmp_path / "link.wav").symlink_to("a.wav")
    (tmp_path / "notes.txt").write_text("mine")
    before = (tmp_path / "a.wav").read_bytes()
    assert main(["scan", *arguments.split()]) == 2
    assert cause in capsys.readouterr().err
    assert (tmp_path / "a.wav").read_bytes() == before


def test_json_from_a_wav_loads_no_heavy_library():
    save("a.wav", seconds=4)
    script = "import sys; from agent.cli.main import main; main(['scan', '--json', 'a.wav']); print(*sys.modules)"
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"scipy", "rich", "onnxruntime", "h5py", "soundfile", "paho"} & set(output.splitlines()[-1].split())
