"""The status page in a real browser."""

import re

import pytest
import soundfile
from playwright.sync_api import expect

from agent.messages.conformity import Conformity
from tests.rigs.browser import DESKTOP, PHONE, fits_its_width, greens, on_mark, plots, visit
from tests.rigs.web import MARKUP, PUMP, RATE, Site, recording

LONG_NAME = "x" * 128


@pytest.mark.parametrize(("viewport", "color_scheme"), [(DESKTOP, "light"), (PHONE, "dark")], ids=["desktop", "phone"])
def test_from_an_event_to_a_setting(browser, site, viewport, color_scheme):
    site.channels["pump"].push(recording(24, interference=8, gap=15))
    with visit(browser, site.server.url, viewport, color_scheme=color_scheme) as page:
        expect(page.locator("#verdict")).to_have_text("Recent bad data on pump")
        expect(page.locator("#signal h2")).to_have_text("Signal Good data again")
        expect(page.locator("#channel .facts")).to_contain_text("ZoneA")
        expect(page.locator("#channel .facts")).to_contain_text("Bearing defectNot checkedset rpm and bearing")
        expect(plots(page)).to_have_count(6)
        expect(page.get_by_role("slider")).to_be_hidden()
        expect(page.locator(".scores")).to_be_hidden()
        page.get_by_text("The scorers").click()
        expect(page.locator(".scores .wmlof.line")).to_be_attached()
        assert sorted(page.locator("#signal .span-name").all_text_contents()) == ["gap", "interference"]
        expect(page.locator("#signal .waveform .shading rect")).to_have_count(2)
        page.locator("#channel").get_by_role("button", name="RMS", exact=True).click()
        expect(page.locator(".trend h3")).to_have_text("Trend: RMS g")
        assert fits_its_width(page)

        page.locator("#events").get_by_role("button", name="interference").click()
        dialog = page.get_by_role("dialog")
        expect(dialog).to_contain_text(site.events()[1]["reason"])
        expect(dialog.locator(".span-name")).to_have_text("interference")
        with page.expect_download() as download:
            dialog.get_by_role("link", name="Download WAV").click()
        assert download.value.suggested_filename == "pump-interference-1.wav"
        assert soundfile.info(download.value.path()).samplerate == RATE

        dialog.get_by_text("What if?").click()
        dialog.get_by_role("slider").press("ArrowRight")
        dialog.get_by_role("button", name="Replay").click()
        expect(dialog.locator("pre")).to_contain_text("channels: [pump] class: group2-flexible")
        expect(dialog).to_contain_text("It changes only pump.")
        expect(dialog.locator("pre")).to_contain_text("detection: {sensitivity: 1.2}")
        expect(dialog).to_contain_text("At sensitivity 1.2: 1 event")
        assert dialog.evaluate("dialog => dialog.scrollWidth <= dialog.clientWidth")


def test_it_follows_the_agent_and_says_when_that_is_gone(browser, site):
    with visit(browser, site.server.url) as page:
        expect(page.locator("#signal")).to_contain_text("No samples")
        samples = recording(20, gap=12)
        site.channels["pump"].push(samples[: 10 * RATE])
        expect(page.locator("#verdict")).to_contain_text("alarm is not armed on pump")
        site.pretend("pump", armed=True)
        expect(page.locator("#verdict")).to_have_text("All is well")
        site.working = False
        expect(page.locator("#signal h2")).to_have_text("Signal No new data")
        site.working = True
        site.channels["pump"].push(samples[10 * RATE :])
        site.broker.connected, site.broker.error, site.outbox.pending = False, "The login was refused.", 1200
        expect(page.locator("#verdict")).to_have_text("The broker is not connected")
        expect(page.locator("#health")).to_contain_text("The login was refused.")
        expect(page.locator("#health")).to_contain_text("1,200 waiting")
        expect(page.locator("#events li")).to_have_count(1)

        site.pretend("pump", stage=1)
        site.source.error = "The cable is out."
        wrong = ["Degradation stage 1 on pump", "The source of pump has failed", "The broker is not connected"]
        expect(page.locator("#verdict .badge")).to_have_text(wrong)

        page.locator("#health").scroll_into_view_if_needed()
        site.server.stop()
        expect(page.locator("#health")).to_contain_text("No answer since")
        expect(page.locator("#verdict")).to_be_in_viewport()
        assert not greens(page, "#health")


def test_any_name_is_shown_as_text_behind_a_token(browser, tmp_path):
    (tmp_path / "token").write_text(token := "0123456789abcdef")
    names = ["20", "3", "__proto__", "constructor", "насос", LONG_NAME, MARKUP]
    with Site(tmp_path, *names, token_file=tmp_path / "token") as site:
        site.channels[MARKUP].push(recording(14, gap=6))
        site.channels["насос"].push(recording(10, gap=5))
        site.source.error = MARKUP
        with visit(browser, site.server.url, PHONE, http_credentials={"username": "", "password": token}) as page:
            expect(page.locator(".tile .name")).to_have_text(names)
            expect(page.locator(".tile").last).to_contain_text("zone A")
            page.locator(".tile").last.click()
            expect(page.locator("#channel h2")).to_have_text(MARKUP)
            expect(page.locator("#signal .span-name")).to_have_text("gap")
            page.locator("#events button").last.click()
            expect(page.locator("#event-title")).to_have_text(f"Gap on {MARKUP}")
            expect(page.locator("img")).to_have_count(0)
            assert fits_its_width(page)

            page.get_by_role("button", name="Close").click()
            page.locator("#events button").first.click()
            with page.expect_download() as download:
                page.get_by_role("link", name="Download WAV").click()
            assert download.value.suggested_filename == "насос-gap-2.wav"


