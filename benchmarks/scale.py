"""How the cost grows: with snapshots, with a machine's channels, with a fleet, and outside the engine."""

import os
import tempfile
import threading
import time
from pathlib import Path

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")  # read when numpy loads

import numpy as np
import soundfile

from agent.config.loader import config_of
from agent.machine.plant import Plant
from agent.machine.playback import Playback
from agent.service.service import Service
from benchmarks.harness import parser, percent, print_table
from benchmarks.running import CHANNELS, RATE_HZ, Agent
from drivers.simulation.pump import Pump, PumpSettings
from tests.rigs.mosquitto import Mosquitto
from tests.rigs.waiting import wait_until

MACHINE = {"name": "pump", "rpm": 1480}
WARM_UP_S, MEASURED_S, ROUNDS = 30, 60, 3
SETTLED_S = 80  # by then the first, frequent saves are over


def pump(seconds, sensors):
    return Pump(PumpSettings(rpm=MACHINE["rpm"]), RATE_HZ, sensors).take(seconds * RATE_HZ)


def engine_cpu_s(frames, snapshot=False):
    """For one second of one channel, once it has learned the signal."""
    playback = Playback(config_of({"machines": [MACHINE]}), {f"c{n}": "g" for n in range(frames.shape[1])}, RATE_HZ)
    for second, block in enumerate(frames.reshape(-1, RATE_HZ, frames.shape[1])):
        if second == WARM_UP_S:
            began = time.process_time()
        playback.push(block, snapshot=snapshot)
    return (time.process_time() - began) / (len(frames) / RATE_HZ - WARM_UP_S) / frames.shape[1]


def engine_rows():
    frames = np.asfortranarray(pump(WARM_UP_S + MEASURED_S, 40))
    cases = [(frames[:, :1], False), (frames[:, :1], True), (frames[:, :4], False), (frames, False)]
    cases = [(np.ascontiguousarray(part), snapshot) for part, snapshot in cases]
    stream, snapshot, few, many = np.min([[engine_cpu_s(*case) for case in cases] for _ in range(ROUNDS)], axis=0)
    yield "A snapshot of 1 s, in seconds of stream that cost as much", f"{snapshot / stream:.1f}"
    yield "A channel of a machine that has 4, as a share of a core", percent(few, 3)
    yield "A channel of a machine that has 40", percent(many, 3)


def share_outside_the_engine(folder, broker):
    """In real time. It counts every thread: reading the file, the history, the outbox and MQTT."""
    soundfile.write(folder / "pump.wav", pump(SETTLED_S + MEASURED_S + 10, len(CHANNELS)), RATE_HZ, "FLOAT")
    source = {"type": "file", "path": folder / "pump.wav", "unit": "g", "channels": CHANNELS}
    sections = {"state_dir": folder / "state", "mqtt": broker.settings, "sources": [source], "machines": [MACHINE]}
    service, push, inside_s = Service(config_of(sections)), Plant.push, 0.0

    def timed(*args, **options):
        nonlocal inside_s
        began = time.thread_time()
        messages = push(*args, **options)
        inside_s += time.thread_time() - began
        return messages

    Plant.push = timed
    (thread := threading.Thread(target=service.run)).start()
    time.sleep(SETTLED_S)
    before = np.array([inside_s, time.process_time()])
    time.sleep(MEASURED_S)
    inside, total = np.array([inside_s, time.process_time()]) - before
    service.stop()
    thread.join()
    Plant.push = push
    return 1 - inside / total


def fleet_cost(folder, broker, devices, captures=6):
    """The CPU time of a snapshot of 1 s, after each device's first, and the memory."""
    source = {"type": "mqtt", "topic": "f/{device}", "format": "f32le", "rate": RATE_HZ, "unit": "g"}
    source |= {"snapshots": True, "max_devices": 256, "max_silence_s": 3600, "channels": ["{device}"]}
    snapshots, sensor = pump(captures, 1).reshape(captures, -1), broker.subscribe("nothing").client
    with Agent(folder, broker, source, machines=[MACHINE | {"name": "{device}"}]) as agent:
        agent.wait_for_log("subscribed to")
        for number, snapshot in enumerate(snapshots, 1):
            for device in range(devices):
                sensor.publish(f"f/s{device}", snapshot.astype("<f4").tobytes())
                time.sleep(0.02)

            def all_judged(goal=number * devices * RATE_HZ):
                return sum(channel.samples for channel in agent.health().channels.values()) >= goal

            wait_until(all_judged, "the snapshots", pause_s=0.5)
            if number == 1:
                before = agent.cpu_s()
        cpu_ms = 1000 * (agent.cpu_s() - before) / (captures - 1) / devices
        return f"{cpu_ms:.1f} ms, {agent.resident_mib():.0f} MiB"


def rows():
    yield from engine_rows()
    with Mosquitto() as broker:
        with tempfile.TemporaryDirectory() as folder:
            outside = share_outside_the_engine(Path(folder), broker)
            yield "The service's CPU time outside the engine, with 8 channels", percent(outside, 0)
        for devices in (32, 256):
            with tempfile.TemporaryDirectory() as folder:
                name = f"A fleet of {devices} snapshot sensors: CPU time for a snapshot, and all memory"
                yield name, fleet_cost(Path(folder), broker, devices)


def main():
    parser(__doc__).parse_args()
    print_table(["At 25.6 kHz", "Measured"], rows())


if __name__ == "__main__":
    main()
