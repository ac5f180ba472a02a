"""Impacts that ring are told from pulses that do not."""

import numpy as np
import pytest

from agent.detection.sensor.impacts import rings_like_impacts
from agent.detection.sensor.measures import measure

STEPS = np.arange(32)
SHAPES = {
    "an impact that starts at its peak": (np.exp(-STEPS / 3) * np.cos(STEPS), True),
    "an impact that rises from zero": (np.exp(-STEPS / 3) * np.sin(1.4 * STEPS), True),
    "a wrong bit": (np.ones(1), False),
    "a pulse that settles": (np.exp(-STEPS / 1.5), False),
    "a pulse behind a converter's filter": (np.sinc(0.8 * (STEPS - 16)), False),
}


def train(shape, height):
    pulses = np.zeros(6400)
    pulses[40::97] = height
    return np.random.default_rng(0).standard_normal(6400) + np.convolve(pulses, shape)[:6400]


@pytest.mark.parametrize("with_usual", [True, False])
@pytest.mark.parametrize("name", SHAPES)
def test_only_what_swings_back_is_an_impact(name, with_usual):
    shape, is_impact = SHAPES[name]
    usual = measure(train(shape, 0), 3200) if with_usual else None
    assert rings_like_impacts(train(shape, -30), usual) is is_impact


def test_the_impacts_of_a_bearing_that_was_damaged_before_do_not_excuse_a_fault():
    worn = train(SHAPES["an impact that starts at its peak"][0], 30)
    assert not rings_like_impacts(worn + 6 * (np.arange(6400) % 50 < 25), measure(worn, 3200))
