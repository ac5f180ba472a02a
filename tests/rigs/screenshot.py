"""Renews the picture in the docs: `python -m tests.rigs.screenshot`.

The real engine and page, on simulated machines. One pump's outer race wears over months of snapshots.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import expect

from agent.config.condition import DegradationSettings, SummarySettings
from drivers.simulation.faults import inject
from drivers.simulation.machine import Machine
from tests.rigs.browser import chromium, visit
from tests.rigs.web import PUMP, RATE, Site

PICTURE = Path(__file__).parents[2] / "docs/images/status-page.png"
MACHINES = ["feed-pump", "cooling-pump", "exhaust-fan", "mixer"]
SECTIONS = {
    "machines": [PUMP],
    "summary": SummarySettings(),
    "degradation": DegradationSettings(reference_points=20),
}
PERIOD_S, SNAPSHOT_S, LIVE_S = 43_200, 1, 32


def feed(site, name, now_s, *, snapshots, worn_g=0.0, gain=1.0, faults=None, seed=0):
    """Two snapshots a day, with wear that grows to `worn_g`. With `faults`, by their second, a stream follows."""
    past = snapshots * SNAPSHOT_S * RATE
    live_from_s = now_s - (LIVE_S if faults else 0)

    def time_of(sample):
        pauses = max(past - sample, 0) // (SNAPSHOT_S * RATE)
        return live_from_s + (sample - past) / RATE - pauses * PERIOD_S

    channel = site.channels[name] = site.new_channel(name, time_of)
    machine, rng = Machine(RATE, seed), np.random.default_rng(seed)
    for age in np.linspace(0, 1, snapshots):
        machine.defect_g = worn_g * max(2 * age - 1, 0) ** 1.7 * rng.uniform(0.92, 1.08)
        channel.push_snapshot(gain * rng.uniform(0.96, 1.04) * machine.take(SNAPSHOT_S * RATE))
    if faults:
        samples = gain * machine.take(LIVE_S * RATE)
        for fault, at_s in faults.items():
            inject(fault, samples[at_s * RATE :][:RATE], RATE, 0, rng, seconds=0.6)
        channel.push(samples)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", type=Path, default=PICTURE)
    picture, now_s = parser.parse_args().picture, time.time()
    with tempfile.TemporaryDirectory() as folder, Site(Path(folder), *MACHINES, sections=SECTIONS) as site:
        for seed, name in enumerate(MACHINES[1:], 1):
            feed(site, name, now_s, snapshots=30, gain=0.5 + 0.3 * seed, seed=seed)
        feed(site, MACHINES[0], now_s, snapshots=360, worn_g=1.0, faults={"interference": 12, "flatline": 21})
        with chromium() as browser, visit(browser, site.server.url, {"width": 1280, "height": 1195}) as page:
            expect(page.locator("main svg[role=img]")).to_have_count(6)
            page.screenshot(path=picture)


if __name__ == "__main__":
    main()
