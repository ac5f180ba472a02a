"""Contextual patterns: the paper's protocol on three simulated fleets, SKAB, and the cost of a long history."""

import csv
import logging
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import msgspec
import numpy as np

from agent.messages.conformity import Conformity
from agent.patterns.model import ContextClass, Model, load_model
from agent.patterns.monitor import Monitor
from agent.patterns.offline import judge_table
from agent.patterns.training.history import TrainingHistory
from agent.patterns.training.journeys import read_journeys
from agent.patterns.training.train import train
from benchmarks.harness import cost_of, data_set, parser, percent, print_table
from benchmarks.patterns_fleets import FANS, FAULTS, PUMPS, TRAINS, Fleet, Trip, corrupted, ranges

JOURNEYS = 60
FRAGMENTS = 300  # normal ones, and as many faulty ones
FEWER_FRAGMENTS = 90  # for the variations
LOOKAHEAD = 12  # rows after a fault that can still bear on it
SKAB_TRAINING_ROWS = 400
SKAB_LEADERBOARD = {
    "Conv-AE": (0.78, 13.55, 28.02),
    "MSET": (0.78, 39.73, 14.13),
    "T² + Q (PCA)": (0.76, 26.62, 24.92),
    "LSTM-AE": (0.74, 29.96, 25.92),
    "T²": (0.66, 19.21, 42.60),
    "Isolation forest": (0.29, 2.56, 82.89),
}

Outcomes = dict[str, list[bool]]


def learn(paths: list[Path], context: list[str], components: dict[str, list[str]]) -> Model:
    return train(TrainingHistory(read_journeys(paths, context), context, components))


def levels_alone(model: Model) -> Model:
    """Without the patterns over offsets and the rules for blocked values and leaps, which the paper does not have."""
    classes = []
    for known in model.classes:
        kept = known.table[:, 0] < len(model.sensors)
        percents = np.array(known.percents)[kept].tolist()
        classes.append(ContextClass(known.context, known.shifts, known.table[kept].ravel().tolist(), percents))
    sensors = [msgspec.structs.replace(sensor, max_repeats=sys.maxsize, max_leap=np.inf) for sensor in model.sensors]
    return msgspec.structs.replace(model, classes=classes, sensors=sensors)


def judged(model: Model, trip: Trip, rows: int | None = None) -> list[Conformity]:
    monitor = Monitor(model, "bench")
    table = zip(*(column[:rows].tolist() for column in trip.columns.values()), strict=True)
    messages = [m for cells in table for m in monitor.push(dict(zip(trip.columns, cells, strict=True)), 0.0)]
    return messages + monitor.finish()


def within(messages: list[Conformity], rows: slice) -> list[Conformity]:
    return [message for message in messages if message.start_sample < rows.stop and message.end_sample > rows.start]


