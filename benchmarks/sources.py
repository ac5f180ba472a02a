"""What it costs to bring eight channels in, before any detection: by MQTT in each format, and from a sound card.

Also the memory that one large snapshot takes in the running agent.
"""

import json
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from paho.mqtt.client import CallbackAPIVersion, Client

from benchmarks.harness import parser, percent, print_table
from benchmarks.running import CHANNELS, MIB, RATE_HZ, Agent
from tests.rigs.mosquitto import Mosquitto
from tests.rigs.pulse import Pulse
from tests.rigs.reader import Reader, build, subscribing
from tests.rigs.waiting import wait_until

SECONDS = 10
MESSAGES_PER_S = 10
SIGNAL = np.random.default_rng(0).normal(0, 0.1, (RATE_HZ // MESSAGES_PER_S, len(CHANNELS)))
PAYLOADS = {
    "f32le": SIGNAL.astype("<f4").tobytes(),
    "i16le": (SIGNAL * 32_768).astype("<i2").tobytes(),
    "json": json.dumps({"samples": SIGNAL.round(4).ravel().tolist()}).encode(),
}


def mqtt_share(payload_format):
    """The sender is this thread, whose CPU time is left out."""
    settings = {"type": "mqtt", "topic": "raw", "format": payload_format, "rate": RATE_HZ, "channels": CHANNELS}
    with Mosquitto() as broker:
        with subscribing():
            reader = Reader(build(settings, mqtt=broker.settings))
        sender = Client(CallbackAPIVersion.VERSION2)
        sender.connect(broker.host, broker.port)
        with reader:
            began = time.process_time() - time.thread_time()
            for _ in range(SECONDS * MESSAGES_PER_S):
                sender.publish("raw", PAYLOADS[payload_format])
                time.sleep(1 / MESSAGES_PER_S)
                sender.loop(0)
            spent = time.process_time() - time.thread_time() - began
            return spent / (reader.frames / RATE_HZ)


def snapshot_mib(payload_format):
    """By how much a snapshot of 10 MB raises the peak of resident memory."""
    noise = np.random.default_rng(0).normal(0, 0.1, 5_000_000)
    payload = {
        "f32le": lambda: noise[:2_500_000].astype("<f4").tobytes(),
        "i16le": lambda: (noise * 32_768).astype("<i2").tobytes(),
        "json": lambda: json.dumps({"samples": noise[:1_350_000].round(4).tolist()}, separators=",:"),
    }[payload_format]()
    source = {"type": "mqtt", "topic": "raw", "format": payload_format, "rate": RATE_HZ, "snapshots": True}
    with (
        Mosquitto() as broker,
        tempfile.TemporaryDirectory() as folder,
        Agent(folder, broker, source | {"unit": "g", "channels": ["a"]}) as agent,
    ):
        subscriber = broker.subscribe("vibgate/#")
        wait_until(lambda: "subscribed to raw" in agent.stderr)
        before = agent.resident_mib()
        subscriber.publish("raw", payload)
        subscriber.wait_for("vibgate/+/a/summary")
        status = Path(f"/proc/{agent.process.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) / 1024 - before


def audio_share_and_mib():
    with Pulse(RATE_HZ, len(CHANNELS)) as pulse:
        os.environ.update(pulse.env)
        with Reader(build({"type": "audio", "device": "pulse", "rate": RATE_HZ, "channels": CHANNELS})) as reader:
            reader.take(1)
            [child] = [process for process in psutil.Process().children() if process.pid != pulse.process.pid]
            began, frames = time.process_time() + sum(child.cpu_times()[:2]), reader.frames
            time.sleep(SECONDS)
            spent = time.process_time() + sum(child.cpu_times()[:2]) - began
            return spent / ((reader.frames - frames) / RATE_HZ), child.memory_info().rss / MIB


def main():
    parser(__doc__).parse_args()
    rows = [(f"`mqtt`, `{name}`", percent(mqtt_share(name)), "", f"{snapshot_mib(name):.0f} MiB") for name in PAYLOADS]
    share, resident_mib = audio_share_and_mib()
    rows.append(("`audio`", percent(share), f"{resident_mib:.0f} MiB", ""))
    header = [f"Source, {len(CHANNELS)} channels at {RATE_HZ / 1000:g} kHz", "Share of a core", "Capture process"]
    print_table([*header, "One snapshot of 10 MB"], rows)


if __name__ == "__main__":
    main()
