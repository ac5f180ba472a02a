"""What a report says of recordings that are easy to get wrong, in a real browser."""

import re
import subprocess

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from agent.cli.main import main
from drivers.simulation.machine import Machine
from drivers.simulation.pump import Pump, PumpFault, PumpSettings
from tests.rigs.browser import greens, on_mark, visit
from tests.rigs.command import write_config
from tests.rigs.web import PUMP, RATE, recording

MACHINE = {"class": "group2-flexible", "rpm": PUMP.rpm, "bearing": {"bpfo": 3.585, "bpfi": 5.415}}


def write(path, samples):
    path.parent.mkdir(exist_ok=True)
    soundfile.write(path, samples, RATE, "FLOAT")
    return path


def write_folder(folder, snapshots):
    return [write(folder / f"{index:03}.wav", snapshot) for index, snapshot in enumerate(snapshots)]


def scan(folder, *args, status=0, machine=MACHINE):
    config, report = write_config(folder, machines=[machine]), folder / "report.html"
    assert main(["scan", *map(str, args), "--unit", "g", "-c", str(config), "--report", str(report)]) == status
    return report.as_uri()


@pytest.fixture(scope="module")
def page(browser):
    with visit(browser, "file:///") as shared:
        yield shared


@pytest.fixture(scope="module")
def life(tmp_path_factory):
    """A snapshot every 12 hours. An early one has a defect's line, and the last 15 grow tenfold."""
    folder, machine, snapshots = tmp_path_factory.mktemp("life") / "life", Machine(RATE), []
    for index, gain in enumerate([1] * 30 + list(np.geomspace(1.5, 10, 15))):
        machine.defect_g = 0.25 if index == 3 else 0
        snapshots.append(gain * machine.take(RATE))
    write_folder(folder, snapshots)
    return folder


def test_paper_has_every_channel_with_its_events_and_no_buttons(page, tmp_path):
    faults = {"gap": 5, "flatline": 6, "interference": 7}
    samples = np.column_stack([recording(12, **{kind: second}) for kind, second in faults.items()])
    page.goto(scan(tmp_path, write(tmp_path / "three.wav", samples), "--as", "de,nde,axial"))
    page.pdf(path=tmp_path / "out.pdf", format="A4")
    text = subprocess.run(["pdftotext", "-layout", tmp_path / "out.pdf", "-"], capture_output=True, text=True).stdout
    for channel, (kind, second) in zip(["de", "nde", "axial"], faults.items(), strict=True):
        assert re.search(rf"Events on {channel}\s+1 × {kind}\s+{kind}\s.*({second}\.0|{second - 1}\.9)", text), text
    assert text.count("Velocity spectrum") == 3 and not re.search("Reset|Drag to zoom|More…", text)

    page.emulate_media(media="print")
    expect(page.locator("#paper .waveform svg[role=img]")).to_have_count(3)
    overruns = "svg => svg.getBoundingClientRect().right > svg.closest('.card').getBoundingClientRect().right"
    assert not any(plot.evaluate(overruns) for plot in page.locator("#paper svg[role=img]").all())
    page.emulate_media(media="screen")


def test_a_stop_does_not_hide_the_zone_and_the_spectra_of_the_running_machine(page, tmp_path):
    rough = Pump(PumpSettings(faults=(PumpFault("unbalance", growth_s=0, size=2.5),)), RATE).take(40 * RATE)[:, 0]
    running = np.interp(np.arange(len(rough)) / RATE, [20, 26], [1, 0]) ** 2
    samples = running * rough + np.random.default_rng(0).normal(0, 0.002, len(rough))
    page.goto(scan(tmp_path, write(tmp_path / "stop.wav", samples), "--set", "summary.interval_s=4"))
    expect(page.locator("#verdict")).to_contain_text("Zone D")
    expect(page.locator("#channel .facts").first).to_contain_text("Worst zoneD")
    page.locator(".velocity zoom-area").click(position=on_mark(page, ".velocity", "1×"))
    expect(page.locator(".velocity .reading")).to_contain_text(re.compile(r"1\.00× · 1\d\.?\d?\smm/s"))
    expect(page.locator(".line.usual")).to_have_count(0)  # nothing was learned as healthy
    assert not greens(page)


def test_what_could_not_be_read_is_said(page, tmp_path):
    for file in write_folder(tmp_path / "folder", np.split(recording(6), 12))[3:]:
        file.write_bytes(b"RIFF damaged")
    page.goto(scan(tmp_path, tmp_path / "folder", tmp_path / "missing.wav", "--period", 60, status=1))
    expect(page.locator("#verdict")).to_contain_text("10 files could not be read whole")
    expect(page.locator("#channel .finding").first).to_contain_text("011.wav")
    expect(page.locator("#notice")).to_contain_text("missing.wav")
    assert not greens(page, "header")

    whole = write(tmp_path / "whole.wav", recording(8))
    whole.write_bytes(whole.read_bytes()[:150_000])
    page.goto(scan(tmp_path, whole))
    expect(page.locator("#verdict")).to_contain_text("1 warning")
    expect(page.locator("#channel .finding").first).to_contain_text("whole.wav")
    assert not greens(page, "header")


