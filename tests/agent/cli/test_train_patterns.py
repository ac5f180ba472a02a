import pytest

from agent.cli.main import main
from tests.rigs.command import json_lines, vibgate
from tests.rigs.pump_readings import FULL, shift, write, write_all

OPTIONS = ["--context", "speed,product", "--component", "pump=p1,p2,p3"]


def test_a_trained_model_is_used_by_scan_and_refused_for_other_columns(tmp_path):
    tables, model = write_all(tmp_path, map(shift, range(12))), tmp_path / "patterns.json"
    trained = vibgate("train", "patterns", *tables, "-o", model, *OPTIONS, status=0)
    assert "component pump: p1, p2, p3\nsensors of no component: f1, f2, f3" in trained.stdout

    columns = {"when": [f"2026-03-01 {row // 60:02}:{row % 60:02}:00" for row in range(80)]} | shift(100)
    columns["p2"][FULL] += 8
    columns["P1"] = columns.pop("p1")  # the case of a heading does not matter
    new = write(tmp_path / "new.csv", columns, delimiter=";")
    [message] = json_lines(vibgate("scan", new, "--patterns", model, "--json", status=0).stdout)
    expected = {"type": "conformity", "channel": "p2", "cause": "sensor", "component": "pump", "file": str(new)}
    assert expected.items() <= message.items()
    assert message["time"].startswith("2026-03-01T00:54:00")

    del columns["p3"]
    refused = vibgate("scan", write(new, columns), "--patterns", model, status=1)
    assert "made for other columns: the table lacks p3" in refused.stderr


def test_the_case_of_headings_and_of_values_does_not_matter(tmp_path, capsys):
    shouted = {name.upper(): cells for name, cells in shift(0).items()}
    shouted["PRODUCT"] = [cell.upper() if row % 9 == 0 else cell for row, cell in enumerate(shouted["PRODUCT"])]
    said = []
    for first in (shift(0), shouted):
        tables = write_all(tmp_path, [first, shift(1)])
        assert main(["train", "patterns", *map(str, tables), "-o", str(tmp_path / "p.json"), *OPTIONS]) == 0
        said.append(capsys.readouterr().out.replace("F", "f"))
    assert said[0] == said[1]


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (["--context", "prodcut"], 2, "no column 'prodcut'; did you mean 'product'?"),
        (["--component", "pump"], 2, "NAME=COL"),
        (["--component", "pump/1=p1"], 2, "MQTT topic"),
        (["--component", "a=p1", "--component", "b=p1"], 2, "already a sensor of a"),
        (["--component", "a=p1", "--component", "a=p2"], 2, "given twice"),
        (["--context", "speed", "--component", "a=speed"], 2, "already a context"),
        (["--component", "f1=p1,p2"], 2, "has the name of a component"),
        (["--component", "a=product"], 1, "'product' has fewer than 20 numbers"),
        (["-o", "shift.csv"], 2, "would overwrite"),
        (["-o", "nowhere/model.json"], 1, "folder that exists"),
    ],
)
def test_wrong_options_are_named_and_nothing_is_written(tmp_path, monkeypatch, capsys, options, status, cause):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "shift.csv", shift(0))
    assert main(["train", "patterns", "shift.csv", "-o", "model.json", *options]) == status
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["shift.csv"]
