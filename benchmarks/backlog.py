"""The outbox: how fast a backlog drains beside live work, what it writes to disk, and the traffic per channel."""

import tempfile
import time
from pathlib import Path

import psutil

from agent.channel import Channel
from agent.config.root import Config
from agent.messages.base import encode
from agent.messages.condition import Summary
from agent.service.archive import SignalFormat
from agent.service.channel_runner import LONGEST_SAVE_S
from agent.service.memory import Memory
from agent.upstream.outbox import Outbox
from agent.upstream.store import OutboxEntry
from benchmarks.harness import parser, print_table
from benchmarks.running import CHANNELS, RATE_HZ, Agent
from drivers.simulation.machine import Machine
from tests.rigs.mosquitto import Mosquitto
from tests.rigs.service import expect_unbroken

BACKLOG = 100_000
DAY_S = 86_400
MQTT_OVERHEAD_BYTES = 12  # a PUBLISH's header and its PUBACK
CONFIG = Config(gateway="line-3")
ROUNDS_A_DAY = DAY_S / CONFIG.summary.interval_s
TOPIC = f"vibgate/line-3/{CHANNELS[0]}/summary"


def settled_channel():
    """A channel that has seen two minutes of a worn machine, and its last summary."""
    channel, machine = Channel(CHANNELS[0], RATE_HZ, "g", CONFIG), Machine(RATE_HZ, defect_g=0.3)
    messages = [message for _ in range(120) for message in channel.push(machine.take(RATE_HZ))]
    return channel, [message for message in messages if isinstance(message, Summary)][-1]


def store(outbox, summary, count):
    entries = []
    for summary.seq in range(outbox.last + 1, outbox.last + 1 + count):
        entries.append(OutboxEntry(summary.seq, TOPIC, encode(summary), summary=True))
    outbox.commit(entries)


def drain(summary):
    with tempfile.TemporaryDirectory() as folder, Mosquitto() as broker:
        outbox = Outbox(Path(folder, "state"), round(CONFIG.outbox.max_mb * 1e6))
        for _ in range(BACKLOG // 1000):
            store(outbox, summary, 1000)
        outbox.close()
        stored_mb = Path(folder, "state", "outbox.db").stat().st_size / 1e6
        heard = broker.subscribe("vibgate/+/+/+")
        with Agent(folder, broker, {"type": "simulator", "rate": RATE_HZ, "channels": CHANNELS}) as agent:
            began, cpu_before, peak = time.monotonic(), agent.cpu_s(), 0
            while agent.health().outbox.pending:
                peak = max(peak, agent.resident_mib())
                time.sleep(0.1)
            took_s, cpu_s = time.monotonic() - began, agent.cpu_s() - cpu_before
            assert agent.stop() == 0
        last = BACKLOG + len(CHANNELS)
        while len(heard.messages) < last:
            time.sleep(0.5)
        expect_unbroken(heard, last)
        gaps = sum(event["kind"] == "gap" for event in heard.json("vibgate/+/+/anomaly"))
    days = CONFIG.outbox.max_mb / stored_mb * BACKLOG / ROUNDS_A_DAY / len(CHANNELS)
    return [
        (f"Draining {BACKLOG:,} summaries beside the live channels", f"{BACKLOG / took_s:,.0f} a second"),
        ("The agent's CPU time for it, live work included", f"{cpu_s:.1f} s"),
        ("Peak resident memory meanwhile", f"{peak:.0f} MiB"),
        ("Gaps in the live channels meanwhile", gaps),
        ("That backlog on disk", f"{stored_mb:.0f} MB"),
        ("Outage that the default `outbox.max_mb` bridges", f"{days:.1f} days"),
    ]


def writes(channel, summary, rounds=720):
    """Bytes that the kernel charges to the process, in whole pages; the file system's journal comes on top."""

    def written():
        return psutil.Process().io_counters().write_bytes

    with tempfile.TemporaryDirectory(dir=Path.cwd()) as folder:  # /tmp may be in memory, where nothing is charged
        outbox = Outbox(Path(folder), 10**9)
        before = written()
        for _ in range(rounds):
            store(outbox, summary, len(CHANNELS))
            for entry in outbox.take(len(CHANNELS)):
                outbox.acknowledge(entry.seq)
        between = written()
        memory, saves = Memory(Path(folder)), round(DAY_S / LONGEST_SAVE_S)
        for _ in range(saves):
            memory.remember(SignalFormat(RATE_HZ, "g", 1), channel)
        learned = (written() - between) * len(CHANNELS)
    return [
        ("Written a day by the outbox", f"{(between - before) / rounds * ROUNDS_A_DAY / 1e6:.0f} MB"),
        ("Written a day as learned state", f"{learned / 1e6:.0f} MB"),
    ]


def main():
    parser(__doc__).parse_args()
    channel, summary = settled_channel()
    print_table(["Eight 25.6 kHz channels, default settings", "Measured"], drain(summary) + writes(channel, summary))
    size = len(encode(summary)) + len(TOPIC) + MQTT_OVERHEAD_BYTES
    traffic = [
        ("Summaries, every 10 s", f"{size:,} B each", f"{size * ROUNDS_A_DAY / 1e6:.1f} MB"),
        (
            "For scale, its raw samples as `f32le`",
            f"{4 * RATE_HZ:,} B a second",
            f"{4 * RATE_HZ * DAY_S / 1e6:,.0f} MB",
        ),
    ]
    print_table(["One 25.6 kHz channel", "On the wire", "A day"], traffic)


if __name__ == "__main__":
    main()
