"""The page in front of the whole service."""

import re

import pytest
import yaml
from msgspec.structs import replace
from playwright.sync_api import expect

from agent.config.condition import MachineSettings
from agent.config.loader import load_config
from agent.config.web import WebSettings
from tests.rigs.browser import greens, visit
from tests.rigs.service import Hand, InProcess, by_hand
from tests.rigs.waiting import free_port

TOKEN = "0123456789abcdef"


@pytest.fixture(scope="module")
def hands():
    return Hand(endless=False), Hand()


@pytest.fixture(scope="module")
def agent(tmp_path_factory, hands):
    sources = by_hand(hands[0], "pump-1", "pump-2"), by_hand(hands[1], "silent")
    machines = [
        MachineSettings(channels=["pump-*"], machine_class="group2-flexible"),
        MachineSettings(name="fan", channels=["silent"]),
    ]
    web = WebSettings(port=free_port())
    with InProcess(tmp_path_factory.mktemp("agent"), *sources, machines=machines, web=web) as running:
        hands[0].give(16, channels=2)
        running.wait_for("pump-2/summary")
        yield running


@pytest.fixture(scope="module")
def page(browser, agent):
    with visit(browser, f"http://127.0.0.1:{agent.config.web.port}/") as opened:
        yield opened


def test_the_values_of_a_source_that_has_ended_are_marked_as_old(page, hands):
    hands[0].given.put(None)
    page.locator(".tile", has_text="pump-1").click()
    expect(page.locator("#levels")).to_contain_text("The source has ended, so these values are old")
    expect(page.locator(".tile", has_text="pump-1")).to_contain_text("No new data")
    expect(page.locator("#health")).to_contain_text("Ended")
    expect(page.locator("#signal h2")).to_have_text("Signal No new data")
    assert not greens(page, "nav") and not greens(page, "header")


def test_a_sensor_that_is_silent_from_the_start_has_an_event_and_a_reason(page, agent):
    reason = agent.wait_for("silent/anomaly")["reason"]
    expect(page.locator("#events li", has_text="silent")).to_contain_text(re.compile(f"ongoing.*{re.escape(reason)}"))
    expect(page.locator(".machine h2")).to_have_text("fan No good data")
    page.locator(".machine .tile", has_text="silent").click()
    expect(page.locator("#levels .finding")).to_contain_text("Check the sensor")


def test_what_a_replay_proposes_can_be_pasted_and_changes_one_channel(page, agent, tmp_path):
    page.locator(".tile", has_text="pump-1").click()
    expect(page.locator("#levels h2")).to_contain_text("pump-1")
    page.get_by_text("What if?").click()
    page.get_by_role("slider").press("ArrowRight")
    page.get_by_role("button", name="Replay").click()
    expect(page.locator("#what-if")).to_contain_text("in place of the config's whole machines section")
    others = yaml.safe_dump({"sources": [{"type": "simulator", "channels": agent.config.channel_names}]})
    (path := tmp_path / "config.yaml").write_text(others + page.locator("#what-if pre").text_content())
    config = load_config(path)
    assert [config.detection_for(name).sensitivity for name in config.channel_names] == [1.2, 1, 1]
    assert all(config.machine_for(name).zone_limits for name in ("pump-1", "pump-2"))


def test_a_refused_reload_is_not_green_and_a_new_token_asks_for_a_login(page, agent, tmp_path):
    agent.config = replace(agent.config, web=replace(agent.config.web, token_file=tmp_path / "token"))
    agent.service.reload()
    expect(page.locator("#verdict")).to_contain_text("The new config is refused")
    expect(page.locator("#health .badge").last).to_have_text("Working, with 1 problem")

    (tmp_path / "token").write_text(TOKEN)
    agent.service.reload()
    expect(page.locator("#verdict")).to_contain_text("Log in again")
    page.context.set_extra_http_headers({"Authorization": f"Bearer {TOKEN}"})  # in place of the browser's prompt
    page.get_by_role("button", name="Log in").click()
    expect(page.locator("#health")).to_contain_text("Working")
