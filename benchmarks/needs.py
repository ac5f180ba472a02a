"""What `vibgate check` says that a config needs, beside what `vibgate run` takes on it."""

import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from agent.config.loader import load_config
from agent.service.limits import estimate_needs
from agent.training.autoencoder.train import train
from benchmarks.harness import parser, print_table
from benchmarks.running import Agent
from drivers.simulation.machine import Machine
from tests.rigs.mosquitto import Mosquitto

WARM_UP_S, MEASURED_S = 15, 20
CASES = [(1, 1000, False), (8, 25_600, False), (32, 25_600, False), (64, 1000, False), (8, 25_600, True)]


def compare(folder, broker, channels, rate_hz, with_autoencoder):
    """Steady machines, replayed from a file in real time."""
    frames = (WARM_UP_S + MEASURED_S + 30) * rate_hz
    signal = Machine(rate_hz).take(frames + channels * rate_hz)
    columns = [signal[number * rate_hz :][:frames] for number in range(channels)]
    soundfile.write(folder / "machines.wav", np.column_stack(columns), rate_hz, "FLOAT")
    names = [f"channel-{number}" for number in range(channels)]
    source = {"type": "file", "path": "machines.wav", "rate": rate_hz, "unit": "g", "channels": names}
    detection = {}
    if with_autoencoder:
        train([signal[: 5 * rate_hz]], rate_hz, folder / "model.onnx")
        detection = {"autoencoder": {"model": "model.onnx"}}

    def progress(agent):
        return agent.cpu_s(), agent.health().channels[names[0]].samples / rate_hz

    with Agent(folder, broker, source, detection=detection) as agent:
        time.sleep(WARM_UP_S)
        before, peak_mib = progress(agent), 0
        for _ in range(5 * MEASURED_S):
            peak_mib = max(peak_mib, agent.resident_mib())
            time.sleep(0.2)
        cpu_s, signal_s = np.subtract(progress(agent), before)
    said = estimate_needs(load_config(folder / "config.yaml"))
    name = f"{channels} × {rate_hz / 1000:g} kHz" + (", with the autoencoder" if with_autoencoder else "")
    memory = f"{said.memory_mib:.0f} MiB", f"{peak_mib:.0f} MiB"
    return name, *memory, f"{said.core_percent:.1f} %", f"{100 * cpu_s / signal_s:.1f} %"


def rows(broker):
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            yield compare(Path(folder), broker, *case)


def main():
    parser(__doc__).parse_args()
    with Mosquitto() as broker:
        print_table(["Channels", "Memory by `check`", "Measured", "Core by `check`", "Measured"], rows(broker))


if __name__ == "__main__":
    main()
