import json
import socket
import time
from contextlib import closing
from http.client import HTTPConnection

import pytest
from msgspec.structs import replace

from agent.config.condition import MachineSettings, SummarySettings
from agent.config.detection import DetectionSettings
from agent.config.sparkplug import SparkplugSettings
from agent.config.upstream import UpstreamSettings
from agent.config.web import WebSettings
from agent.errors import RunError, UsageError
from agent.service.control import Request, ask
from agent.service.pipeline import Pipeline
from tests.rigs.service import RATE, Hand, InProcess, by_hand, epoch, spans, statuses
from tests.rigs.waiting import free_port, wait_until

pytestmark = pytest.mark.usefixtures("quick_and_patient")


def test_a_reload_leaves_unchanged_sources_alone(tmp_path, restored):
    kept, gone, new = Hand(), Hand(), Hand()
    with InProcess(tmp_path, by_hand(kept, "kept"), by_hand(gone, "gone")) as agent:
        for hand, name in ((kept, "kept"), (gone, "gone")):
            hand.give(6)
            agent.wait_for_samples(name, 6 * RATE)
        agent.config = replace(agent.config, sources=[by_hand(kept, "kept"), by_hand(new, "new")])
        agent.service.reload()
        wait_until(lambda: list(agent.service.health().channels) == ["kept", "new"])
        assert (spans(agent, "gone"), spans(agent, "kept")) == ([(0, 6 * RATE)], [])

        agent.config = replace(agent.config, summary=SummarySettings(interval_s=2))
        agent.service.reload()
        agent.wait_for("kept/summary")
        kept.give(4)
        agent.wait_for_samples("kept", 10 * RATE)

        agent.config = replace(agent.config, gateway="other")
        agent.service.reload()
        assert "`gateway` needs a restart" in wait_until(lambda: agent.service.health().problems)[0]
    assert spans(agent, "kept") == [(0, 6 * RATE), (6 * RATE, 8 * RATE), (8 * RATE, 10 * RATE)]
    assert (kept.opened, restored) == (1, ["kept"])
    assert "learning" not in statuses(agent, "kept")[1:]


def test_a_channel_goes_on_where_it_was_when_a_reload_replaces_its_source(tmp_path, restored):
    old, new, taken = Hand(), Hand(seed=1), time.time() - 100
    with InProcess(tmp_path, by_hand(old, "a")) as agent:
        old.give(6)
        agent.wait_for_samples("a", 6 * RATE)
        agent.config = replace(agent.config, sources=[by_hand(new, "b", "a")])
        agent.service.reload()
        new.give(5, channels=2, time=taken)
        agent.wait_for_samples("a", 11 * RATE)
    assert (spans(agent, "a"), spans(agent, "b")) == ([(0, 6 * RATE), (6 * RATE, 11 * RATE)], [(0, 5 * RATE)])
    assert epoch(agent.messages["a/summary"][-1]) == pytest.approx(taken + 5, abs=0.1)
    assert (restored, statuses(agent, "a").count("learning")) == (["a"], 1)


def test_a_reload_restarts_the_page_and_sparkplug_only_if_they_have_changed(tmp_path, broker):
    token, hand, host = tmp_path / "token", Hand(), broker.subscribe("spBv1.0/#")
    token.write_text("the first token of two")
    web = WebSettings(port=free_port(), token_file=token)
    sections = {"web": web, "sparkplug": SparkplugSettings(group="old"), "mqtt": UpstreamSettings(**broker.settings)}

    def overview():
        headers = {"Authorization": f"Bearer {token.read_text()}"}
        with closing(HTTPConnection("127.0.0.1", web.port)) as page:
            page.request("GET", "/data/overview", headers=headers)
            answer = page.getresponse()
            return json.load(answer) if answer.status == 200 else {}

    with InProcess(tmp_path, by_hand(hand, "a"), **sections) as agent:
        hand.give(16)
        agent.wait_for("a/summary")
        wait_until(lambda: host.on("spBv1.0/old/NBIRTH/g"))
        token.write_text("the second token of two")
        agent.config = replace(agent.config, detection=DetectionSettings(sensitivity=2))
        agent.service.reload()
        wait_until(lambda: overview().get("sensitivity") == 2)
        assert overview()["channels"][0]["summary"]
        agent.config = replace(agent.config, sparkplug=SparkplugSettings(group="new"))
        agent.service.reload()
        wait_until(lambda: host.on("spBv1.0/new/NBIRTH/g"))
    assert len(host.on("spBv1.0/old/NBIRTH/g")) == 1


def test_a_reload_onto_a_busy_port_fails_until_the_port_is_free(tmp_path):
    with InProcess(tmp_path, by_hand(Hand(), "a"), web=WebSettings(port=free_port())) as agent:
        with socket.create_server(("127.0.0.1", 0)) as other:
            agent.config = replace(agent.config, web=WebSettings(port=other.getsockname()[1]))
            with pytest.raises(UsageError, match=rf"refused.*{agent.config.web.port}"):
                ask(agent.config, Request(reload=True))
        assert ask(agent.config, Request(reload=True)).problems == []


def test_a_reload_is_no_success_while_a_part_does_not_start(tmp_path, monkeypatch):
    monkeypatch.setattr("agent.outputs.sparkplug.node.SparkplugNode.start", lambda _: 1 / 0)
    with InProcess(tmp_path, by_hand(Hand(), "a"), mqtt=UpstreamSettings(port=free_port())) as agent:
        agent.config = replace(agent.config, sparkplug=SparkplugSettings(group="plant"))
        with pytest.raises(RunError, match="without sparkplug"):
            ask(agent.config, Request(reload=True))
        assert agent.service.health().problems[0].startswith("sparkplug: ")


@pytest.mark.parametrize("on_reload", [False, True])
def test_after_a_stop_no_further_source_is_started(tmp_path, monkeypatch, on_reload):
    sources = [by_hand(Hand(), name) for name in "abc"]
    agent, start = (
        InProcess(tmp_path, *sources[: 1 if on_reload else 3], machines=[MachineSettings(name="m")]),
        Pipeline.start,
    )

    def stop_at_the_second(pipeline, earlier):
        start(pipeline, earlier)
        if pipeline.settings == sources[1]:
            agent.service.stop()

    monkeypatch.setattr(Pipeline, "start", stop_at_the_second)
    agent.config = replace(agent.config, sources=sources)
    agent.service.reload()
    assert agent.service.run() == 0
    assert (bool(statuses(agent, "b")), statuses(agent, "c"), sources[2].hand.opened) == (True, [], 0)
    assert len(agent.messages["m/machine"]) == on_reload, "no verdict is made from a part of the channels"
