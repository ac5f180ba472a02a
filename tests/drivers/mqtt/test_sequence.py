from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.mqtt.sequence import SequenceFollower
from drivers.source import Block
from tests.rigs.payloads import Topic

FRAMES = 100


def follow(messages, snapshot=False, pause_s=0.1, counts_samples=False):
    """A message is its seq, or (seq, content), or None for one that is lost on its way.

    Returns each content passed on, with None for each message lost.
    """
    notes, blocks, now = Counter(), [], 0.0
    follower = SequenceFollower(lambda cause, _: notes.update([cause]), counts_samples=counts_samples)
    for message in messages:
        now += pause_s
        blocks += follower.release(now)
        if message is not None:
            seq, content = message if isinstance(message, tuple) else (message, message % 1000)
            block = Block(np.full((FRAMES, 1), content, "f4"), 1000, "g", snapshot=snapshot)
            blocks += follower.admit(seq, block, now)
    blocks += follower.release(now + 1)
    return [each for block in blocks for each in [*[None] * (block.lost // FRAMES), block.samples[0, 0]]], dict(notes)


@pytest.mark.parametrize(
    ("messages", "passed", "notes"),
    [
        pytest.param([7, 8, 11, 12], [7, 8, None, None, 11, 12], {"skipped": 1}, id="skipped"),
        pytest.param([7, 8, 8, 9], [7, 8, 9], {"repeated": 1}, id="repeated"),
        pytest.param([0, 1, 2, 0, 1, 2, 3], [0, 1, 2, 3], {"repeated": 3}, id="resent after a reconnect"),
        pytest.param([7, 8, (8, 50), 9, (7, 51), 10], [7, 8, 9, 10], {"repeated": 2}, id="repeated with other samples"),
        pytest.param([4, 7, 5, 6, 8], [4, 5, 6, 7, 8], {}, id="out of order"),
        pytest.param([254, 0, 255, 1], [254, 255, 0, 1], {}, id="out of order across the wrap"),
        pytest.param(
            [1, *range(4, 12), 2, 3, 12], [1, None, None, *range(4, 13)], {"skipped": 1, "late": 2}, id="too late"
        ),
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
        pytest.param([7, 10**15, 9], [7, None, 9], {"skipped": 1}, id="one corrupt number"),
        pytest.param([(0, n) for n in range(5)], [0, 1, 2, 3, 4], {"restarted": 4}, id="a count that stands still"),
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


@pytest.mark.parametrize("pause_s", [0.001, 0.1])
@pytest.mark.parametrize("error", [2048, 300, 20, 5, 2, 1, -1, -30, -3000, 1 << 31])
def test_one_wild_number_costs_at_most_a_message_or_two(error, pause_s):
    passed, _ = follow([(3000 + n + (error if n == 50 else 0), n) for n in range(200)], pause_s=pause_s)
    assert len(passed) == 200
    assert sum(content != n for n, content in enumerate(passed)) <= 2
    assert all(content in (None, n) for n, content in enumerate(passed))


@pytest.mark.parametrize("pause_s", [0.001, 0.1])
@pytest.mark.parametrize("first", [0, 1, 12, 200, 50_000])
def test_a_reboot_costs_nothing_even_inside_an_old_hole(first, pause_s):
    before = [*range(10), *[None] * 300, *range(310, 400)]
    passed, notes = follow([*before, *[(first + n, 1000 + n) for n in range(500)]], pause_s=pause_s)
    assert (passed, notes) == ([*before, *range(1000, 1500)], {"skipped": 1, "restarted": 1})


@pytest.mark.parametrize("start", [0, 65_536 - 450, 2**32 - 250])
def test_a_count_of_samples_shows_losses_and_changes_of_order(start):
    size = 1 << 16 if start < 1 << 16 else 1 << 32
    messages = [((start + n * FRAMES) % size, n) for n in (0, 1, 3, 2, 6, 7, 7, 8)]
    assert follow(messages, counts_samples=True) == ([0, 1, 2, 3, None, None, 6, 7, 8], {"skipped": 1, "repeated": 1})


@pytest.mark.parametrize("error", [2048, 256, 5, -7])
def test_a_wild_number_costs_no_snapshot_and_makes_no_long_gap(error):
    passed, _ = follow([(100 + n + (error if n == 5 else 0), n) for n in range(20)], snapshot=True, pause_s=600)
    assert [content for content in passed if content is not None] == list(range(20))
    assert passed.count(None) <= 8


@pytest.mark.parametrize(("jitter_s", "step_s", "lost"), [(0, 0, [10, 20]), (0.015, 0, []), (0, 60, [10, 20])])
def test_exact_stamps_show_lost_messages_where_there_is_no_count(jitter_s, step_s, lost):
    topic, rng = Topic(rate=200, paths={"time": "t"}), np.random.default_rng(0)
    for n in range(60):
        stamp = 1_700_000_000 + n * 0.051 + rng.uniform(0, jitter_s) + step_s * 1.02 * (n > 50)
        if n not in (20, 30, 31):
            topic.send({"t": stamp, "samples": rng.normal(size=10).tolist()})
        topic.wait(0.051)
    assert [block.lost for block in topic.blocks if block.lost] == lost
