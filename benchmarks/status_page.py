"""What the history and the status page cost the service, and how large and costly a scan's report is."""

import dataclasses
import tempfile
import threading
import time
import tracemalloc
from contextlib import suppress
from itertools import cycle
from pathlib import Path

import numpy as np
import psutil
import soundfile
from msgspec.structs import replace

from agent.channel import Channel
from agent.condition.wear.indicators import indicator_values
from agent.config.condition import DegradationSettings, MachineSettings, SummarySettings
from agent.config.root import Config
from agent.history.history import History
from agent.history.saver import LONGEST_SAVE_S
from agent.history.spectra import machine_spectra
from agent.history.trend.points import trend_point
from benchmarks.harness import cost_of, parser, percent, print_table
from benchmarks.running import CHANNELS, RATE_HZ, Agent
from drivers.simulation.faults import FAULTS, inject
from drivers.simulation.machine import Machine
from drivers.simulation.pump import Pump, PumpSettings
from tests.rigs.mosquitto import Mosquitto
from tests.rigs.waiting import free_port
from tests.rigs.web import get

WARM_UP_S, MEASURED_S = 20, 30
DAY_S = 86_400
REFRESH = [
    "/data/overview",
    *(f"/data/{plot}?channel={CHANNELS[0]}" for plot in ("channel", "spectra", "trend", "journal")),
]
REPLAY = f"/data/replay?channel={CHANNELS[0]}&sensitivity=2"
# Name, clients, what each asks for in turn, and the pause after a turn.
LOADS = [
    ("With `web`, nobody looking", 0, [], 0),
    ("One open page", 1, REFRESH, 2),
    ("20 clients asking for plots and replays without pause", 20, [*REFRESH, REPLAY], 0),
]


def write_recording(path, seconds, channels, fault_every_s):
    machines, rng, faults = (
        [Machine(RATE_HZ, seed) for seed in range(channels)],
        np.random.default_rng(0),
        cycle(FAULTS),
    )
    with soundfile.SoundFile(path, "w", RATE_HZ, channels, "FLOAT") as file:
        for second in range(1, seconds + 1):
            samples = [machine.take(RATE_HZ) for machine in machines]
            if second % fault_every_s == 0:
                inject(next(faults), samples[0], RATE_HZ, 0, rng, seconds=0.3)
            file.write(np.column_stack(samples))


def measure(agent, port=None, clients=0, paths=(), pause_s=0):
    """The share of a core, the peak memory, and how far the engine was ever behind its input."""
    done = threading.Event()

    def browse():
        while not done.wait(pause_s):
            for path in paths:
                with suppress(ConnectionError):
                    get(port, path)

    threads = [threading.Thread(target=browse) for _ in range(clients)]
    began, cpu_s, peak, lags = time.monotonic(), agent.cpu_s(), 0, []
    for thread in threads:
        thread.start()
    while (elapsed := time.monotonic() - began) < MEASURED_S:
        lags.append(elapsed - agent.health().channels[CHANNELS[-1]].samples / RATE_HZ)
        peak = max(peak, agent.resident_mib())
        time.sleep(0.37)
    share = (agent.cpu_s() - cpu_s) / elapsed
    done.set()
    for thread in threads:
        thread.join()
    return percent(share), f"{peak:.0f} MiB", f"{max(lags) - min(lags):.1f} s"


def service_rows(folder):
    source, port = {"type": "file", "path": folder / "eight.wav", "unit": "g", "channels": CHANNELS}, free_port()
    write_recording(source["path"], WARM_UP_S + (len(LOADS) + 1) * MEASURED_S, len(CHANNELS), fault_every_s=15)
    with Mosquitto() as broker:
        with Agent(tempfile.mkdtemp(dir=folder), broker, source) as agent:
            time.sleep(WARM_UP_S)
            yield "Without `web`", *measure(agent)
        with Agent(tempfile.mkdtemp(dir=folder), broker, source, web={"port": port}) as agent:
            time.sleep(WARM_UP_S)
            for name, *load in LOADS:
                yield name, *measure(agent, port, *load)


def report_rows(folder):
    recording, report = folder / "one.wav", folder / "report.html"
    for minutes in (6, 60):
        write_recording(recording, 60 * minutes, 1, fault_every_s=10)
        costs = cost_of("scan", recording), cost_of("scan", recording, "--report", report)
        cells = [f"{cost.cpu_s:.1f} s, {cost.peak_mib:.0f} MiB" for cost in costs]
        yield f"{minutes} min", f"{report.stat().st_size / 1000:.0f} kB", *cells


