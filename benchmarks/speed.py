"""How fast `vibgate scan` is on one 25.6 kHz channel, beside the papers' methods, river and a bare FFT."""

import os
import resource
import tempfile
import time
from functools import partial
from pathlib import Path

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")  # read when numpy loads

import numpy as np
import soundfile
from river import anomaly, preprocessing

from benchmarks import papers_baseline
from benchmarks.harness import parser, print_table
from benchmarks.presses import STROKE_EVERY_S, with_strokes
from benchmarks.running import RATE_HZ
from drivers.simulation.faults import FAULTS, inject
from drivers.simulation.machine import SHAFT_HZ, Machine
from tests.rigs.command import vibgate

SCAN_S, OTHERS_S = 3600, 60  # the others take the same time for every buffer, so a minute is enough
FAULT_EVERY_S = 30
FRAME = 256  # 10 ms
ROUNDS = 3
MACHINE = f"{{name: pump, rpm: {60 * SHAFT_HZ}}}"  # so that the orders and the verdict count too
PAPERS, FFT = "The papers' methods on scikit-learn and PyWavelets", f"A bare FFT of {FRAME}-sample frames"


def with_faults(clean):
    samples, rng, kinds = clean.copy(), np.random.default_rng(0), list(FAULTS)
    for number, stretch in enumerate(samples.reshape(-1, FAULT_EVERY_S * RATE_HZ)):
        inject(kinds[number % len(kinds)], stretch, RATE_HZ, int(rng.uniform(0.3, 0.7) * len(stretch)), rng)
    return samples


def scan_cpu_s(path):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    vibgate("scan", "--json", "--unit", "g", "--set", f"machines=[{MACHINE}]", path, status=0, timeout=None)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def cpu_s(work, samples):
    before = time.process_time()
    work(samples)
    return time.process_time() - before


def bare_fft(samples):
    for second in samples.reshape(-1, RATE_HZ // FRAME, FRAME):
        np.fft.rfft(second)


def half_space_trees(samples):
    """Scores and learns the log energy of 16 bands in each frame."""
    model = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0)
    power = np.abs(np.fft.rfft(samples.reshape(-1, FRAME))[:, 1:]) ** 2
    for bands in np.log(power.reshape(len(power), 16, -1).sum(axis=2)).tolist():
        features = dict(enumerate(bands))
        model.score_one(features)
        model.learn_one(features)


def measure(folder):
    """Times real time, by row. The rounds take turns, so that a busy spell slows all rows alike."""
    clean = Machine(RATE_HZ).take(SCAN_S * RATE_HZ)
    signals = {
        "a steady machine": clean,
        f"a press's stroke every {STROKE_EVERY_S} s": with_strokes(clean, RATE_HZ),
        f"a fault every {FAULT_EVERY_S} s": with_faults(clean),
        "start-up": clean[:FRAME],
    }
    timers = {}
    for number, (name, samples) in enumerate(signals.items()):
        soundfile.write(folder / f"{number}.wav", samples, RATE_HZ, subtype="FLOAT")
        timers[name] = partial(scan_cpu_s, folder / f"{number}.wav")
    others = {
        PAPERS: partial(papers_baseline.find_bad, rate_hz=RATE_HZ),
        "river's HalfSpaceTrees on 16 bands of each frame": half_space_trees,
        FFT: bare_fft,
    }
    timers |= {name: partial(cpu_s, work, clean[: OTHERS_S * RATE_HZ]) for name, work in others.items()}
    rounds = [[timer() for timer in timers.values()] for _ in range(ROUNDS)]
    best = dict(zip(timers, np.min(rounds, axis=0), strict=True))
    start_up_s, speeds = best.pop("start-up"), {}
    for name, seconds in best.items():
        speeds[name if name in others else f"`scan`, {name}"] = (OTHERS_S if name in others else SCAN_S) / seconds
    return speeds, start_up_s


def main():
    parser(__doc__).parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as folder:
        speeds, start_up_s = measure(Path(folder))
    print_table(
        ["On one core", "Times real time", "Times the papers' methods", "CPU time in bare FFTs"],
        [
            [name, f"{speed:,.0f}", f"{speed / speeds[PAPERS]:.1f}", f"{speeds[FFT] / speed:.0f}"]
            for name, speed in speeds.items()
        ],
    )
    print(f"CPU time, best of {ROUNDS}. `scan` reads {SCAN_S // 60} minutes of WAV and writes summaries too.")
    print(f"Its start-up takes {start_up_s:.2f} s.")


if __name__ == "__main__":
    main()
