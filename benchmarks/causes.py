"""How often the machine's verdict names the right cause: on a real rig, and on the simulated pump."""

from collections import Counter, defaultdict

import msgspec
import numpy as np

from agent.config.root import Config
from agent.machine.playback import Playback
from benchmarks.harness import data_set, parser, print_table
from drivers.simulation.pump import VANES, Pump, PumpFault, PumpSettings

REFERENCE, HEALTHY, FAULTY = 8, 10, 8  # snapshots
RIG_BEARING, PUMP_BEARING = {"bpfo": 3.05, "bpfi": 4.95}, {"bpfo": 3.585, "bpfi": 5.415}
KINDS = ("unbalance", "misalignment", "looseness", "vane_pass", "electrical", "noise", "outer_race")
PUMPS = ((980, 50), (1480, 50), (1765, 60), (2940, 50))  # rpm, and the grid's frequency
SIZES = (0.5, 1, 2)
PUMP_RATE, PUMP_SNAPSHOT = 6400, 12_800
OUTCOMES = ("Named", "Alarm, no cause", "Another cause", "No alarm")


def outcome(snapshots, rate, entry, truth):
    settings = {"machines": [{"name": "machine", **entry}], "degradation": {"reference_points": REFERENCE}}
    playback = Playback(msgspec.convert(settings, Config), dict.fromkeys("xyz", "g"), rate)
    messages = [message for frames in snapshots for message in playback.push(frames.astype(np.float32), snapshot=True)]
    verdict = [message for message in messages if message.type == "machine"][-1]
    if verdict.status != "alarm":
        return "No alarm"
    return {truth: "Named", None: "Alarm, no cause"}.get(verdict.cause, "Another cause")


def rig(folder):
    """Each record has 2 s, so snapshots of 1 s are drawn from it, with a little noise to make them differ."""
    rng = np.random.default_rng(0)
    for path in sorted(folder.glob("*.npz")):
        data = dict(np.load(path))
        rate, entry = int(data.pop("rate")), {"rpm": int(data.pop("rpm")), "bearing": RIG_BEARING}
        for label in sorted(data.keys() - {"healthy"}):
            records = [data["healthy"]] * HEALTHY + [data[label]] * FAULTY
            drawn = [record[rng.integers(rate) :][:rate] / 1000 for record in records]
            snapshots, truth = (x + rng.normal(0, 0.01 * x.std(), x.shape) for x in drawn), label.rstrip("0123456789")
            yield truth, outcome(snapshots, rate, entry, truth)


def pump():
    for kind in KINDS:
        for seed, (rpm, mains_hz, size) in enumerate((*each, size) for each in PUMPS for size in SIZES):
            fault = PumpFault(kind, from_s=HEALTHY * PUMP_SNAPSHOT / PUMP_RATE, growth_s=0, size=size)
            source = Pump(PumpSettings(rpm=rpm, mains_hz=mains_hz, faults=(fault,)), PUMP_RATE, 3, seed)
            entry = {"rpm": rpm * 1.02, "orders": {"vane_pass": VANES}, "bearing": PUMP_BEARING}
            yield kind, outcome((source.take(PUMP_SNAPSHOT) for _ in range(HEALTHY + FAULTY)), PUMP_RATE, entry, kind)


def table(title, results):
    counts = defaultdict(Counter)
    for truth, result in results:
        counts[truth][result] += 1
    rows = [[f"`{truth}`", each.total(), *(each[result] for result in OUTCOMES)] for truth, each in counts.items()]
    print_table([title, "Trials", *OUTCOMES], rows)


def main():
    if folder := data_set(parser(__doc__, "with rotor/").parse_args().data, "rotor"):
        table("Real rig", rig(folder))
    table("Simulated pump", pump())


if __name__ == "__main__":
    main()
