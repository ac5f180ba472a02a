"""The detector's state of version 2 was written after 30 s of a machine with strokes. Never renew it.

The one with witnesses is of the first of a pump's two sensors, whose gain had just jumped to three times its own.
"""

from pathlib import Path

import numpy as np
import pytest

from tests.rigs.detection import detect, detect_machine, floor, machine_of, pump, running

RATE = 1600
STORED = Path(__file__).parent / "v2" / "detection.npz"
WITNESSED = Path(__file__).parent / "witnesses-v2" / "detection.npz"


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


@pytest.mark.parametrize(("gains", "kinds"), [((6, 2), ["other"]), ((1, 1), []), ((0.5, 0.5), [])])
def test_it_gives_a_fault_that_only_the_witnesses_showed(gains, kinds):
    detectors = machine_of(2, RATE, [dict(np.load(WITNESSED)), {}])
    first = detect_machine(pump(12, RATE, 2) * gains, RATE, detectors=detectors)[0]
    assert first.kinds == kinds


def test_it_gives_how_the_sensors_sounded_together():
    learned = {key: value for key, value in np.load(WITNESSED).items() if not key.startswith("open")}
    first = detect_machine(pump(12, RATE, 2) * (3, 1), RATE, detectors=machine_of(2, RATE, [learned, {}]))[0]
    assert first.kinds == ["other"]


def test_a_later_version_is_refused():
    with pytest.raises(ValueError, match="version 3"):
        detect([], RATE, learned=dict(np.load(STORED)) | {"version": np.array(3)})
