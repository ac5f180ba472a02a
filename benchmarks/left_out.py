"""The detector on kinds of fault and of machine behaviour that its classifier was not trained on.

The kinds are dealt into four groups. For each group, a classifier is trained without it and tried on it alone.
The faults that an exact test finds, mains hum and a repeated buffer, are not counted.
"""

import os
from unittest.mock import patch

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # read when numpy loads

import numpy as np

from agent.config.root import Config
from agent.detection.sensor.classifier import CAUSES, Network
from agent.training.sensor_model.__main__ import MACHINES, SEED
from agent.training.sensor_model.examples import draw_examples
from agent.training.sensor_model.fit import fit
from benchmarks.harness import in_parallel, parser, percent, print_table
from benchmarks.scorecard.bench import Bench
from benchmarks.scorecard.plant import behaviour_losses, fault_scores
from benchmarks.scorecard.recordings import recordings
from drivers.simulation.behaviour import BEHAVIOURS
from drivers.simulation.sensor_faults import SENSOR_FAULTS

GROUPS = 4
FAULTS = [name for name, fault in SENSOR_FAULTS.items() if fault.cause in CAUSES and name != "stale_buffer"]


def try_group(job):
    group, examples, data = job
    faults, behaviours = FAULTS[group::GROUPS], list(BEHAVIOURS)[group::GROUPS]
    network = Network(
        fit([each for each in examples if each.fault not in faults and each.behaviour not in behaviours], SEED)
    )
    bench = Bench(Config(), recordings(data), np.random.default_rng(group))
    with patch("agent.detection.sensor.diagnosis.shipped_network", lambda: network):
        scores = {name: np.mean([*fault_scores(bench, name)]) for name in faults}
        return scores, {name: np.mean([*behaviour_losses(bench, name)]) for name in behaviours}


def main():
    data = parser(__doc__, "holds the recordings of the scorecard").parse_args().data
    examples, scores, losses = draw_examples(SEED, MACHINES), {}, {}
    for some_scores, some_losses in in_parallel(try_group, [(group, examples, data) for group in range(GROUPS)]):
        scores, losses = scores | some_scores, losses | some_losses
    missed = ", ".join(f"{name} {scores[name]:.2f}" for name in sorted(scores, key=scores.get) if scores[name] < 0.7)
    cut = ", ".join(f"{name} {percent(loss)}" for name, loss in losses.items() if loss > 0.03)
    print_table(
        ["Left out of training", "Target", "Mean", "The worst kinds"],
        [
            [f"{len(scores)} kinds of lasting fault: F1", "≥ 0.8", f"{np.mean([*scores.values()]):.2f}", missed],
            [f"{len(losses)} machine behaviours: share cut", "≤ 3 %", percent(np.mean([*losses.values()])), cut],
        ],
    )


if __name__ == "__main__":
    main()
