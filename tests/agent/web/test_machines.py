"""A machine's alarm on the status page, after a restart, in a real browser."""

import csv
import re
import time

import pytest
from playwright.sync_api import expect

from agent.detection.judged import Judged
from agent.messages.detection import Hum
from tests.rigs.browser import PHONE, fits_its_width, on_mark, visit
from tests.rigs.screenshot import feed, sections
from tests.rigs.web import Site, recording

MACHINES = {"fan": ["fan-de"], "feed-pump": ["de", "nde"]}
NAMES = ["fan-de", "de", "nde"]


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """The pump's unbalance has grown for 15 days. The page knows that only from the disk."""
    folder, config = tmp_path_factory.mktemp("plant"), sections(MACHINES, limits={"1x": 3.0})
    with Site(folder, *NAMES, sections=config) as before:
        feed(before, MACHINES["fan"], time.time(), snapshots=25)
        feed(before, MACHINES["feed-pump"], time.time(), snapshots=60, fault="unbalance", size=1.5)
    with Site(folder, *NAMES, sections=config) as site:
        site.channels = before.channels
        yield site


@pytest.fixture(scope="module")
def page(browser, plant):
    with visit(browser, plant.server.url) as opened:
        yield opened


def test_the_machine_in_alarm_comes_first_with_its_cause_and_what_to_do(page):
    expect(page.locator("#verdict")).to_have_text("Alarm: unbalance on feed-pump")
    expect(page.locator(".machine h2")).to_have_text(["feed-pump Alarm: unbalance", "fan Good"])
    pump = page.get_by_role("region", name="feed-pump")
    expect(pump).to_contain_text("Worst sensor: de")
    expect(pump.locator(".advice")).to_contain_text("rotor")
    expect(pump.locator(".tile .name")).to_have_text(["de", "nde"])
    expect(page.locator("#levels h2")).to_contain_text("Over the limit: 1×")
    expect(page.locator("#levels .finding").first).to_contain_text("The first sign was at")


def test_a_trend_has_every_limits_label_at_its_line(page):
    page.get_by_role("button", name="1×", exact=True).click()
    expect(page.locator(".trend h3")).to_have_text("Trend: 1× mm/s")
    for label, line in (("healthy", ".limit.healthy"), ("stage 1", ".limit.stage1"), ("limit", ".line.own-limit")):
        leader = page.locator(".trend .leader + .label").get_by_text(label, exact=True)
        starts_at = leader.evaluate("label => label.previousSibling.getPointAtLength(0).y")
        ends_at = page.locator(f".trend {line}").evaluate("line => line.getPointAtLength(line.getTotalLength()).y")
        assert starts_at == pytest.approx(ends_at, abs=0.5)
    page.get_by_role("button", name="More…").click()
    page.get_by_role("button", name="vane_pass").click()
    expect(page.locator(".trend h3")).to_have_text("Trend: vane_pass mm/s")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert (download.value.suggested_filename, len(rows)) == ("de-trend.csv", 60)
    assert float(rows[0]["1x"]) == pytest.approx(1, rel=0.15)


def test_the_healthy_spectrum_lies_under_that_of_any_time(page):
    def first_order():
        page.locator(".velocity zoom-area").click(position=on_mark(page, ".velocity", "1×"))
        reading = page.locator(".velocity .reading").text_content()
        return [float(level) for level in re.search(r"([\d.]+)\smm/s · healthy\s([\d.]+)", reading).groups()]

    expect(page.locator(".velocity .line.usual")).to_be_attached()
    expect(page.locator(".velocity svg").get_by_text("vane_pass")).to_be_visible()
    assert first_order() == pytest.approx([7, 1], rel=0.2)
    page.locator(".trend zoom-area").click(position={"x": 150, "y": 100})
    assert first_order() == pytest.approx([1, 1], rel=0.2)
    page.get_by_role("button", name="Back to the latest").click()
    assert first_order()[0] > 5

    assert page.locator(".waterfall .ridge").count() > 20
    page.locator(".waterfall plot-area").click(position={"x": 300, "y": 235})
    assert first_order()[0] < 1.2


def test_an_alarms_signal_is_still_there(page):
    page.locator("#journal").get_by_role("button", name="degradation, stage 1 de ").first.click()
    expect(page.get_by_role("dialog").locator(".span-name").first).to_be_visible()
    page.get_by_role("button", name="Close").click()


def test_the_buttons_send_commands_and_the_journal_shows_them(browser, plant):
    with visit(browser, plant.server.url, PHONE) as page:
        dialog, pump = page.get_by_role("dialog"), page.get_by_role("region", name="feed-pump")
        pump.get_by_role("button", name="Acknowledge").click()
        dialog.get_by_label("Note").fill("<b>Seen</b>")
        plant.refusal = "Too many commands."
        dialog.get_by_role("button", name="Acknowledge").click()
        expect(dialog.get_by_role("alert")).to_have_text("Too many commands.")
        plant.refusal = None
        dialog.get_by_role("button", name="Acknowledge").click()
        expect(pump.locator("h2")).to_contain_text("Acknowledged")
        expect(page.locator("#journal li").first).to_contain_text("<b>Seen</b>")
        expect(page.locator(".trend .mark.journal")).to_be_attached()
        for action in ("Shelve", "Clear"):
            pump.get_by_role("button", name=action).click()
            dialog.get_by_role("button", name=action).click()
            expect(dialog).to_be_hidden()
        assert fits_its_width(page)
    sent = [(command.action, command.target, command.hours) for command in plant.commands]
    assert sent == [("acknowledge", "feed-pump", None), ("shelve", "feed-pump", 8), ("clear", "feed-pump", None)]


def test_subtracted_hum_has_a_trend_and_a_span(browser, site):
    channel, samples = site.channels["pump"], recording(1)
    site.on_message(channel, Hum(state="open", start_sample=0, end_sample=1, hz=50, rms=0.1, reason="Hum."))
    site.on_judged(channel, Judged(0, samples, samples == samples, hum=0 * samples + 0.1))
    channel.push(recording(6))
    with visit(browser, site.server.url) as page:
        expect(page.locator("#events li")).to_contain_text("ongoing")
        page.get_by_role("button", name="Hum", exact=True).click()
        expect(page.locator(".trend h3")).to_have_text("Trend: Hum g")
        expect(page.locator(".trend rect.hum-span")).to_be_visible()
    assert 0.04 < dict(site.json("/data/trend?channel=pump")["levels"])["/hum"]["mean"][0] <= 0.1
