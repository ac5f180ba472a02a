"""Velocity, orders, defects, the alarm and their cost: the tables of docs/method/spectra.md and condition.md."""

import json
import time
import tracemalloc
from collections import Counter, defaultdict

import msgspec
import numpy as np
import soundfile

import vibgate
from agent.condition.monitor import ConditionMonitor
from agent.condition.shaft import SPEED_ERROR
from agent.condition.summariser import Summariser
from agent.config.condition import BearingSettings, MachineSettings, SummarySettings
from agent.config.root import Config
from agent.detection.judged import Judged
from benchmarks import condition_life
from benchmarks.harness import data_set, parser, percent, print_table
from drivers.simulation.machine import SHAFT_HZ, Machine
from drivers.simulation.pump import HEALTHY_TONES, SHAFT_TONES, VANES, Pump, PumpFault, PumpSettings

RATE = 25_600
ORDERS_RATE, COST_S = 6400, 100
WITH_SPEED = Config(machines=[MachineSettings(rpm=60 * SHAFT_HZ)])
SPEED_ERRORS = {"within 4 %": (0.96, 1, 1.04), "17 to 51 % off": (0.66, 0.83, 1.2, 1.51), "half or twice": (0.5, 2)}
HIT_HEALTHY_RPM = 1200  # the lines of all its healthy recordings lie at this speed, whatever their labels say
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


def analyse(samples, rate, machine, keep=None):
    summariser = Summariser(SummarySettings(), machine, rate, "g")
    keep = np.ones(len(samples), bool) if keep is None else keep
    (period,) = summariser.push_snapshot([Judged(0, samples.astype(np.float32), keep)])
    return summariser.analyse(period)


def velocity_row(case, seconds, run_s, cut_s, rpm=None):
    machine = MachineSettings(rpm=rpm)
    rng, steps = np.random.default_rng(0), np.arange(round(seconds * RATE))
    keep = steps % round((run_s + cut_s) * RATE) < round(run_s * RATE)
    low_hz, high_hz = analyse(np.zeros(len(steps)), RATE, machine, keep).summary.clean.velocity_band_hz
    errors = []
    for hz in np.geomspace(low_hz, high_hz, 200):
        samples = 1 + 0.05 * np.sin(2 * np.pi * (hz * steps / RATE + rng.random()))
        exact = 0.05 * 9806.65 / (2 * np.pi * hz) / np.sqrt(2)
        errors.append(abs(analyse(samples * keep, RATE, machine, keep).summary.clean.velocity_rms_mm_s / exact - 1))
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


def orders_row(case, seconds, sweep):
    """With a sweep, the speed comes from a tacho. Without, it is given and 4.5 % off."""
    errors = []
    for seed, rpm in enumerate(np.linspace(700, 3550, 20).tolist()):
        faults = tuple(PumpFault(kind, growth_s=0) for kind in ("unbalance", "misalignment", "vane_pass"))
        pump = Pump(PumpSettings(rpm, sweep, tacho="key", faults=faults), ORDERS_RATE, seed=seed)
        speed = {"tacho": {"channel": "ch2"}} if sweep else {"rpm": rpm * (1.045, 0.955)[seed % 2]}
        samples, machines = pump.take(seconds * ORDERS_RATE), [{"orders": {"vanes": VANES}, **speed}]
        scanned = vibgate.scan(samples if sweep else samples[:, 0], ORDERS_RATE, unit="g", machines=machines)
        for summary in (message for message in scanned.messages if message["type"] == "summary"):
            times_s = np.linspace(summary["start_sample"], summary["end_sample"], 101) / ORDERS_RATE
            # The simulated tones keep their acceleration, so their velocity falls as the speed rises.
            slower = np.sqrt(np.mean((rpm / 60 * np.diff(times_s) / np.diff(pump.turns_at(times_s))) ** 2))
            for name, order in (("1x", 1), ("2x", 2), ("vanes", VANES)):
                true = slower * (HEALTHY_TONES[order] + sum(SHAFT_TONES[each.kind].get(order, 0) for each in faults))
                errors.append(abs((summary["clean"]["orders"][name] or np.nan) / true - 1))
    return case, percent(np.nanmax(errors)), f"{np.isnan(errors).sum()} of {len(errors)}"


def orders():
    cases = [("2 s", 2, 0), ("10 s", 10, 0), ("40 s with a tacho, and a speed that sweeps by ±20 %", 40, 0.2)]
    print_table(["Signal", "Worst error of an order", "Unknown"], [orders_row(*case) for case in cases])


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
        if label["defect"] or label["rpm"] == HIT_HEALTHY_RPM:
            yield "HIT", label["defect"], *soundfile.read(path), machine
    for path in data.glob("rotor/*.npz"):
        records = np.load(path)
        machine = MachineSettings(rpm=int(records["rpm"]), bearing=BearingSettings(bpfo=3.05, bpfi=4.95))
        for label in set(records.files) - {"rate", "rpm"}:
            defect = label.rstrip("0123456789") if "race" in label else None
            yield "ADI", defect, records[label][:, 0] / 1000, int(records["rate"]), machine


def defects(data):
    by_rig, by_speed = defaultdict(Counter), defaultdict(Counter)
    for rig, defect, samples, rate, machine in labelled_recordings(data):
        kind = "race" if defect in ("outer_race", "inner_race") else defect or "none"
        for case, error in ((case, error) for case, errors in SPEED_ERRORS.items() for error in errors):
            found = analyse(samples, rate, msgspec.structs.replace(machine, rpm=machine.rpm * error))
            name = found.summary.clean.envelope.defect
            outcome = "right" if name == defect else "wrong" if name else "none"
            by_speed[case].update(["trials", outcome, "warned" if found.speed_warning else ""])
            if abs(error - 1) < SPEED_ERROR:
                by_rig[rig, kind][outcome] += 1
    rows = [(*case, each.total(), each["right"], each["none"], each["wrong"]) for case, each in sorted(by_rig.items())]
    print_table(["Rig", "Defect", "Trials", "Right", "None named", "Wrong"], rows)
    rows = [(case, each["trials"], each["warned"], each["wrong"]) for case, each in by_speed.items()]
    print_table(["The given speed", "Trials", "Warned", "A wrong defect named"], rows)


def pieces(cut_every_s, seconds):
    """Two seconds each, as the detector hands them on."""
    samples, steps = Machine(RATE).take(COST_S * RATE), np.arange(COST_S * RATE)
    keep = np.abs(steps % (cut_every_s * RATE) - cut_every_s * RATE / 2) > RATE / 200 if cut_every_s else steps >= 0
    loop = list(zip(np.split(samples, COST_S // 2), np.split(keep, COST_S // 2), strict=True))
    return [Judged(2 * at * RATE, *loop[at % len(loop)]) for at in range(seconds // 2)]


def held_mib(cut_every_s):
    stream, held = pieces(cut_every_s, 30), []
    tracemalloc.start()
    monitor = ConditionMonitor(WITH_SPEED, "sensor", RATE, "g")
    for piece in stream:
        monitor.push(piece)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    return max(held) / 2**20


def cost_ms(cut_every_s):
    stream, monitor = pieces(cut_every_s, 1000), ConditionMonitor(WITH_SPEED, "sensor", RATE, "g")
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
    data = parser(__doc__, "with steady/, changing/, defects/, rotor/ and life/").parse_args().data
    velocity()
    orders()
    defects(data)
    if lives := data_set(data, "life"):
        condition_life.run_to_failure(lives)
    condition_life.wander()
    cost()


if __name__ == "__main__":
    main()
