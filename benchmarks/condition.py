"""Velocity error, defect naming, degradation alarms and their cost: the tables of docs/method/condition.md."""

import json
import time
import tracemalloc

import msgspec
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
SPEED_ERRORS = (0.96, 1, 1.04)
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


def velocity_row(case, seconds, run_s, cut_s, rpm=None):
    machines = [MachineSettings(rpm=rpm)]
    rng, steps = np.random.default_rng(0), np.arange(round(seconds * RATE))
    keep = steps % round((run_s + cut_s) * RATE) < round(run_s * RATE)
    low_hz, high_hz = summarise(np.zeros(len(steps)), RATE, keep, machines).velocity_band_hz
    errors = []
    for hz in np.geomspace(low_hz, high_hz, 200):
        samples = 1 + 0.05 * np.sin(2 * np.pi * (hz * steps / RATE + rng.random()))
        exact = 0.05 * 9806.65 / (2 * np.pi * hz) / np.sqrt(2)
        errors.append(abs(summarise(samples * keep, RATE, keep, machines).velocity_rms_mm_s / exact - 1))
    return case, f"{low_hz:g} to {high_hz:g} Hz", percent(max(errors))


def velocity():
    cases = [
        ("10 s", 10, 10, 0),
        ("10 s at 300 rpm", 10, 10, 0, 300),
        ("10 s with a 10 ms cut every 0.25 s", 10, 0.24, 0.01),
        ("10 s with a 5 ms cut every 0.1 s", 10, 0.095, 0.005),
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
    for path in data.glob("defects/*.wav"):
        label = json.loads(path.with_name("labels.json").read_text())[path.stem]
        machine = MachineSettings(rpm=label["rpm"], bearing=BearingSettings(**label["bearing"]))
        yield "HIT", label["defect"], *soundfile.read(path), machine


def defects(data):
    outcomes = {}
    for rig, defect, samples, rate, machine in labelled_recordings(data):
        kind = "race" if defect in ("outer_race", "inner_race") else defect or "none"
        for error in SPEED_ERRORS:
            plate = msgspec.structs.replace(machine, rpm=machine.rpm * error)
            name = summarise(samples, rate, machines=[plate]).envelope.defect
            outcomes.setdefault((rig, kind), []).append("right" if name == defect else "wrong" if name else "none")
    rows = [(*case, len(each), *map(each.count, ("right", "none", "wrong"))) for case, each in sorted(outcomes.items())]
    print_table(["Rig", "Defect", "Trials", "Right", "None named", "Wrong"], rows)


def pieces(cut_every_s, count):
    seconds = Machine(RATE, defect_g=0.3).take(10 * RATE).reshape(10, RATE)
    whole, cut = np.ones(RATE, bool), np.abs(np.arange(RATE) - RATE // 2) > RATE // 200
    keeps = [cut if cut_every_s and at % cut_every_s == cut_every_s // 2 else whole for at in range(count)]
    return [Judged(at * RATE, seconds[at % 10], keep) for at, keep in enumerate(keeps)]


def held_mib(cut_every_s):
    stream, held = pieces(cut_every_s, 30), []
    tracemalloc.start()
    monitor = ConditionMonitor(Config(), "sensor", RATE, "g")
    for piece in stream:
        monitor.push(piece)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    return max(held) / 2**20


def cost_ms(cut_every_s):
    stream, monitor = pieces(cut_every_s, 1000), ConditionMonitor(Config(), "sensor", RATE, "g")
    began = time.process_time()
    for piece in stream:
        monitor.push(piece)
    return time.process_time() - began  # seconds for a thousand are milliseconds for one


def cost():
    cases = {"Nothing cut": 0, "A cut in every interval": 10, "A cut in every second": 1}
    rows = [
        (case, f"{min(cost_ms(every) for _ in range(3)):.2f} ms", f"{held_mib(every):.2f} MiB")
        for case, every in cases.items()
    ]
    print_table(["25.6 kHz", "CPU time per second of signal", "Memory held"], rows)


def main():
    data = parser(__doc__, "with steady/, changing/, defects/ and life/").parse_args().data
    velocity()
    defects(data)
    if lives := data_set(data, "life"):
        condition_life.run_to_failure(lives)
    condition_life.wander()
    cost()


if __name__ == "__main__":
    main()
