from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.mqtt.sequence import SequenceFollower
from drivers.source import Block

FRAMES = 100


def follow(messages, snapshot=False):
    """A message is its seq, or (seq, content). Returns each content passed on, with None for each message lost."""
    notes, passed = Counter(), []
    follower = SequenceFollower(lambda cause, _: notes.update([cause]))
    for message in messages:
        seq, content = message if isinstance(message, tuple) else (message, message % 1000)
        for block in follower.admit(seq, Block(np.full((FRAMES, 1), content, "f4"), 1000, "g", snapshot=snapshot)):
            passed += [None] * (block.lost // FRAMES) + [int(block.samples[0, 0])]
    return passed, dict(notes)


@pytest.mark.parametrize(
    ("messages", "passed", "notes"),
    [
        pytest.param([7, 8, 11, 12], [7, 8, None, None, 11, 12], {"skipped": 1}, id="skipped"),
        pytest.param([7, 8, 8, 9], [7, 8, 9], {"repeated": 1}, id="repeated"),
        pytest.param([0, 1, 2, 0, 1, 2, 3], [0, 1, 2, 3], {"repeated": 3}, id="resent after a reconnect"),
        pytest.param([7, 8, (8, 50), 9, (7, 51), 10], [7, 8, 9, 10], {"repeated": 2}, id="repeated with other samples"),
        pytest.param([4, 7, 5, 6, 8], [4, None, None, 7, 8], {"skipped": 1, "late": 2}, id="out of order"),
        pytest.param([254, 255, 0, 255, 1], [254, 255, 0, 1], {"repeated": 1}, id="8 bits, resent across the wrap"),
        pytest.param([65_534, 1], [534, None, None, 1], {"skipped": 1}, id="16 bits, lost across the wrap"),
        pytest.param([2**32 - 1, 0], [295, 0], {}, id="32 bits"),
        pytest.param([2**31 - 1, -(2**31)], [647, 352], {}, id="signed"),
        pytest.param([90, 91, 0, 1], [90, 91, 0, 1], {"restarted": 1}, id="reboot"),
        pytest.param([0, 1, (0, 50), (1, 51), 2], [0, 1, 50, 51, 2], {"restarted": 1}, id="early reboot"),
        pytest.param([90, 91, 12, 13], [90, 91, 12, 13], {"restarted": 1}, id="reboot, first messages missed"),
        pytest.param([(n, 5) for n in (0, 1, 2, 0, 1)], [5] * 5, {"restarted": 1}, id="reboot of a stuck sensor"),
        pytest.param([*range(40), 0, 1, 2], [*range(40), 0, 1, 2], {"restarted": 1}, id="a recording played again"),
        pytest.param([7, 10**15, 10**15 + 1], [7, 0, 1], {"restarted": 1}, id="a jump too long for a gap"),
        pytest.param([7, 10**15, 9], [7, None, 9], {"repeated": 1, "skipped": 1}, id="one corrupt number"),
        pytest.param([(0, n) for n in range(5)], [0, 1, 2, 3, 4], {"restarted": 2}, id="a count that stands still"),
    ],
)
def test_follows(messages, passed, notes):
    assert follow(messages) == (passed, notes)


def test_a_snapshot_is_never_held_back():
    wakes_from_deep_sleep = [(5, 10), (5, 10), (5, 11), (5, 12)]
    assert follow(wakes_from_deep_sleep, snapshot=True)[0] == [10, 11, 12]


@given(st.integers(0, 70_000), st.sampled_from([1 << 8, 1 << 16]), st.lists(st.integers(0, 4), max_size=200))
def test_every_message_keeps_its_place_through_losses_repeats_and_wraps(first, size, steps):
    numbers = np.cumsum([0, *steps]).tolist()
    passed, _ = follow([((first + number) % size, number) for number in numbers])
    assert passed == [number if number in numbers else None for number in range(numbers[-1] + 1)]