def protocol(fleet: Fleet, seed: int, journeys: int, fragments: int, ablated: bool, folder: Path) -> Outcomes:
    """One fault in each faulty journey: half on one sensor, half on all of a component's."""
    rng = np.random.default_rng(seed)
    history = [fleet.trip(rng) for _ in range(journeys)]
    model = learn([trip.write(folder / f"{n}.csv") for n, trip in enumerate(history)], fleet.context, fleet.components)
    model, usual = levels_alone(model) if ablated else model, ranges(history, fleet)

    outcomes: Outcomes = defaultdict(list)
    for _ in range(fragments // len(history[0].fragments)):
        trip = fleet.trip(rng)
        messages = judged(model, trip)
        outcomes["normal"] += [bool(within(messages, rows)) for rows in trip.fragments]
    for number in range(fragments):
        fault, cause = FAULTS[number % 3], ("sensor", "component")[number % 2]
        trip, component = fleet.trip(rng), str(rng.choice(list(fleet.components)))
        rows = trip.fragments[rng.integers(len(trip.fragments))]
        sensors = (
            fleet.components[component] if cause == "component" else [str(rng.choice(fleet.components[component]))]
        )
        trip = corrupted(trip, fault, {sensor: usual[sensor] for sensor in sensors}, rows, rng)
        messages = within(judged(model, trip, rows.stop + LOOKAHEAD), rows)
        outcomes[fault].append(found := any(message.component == component for message in messages))
        if found:
            right = (
                m.component == component and m.cause == cause and set(m.observed) <= set(sensors) for m in messages
            )
            outcomes["cause"].append(all(right))
    return outcomes


def fleet_rows(seed: int, folder: Path) -> Iterator[list[str]]:
    yield ["The paper, on its own trains", "85 %", "92 %", "98 %", "9.3 %", "not given"]
    for note, *variation in (
        ("", JOURNEYS, FRAGMENTS, False),
        (", 12 journeys", 12, FEWER_FRAGMENTS, False),
        (", levels alone", JOURNEYS, FEWER_FRAGMENTS, True),
    ):
        for fleet in (TRAINS, PUMPS, FANS):
            outcomes = protocol(fleet, seed, *variation, folder)
            yield [fleet.name + note, *(percent(np.mean(outcomes[key])) for key in (*FAULTS, "normal", "cause"))]


def skab_rows(data: Path, folder: Path) -> Iterator[list[str]]:
    truth, flagged = [], []
    for path in sorted(path for group in ("valve1", "valve2", "other") for path in (data / group).glob("*.csv")):
        with path.open(newline="") as file:
            header, *rows = csv.reader(file, delimiter=";")
        labels = header.index("anomaly")
        for name, part in (("train", rows[:SKAB_TRAINING_ROWS]), ("test", rows[SKAB_TRAINING_ROWS:])):
            with (folder / f"{name}.csv").open("w", newline="") as file:
                csv.writer(file).writerows(row[:labels] for row in (header, *part))
        truth += [float(row[labels]) == 1 for row in rows[SKAB_TRAINING_ROWS:]]
        alarms = np.zeros(len(rows) - SKAB_TRAINING_ROWS, bool)
        for message in judge_table(learn([folder / "train.csv"], [], {}), folder / "test.csv"):
            alarms[message.start_sample : message.end_sample] = True
        flagged += alarms.tolist()

    def figures(alarms: np.ndarray) -> tuple[float, float, float]:
        faulty = np.array(truth)
        f1 = 2 * (alarms & faulty).sum() / (alarms.sum() + faulty.sum())
        return f1, 100 * alarms[~faulty].mean(), 100 * (~alarms[faulty]).mean()

    results = {"**vibgate**": figures(np.array(flagged)), "Always alarming": figures(np.ones(len(truth), bool))}
    for name, (f1, false, missed) in sorted((results | SKAB_LEADERBOARD).items(), key=lambda item: -item[1][0]):
        yield [name, f"{f1:.2f}", f"{false:.0f} %", f"{missed:.0f} %"]


def cost_rows(folder: Path) -> Iterator[list[str]]:
    rng, output = np.random.default_rng(0), folder / "model.json"
    options = ["--context", ",".join(TRAINS.context), "-o", output]
    options += [f"--component={name}={','.join(sensors)}" for name, sensors in TRAINS.components.items()]
    paths = [TRAINS.trip(rng).write(folder / f"{number}.csv") for number in range(10 * JOURNEYS)]
    for journeys in (JOURNEYS, 10 * JOURNEYS):
        cost = cost_of("train", "patterns", *paths[:journeys], *options)
        model, began = load_model(output), time.process_time()
        for path in paths[-10:]:
            list(judge_table(model, path))
        per_row = (time.process_time() - began) / sum(len(path.read_text().splitlines()) - 1 for path in paths[-10:])
        training = cost.stdout.split()[-2], f"{cost.cpu_s:.0f} s", f"{cost.peak_mib:.0f} MiB"
        yield [f"{journeys:,}", *training, f"{output.stat().st_size / 2**20:.1f} MiB", f"{1000 * per_row:.1f} ms"]


def main() -> None:
    arguments = parser(__doc__, "with skab/")
    arguments.add_argument("--seed", type=int, default=21)
    args = arguments.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as name:
        header = ["Fleet", "Blocked found", "Shifted found", "Random found", "Normal flagged", "Right cause"]
        print_table(header, fleet_rows(args.seed, Path(name)))
        if skab := data_set(args.data, "skab"):
            print_table(["Method", "F1", "False alarms", "Missed"], skab_rows(skab, Path(name)))
        header = ["Journeys", "Rows used", "Training, CPU", "Peak memory", "Model", "Judging, CPU per row"]
        print_table(header, cost_rows(Path(name)))


if __name__ == "__main__":
    main()