@pytest.mark.parametrize("viewport", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_of_32_channels_those_in_trouble_come_first_and_the_worst_is_open(browser, tmp_path, viewport):
    with Site(tmp_path, *(f"pump-{number}" for number in range(32))) as site:
        for name in site.channels:
            site.pretend(name, status="good", armed=True, zone="A")
        site.pretend("pump-9", status="bad", kind="gap")
        site.pretend("pump-20", defect="inner_race")
        site.pretend("pump-31", stage=1, stage_now=0)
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

            site.pretend("pump-5", zone="D")
            expect(page.locator("#channel h2")).to_have_text("pump-5 Zone D")
            page.locator("#channel h2").click()  # whoever works on a channel stays on it
            site.pretend("pump-6", stage=3)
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


def test_bad_data_that_keeps_coming_is_not_folded_away_and_one_that_goes_on_grows(browser, tmp_path):
    with Site(tmp_path, *(f"pump-{number}" for number in range(9))) as site:
        channel = site.channels["pump-7"]
        channel.push(recording(24, gap=6, flatline=11, spike=16))
        with visit(browser, site.server.url, PHONE) as page:
            expect(page.locator(".tile.in-trouble")).to_contain_text("pump-7Unreliable data")
            expect(page.locator("#verdict")).to_have_text("Unreliable data on pump-7")
            expect(page.locator("#signal h2")).to_have_text("Signal Unreliable data")

            channel.skip(45 * RATE)
            expect(page.locator("#events li").first).to_contain_text(re.compile(r"pump-7 · 4\d(\.\d)?\ss, ongoing"))
            channel.push(recording(5))
            expect(page.locator("#events li").first).to_contain_text(re.compile(r"pump-7 · 45\ss\d"))


def test_lists_stay_put_while_they_are_renewed_and_can_be_searched(browser, tmp_path):
    def misfit(name):
        where = {"channel": name, "time": "2027-01-01T00:00:00Z", "start_sample": 0, "end_sample": 1}
        site.history.follow(Conformity(**where, score=-1, cause="sensor", component="", context={}, reason="Warm."))

    def top_of(locator):
        return locator.bounding_box()["y"]

    with Site(tmp_path, *(f"pump-{number}" for number in range(32))) as site:
        for name in site.channels:
            site.pretend(name, status="good", zone="C")
            misfit(name)
        with visit(browser, site.server.url, PHONE) as page:
            for viewport, moved in ((PHONE, "pump-30"), ({"width": 700, "height": 500}, "pump-31")):
                page.set_viewport_size(viewport)
                (tile := page.locator('[data-key="tile pump-20"]')).scroll_into_view_if_needed()
                before = top_of(tile)
                site.pretend(moved, zone="D")
                expect(page.locator(f'[data-key="tile {moved}"]')).to_contain_text("Zone D")
                assert top_of(tile) == pytest.approx(before, abs=1)

            (row := page.locator('#events [data-key="event 9"]')).scroll_into_view_if_needed()
            before = top_of(row)
            site.history.note("pump-3", "reset", "New bearing.")
            expect(page.locator("#events li")).to_have_count(33)
            assert top_of(row) == pytest.approx(before, abs=1)

            page.get_by_role("searchbox").fill("MP-3")
            expect(page.locator(".tile .name")).to_have_text(["pump-30", "pump-31", "pump-3"])
            expect(page.locator("#events li")).to_have_count(4)
            page.get_by_role("button", name="Commands").click()
            expect(page.locator("#events li")).to_have_text([re.compile("New bearing")])

            page.goto(f"{site.server.url}#channel=pump-99")
            expect(page.locator("#notice")).to_contain_text("no channel named pump-99")
            expect(page.locator("#channel")).to_be_hidden()


def test_a_fleets_page_waits_for_its_first_sensor(browser, site):
    site.channels.clear()
    with visit(browser, site.server.url) as page:
        expect(page.locator("#verdict")).to_have_text("No sensor has sent yet")
        expect(page.locator("#channel")).to_be_hidden()
        site.channels["new-x"] = site.new_channel("new-x")
        site.pretend("new-x", status="good", armed=True)  # as after a restart
        expect(page.locator("#channel h2")).to_have_text("new-x")
        expect(page.locator("#verdict")).to_contain_text("no samples have come yet on new-x")
        expect(page.locator("#signal h2")).to_have_text("Signal No samples yet")
