"""The status page in a real browser."""

import csv
import re
import time

import pytest
import soundfile
from msgspec.structs import replace
from playwright.sync_api import expect

from tests.rigs.browser import DESKTOP, PHONE, fits_its_width, on_mark, visit
from tests.rigs.screenshot import SECTIONS, feed
from tests.rigs.web import MARKUP, PUMP, RATE, Site, recording

LONG_NAME = "x" * 128


def pretend(site, name, **state):
    site.channels[name].state = replace(site.channels[name].state, **state)


@pytest.mark.parametrize(("viewport", "color_scheme"), [(DESKTOP, "light"), (PHONE, "dark")], ids=["desktop", "phone"])
def test_from_an_event_to_a_setting(browser, site, viewport, color_scheme):
    site.channels["pump"].push(recording(24, interference=8, gap=15))
    with visit(browser, site.server.url, viewport, color_scheme=color_scheme) as page:
        expect(page.locator("#verdict")).to_have_text("Recent bad data on pump")
        expect(page.locator("#signal h2")).to_have_text("Signal Good data")
        expect(page.locator("#channel .facts")).to_contain_text("ZoneA")
        expect(page.locator("main svg[role=img]")).to_have_count(6)
        assert sorted(page.locator("#signal .span-name").all_text_contents()) == ["gap", "interference"]
        expect(page.locator("#signal .waveform .shading rect")).to_have_count(2)
        page.locator("#channel").get_by_role("button", name="RMS", exact=True).click()
        expect(page.locator(".trend h3")).to_have_text("Trend g")
        assert fits_its_width(page)

        page.locator("#events").get_by_role("button", name="interference").click()
        dialog = page.get_by_role("dialog")
        expect(dialog).to_contain_text(site.events()[1]["reason"])
        expect(dialog.locator(".span-name")).to_have_text("interference")
        with page.expect_download() as download:
            dialog.get_by_role("link", name="Download WAV").click()
        assert download.value.suggested_filename == "pump-interference-1.wav"
        assert soundfile.info(download.value.path()).samplerate == RATE

        dialog.get_by_role("slider").press("ArrowRight")
        dialog.get_by_role("button", name="Replay").click()
        expect(dialog.locator("pre")).to_contain_text("channels: [pump] class: group2-flexible")
        expect(dialog.locator("pre")).to_contain_text("detection: {sensitivity: 1.2}")
        expect(dialog).to_contain_text("At sensitivity 1.2: 1 event")
        assert dialog.evaluate("dialog => dialog.scrollWidth <= dialog.clientWidth")


def test_it_follows_the_agent_and_says_when_that_is_gone(browser, site):
    with visit(browser, site.server.url) as page:
        expect(page.locator("#signal")).to_contain_text("No samples")
        samples = recording(20, gap=12)
        site.channels["pump"].push(samples[: 10 * RATE])
        expect(page.locator("#verdict")).to_contain_text("alarm is not armed on pump")
        pretend(site, "pump", armed=True)
        expect(page.locator("#verdict")).to_have_text("All is well")
        site.channels["pump"].push(samples[10 * RATE :])
        site.broker.connected, site.broker.error, site.outbox.pending = False, "The login was refused.", 1200
        expect(page.locator("#verdict")).to_have_text("The broker is not connected")
        expect(page.locator("#health")).to_contain_text("The login was refused.")
        expect(page.locator("#health")).to_contain_text("1,200 waiting")
        expect(page.locator("#events li")).to_have_count(1)
        site.server.stop()
        expect(page.locator("#verdict")).to_contain_text("No answer since")


def test_any_name_is_shown_as_text_behind_a_token(browser, tmp_path):
    (tmp_path / "token").write_text(token := "0123456789abcdef")
    names = ["20", "3", "__proto__", "constructor", LONG_NAME, MARKUP]
    with Site(tmp_path, *names, token_file=tmp_path / "token") as site:
        site.channels[MARKUP].push(recording(14, gap=6))
        site.source.error = MARKUP
        with visit(browser, site.server.url, PHONE, http_credentials={"username": "", "password": token}) as page:
            expect(page.locator(".tile .name")).to_have_text(names)
            expect(page.locator(".tile").last).to_contain_text("zone A")
            page.locator(".tile").last.click()
            expect(page.locator("#channel h2")).to_have_text(MARKUP)
            expect(page.locator("#signal .span-name")).to_have_text("gap")
            page.locator("#events button").click()
            expect(page.locator("#event-title")).to_have_text(f"Gap on {MARKUP}")
            expect(page.locator("img")).to_have_count(0)
            assert fits_its_width(page)


