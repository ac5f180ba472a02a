from functools import partial

import numpy as np
import pytest
import soundfile
from msgspec.structs import replace

from agent.cli.main import main
from agent.config.loader import load_config
from agent.training.tune.config import HEADER, tuned_config
from agent.training.tune.evaluation import Marks
from agent.training.tune.search import Effort, Outcome, Result, tune
from drivers.simulation.faults import inject
from drivers.simulation.machine import Machine
from tests.rigs.command import json_lines, vibgate, write_config
from tests.rigs.tuning import hissing

RATE = 3200
USERS_CONFIG = """
gateway: no
state_dir: state
mqtt: {port: 1884, username: '007', tls: {ca: ~/ca.pem}}
sources:
  - &first {type: file, path: "run: up.wav", channels: [1, {name: pümpe, scale: 1e3}]}
  - {<<: *first, channels: ['null']}
machines: [{class: group2-rigid, rpm: 1480}]
detection: {scorers: [], sensitivity: 3, autoencoder: {model: model.onnx}}
web:
"""


def wav(path, samples):
    soundfile.write(path, samples, RATE, "FLOAT")
    return path


def events(messages):
    closed = [message for message in messages if message.get("state") == "closed"]
    return [(event["kind"], event["start_sample"], event["end_sample"]) for event in closed]


def test_a_tuned_config_runs_live_and_is_quieter(tmp_path, broker, monkeypatch, capsys):
    monkeypatch.setattr("agent.cli.tune.tune", partial(tune, effort=Effort(4, 2, 36, 36)))
    recording, later = np.split(hissing(RATE, 120), [60 * RATE])
    truth = inject("dropout", later, RATE, 20 * RATE, np.random.default_rng(0), seconds=0.5)
    source = {"type": "file", "path": wav(tmp_path / "later.wav", later).name, "speed": 0, "channels": ["pump"]}
    jumpy = {"sensitivity": 4, "window_ms": 5}
    config = write_config(
        tmp_path, gateway="g", state_dir="state", mqtt=broker.settings, sources=[source], detection=jumpy
    )
    (tmp_path / "elsewhere").mkdir()
    tuned = tmp_path / "elsewhere/tuned.yaml"

    assert main(["tune", str(wav(tmp_path / "pump.wav", recording)), "-c", str(config), "-o", str(tuned)]) == 0
    said = capsys.readouterr().out
    assert "clearly better than your settings" in said, said

    scada = broker.subscribe("vibgate/#")
    vibgate("run", "-c", tuned, status=0)
    scada.wait_for("vibgate/g/status", lambda status: not status["online"])
    live = events(scada.json("vibgate/g/pump/anomaly"))
    before, after = (
        events(json_lines(vibgate("scan", "--json", "-c", each, tmp_path / "later.wav", status=0).stdout))
        for each in (config, tuned)
    )
    assert live == after and len(live) <= len(before) / 2
    assert any(kind == "dropout" and abs(start - truth.start) < RATE / 50 for kind, start, _ in live)


def test_it_says_when_it_keeps_the_defaults(tmp_path):
    wav(tmp_path / "pump.wav", Machine(RATE).take(6 * RATE))
    said = vibgate("tune", "pump.wav", "--fitness", "variation", cwd=tmp_path, status=0)
    assert "Nothing clearly beats the defaults" in said.stdout and "a minute or more is better" in said.stderr
    assert load_config(tmp_path / "tuned.yaml") == load_config(None)


@pytest.mark.parametrize("place", [".", "elsewhere"])
def test_the_users_other_settings_are_kept(tmp_path, place):
    (tmp_path / "elsewhere").mkdir()
    path, output, overrides = tmp_path / "config.yaml", tmp_path / place / "tuned.yaml", ["summary.interval_s=5"]
    path.write_text(USERS_CONFIG)
    config = load_config(path, overrides)
    output.write_text(tuned_config(path, [*overrides, "detection.sensitivity=0.7"], output.parent))
    assert load_config(output) == replace(config, detection=replace(config.detection, sensitivity=0.7))
    assert (str(tmp_path) in output.read_text()) == (place != ".")


PLANT = """
sources: [{type: simulator, channels: [pump, mill, fan, belt]}]
detection: {window_ms: 20}
machines:
  - {channels: [pump], rpm: 1480, detection: &loud {sensitivity: 3, keep: [shock]}}
  - {channels: [mill], detection: *loud}
"""


@pytest.mark.parametrize("names", [["pump"], ["fan"], ["mill", "belt"]])
def test_only_the_machines_concerned_get_new_settings(tmp_path, monkeypatch, names):
    starts = []

    def halve_sensitivity(stretches, start, *_, **__):
        starts.append(start)
        before, found = (
            Result(replace(start, sensitivity=start.sensitivity * f1), Marks(np.full(9, 1 - f1), 0, 0), 0, 0)
            for f1 in (1, 0.5)
        )
        return Outcome(before, found, 1, 1, 0)

    monkeypatch.setattr("agent.cli.tune.tune", halve_sensitivity)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant.yaml").write_text(PLANT)
    wav("a.wav", np.column_stack([Machine(RATE).take(5 * RATE)] * len(names)))
    assert main(["tune", "a.wav", "-c", "plant.yaml", "--as", ",".join(names)]) == 0
    old, new = load_config(tmp_path / "plant.yaml"), load_config(tmp_path / "tuned.yaml", need_sources=True)
    assert starts == [old.detection_for(name) for name in names]
    for name in old.channel_names:
        was = old.detection_for(name)
        assert new.detection_for(name) == replace(was, sensitivity=was.sensitivity / (2 if name in names else 1))
    assert (new.sources, new.detection, new.machines[0].rpm) == (old.sources, old.detection, 1480)


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["short.wav"], 1, "short.wav: it lasts 2 s, which is too short: tuning needs at least 4 s"),
        (["silent.wav"], 1, "stuck or missing"),
        (["absent.wav"], 1, "absent.wav"),
        (["short.wav", "-o", "silent.wav"], 2, "the name of a recording"),
        (["short.wav", "-o", "nowhere/tuned.yaml"], 2, "does not exist"),
        (["short.wav", "-c", "config.yaml", "-o", "config.yaml"], 2, "lose its comments"),
        (["short.wav", "-o", "config.yaml"], 2, "would lose all that it holds"),
        (["short.wav", "-o", "earlier.yaml"], 2, "would lose its `gateway`"),
        (["short.wav", "-c", "config.yaml", "-o", "earlier.yaml"], 1, "too short"),
        (["short.wav", "--as", "a,b"], 1, "--as needs a name of its own for each of ch1"),
    ],
)
def test_what_cannot_be_tuned_is_refused_and_nothing_is_written(tmp_path, arguments, status, cause):
    wav(tmp_path / "short.wav", Machine(RATE).take(2 * RATE))
    wav(tmp_path / "silent.wav", np.zeros(10 * RATE))
    write_config(tmp_path, gateway="g")
    (tmp_path / "earlier.yaml").write_text(HEADER + "{gateway: h, detection: {sensitivity: 2}}")
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert cause in vibgate("tune", *arguments, cwd=tmp_path, status=status).stderr
    assert files == {path: path.read_bytes() for path in tmp_path.iterdir()}
