"""What the status page and its trend cost the service, and how large and costly a scan's report is."""

import tempfile
import threading
import time
from contextlib import suppress
from itertools import cycle
from pathlib import Path

import numpy as np
import psutil
import soundfile

from agent.condition.analysis import Analysis
from agent.history.saver import LONGEST_SAVE_S
from agent.history.trend.points import trend_point
from agent.history.trend.store import TrendStore
from agent.messages.condition import CleanLevels, Levels, Summary
from benchmarks.harness import cost_of, parser, percent, print_table
from benchmarks.running import CHANNELS, RATE_HZ, Agent
from drivers.simulation.faults import FAULTS, inject
from drivers.simulation.machine import Machine
from tests.rigs.mosquitto import Mosquitto
from tests.rigs.waiting import free_port
from tests.rigs.web import get

WARM_UP_S, MEASURED_S = 20, 30
DAY_S = 86_400
REFRESH = ["/data/overview", *(f"/data/{plot}?channel={CHANNELS[0]}" for plot in ("channel", "spectra", "trend"))]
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


def trend_rows(folder):
    """Two days of summaries at the default interval, on top of a trend that is full."""
    levels = {"clean": CleanLevels(rms=1.0), "raw": Levels(rms=1.0)}
    analysis = Analysis(Summary(start_sample=0, end_sample=1, rate_hz=RATE_HZ, unit="g", quality=1, **levels))
    trends, past = TrendStore(folder / "trend"), np.repeat(trend_point(0, analysis, 0, {}, stopped=False), 900 * 288)
    past["time_s"] = 300 * np.arange(len(past))
    trends.add("pump", past)
    trends.save("pump")
    written, began, largest = psutil.Process().io_counters().write_bytes, time.process_time(), 0
    for second in range(900 * DAY_S, 902 * DAY_S, 10):
        trends.add("pump", trend_point(second, analysis, 0, {}, stopped=False))
        if second % LONGEST_SAVE_S == 0:
            trends.save("pump")
            largest = max(largest, sum(file.stat().st_size for file in (folder / "trend").iterdir()))
    cpu_s, written = time.process_time() - began, psutil.Process().io_counters().write_bytes - written
    yield f"{largest / 1e6:.2f} MB", f"{written / 2e6:.1f} MB", f"{cpu_s / 2:.1f} s"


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
        print_table(["A channel's full trend", "Written a day", "CPU time a day"], trend_rows(Path(folder)))


if __name__ == "__main__":
    main()
