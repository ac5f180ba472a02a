import json

import numpy as np

from agent.detection.sensor.classifier import WEIGHTS, Network, shipped_network
from agent.training.sensor_model.examples import examples_of_machine, recipe
from agent.training.sensor_model.fit import fit

FRESH_SEED = 99


def accuracy(network, examples):
    faulty = network.chances(np.array([each.inputs for each in examples]))[:, 0] < 0.5
    return np.mean(faulty == [each.cause > 0 for each in examples])


def test_the_shipped_weights_fit_the_measures_and_training_repeats_itself():
    examples = [example for number in range(25) for example in examples_of_machine(FRESH_SEED, number)]
    assert accuracy(shipped_network(), examples) > 0.93
    first, second = (fit(examples, seed=1, epochs=120) for _ in range(2))
    assert all(np.array_equal(first[name], second[name]) for name in first)
    assert accuracy(Network(first), examples) > 0.95


def test_the_shipped_weights_say_what_they_were_trained_from_and_it_is_todays_simulator():
    with np.load(WEIGHTS) as arrays:
        source = json.loads(arrays["trained_from"].item())
    assert source | recipe() == source and source["examples"] > source["machines"] > 0
