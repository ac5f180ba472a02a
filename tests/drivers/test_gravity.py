import numpy as np
import pytest

from drivers.gravity import GravityWatch, gravity_doubt
from drivers.source import Block
from tests.rigs.payloads import vibration

XYZ = ["x", "y", "z"]
UPRIGHT = vibration(2000)
SHAKING = UPRIGHT - UPRIGHT.mean(axis=0)


@pytest.mark.parametrize("pull", [(0, 0, 1), (0, -0.7, 0.7), (0.6, 0.55, -0.58)])
@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (1 / 9.80665, "values in g are read as m/s2"),
        (9.80665, "values in m/s2 are read as g"),
        (1e-3, "values in g are read as mg"),
        (1000, "values in mg are read as g"),
        (1 / 8, "gravity reads 0.12"),
        (0.5, "gravity reads 0."),
        (4, "gravity reads"),
    ],
)
def test_a_wrong_unit_or_scale_is_named_however_the_sensor_stands(pull, factor, words):
    assert gravity_doubt(SHAKING + pull, XYZ) is None
    assert words in gravity_doubt((SHAKING + pull) * factor, XYZ)


@pytest.mark.parametrize(
    "samples",
    [
        SHAKING,
        SHAKING / 50 + [0.03, -0.02, 0.04],
        SHAKING * 2 + 0.2,
        SHAKING + 3 * np.exp(-np.arange(2000) / 700)[:, None],
        np.add(SHAKING, [0.1, 0.1, 1.25]),
        SHAKING + 1,
        np.add(SHAKING, [0.2, 0.3, 0]) * [1, 1, 0],
        np.full((2000, 3), np.nan),
    ],
    ids=[
        "AC-coupled",
        "quiet, with offsets",
        "loud, with offsets",
        "settling",
        "cheap",
        "three upright sensors",
        "a dead axis",
        "a gap",
    ],
)
def test_no_doubt_where_gravity_is_right_or_is_not_measured(samples):
    assert gravity_doubt(samples, XYZ) is None


def test_axes_are_found_by_their_names_among_other_channels():
    samples = np.c_[SHAKING[:, :1], UPRIGHT, 2 * UPRIGHT]
    assert "on nde-x, nde-y, nde-z," in gravity_doubt(
        samples, ["key", *(f"{at}-{a}" for at in ("de", "nde") for a in XYZ)]
    )
    assert gravity_doubt(2 * UPRIGHT[:, 1:], ["y", "z"]) is None


def test_the_doubt_ends_when_the_sender_is_set_right():
    watch, doubts = GravityWatch(XYZ), []
    for second in range(20):
        watch.see(Block(UPRIGHT[:1000] * (2 if second < 10 else 1), 1000, "g"))
        doubts.append(watch.doubt is not None)
    assert all(doubts[1:10]) and not any(doubts[17:])
