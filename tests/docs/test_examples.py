import json
import re
import shlex

import jsonschema
import pytest
import yaml

from agent.config.loader import load_config
from agent.messages.schema import json_schemas
from agent.service.limits import check_limits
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
    states, statuses = (node["topic"] for node in flow if node["type"] == "mqtt in")
    [trial] = [code for code in examples(START, "yaml") if "gateway: trial" in code]
    (tmp_path / "trial.yaml").write_text(trial)
    healthy, damaged = (shlex.split(line) for line in re.findall(r"vibgate (run -c trial.yaml[^#]*)", text_of(START)))
    quickly = ["--set", f"mqtt.port={broker.port}", "--set", "sources.0.speed=10"]
    scada = broker.subscribe()

    with Running(*healthy, *quickly, cwd=tmp_path) as agent:
        scada.wait_for(states, lambda state: state["armed"])
        assert agent.stop() == 0
    assert {state["stage"] for state in scada.json(states)} == {0}
    scada.wait_for(statuses, lambda status: not status["online"])

    with Running(*damaged, *quickly, cwd=tmp_path):
        scada.wait_for(states, lambda state: state["stage"] == 3)
