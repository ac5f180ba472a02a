"""Streams as networks and oscillators deliver them, in simulated time."""

from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from agent.service.timing.clock import MAX_ANCHORS
from agent.service.timing.timeline import Timeline
from drivers.block_queue import Arrival
from drivers.source import Block, Source

RATE, FRAMES = 1000, 100
WALL = 1.8e9


def stream(seconds, *, true_hz=RATE, frames=FRAMES, jitter_s=0.02, stamped=False, counted=True, start_s=0.0):
    taken = start_s + np.arange(round(seconds * true_hz / frames)) * frames / true_hz
    delays = np.random.default_rng(0).exponential(jitter_s, len(taken))
    moments = np.maximum.accumulate(taken + frames / true_hz + delays)
    block = Block(np.zeros((frames, 1), "f4"), RATE, "g", counted=counted)
    return [
        Arrival(replace(block, time=WALL + at) if stamped else block, moment)
        for at, moment in zip(taken.tolist(), moments.tolist(), strict=True)
    ]


def stalled(arrivals, start_s, seconds, catch_up=200):
    """What would have come during the stall comes after it, `catch_up` times as fast."""
    return [
        each._replace(moment=max(each.moment, start_s + seconds + (each.moment - start_s) / catch_up))
        if each.moment > start_s
        else each
        for each in arrivals
    ]


class Run:
    """Turns a timeline as the service does, and notes the time of each block's end as it is placed."""

    def __init__(self, arrivals, *, until=0.0, wall=lambda now: WALL + now, turn_s=0.1, **source):
        self.timeline = Timeline(type("Sender", (Source,), {"networked": True} | source)())
        self.timeline.begin(arrivals[0].block.rate_hz)
        self.position = self.lost = self.too_late = 0
        self.times, self.nows, self.rates, self.first_gap_at = [], [], set(), None
        coming, waiting, now = deque(arrivals), deque(), 0.0
        while coming or waiting or now < until:
            now += turn_s
            self.timeline.clock.set_wall(wall(now), now)
            while coming and coming[0].moment <= now:
                waiting.append(coming.popleft())
            while waiting and not self.timeline.holds(waiting[0], lambda: waiting, now, hurry=False):
                frames = len(waiting[0].block.samples)
                lost, too_late = self.timeline.place(waiting.popleft())
                self.too_late += too_late
                self._note(now, lost, frames - too_late)
            if not waiting and (lost := self.timeline.overdue(now, failed=False)):
                self._note(now, lost, 0)
        assert np.diff(self.times).min() >= 0 or wall(now) - now != pytest.approx(wall(0), abs=1), "time ran back"

    def _note(self, now, lost, frames):
        self.position, self.lost = self.position + lost + frames, self.lost + lost
        self.first_gap_at = self.first_gap_at or (now if lost else None)
        self.times.append(self.timeline.clock.time_of(self.position) - WALL)
        self.nows.append(now)
        self.rates.add(self.timeline.rate_hz)

    @property
    def ahead_s(self):
        return np.subtract(self.times, self.nows).max()


@pytest.mark.parametrize("stall_s", [3, 8, 20])
@pytest.mark.parametrize("catch_up", [200, 2])
@pytest.mark.parametrize("sender", [{}, {"true_hz": 965}, {"stamped": True, "counted": False}])
def test_data_that_is_late_but_whole_is_no_gap_and_keeps_its_times(stall_s, catch_up, sender):
    sent = stream(120, **sender)
    run = Run(stalled(sent, 40.03, stall_s, catch_up))
    assert (run.lost, run.position) == (0, len(sent) * FRAMES)
    assert np.abs(np.subtract(run.times, [each.moment for each in sent]))[400:].max() < 0.7
    assert run.timeline.rate_hz == pytest.approx(sender.get("true_hz", RATE), rel=0.002)


