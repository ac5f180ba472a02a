import os

import pytest

from agent.errors import RunError
from agent.service.control import Request, ask
from agent.service.service import Service
from tests.rigs.service import Hand, InProcess, by_hand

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
