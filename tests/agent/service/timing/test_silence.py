import numpy as np
import pytest

from agent.service.timing.silence import SnapshotSilence, StreamSilence

RATE = 1000


def written_off(arrivals, until=0.0):
    """Frames counted as lost, live and on arrival, for (time, frames, lost) with a look every 0.1 s."""
    silence, live, later, now = StreamSilence(), 0, 0, 0.0
    for moment, frames, lost in [*arrivals, (until, None, None)]:
        while now < moment:
            live += silence.overdue(now)
            now += 0.1
        if frames is not None:
            later += silence.arrived(moment, frames, RATE, lost=lost, reopened=False)
    return live, later


def steady(start_s, end_s):
    return [(tenth / 10, 100, 0) for tenth in range(start_s * 10 + 1, end_s * 10 + 1)]


def test_jitter_is_no_gap():
    delays = np.random.default_rng(0).uniform(0, 1.4, 6000)
    moments = np.maximum.accumulate(np.arange(6000) / 10 + delays)
    assert written_off([(moment, 100, 0) for moment in moments]) == (0, 0)


def test_long_blocks_and_bursts_are_no_gap():
    assert written_off([(30 * n + (n % 2) * 10, 30 * RATE, 0) for n in range(10)]) == (0, 0)
    assert written_off([(8 * (n // 80), 100, 0) for n in range(800)]) == (0, 0)


def test_silence_is_a_gap_within_two_seconds_even_after_a_day_on_a_fast_clock():
    day = [(n * 0.9999, RATE, 0) for n in range(0, 20_000)]
    assert written_off(day, until=day[-1][0] + 3.5)[0] > 0
    assert written_off(steady(0, 5), until=7.05)[0] > 0


def test_without_a_count_the_gap_is_as_long_as_the_silence():
    live, later = written_off(steady(0, 5) + steady(12, 15))
    assert live > 6 * RATE
    assert live + later == pytest.approx(7 * RATE, abs=1)


def test_a_loss_that_is_reported_later_is_not_counted_twice():
    live, later = written_off([*steady(0, 5), (12.4, 100, 7000), *steady(13, 15)])
    assert live > 0
    assert live + later == 7000


def test_nor_is_one_that_is_reported_after_a_stale_block():
    assert sum(written_off([*steady(0, 5), (12.1, 100, 0), (12.2, 100, 7050), (13, 100, 30)])) == 7080


def test_a_reconnect_between_two_long_blocks_is_no_gap():
    silence = StreamSilence()
    silence.arrived(0, 10 * RATE, RATE, lost=0, reopened=False)
    assert silence.arrived(10.3, 10 * RATE, RATE, lost=0, reopened=True) == 0


def test_a_pause_of_the_agent_itself_is_no_gap():
    silence = StreamSilence()
    silence.arrived(0, 100, RATE, lost=0, reopened=False)
    assert silence.overdue(5.0) == 0
    assert silence.arrived(5.1, 100, RATE, lost=0, reopened=False) == 0


@pytest.mark.parametrize(
    ("pauses", "limit_s"),
    [
        pytest.param([600] * 5, 2400, id="steady"),
        pytest.param([600], np.inf, id="one pause is no period"),
        pytest.param([600] * 5 + [86_400, 600], 2400, id="after an outage"),
        pytest.param([10, 10, 3600] * 4, 14_400, id="in groups"),
        pytest.param([600] * 3 + [0.01] * 30, 2400, id="a backlog"),
        pytest.param([0.01] * 30, np.inf, id="one burst"),
    ],
)
def test_a_snapshot_may_be_three_of_its_usual_periods_late(pauses, limit_s):
    silence = SnapshotSilence(0)
    for moment in np.cumsum([7, *pauses]):
        silence.arrived(moment, length_s=1)
    assert silence.limit_s == pytest.approx(limit_s)
