"""The detector's state of version 2 was written after 30 s of a machine with strokes. Never renew it."""

from pathlib import Path

import numpy as np
import pytest

from tests.rigs.detection import detect, floor, running

RATE = 1600
STORED = Path(__file__).parent / "v2" / "detection.npz"


def struck(seconds, at_s, seed):
    samples, steps = running(seconds, RATE, seed), np.arange(200)
    for each in at_s:
        samples[each * RATE :][:200] += 1.5 * np.exp(-steps / 25) * np.sin(0.7 * steps)
    return samples


def test_it_gives_the_reference_and_the_habits():
    learned, later = dict(np.load(STORED)), struck(12, [6], seed=2)
    assert detect(later, RATE).kinds == ["shock"]
    assert not detect(later, RATE, learned=learned).events
    assert detect(floor(8, rate=RATE), RATE, learned=learned).kinds == ["dropout"]


def test_a_later_version_is_refused():
    with pytest.raises(ValueError, match="version 3"):
        detect([], RATE, learned=dict(np.load(STORED)) | {"version": np.array(3)})
