import json
import os

import pytest

from agent.errors import RunError
from agent.service.control import Request, ask
from agent.service.service import Service
from drivers.simulation.machine import Machine
from tests.rigs.command import Running, vibgate, write_config
from tests.rigs.service import RATE, Hand, InProcess, by_hand

pytestmark = pytest.mark.usefixtures("quick_and_patient")


def test_a_second_agent_on_the_folder_is_refused(tmp_path):
    with InProcess(tmp_path, by_hand(Hand(), "a")) as agent, pytest.raises(RunError, match="already running"):
        Service(agent.config, sink=print).run()


@pytest.mark.skipif(os.getuid() != 0, reason="only root can act as another user")
def test_another_user_gets_the_status_but_cannot_give_orders(tmp_path):
    with InProcess(tmp_path, by_hand(Hand(), "a")) as agent:
        os.seteuid(65534)
        try:
            assert list(ask(agent.config, Request()).channels) == ["a"]
            for order in (Request(reset=["a"]), Request(reload=True)):
                with pytest.raises(RunError, match="only root"):
                    ask(agent.config, order)
        finally:
            os.seteuid(0)
        with pytest.raises(RunError, match="no channel 'b'"):
            ask(agent.config, Request(reset=["b"]))


def test_reset_reaches_a_fleets_channels_whether_the_agent_runs_or_not(tmp_path, broker):
    fleet = {"type": "mqtt", "topic": "plant/{device}", "rate": RATE, "snapshots": True, "channels": ["{device}-x"]}
    config = write_config(tmp_path, gateway="g", state_dir="state", mqtt=broker.settings, sources=[fleet])
    heard = broker.subscribe("vibgate/#")
    with Running("run", "-c", config) as agent:
        agent.wait_for_log("subscribed")
        heard.publish("plant/pump", json.dumps({"samples": Machine(RATE).take(4 * RATE).tolist()}))
        heard.wait_for("vibgate/g/pump-x/summary")
        vibgate("reset", "pump-x", "-c", config, status=0)
        agent.wait_for_log("pump-x is reset")
        assert "no channel 'fan-x'" in vibgate("reset", "fan-x", "-c", config, status=1).stderr
        assert "no channel 'pump-y'" in vibgate("reset", "pump-y", "-c", config, status=2).stderr
        assert agent.stop() == 0
    assert "Reset pump-x, from the agent's next start" in vibgate("reset", "pump-x", "-c", config, status=0).stdout
