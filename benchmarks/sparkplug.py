"""Sparkplug B: the traffic of a channel, the outage that the history bridges, and its replay to a slow host."""

import shutil
import tempfile
import time
from pathlib import Path

import msgspec

from agent.channel import Channel
from agent.config.root import Config
from agent.config.sparkplug import SparkplugSettings
from agent.config.upstream import UpstreamSettings
from agent.messages.condition import Summary
from agent.outputs.sparkplug.codec import encode_metric, encode_payload
from agent.outputs.sparkplug.connection import now_ms
from agent.outputs.sparkplug.device import Device
from agent.outputs.sparkplug.history import UpdateHistory
from agent.outputs.sparkplug.node import SparkplugNode
from benchmarks.harness import parser, print_table
from benchmarks.running import CHANNELS, RATE_HZ
from drivers.simulation.machine import Machine
from tests.rigs.mosquitto import Mosquitto

UPDATES = 30_000
HOST_DELAYS_MS = (1, 50)
MOSQUITTO_QUEUE = 1000  # its default
CONFIG = Config(gateway="line-3", sparkplug=SparkplugSettings(group="plant"))


def routine_update():
    """The metrics that change from one summary of a steady machine to the next."""
    channel, machine, device = Channel(CHANNELS[0], RATE_HZ, "g", CONFIG), Machine(RATE_HZ), Device(0)
    messages = [message for _ in range(40) for message in channel.push(machine.take(RATE_HZ))]
    return [device.update(message) for message in messages if isinstance(message, Summary)][-1]


def replay(folder, delay_ms):
    """How many updates reach a host that takes so long for each message, in how many messages, and the CPU time."""
    counts = []

    def take_slowly(_client, _data, message):
        time.sleep(delay_ms / 1000)
        counts.append(message.payload.count(b"summary/clean/rms"))

    with Mosquitto(queue=MOSQUITTO_QUEUE) as broker:
        broker.subscribe("spBv1.0/+/DDATA/#").client.on_message = take_slowly
        node = SparkplugNode(msgspec.structs.replace(CONFIG, mqtt=UpstreamSettings(**broker.settings)), folder)
        began, seen = time.process_time(), -1
        node.start()
        while seen < (seen := sum(counts)) < UPDATES:
            time.sleep(10)
        cpu_s = time.process_time() - began
        node.stop()
    return sum(counts), len(counts), cpu_s


def main():
    parser(__doc__).parse_args()
    metrics = routine_update()
    with tempfile.TemporaryDirectory() as folder:
        stored = Path(folder, "stored")
        history = UpdateHistory(stored / "sparkplug", 10**9)
        for _ in range(UPDATES):
            history.add(CHANNELS[0], metrics, summary=True)
        history.close()
        stored_bytes = (stored / "sparkplug" / "outbox.db").stat().st_size / UPDATES
        replays = {ms: replay(shutil.copytree(stored, Path(folder, str(ms))), ms) for ms in HOST_DELAYS_MS}
    hours = CONFIG.sparkplug.history_mb * 1e6 / stored_bytes / len(CHANNELS) * CONFIG.summary.interval_s / 3600
    rows = [
        ("Payload of a summary", f"{len(encode_payload(map(encode_metric, metrics), now_ms(), 0))} B"),
        (f"Outage that the default history bridges for {len(CHANNELS)} channels", f"{hours:.0f} hours"),
    ]
    for ms, (arrived, messages, cpu_s) in replays.items():
        result = f"{arrived:,} arrive, in {messages:,} messages and {cpu_s:.0f} s of CPU time"
        rows.append((f"Replay of {UPDATES:,} summaries to a host that takes {ms} ms a message", result))
    print_table(["Default settings", "Measured"], rows)


if __name__ == "__main__":
    main()
