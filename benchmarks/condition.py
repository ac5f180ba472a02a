"""Velocity error, defect naming, degradation alarms and their cost: the tables of docs/condition.md."""

import time

import numpy as np
import soundfile

from agent.condition.monitor import ConditionMonitor
from agent.config.condition import BearingSettings, MachineSettings
from agent.config.root import Config
from agent.detection.judged import Judged
from benchmarks import condition_life
from benchmarks.harness import data_set, parser, percent, print_table
from drivers.simulation.machine import SHAFT_HZ, Machine

RATE = 25_600
CWRU_DRIVE_END = MachineSettings(rpm=1797, bearing=BearingSettings(9, 7.94, 39.04))
CWRU_FAN_END = MachineSettings(rpm=1797, bearing=BearingSettings(8, 6.746, 28.5))
MFPT = MachineSettings(rpm=1500, bearing=BearingSettings(8, 5.969, 31.623))
# The recordings at 1797 rpm, by the numbers that Case Western Reserve University gives them.
CWRU_DEFECTS = [
    ("CWRU drive end", CWRU_DRIVE_END, None, (97,)),
    ("CWRU drive end", CWRU_DRIVE_END, "outer_race", (130, 144, 156, 161, 197, 201, 234, 238, 246, 258)),
    ("CWRU drive end", CWRU_DRIVE_END, "inner_race", (105, 109, 169, 209)),
    ("CWRU drive end", CWRU_DRIVE_END, "ball", (118, 122, 185, 222)),
    ("CWRU fan end", CWRU_FAN_END, "outer_race", (294, 298, 302, 310, 313, 315)),
    ("CWRU fan end", CWRU_FAN_END, "inner_race", (270, 274, 278)),
    ("CWRU fan end", CWRU_FAN_END, "ball", (282, 286, 290)),
]


def summarise(samples, rate, keep=None, machines=()):
    monitor = ConditionMonitor(Config(machines=list(machines)), "sensor", rate, "g")
    keep = np.ones(len(samples), bool) if keep is None else keep
    return monitor.push_snapshot([Judged(0, samples.astype(np.float32), keep)])[0].summary.clean


def velocity_row(case, seconds, run_s, cut_s):
    rng, steps = np.random.default_rng(0), np.arange(round(seconds * RATE))
    keep = steps % round((run_s + cut_s) * RATE) < round(run_s * RATE)
    low_hz, high_hz = summarise(np.zeros(len(steps)), RATE, keep).velocity_band_hz
    errors = []
    for hz in np.geomspace(low_hz, high_hz, 200):
        samples = 1 + 0.05 * np.sin(2 * np.pi * (hz * steps / RATE + rng.random()))
        exact = 0.05 * 9806.65 / (2 * np.pi * hz) / np.sqrt(2)
        errors.append(abs(summarise(samples * keep, RATE, keep).velocity_rms_mm_s / exact - 1))
    return case, f"{low_hz:g} to {high_hz:g} Hz", percent(max(errors))


def velocity():
    cases = [
        ("10 s", 10, 10, 0),
        ("10 s with one cut of 0.5 s", 10, 6.1, 0.5),
        ("10 s with a 10 ms cut every 0.25 s", 10, 0.24, 0.01),
        ("10 s with a 5 ms cut every 0.1 s", 10, 0.095, 0.005),
        ("0.2 s", 0.2, 1, 0),
        ("0.1 s", 0.1, 1, 0),
    ]
    print_table(["Signal", "Band", "Worst velocity error"], [velocity_row(*case) for case in cases])


def labelled_recordings(data):
    """The rig, the true defect, the samples, their rate and the machine of each."""
    if data is None:
        machine = MachineSettings(rpm=60 * SHAFT_HZ, bearing=CWRU_DRIVE_END.bearing)
        for seed in range(20):
            for defect, height_g in ((None, 0), ("outer_race", 0.4)):
                yield "Simulated", defect, Machine(RATE, seed, defect_g=height_g).take(10 * RATE), RATE, machine
        return
    for rig, machine, defect, numbers in CWRU_DEFECTS:
        for path in (path for number in numbers for path in data.glob(f"[sc]*/cwru-{number:03}-*.wav")):
            yield rig, defect, *soundfile.read(path), machine
    for race in ("outer", "inner"):
        for path in data.glob(f"steady/mfpt-{race}racefault-*.wav"):
            yield "MFPT", f"{race}_race", *soundfile.read(path), MFPT


def defects(data):
    named = {}
    for rig, defect, samples, rate, machine in labelled_recordings(data):
        named.setdefault((rig, defect), []).append(summarise(samples, rate, machines=[machine]).envelope.defect)
    rows = []
    for (rig, defect), names in named.items():
        right, silent = names.count(defect), names.count(None) if defect else 0
        rows.append((rig, defect or "none", len(names), right, silent, len(names) - right - silent))
    print_table(["Rig", "Defect", "Recordings", "Right", "None named", "Wrong"], rows)


def cost_ms(cut_every_s):
    seconds = Machine(RATE, defect_g=0.3).take(10 * RATE).reshape(10, RATE)
    whole, cut = np.ones(RATE, bool), np.abs(np.arange(RATE) - RATE // 2) > RATE // 200
    monitor = ConditionMonitor(Config(), "sensor", RATE, "g")
    began = time.process_time()
    for at in range(1000):
        keep = cut if cut_every_s and at % cut_every_s == cut_every_s // 2 else whole
        monitor.push(Judged(at * RATE, seconds[at % 10], keep))
    return time.process_time() - began  # seconds for a thousand are milliseconds for one


def cost():
    cases = {"Nothing cut": 0, "A cut in every interval": 10, "A cut in every second": 1}
    rows = [(case, f"{min(cost_ms(every) for _ in range(3)):.2f} ms") for case, every in cases.items()]
    print_table(["25.6 kHz", "CPU time per second of signal"], rows)


def main():
    data = parser(__doc__, "with steady/, changing/ and life/").parse_args().data
    velocity()
    defects(data)
    if lives := data_set(data, "life"):
        condition_life.run_to_failure(lives)
    condition_life.wander()
    cost()


if __name__ == "__main__":
    main()