def test_a_backlog_may_come_in_several_bursts():
    sent = stream(60)
    late = [
        each._replace(moment=32 + 3 * ((each.moment - 20) // 7)) if 20 < each.moment < 38 else each for each in sent
    ]
    run = Run(late)
    assert (run.lost, run.position) == (0, 60 * RATE)


def test_a_counted_backlog_may_begin_to_catch_up_only_after_some_seconds():
    late = [
        each._replace(moment=max(each.moment, min(each.moment + 4, 28))) if each.moment > 20 else each
        for each in stream(60)
    ]
    assert Run(late).lost == 0


@pytest.mark.parametrize(("stall_s", "counted"), [(8, False), (40, True)])
def test_data_that_comes_after_its_gap_was_reported_is_counted_once(stall_s, counted):
    run = Run(stalled(stream(90, counted=counted), 20, stall_s))
    assert run.position == 90 * RATE
    assert run.lost == run.too_late == pytest.approx(stall_s * RATE, abs=RATE)
    assert run.ahead_s < 0.3


@pytest.mark.parametrize("counted", [True, False])
@pytest.mark.parametrize("pause_s", [3, 12, 40])
def test_a_sender_that_pauses_leaves_a_gap_as_long(counted, pause_s):
    run = Run(stream(20, counted=counted) + stream(40, counted=counted, start_s=20 + pause_s))
    assert run.lost == pytest.approx(pause_s * RATE, abs=200)
    assert (run.too_late, run.rates) == (0, {RATE})
    assert run.times[-1] == pytest.approx(60 + pause_s, abs=0.2)


@pytest.mark.parametrize("lost_s", [1, 10, 60])
def test_a_loss_that_the_count_shows_is_exact(lost_s):
    after = stream(20, start_s=20 + lost_s)
    after[0] = after[0]._replace(block=replace(after[0].block, lost=lost_s * RATE))
    run = Run(stream(20) + after)
    assert (run.lost, run.too_late) == (lost_s * RATE, 0)


@pytest.mark.parametrize(("counted", "limit_s", "due_s"), [(False, None, 2), (True, None, 25.5), (True, 5, 5.5)])
def test_a_dead_sender_is_a_gap_once_no_backlog_can_be_expected(counted, limit_s, due_s):
    run = Run(stream(5, counted=counted), until=40, max_silence_s=limit_s)
    assert run.first_gap_at == pytest.approx(5 + due_s, abs=0.4)
    assert run.position == pytest.approx(40 * RATE, abs=RATE)


@pytest.mark.parametrize("true_hz", [920, 965, 985, 1030, 1090])
@pytest.mark.parametrize(
    "sender", [{"counted": False}, {"stamped": True}, {"jitter_s": 0.15}, {"frames": 2048, "jitter_s": 0.05}]
)
def test_the_true_rate_is_known_after_two_minutes(true_hz, sender):
    run = Run(stream(110, true_hz=true_hz, **sender))
    assert run.timeline.rate_hz == pytest.approx(true_hz, rel=0.003)
    assert (run.lost, run.timeline.wrong_rate_hz) == (0, None)
    assert run.ahead_s < 0.3 or (sender.get("stamped") and run.ahead_s < 2)
    assert run.times[-1] == pytest.approx(110, abs=1.5)


@pytest.mark.parametrize("true_hz", [500, 800, 1250, 2000])
def test_a_rate_that_is_far_off_is_reported_and_not_used_but_times_stay_right(true_hz):
    run = Run(stream(90, true_hz=true_hz, counted=False))
    assert run.timeline.wrong_rate_hz == pytest.approx(true_hz, rel=0.01)
    assert (run.rates, run.lost) == ({RATE}, 0)
    assert run.ahead_s < 0.3 and run.times[-1] == pytest.approx(90, abs=0.5)


@pytest.mark.parametrize("share", [0.01, 0.05, 0.15])
def test_messages_that_vanish_unseen_are_no_slow_rate(share):
    sent = stream(200, counted=False, jitter_s=0.005)
    kept = np.random.default_rng(1).random(len(sent)) > share
    rates = Run([each for each, keep in zip(sent, kept, strict=True) if keep]).rates
    assert min(rates) > 0.995 * RATE


def test_a_stated_rate_that_wanders_gives_way_to_the_measured_one():
    stated = RATE * (1 + 0.008 * np.sin(np.arange(1200)))
    sent = [each._replace(block=replace(each.block, rate_hz=hz)) for each, hz in zip(stream(120), stated, strict=True)]
    assert all(rate_hz == pytest.approx(RATE, rel=0.003) for rate_hz in Run(sent).rates)


@pytest.mark.parametrize("ppm", [-500, 500])
def test_a_crystal_keeps_its_nominal_rate_and_does_not_drift_in_hours(ppm):
    true_hz = RATE * (1 + ppm * 1e-6)
    run = Run(stream(7200, true_hz=true_hz, frames=RATE, jitter_s=0.02), turn_s=1, networked=False)
    assert np.abs(run.times - np.arange(1, len(run.times) + 1) * RATE / true_hz).max() < 0.04
    assert np.abs(np.diff(run.times) - 1).max() < 0.002
    assert max(abs(rate_hz / RATE - 1) for rate_hz in run.rates) < 0.003
    assert len(run.timeline.clock._anchors) <= MAX_ANCHORS


def test_a_backlog_at_the_start_lies_in_the_past_and_a_later_burst_not_in_the_future():
    burst = [each._replace(moment=100 + each.moment / 500) for each in stream(60)]
    run = Run(burst + [each._replace(moment=each.moment + 10) for each in burst])
    assert np.diff(run.times[:600]) == pytest.approx(0.1, abs=0.002)
    assert run.ahead_s < 0.4


@pytest.mark.parametrize("step_s", [-7200, 7200])
def test_a_step_of_the_gateways_clock_moves_only_times_that_rest_on_it(step_s):
    def wall(now):
        return WALL + now + (step_s if now > 33 else 0)

    assert Run(stream(60, stamped=True), wall=wall).times == pytest.approx(np.arange(1, 601) / 10, abs=0.01)
    run = Run(stream(60), wall=wall)
    assert np.abs(np.subtract(run.times, [wall(now) - WALL for now in run.nows]))[20:].max() < 0.3


@pytest.mark.parametrize("wrong_s", [-86_400, -30, 30, 86_400])
def test_one_wrong_stamp_moves_nothing(wrong_s):
    sent = stream(60, stamped=True)
    sent[250] = sent[250]._replace(block=replace(sent[250].block, time=sent[250].block.time + wrong_s))
    assert Run(sent).times == pytest.approx(np.arange(1, 601) / 10, abs=0.01)


@pytest.mark.parametrize(("offset_s", "believed"), [(-3600, True), (3600, False), (55 - WALL, False), (np.nan, False)])
def test_a_sender_is_believed_unless_its_clock_is_plainly_wrong(offset_s, believed):
    sent = stream(30, stamped=True)
    run = Run([each._replace(block=replace(each.block, time=each.block.time + offset_s)) for each in sent])
    assert run.times[-1] == pytest.approx(30 + (offset_s if believed else 0), abs=0.1)


def test_a_sender_is_believed_while_the_gateways_clock_is_not_set():
    assert Run(stream(30, stamped=True), wall=lambda now: 12 + now).times[-1] == pytest.approx(30, abs=0.01)
