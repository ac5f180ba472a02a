"""`python -m agent.training.sensor_model` makes the weights that ship with the detector anew, from a fixed seed."""

import io
import json
import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before numpy loads: the order of additions must not depend on the cores

import numpy as np

from agent.detection.sensor.classifier import WEIGHTS
from agent.storage import write_atomically
from agent.training.sensor_model.examples import draw_examples, recipe
from agent.training.sensor_model.fit import fit

SEED, MACHINES = 0, 5000

if __name__ == "__main__":
    examples = draw_examples(SEED, MACHINES)
    source = {"seed": SEED, "machines": MACHINES, "examples": len(examples), "numpy": np.__version__} | recipe()
    archive = io.BytesIO()
    np.savez_compressed(archive, allow_pickle=False, trained_from=json.dumps(source), **fit(examples, SEED))
    write_atomically(WEIGHTS, archive.getvalue())
    print(f"{WEIGHTS} is trained on {len(examples):,} examples from {MACHINES:,} simulated machines")
