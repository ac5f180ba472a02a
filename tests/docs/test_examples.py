import json
import re
import shlex

import jsonschema
import pytest
import soundfile
import yaml

from agent.config.loader import load_config
from agent.messages.schema import json_schemas
from agent.service.limits import check_limits
from drivers.simulation.pump import Pump, PumpSettings
from tests.rigs.command import Running
from tests.rigs.manual import PAGES, examples, text_of

START = "docs/start.md"
CONFIGS = {f"{page}:{number}": code for page in PAGES for number, code in enumerate(examples(page, "yaml"), 1)}
CONFIGS["config.yaml"] = text_of("config.yaml")


def uncommented(config):
    """With the settings that it offers in comments."""
    return re.sub(r"^( *)# (?= *(- )?\w+: )", r"\1", config, flags=re.MULTILINE)


@pytest.mark.parametrize("name", CONFIGS)
def test_every_yaml_example_is_a_valid_config(tmp_path, name):
    for example in {CONFIGS[name], uncommented(CONFIGS[name])}:
        path = tmp_path / "config.yaml"
        path.write_text(f"sources:\n{example}" if example.startswith("-") else example)
        check_limits(load_config(path, need_sources="sources" in yaml.safe_load(path.read_text())))


def test_the_example_message_fits_its_schema():
    [message] = map(json.loads, examples("docs/reference/messages.md", "json"))
    jsonschema.validate(message, json_schemas()[message["type"]])


def test_the_trial_raises_its_alarm_on_the_topics_of_the_node_red_flow(tmp_path, broker):
    [flow] = map(json.loads, examples(START, "json"))
    machines, statuses, replies = (node["topic"] for node in flow if node["type"] == "mqtt in")
    [trial] = [code for code in examples(START, "yaml") if "gateway: trial" in code]
    (tmp_path / "trial.yaml").write_text(trial)
    healthy, damaged = (shlex.split(line) for line in re.findall(r"vibgate (run -c trial.yaml[^#]*)", text_of(START)))
    quickly = ["--set", f"mqtt.port={broker.port}", "--set", "sources.0.speed=10"]
    scada = broker.subscribe()

    with Running(*healthy, *quickly, cwd=tmp_path) as agent:
        scada.wait_for(machines, lambda machine: machine["status"] == "good")
        assert agent.stop() == 0
    assert {machine["status"] for machine in scada.json(machines)} == {"learning", "good"}
    scada.wait_for(statuses, lambda status: not status["online"])

    with Running(*damaged, *quickly, cwd=tmp_path):
        scada.wait_for(machines, lambda machine: machine["status"] == "alarm" and machine["stage"] == 3)
        scada.publish("vibgate/trial/command", json.dumps({"id": "1", "action": "acknowledge", "target": "pump"}))
        scada.wait_for(replies, lambda reply: reply["ok"])
        scada.wait_for(machines, lambda machine: machine["acknowledged"])


def test_the_python_example_runs_and_prints_the_verdict(tmp_path, monkeypatch, capsys):
    [example] = examples("README.md", "python")
    samples = Pump(PumpSettings(rpm=1480), 12_000, sensors=2).take(20 * 12_000)
    samples[100_000:112_000, 1] = 0
    soundfile.write(tmp_path / "pump.wav", samples * 9.80665, 12_000, "FLOAT")
    monkeypatch.chdir(tmp_path)
    exec(example, {})
    share, verdict = capsys.readouterr().out.splitlines()
    assert ("97.5%" in share, verdict.split(":")[0]) == (True, "learning")
