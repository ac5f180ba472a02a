"""What a channel's state says of the machine."""

import msgspec
import numpy as np
import pytest

from agent.channel import Channel
from agent.condition.steady import SteadyZone
from agent.config.root import Config
from drivers.simulation.machine import SHAFT_HZ, Machine
from tests.rigs.condition import sine

RATE = 12_000
MACHINE = {"class": "group2-rigid", "rpm": 62 * SHAFT_HZ, "bearing": {"balls": 9, "ball_mm": 7.94, "pitch_mm": 39.04}}
CONFIG = msgspec.convert({"machines": [MACHINE], "degradation": {"reference_points": 8}}, Config)
FAINT_G = 0.25  # moves no trended level to its limit


def run(channel, count, defect_g=0.0, extra=0.0):
    machine = Machine(RATE, seed=channel.position, defect_g=defect_g)
    captures = ((machine.take(2 * RATE) + extra).astype(np.float32) for _ in range(count))
    return [message for capture in captures for message in channel.push_snapshot(capture)]


def of_type(kind, messages):
    return [message for message in messages if message.type == kind]


def test_a_new_defect_that_persists_raises_the_first_stage_and_outlasts_a_restart():
    channel = Channel("pump", RATE, "g", CONFIG)
    assert of_type("state", run(channel, 9))[-1].condition[:3] == (0, True, 0)
    assert of_type("degradation", run(channel, 3, FAINT_G) + run(channel, 7)) == []
    onset = channel.position
    messages = run(channel, 9, FAINT_G)
    (alarm,), (state,) = of_type("degradation", messages), of_type("state", messages)
    assert (alarm.indicator, alarm.stage, alarm.onset_sample) == ("envelope", 1, onset)
    assert "outer race" in alarm.reason
    assert (state.stage, state.stage_now, state.defect) == (1, 1, "outer_race")
    restarted = Channel("pump", RATE, "g", CONFIG)
    restarted.restore(channel.learned())
    assert {each.condition for each in of_type("state", run(restarted, 6, FAINT_G))} == {state.condition}
    last = of_type("state", run(restarted, 7))[-1]
    assert (last.stage, last.stage_now, last.defect) == (1, 0, None)


def test_a_defect_that_the_reference_had_is_shown_and_is_no_alarm():
    channel = Channel("pump", RATE, "g", CONFIG)
    assert of_type("degradation", run(channel, 16, FAINT_G)) == []
    assert channel.state.defect == "outer_race"


def test_the_zone_needs_no_reference():
    channel = Channel("pump", RATE, "g", CONFIG)
    state = of_type("state", run(channel, 4, extra=0.2 * sine(SHAFT_HZ, RATE, 2)))[-1]
    assert (state.zone, state.armed) == ("D", False)


@pytest.mark.parametrize(
    ("velocities", "zones"),
    [
        ([1, 1, 1, 9, 9, 1, 1], "--AAAAA"),
        ([5, 5, 5, 4.4, 4.4, 4.4, 4.6, 3, 3, 3], "--DDDDDDDC"),
        ([5, 5, 5, None, 5, None, None, None], "--DDDDD-"),
    ],
)
def test_the_zone_is_steady(velocities, zones):
    steady = SteadyZone((1.4, 2.8, 4.5))
    assert "".join(steady.add(velocity) or steady.zone or "-" for velocity in velocities) == zones


def test_observers_get_the_spectra_and_limits_of_each_summary():
    seen = []

    class Observer:
        def on_judged(self, channel, judged):
            pass

        def on_message(self, channel, message):
            if message.type == "summary":
                seen.append(channel.analysis)

    channel = Channel("pump", RATE, "g", CONFIG, observers=[Observer()])
    summary, analysis = of_type("summary", run(channel, 10))[-1], seen[-1]
    assert (analysis.summary, channel.analysis, seen[0].trended) == (summary, None, {})
    assert analysis.acceleration.amplitudes().max() == pytest.approx(summary.clean.peaks[0].rms, rel=1e-4)
    assert analysis.velocity.power.sum() ** 0.5 == pytest.approx(summary.clean.velocity_rms_mm_s)
    assert analysis.defect_rates.bpfo_hz == pytest.approx(3.585 * SHAFT_HZ, rel=0.002)
    level = analysis.trended["rms"]
    assert level.stage_limits == pytest.approx([level.healthy * 4 / 3 * factor for factor in (1, 2, 4)], rel=1e-4)


def test_a_corrected_rate_corrects_frequencies_and_velocity():
    channel = Channel("pump", RATE, "g", Config())
    channel.correct_rate(1.08 * RATE)
    samples = sine(80, 1.08 * RATE, 2) + np.random.default_rng(0).normal(0, 0.01, round(2.16 * RATE))
    (summary,) = of_type("summary", channel.push_snapshot(samples.astype(np.float32)))
    assert (summary.rate_hz, summary.clean.peaks[0].hz) == pytest.approx((1.08 * RATE, 80), abs=0.05)
    assert summary.clean.velocity_rms_mm_s == pytest.approx(9806.65 / (2 * np.pi * 80) / 2**0.5, rel=0.01)
