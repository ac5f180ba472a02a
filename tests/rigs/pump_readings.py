"""Tables of readings from a small plant: a pump and a fan with three thermometers each."""

import csv

import numpy as np

from agent.patterns.training.history import TrainingHistory
from agent.patterns.training.journeys import read_journeys
from agent.patterns.training.train import train

CONTEXT = ["speed", "product"]
COMPONENTS = {"pump": ["p1", "p2", "p3"], "fan": ["f1", "f2", "f3"]}
IDLE, FULL = slice(5, 20), slice(30, 55)


def shift(seed, product=None, hall=20.0):
    """Eighty rows: standing, a run-up, full speed, a coast-down, standing."""
    rng = np.random.default_rng(seed)
    product = product or ("milk", "cream")[seed % 2]
    ramp = np.linspace(250, 1250, 5)
    speed = np.r_[np.zeros(20), ramp, rng.normal(1500, 20, 35), ramp[::-1], np.zeros(15)].round()
    columns = {"speed": speed, "product": [product] * len(speed)}
    for sensors in COMPONENTS.values():
        heat = hall + rng.normal(0, 0.5) + speed / (45 if product == "cream" else 50)
        columns |= {sensor: (heat + rng.normal(0, 0.4, len(speed))).round(2) for sensor in sensors}
    return columns


def write(path, columns, **dialect):
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = zip(*columns.values(), strict=True)
        csv.writer(file, **dialect).writerows([columns, *(["" if c != c else c for c in row] for row in rows)])
    return path


def write_all(folder, shifts):
    return [write(folder / f"shift-{number}.csv", columns) for number, columns in enumerate(shifts)]


def learn(folder, shifts, context=CONTEXT, components=COMPONENTS):
    return train(TrainingHistory(read_journeys(write_all(folder, shifts), context), context, components))
