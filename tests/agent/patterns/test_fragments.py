from hypothesis import given
from hypothesis import strategies as st

from agent.patterns.columns import Bands
from agent.patterns.fragments import MAX_ROWS, Fragmenter

SPEED = Bands("speed", [0, 50, 100], is_speed=True)


def fragments(speeds):
    fragmenter = Fragmenter([SPEED], ["a"])
    found = [each for time, speed in enumerate(speeds) for each in fragmenter.push({"speed": speed}, time)]
    return found + fragmenter.finish()


def test_an_episode_is_cut_into_starting_travelling_and_ending():
    speeds = [0, 1, 20, 60, 90, 80, 95, 70, 30, 0]
    phases = [moment.context[-1] for fragment in fragments(speeds) for moment in fragment]
    assert phases == ["stopped"] * 2 + ["starting"] * 3 + ["travelling"] * 2 + ["ending"] * 2 + ["stopped"]


def test_bands_name_their_range():
    labels = [SPEED.label(cell) for cell in (0.5, 49, "50", 105, 140, None, "n/a", float("inf"))]
    assert labels == ["0", "0 to 50", "50 to 100", "50 to 100", "above 100", None, None, None]


def test_a_long_slowing_is_not_held_back():
    fragmenter = Fragmenter([SPEED], ["a"])
    released = sum(len(each) for row in range(100) for each in fragmenter.push({"speed": 100 - row / 10}))
    assert released >= 100 - 2 * MAX_ROWS


@given(st.lists(st.sampled_from([None, 0, 10, 20, 60, 90]), max_size=50))
def test_every_row_comes_out_once_in_order_with_its_like(speeds):
    found = fragments(speeds)
    assert [moment.time for fragment in found for moment in fragment] == list(range(len(speeds)))
    assert all(len({moment.context for moment in fragment}) == 1 and len(fragment) <= MAX_ROWS for fragment in found)