def test_a_life_that_never_armed_says_what_to_set_and_then_shows_the_alarm(page, life):
    page.goto(scan(life.parent, life, "--period", 43_200))
    expect(page.locator("#verdict")).to_contain_text("Never armed")
    assert not greens(page, "header")
    (advice,) = re.findall(r"--set (\S+=\d+)", page.locator("#channel").text_content())

    page.goto(scan(life.parent, life, "--period", 43_200, "--set", advice))
    finding = page.locator("#channel .finding").first
    expect(finding).to_contain_text(re.compile(r"^\d\d(\.5)?\sd \(04\d.wav\): "))
    expect(finding).to_contain_text(re.compile(r"first sign was at 15\sd \(030.wav\)\. Stage 1 came at 17\sd \(034"))
    expect(page.locator("#channel .facts").first).to_contain_text(re.compile(r"Length22\sd45\ss of signal in 45 files"))
    expect(page.locator(".spectra-heading h3")).to_contain_text(re.compile(r"Spectra of the alarm, .*\(04\d.wav\)"))
    expect(page.locator(".trend h3")).to_have_text("Trend: RMS g")
    expect(page.locator(".trend .leader + .label")).to_contain_text(["healthy", "stage 1", "stage 2", "stage 3"])
    expect(page.locator(".settings")).to_contain_text("reference_points: 11")

    page.locator(".trend zoom-area").click(position={"x": 150, "y": 100})
    expect(page.locator(".spectra-heading h3")).to_contain_text(re.compile(r"\(00\d.wav\)"))


def test_a_spike_is_in_its_close_up_and_marked_where_it_leaves_a_plot(page, tmp_path):
    (samples := recording(8))[6 * RATE] = 30
    page.goto(scan(tmp_path, write(tmp_path / "spike.wav", samples)))
    expect(page.locator("#signal .off-plot")).to_be_visible()
    page.locator("#events li button").click()
    dialog = page.get_by_role("dialog")
    expect(dialog.locator(".waveform svg").get_by_text("30", exact=True)).to_be_visible()
    expect(dialog.locator(".raw.dots")).to_be_attached()


@pytest.mark.parametrize(("rpm", "snapshot_s"), [(PUMP.rpm, 0.1), (90, 4)])
def test_a_coarse_resolution_is_shown_and_claims_no_digits(page, tmp_path, rpm, snapshot_s):
    samples = Pump(PumpSettings(rpm=rpm), RATE).take(round(3 * snapshot_s * RATE))
    write_folder(tmp_path / "short", np.split(samples, 3))
    page.goto(scan(tmp_path, tmp_path / "short", "--period", 60, machine={"rpm": rpm}))
    expect(page.locator(".velocity .legend")).to_contain_text(re.compile(r"Resolution 1\d?\sHz"))
    expect(page.locator("#channel")).to_contain_text("too coarse to tell the orders apart")
    page.locator(".velocity zoom-area").click(position=on_mark(page, ".velocity", "1×"))
    text = page.locator(".velocity .reading").text_content()
    hz, error = map(float, re.match(r"([\d.]+) ± ([\d.]+)", text).groups())
    assert abs(hz - rpm / 60) <= error


def test_a_speed_that_the_signal_contradicts_is_a_warning(page, tmp_path):
    file = write(tmp_path / "slower.wav", Pump(PumpSettings(rpm=980), RATE).take(24 * RATE))
    page.goto(scan(tmp_path, file, "--set", "summary.interval_s=2"))
    expect(page.locator("#verdict")).to_contain_text("1 warning")
    expect(page.locator("#channel .finding").first).to_contain_text("rpm")


def test_short_files_of_one_name_are_told_apart_and_have_levels_a_date_and_a_speed(page, tmp_path):
    files = [write(tmp_path / folder / "x.wav", recording(4)) for folder in ("monday", "friday")]
    page.goto(scan(tmp_path, *files))
    expect(page.locator(".tile .name")).to_have_text(["monday/x.wav", "friday/x.wav"])
    expect(page.locator(".levels")).to_contain_text(re.compile(r"Velocity[\d.]+\smm/s.*Speed148\d\srpm"))
    expect(page.locator("#made")).to_contain_text(re.compile(r"on \d+ \w+ 20\d\d"))
    expect(page.locator(".settings")).to_contain_text("bpfo: 3.585")


def test_a_named_machine_has_its_verdict_over_its_channels(page, tmp_path):
    samples = Pump(PumpSettings(faults=(PumpFault("outer_race", sensor=2),)), RATE, 2).take(16 * RATE)
    file, machine = write(tmp_path / "pump.wav", samples), MACHINE | {"name": "feed"}
    page.goto(scan(tmp_path, file, "--as", "de,nde", "--set", "summary.interval_s=1", machine=machine))
    expect(page.locator(".machine h2")).to_have_text("feed Alarm: outer race")
    expect(page.locator(".machine")).to_contain_text("Worst sensor: nde")
    expect(page.locator("#channel h2")).to_contain_text("nde")


@pytest.mark.parametrize("speed", [{"tacho": {"channel": "key"}}, {"rpm": 1500}], ids=["tacho", "rpm"])
def test_a_healthy_order_keeps_its_height_while_the_speed_wanders(page, tmp_path, speed):
    file = write(tmp_path / "drive.wav", Pump(PumpSettings(tacho="key", sweep=0.015), RATE).take(32 * RATE))
    settings = ["--set", "summary.interval_s=1", "--set", "degradation.reference_points=28"]
    page.goto(scan(tmp_path, file, "--as", "de,key", *settings, machine=speed))
    if "rpm" in speed:
        page.locator(".tile", has_text="de").first.click()
        page.locator(".trend zoom-area").press("ArrowRight")  # the first summary, whose speed the mean has
    page.locator(".velocity zoom-area").click(position=on_mark(page, ".velocity", "7×"))
    levels = re.search(r"([\d.]+)\smm/s · healthy\s([\d.]+)", page.locator(".velocity .reading").text_content())
    assert [float(level) for level in levels.groups()] == pytest.approx([0.25, 0.25], rel=0.08)
