"""`vibgate run` on 25.6 kHz channels: its share of a core in real time, and its memory."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.harness import parser, percent, print_table
from benchmarks.presses import with_strokes
from benchmarks.running import CHANNELS, RATE_HZ, Agent
from drivers.simulation.machine import SHAFT_HZ, Machine
from tests.rigs.mosquitto import Mosquitto
from tests.rigs.pulse import Pulse
from tests.rigs.waiting import free_port

WARM_UP_S = 15
BLOCK = RATE_HZ // 10
SOURCE = {"unit": "g", "channels": CHANNELS}


def in_real_time(agent, seconds):
    """The signal is made outside the agent, so that making it is not counted."""
    with agent:
        time.sleep(WARM_UP_S)
        began, cpu_before, peak = time.monotonic(), agent.cpu_s(), 0
        while (took_s := time.monotonic() - began) < seconds:
            peak = max(peak, agent.resident_mib())
            time.sleep(0.2)
        share = (agent.cpu_s() - cpu_before) / took_s
        taken = min(channel.samples for channel in agent.health().channels.values())
        assert taken >= (WARM_UP_S + seconds - 5) * RATE_HZ, "the agent did not keep up"
    return percent(share), f"{peak:.0f} MiB"


def from_file(folder, broker, signal, seconds):
    soundfile.write(folder / "machines.wav", signal, RATE_HZ, "FLOAT")
    return in_real_time(Agent(folder, broker, SOURCE | {"type": "file", "path": "machines.wav"}), seconds)


def many_from_file(folder, broker, signal, seconds):
    """Four times as many channels, as machines of four. Every fourth machine is a press."""
    columns = [np.roll(column, turn * RATE_HZ // 3) for turn in range(4) for column in signal.T]
    columns[:8] = [with_strokes(column, RATE_HZ, number // 4) for number, column in enumerate(columns[:8])]
    soundfile.write(folder / "machines.wav", np.column_stack(columns), RATE_HZ, "FLOAT")
    source = {"type": "file", "path": "machines.wav", "unit": "g", "channels": [f"c{n}" for n in range(len(columns))]}
    machines = [{"name": f"m{n}", "rpm": 60 * SHAFT_HZ, "channels": source["channels"][4 * n :][:4]} for n in range(8)]
    return in_real_time(Agent(folder, broker, source, machines=machines), seconds)


def from_mqtt(folder, broker, signal, seconds, **sections):
    sensor = broker.subscribe("nothing").client

    def send():
        began = time.monotonic()
        for start in range(0, len(signal), BLOCK):
            time.sleep(max(0, began + start / RATE_HZ - time.monotonic()))
            sensor.publish("raw", signal[start : start + BLOCK].astype("<f4").tobytes())

    source = SOURCE | {"type": "mqtt", "topic": "raw", "format": "f32le", "rate": RATE_HZ}
    with ThreadPoolExecutor() as background:
        background.submit(send)
        return in_real_time(Agent(folder, broker, source, **sections), seconds)


def from_audio(folder, broker, signal, seconds):
    source = SOURCE | {"type": "audio", "device": "pulse", "rate": RATE_HZ}
    with Pulse(RATE_HZ, len(CHANNELS)) as pulse, ThreadPoolExecutor() as background:
        background.submit(pulse.play, signal)
        time.sleep(1)
        return in_real_time(Agent(folder, broker, source, env=pulse.env), seconds)


def memory_over(broker, seconds):
    """Peak resident memory after `seconds` of signal with bad data in it, and after ten times as much."""
    source = {"type": "simulator", "rate": RATE_HZ, "speed": 0, "fault_every_s": 60, "channels": CHANNELS}
    with tempfile.TemporaryDirectory() as folder, Agent(folder, broker, source) as agent:
        peak = 0
        for goal_s in (seconds, 10 * seconds):
            while agent.health().channels[CHANNELS[0]].samples < goal_s * RATE_HZ:
                peak = max(peak, agent.resident_mib())
                time.sleep(0.2)
            yield f"Simulator at full speed, with bad data: {goal_s // 60} min of signal", "", f"{peak:.0f} MiB"


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--seconds", type=int, default=40, help="how long each real-time case is measured")
    seconds = arguments.parse_args().seconds
    extras = {"web": {"port": free_port()}, "sparkplug": {"group": "plant"}}
    cases = {
        "32 channels from a `file`, as eight named machines, two of them presses": many_from_file,
        "`file` source": from_file,
        "`audio` source, with its capture process": from_audio,
        "`mqtt` source": from_mqtt,
        "`mqtt` source, with `web` and `sparkplug`": partial(from_mqtt, **extras),
    }
    frames = (WARM_UP_S + seconds + 8) * RATE_HZ
    signal = np.column_stack([Machine(RATE_HZ, seed).take(frames) for seed in range(len(CHANNELS))])
    rows = []
    with Mosquitto() as broker:
        for name, case in cases.items():
            with tempfile.TemporaryDirectory() as folder:
                rows.append((name, *case(Path(folder), broker, signal, seconds)))
        rows += memory_over(broker, 120)
    print_table(["At 25.6 kHz, on eight channels unless said", "Share of a core", "Peak resident memory"], rows)


if __name__ == "__main__":
    main()