@pytest.mark.parametrize("viewport", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_of_32_channels_those_in_trouble_come_first_and_the_worst_is_open(browser, tmp_path, viewport):
    with Site(tmp_path, *(f"pump-{number}" for number in range(32))) as site:
        for name in site.channels:
            pretend(site, name, status="good", armed=True, zone="A")
        pretend(site, "pump-9", status="bad", kind="gap")
        pretend(site, "pump-20", defect="inner_race")
        pretend(site, "pump-31", stage=1, stage_now=0)
        with visit(browser, site.server.url, viewport) as page:
            troubled = page.locator(".tile.in-trouble")
            expect(troubled.locator(".name")).to_have_text(["pump-31", "pump-20", "pump-9"])
            expect(troubled.locator(".badge")).to_have_text(
                ["Degradation stage 1", "Inner race defect", "Bad data: gap"]
            )
            expect(troubled.last).to_be_in_viewport()
            expect(page.locator("#verdict")).to_have_text("Degradation stage 1 on pump-31, and trouble on 2 more")
            expect(page.locator("#channel .facts")).to_contain_text("Stage 1now back to normal")
            expect(page.locator("#channel h2")).to_be_in_viewport()
            assert fits_its_width(page)

            pretend(site, "pump-5", zone="D")
            expect(page.locator("#channel h2")).to_have_text("pump-5 Zone D")
            page.locator("#channel h2").click()  # whoever works on a channel stays on it
            pretend(site, "pump-6", stage=3)
            expect(troubled.first).to_contain_text("pump-6")
            expect(page.locator("#channel h2")).to_have_text("pump-5 Zone D")


def test_spectra_have_marks_a_cursor_and_a_zoom_that_outlasts_a_refresh(browser, tmp_path):
    with Site(tmp_path, sections={"machines": [PUMP]}) as site:
        site.channels["pump"].push(recording(8))
        with visit(browser, site.server.url) as page:
            plot, reading = page.locator(".velocity zoom-area"), page.locator(".velocity .reading")
            for label in ("BPFO", "BPFI", "2×BSF", "FTF"):
                expect(page.locator(".envelope svg").get_by_text(label, exact=True)).to_be_visible()
            plot.click(position=on_mark(page, ".velocity", "7×"))
            expect(reading).to_contain_text("7.00×")
            plot.drag_to(plot, source_position=on_mark(page, ".velocity", "6×"), target_position={"x": 500, "y": 99})
            expect(plot.get_by_text("2×", exact=True)).to_have_count(0)

            summary_time = page.locator(".spectra-heading h3").text_content()
            site.channels["pump"].push(recording(3))
            expect(page.locator(".spectra-heading h3")).not_to_have_text(summary_time)
            expect(plot.get_by_text("7×", exact=True)).to_be_visible()
            expect(plot.get_by_text("2×", exact=True)).to_have_count(0)
            page.locator(".velocity").get_by_role("button", name="Reset").click()
            plot.press("ArrowRight")
            expect(reading).to_contain_text("1.00×")

            page.get_by_role("button", name=re.compile("^Inner race")).click()
            expect(page.locator(".envelope svg").get_by_text("3×BPFI")).to_be_visible()


def test_after_a_restart_the_trend_shows_the_wear_against_its_limits(browser, tmp_path):
    with Site(tmp_path, sections=SECTIONS) as site:
        feed(site, "pump", time.time(), snapshots=80, worn_g=1.5)
    with Site(tmp_path, sections=SECTIONS) as site, visit(browser, site.server.url) as page:
        labels = page.locator(".trend .label")
        expect(labels.filter(has_text="healthy")).to_be_visible()  # it opens on a level that has limits
        expect(page.locator(".trend .limit.stage1")).to_be_attached()
        expect(page.locator(".trend .mark").first).to_be_attached()  # when a stage was raised
        page.get_by_role("button", name="Velocity", exact=True).click()
        expect(labels.filter(has_text="zone A")).to_be_visible()
        page.get_by_role("button", name="Week").click()
        expect(page.locator(".trend .dots")).to_be_attached()  # few enough to be told apart
        with page.expect_download() as download:
            page.get_by_role("link", name="Download CSV").click()
        assert download.value.suggested_filename == "pump-trend.csv"
        assert len(list(csv.DictReader(download.value.path().read_text().splitlines()))) == 80


def test_a_fleets_page_waits_for_its_first_sensor(browser, site):
    site.channels.clear()
    with visit(browser, site.server.url) as page:
        expect(page.locator("#verdict")).to_have_text("No sensor has sent yet")
        expect(page.locator("#channel")).to_be_hidden()
        site.channels["new-x"] = site.new_channel("new-x")
        expect(page.locator("#channel h2")).to_have_text("new-x")
