import json
import re
import tracemalloc

import msgspec
import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from agent.channel import Channel
from agent.config.root import Config
from agent.detection.judged import Judged
from agent.errors import RunError
from agent.messages.condition import Degradation
from agent.messages.detection import Anomaly
from agent.web import report as limits
from agent.web.report import Report
from drivers.simulation.machine import Machine
from tests.rigs.browser import DESKTOP, PHONE, fits_its_width, on_mark, plots, visit
from tests.rigs.command import vibgate, write_config
from tests.rigs.web import BEARING, MARKUP, PUMP, RATE, recording

NOISE = np.random.default_rng(0).standard_normal(1000, np.float32)


def data_in(path):
    return json.loads(re.search(r'id="data">(.*?)</script>', path.read_text())[1])


def feed(report, channel, seconds, spike_every_s=None):
    """Verdicts made by hand, as the detector would need a minute for so many."""
    for second in seconds:
        start, keep = second * len(NOISE), np.ones(len(NOISE), bool)
        if spike_every_s and second % spike_every_s == 0:
            keep[: (length := 1 + second % 50)] = False
            where = {"start_sample": start, "end_sample": start + length}
            report.on_message(channel, Anomaly(state="closed", kind="spike", **where, scores={}, reason="Wild."))
        report.on_judged(channel, Judged(start, NOISE, keep))


def new_channel():
    return Channel("pump", len(NOISE), "g", Config())


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    files = [folder / "quiet.wav", folder / f"<!--<script>$script{MARKUP}.wav"]
    for file, samples in zip(files, [recording(8), recording(16, interference=7, gap=12)], strict=True):
        soundfile.write(file, samples, RATE, "FLOAT")
    vibgate("scan", *files, "--unit", "g", "--report", folder / "out.html", status=0)
    return folder / "out.html", files


@pytest.mark.parametrize("viewport", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_a_report_opens_on_the_first_recording_with_events(browser, scanned, viewport):
    path, files = scanned
    with visit(browser, path.as_uri(), viewport, offline=True) as page:
        expect(page.locator(".tile .name")).to_have_text([file.name for file in reversed(files)])
        expect(plots(page)).to_have_count(5)
        expect(page.locator("#events .badge")).to_have_text(["interference", "gap"])
        assert fits_its_width(page)
        page.locator("#events").get_by_role("button", name="12.000").click()
        expect(page.get_by_role("dialog").locator(".span-name")).to_have_text("gap")
        page.get_by_role("button", name="Close").click()
        page.locator(".tile").last.click()
        expect(page.locator("#events")).to_have_text("None.")


def test_a_report_of_nothing_says_so(browser, tmp_path):
    Report(path := tmp_path / "out.html").close()
    with visit(browser, path.as_uri()) as page:
        expect(page.locator("#channel")).to_have_text("No samples were read.")


def test_snapshots_lie_on_the_axis_of_their_times(tmp_path):
    (folder := tmp_path / "life").mkdir()
    for index, snapshot in enumerate(np.split(recording(10), 20)):
        soundfile.write(folder / f"{index:02}.wav", snapshot, RATE, "FLOAT")
    vibgate("scan", folder, "--period", 600, "--report", tmp_path / "out.html", status=0)
    (section,) = data_in(tmp_path / "out.html")["sections"]
    assert (section["duration_s"], section["details"]["signal"]["to_s"]) == pytest.approx((10, 19 * 600 + 0.5))
    assert section["details"]["trend"]["time_s"] == [600 * index + 0.5 for index in range(20)]


def test_only_closing_touches_the_file(tmp_path):
    (path := tmp_path / "out.html").write_text("last week's")
    report = Report(path)
    feed(report, new_channel(), range(3))
    assert path.read_text() == "last week's"
    report.close()
    assert len(data_in(path)["sections"]) == 1 and list(tmp_path.iterdir()) == [path]
    with pytest.raises(RunError, match="cannot write the report"):
        Report(tmp_path / "missing" / "out.html").close()


def test_a_report_opens_on_a_defect_and_marks_it(browser, tmp_path):
    files = [tmp_path / "knocked.wav", tmp_path / "worn.wav"]
    for file, samples in zip(files, [recording(12, gap=6), Machine(RATE, defect_g=0.6).take(21 * RATE)], strict=True):
        soundfile.write(file, samples, RATE, "FLOAT")
    config = write_config(tmp_path, machines=[{"rpm": PUMP.rpm, "bearing": msgspec.structs.asdict(BEARING)}])
    vibgate("scan", *files, "--unit", "g", "-c", config, "--report", tmp_path / "out.html", status=0)
    with visit(browser, (tmp_path / "out.html").as_uri()) as page:
        expect(page.locator("#verdict")).to_contain_text("Outer race defect on worn.wav")
        expect(page.locator("#channel .facts").first).to_contain_text("Bearing defectOuter race")
        expect(page.locator(".spectra-heading h3")).to_contain_text("20.000")  # not the last second's own summary
        page.locator(".envelope zoom-area").click(position=on_mark(page, ".envelope", "2×BPFO"))
        expect(page.locator(".envelope .reading")).to_contain_text("177")


def test_thousands_of_events_cost_neither_size_nor_memory_nor_the_alarm(tmp_path):
    report, channel = Report(path := tmp_path / "out.html"), new_channel()
    report.begin("hour.wav")
    report.on_message(channel, Degradation(indicator="rms", stage=1, onset_sample=0, raised_sample=9))
    feed(report, channel, range(3000), spike_every_s=1)
    tracemalloc.start()
    feed(report, channel, range(3000, 3300), spike_every_s=1)
    held, _ = tracemalloc.get_traced_memory()
    feed(report, channel, range(3300, 3600), spike_every_s=1)
    grown = tracemalloc.get_traced_memory()[0] - held
    tracemalloc.stop()
    report.close()
    (section,) = data_in(path)["sections"]
    alarm, *cuts = section["events"]
    assert grown < 100_000 and path.stat().st_size < 400_000
    assert section["event_counts"] == {"degradation": 1, "spike": 3600}
    assert alarm["kind"] == "degradation" and min(cut["duration_s"] for cut in cuts) > 0.045


def test_of_too_many_recordings_those_with_cuts_keep_their_plots(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "PLOT_BYTES", 60_000)
    monkeypatch.setattr(limits, "CLOSE_UP_BYTES", 10_000)
    monkeypatch.setattr(limits, "MOST_SECTIONS", 10)
    report = Report(path := tmp_path / "out.html")
    for index in range(15):
        report.begin(f"{index}\udcff.wav")
        feed(report, new_channel(), range(10), spike_every_s=1 if index == 13 else None)
    report.close()
    data = data_in(path)
    paths = {recording["number"]: recording["path"] for recording in data["recordings"]}
    plotted = [paths[section["recording"]] for section in data["sections"] if section["details"]]
    assert (len(data["sections"]), data["unlisted"]) == (10, 5)
    assert "13?.wav" in plotted and len(plotted) < 6
    assert 0 < sum(len(section["close_ups"]) for section in data["sections"]) < 10
