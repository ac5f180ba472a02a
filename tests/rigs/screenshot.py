"""Renews the picture in the docs: `python -m tests.rigs.screenshot`.

The real engine and page, on simulated machines. One pump's outer race wears over months of snapshots.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from playwright.sync_api import expect

from agent.config.condition import DegradationSettings, SummarySettings
from drivers.simulation.faults import inject
from drivers.simulation.pump import VANES, Pump, PumpFault, PumpSettings
from tests.rigs.browser import chromium, visit
from tests.rigs.web import PUMP, RATE, Site

PICTURE = Path(__file__).parents[2] / "docs/images/status-page.png"
MACHINES = {
    "feed-pump": ["feed-de", "feed-nde"],
    "cooling-pump": ["cooling-de", "cooling-nde"],
    "exhaust-fan": ["fan-de", "fan-nde"],
    "mixer": ["mixer-de"],
}
PERIOD_S, LIVE_S = 43_200, 32


def sections(machines=MACHINES, **settings):
    settings = {"orders": {"vane_pass": VANES}, **settings}
    return {
        "machines": [replace(PUMP, name=name, channels=channels, **settings) for name, channels in machines.items()],
        "summary": SummarySettings(),
        "degradation": DegradationSettings(reference_points=20),
        "commands": True,
    }


def feed(site, names, now_s, *, snapshots, fault=None, size=1.0, bad_data=None, seed=0):
    """Two snapshots of a second a day, with a fault that grows in their second half.

    With `bad_data`, which has a second for each kind, a stream follows on the first channel.
    """
    past, live_from_s = snapshots * RATE, now_s - (LIVE_S if bad_data else 0)

    def time_of(sample):
        return live_from_s + (sample - past) / RATE - max(past - sample, 0) // RATE * PERIOD_S

    channels = [site.new_channel(name, time_of) for name in names]
    site.channels.update(zip(names, channels, strict=True))
    faults = (PumpFault(fault, from_s=snapshots / 2, growth_s=snapshots / 2, size=size),) if fault else ()
    pump, rng = Pump(PumpSettings(faults=faults), RATE, len(names), seed), np.random.default_rng(seed)
    for _ in range(snapshots):
        for channel, samples in zip(channels, rng.uniform(0.96, 1.04) * pump.take(RATE).T, strict=True):
            channel.push_snapshot(np.ascontiguousarray(samples, np.float32))
    if bad_data:
        samples = pump.take(LIVE_S * RATE)[:, 0].copy()
        for kind, at_s in bad_data.items():
            inject(kind, samples[at_s * RATE :][:RATE], RATE, 0, rng, seconds=0.6)
        channels[0].push(samples)


def fill(site):
    now_s, (worn, *healthy) = time.time(), MACHINES.values()
    for seed, names in enumerate(healthy, 1):
        feed(site, names, now_s, snapshots=30, seed=seed)
    feed(site, worn, now_s, snapshots=160, fault="outer_race", size=1.3, bad_data={"flatline": 21})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", type=Path, default=PICTURE)
    names = [name for channels in MACHINES.values() for name in channels]
    with tempfile.TemporaryDirectory() as folder, Site(Path(folder), *names, sections=sections()) as site:
        fill(site)
        with chromium() as browser, visit(browser, site.server.url, {"width": 1280, "height": 1910}) as page:
            expect(page.locator("main svg[role=img]:visible")).to_have_count(6)
            page.screenshot(path=parser.parse_args().picture)


if __name__ == "__main__":
    main()