class Taped:
    """Keeps what an engine shows, to play it to the history alone."""

    def __init__(self):
        self.judged = self.analysis = None

    def on_judged(self, channel, judged):
        self.judged = judged

    def on_message(self, channel, message):
        self.analysis = channel.analysis or self.analysis


def taped_pump(names):
    """The config, and a piece and a summary of an armed channel with every indicator."""
    machine = MachineSettings(name="pump", channels=names, rpm=PumpSettings().rpm, machine_class="group2-flexible")
    sections = {"summary": SummarySettings(interval_s=2), "degradation": DegradationSettings(reference_points=3)}
    config, tape = Config(machines=[machine], **sections), Taped()
    Channel(names[0], RATE_HZ, "g", config, None, [tape], traced=False).push(
        Pump(PumpSettings(), RATE_HZ).take(16 * RATE_HZ)[:, 0]
    )
    return config, tape


def history_cost_rows(folder):
    """Twenty minutes of each channel, with a summary every 10 s."""
    for count in (1, 8, 32, 256):
        names, seconds = [f"c{number}" for number in range(count)], 1200 if count <= 32 else 100
        config, tape = taped_pump(names)
        channels = [Channel(name, RATE_HZ, "g", config, traced=False) for name in names]
        costs = []
        for traced in (False, True):
            history, began = History(config, Path(tempfile.mkdtemp(dir=folder))), time.process_time()
            if traced:
                tracemalloc.start()
            play(history, channels, tape, min(seconds, 600) if traced else seconds)  # so much waits between two saves
            costs.append(tracemalloc.get_traced_memory()[1] if traced else time.process_time() - began)
            tracemalloc.stop()
        yield count, f"{1e6 * costs[0] / seconds / count:.0f} µs", f"{costs[1] / 2**20:.1f} MiB"


def play(history, channels, tape, seconds):
    length = len(tape.judged.samples)
    for start in range(0, seconds * RATE_HZ, length):
        judged, summarised = dataclasses.replace(tape.judged, start=start), start % (10 * RATE_HZ) < length
        summary = replace(tape.analysis.summary, end_sample=start)
        for channel in channels:
            history.on_judged(channel, judged)
            if summarised:
                channel.analysis = dataclasses.replace(tape.analysis, summary=summary)
                history.on_message(channel, summary)


def disk_rows(folder):
    """Two days of summaries at the default interval, on top of a trend and spectra that are full."""
    config, tape = taped_pump(["pump"])
    history, analysis = History(config, folder := Path(tempfile.mkdtemp(dir=folder))), tape.analysis
    point = trend_point(0, analysis, 0, indicator_values(analysis, config.summary.bands_hz), stopped=False)
    spectra, past = machine_spectra(0, analysis), np.repeat(point, 900 * 288)
    past["time_s"] = 300 * np.arange(len(past))
    history.trends.add("pump", past)
    history.trends.save("pump")
    for hour in range(0, 900 * 24, 12):
        history.spectra.add("pump", replace(spectra, time_s=3600.0 * hour))
        history.spectra.save("pump")
    written, began, largest = psutil.Process().io_counters().write_bytes, time.process_time(), 0
    for second in range(900 * DAY_S, 902 * DAY_S, 10):
        point["time_s"] = second
        history.trends.add("pump", point)
        if second % LONGEST_SAVE_S == 0:
            history.spectra.add("pump", replace(spectra, time_s=float(second)))
            for store in (history.trends, history.spectra):
                store.save("pump")
            largest = max(largest, sum(file.stat().st_size for file in folder.glob("*/*")))
    cpu_s, written = time.process_time() - began, psutil.Process().io_counters().write_bytes - written
    yield f"{largest / 1e6:.1f} MB", f"{written / 2e6:.1f} MB", f"{cpu_s / 2:.1f} s"


def main():
    parser(__doc__).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        header = [
            "Eight 25.6 kHz channels in real time",
            "Share of a core",
            "Peak memory",
            "Longest delay of the input",
        ]
        print_table(header, service_rows(Path(folder)))
        header = ["25.6 kHz, with bad data every 10 s", "Report", "`scan`", "`scan --report`"]
        print_table(header, report_rows(Path(folder)))
        header = ["The history alone: channels at 25.6 kHz", "CPU time for a second of a channel", "Peak memory"]
        print_table(header, history_cost_rows(Path(folder)))
        print_table(["A channel's full trend and spectra", "Written a day", "CPU time a day"], disk_rows(Path(folder)))


if __name__ == "__main__":
    main()
