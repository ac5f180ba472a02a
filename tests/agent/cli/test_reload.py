"""`reload`, and `status` and `reset` while the config file is wrong."""

import json

import pytest

from tests.rigs.command import Running, vibgate, write_config
from tests.rigs.waiting import free_port


def settings(*channels):
    source = {"type": "simulator", "rate": 500, "channels": channels}
    return {"gateway": "g", "state_dir": "state", "mqtt": {"port": free_port()}, "sources": [source]}


def health(config):
    return json.loads(vibgate("status", "-c", config, "--json", status=0).stdout)


@pytest.mark.parametrize(("mistake", "cause"), [({"sumary": {}}, "sumary"), ({"state_dir": "other"}, "a restart")])
def test_a_refused_reload_fails_and_the_agent_is_still_found(tmp_path, mistake, cause):
    config = write_config(tmp_path, **settings("a"))
    with Running("run", "-c", config) as agent:
        agent.wait_for_log("500 Hz")
        write_config(tmp_path, **settings("a", "b") | mistake)
        assert cause in vibgate("reload", "-c", config, status=2).stderr
        refused = health(config)
        assert (list(refused["channels"]), [cause in problem for problem in refused["problems"]]) == (["a"], [True])
        vibgate("reset", "a", "-c", config, status=0)

        write_config(tmp_path, **settings("a", "b"))
        vibgate("reload", env={"MAINPID": str(agent.process.pid)}, status=0)  # as the unit does
        mended = health(config)
        assert (list(mended["channels"]), mended["problems"]) == (["a", "b"], [])


def test_a_wrong_config_is_shown_before_any_reload_and_is_the_error_once_the_agent_has_stopped(tmp_path):
    config = write_config(tmp_path, **settings("a"))
    with Running("run", "-c", config) as agent:
        agent.wait_for_log("500 Hz")
        assert "not running" in vibgate("status", "-c", config, "--set", "state_dir=another", status=1).stderr
        config.write_text("sources: [")
        assert "would not start again" in health(config)["problems"][0]
    assert "config.yaml, line" in vibgate("status", "-c", config, status=2).stderr
