import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.channel import Channel
from agent.config.condition import DegradationSettings, SummarySettings
from agent.config.root import Config
from drivers.simulation.machine import Machine
from tests.rigs.condition import feed, impacts, sine
from tests.rigs.plant import LENGTH, RATE, REFERENCE, Plant, as_released, healthy


@pytest.mark.parametrize("snapshots", [False, True])
def test_five_in_a_row_raise_the_alarm_and_four_do_not(snapshots):
    plant = healthy(snapshots=snapshots)
    assert plant.run([1.5, 1.5, 1.5, 1.5, 1] * 4) == []
    onset = plant.position
    (alarm,) = plant.run([1.5] * 30)
    assert (alarm.stage, alarm.indicator) == (1, "rms")
    assert (alarm.onset_sample, alarm.raised_sample) == (onset, onset + 5 * LENGTH - 1)
    assert plant.monitor.stage == 1


def test_the_shortest_reference_works():
    assert [alarm.stage for alarm in Plant(reference=3).run([1] * 20 + [2] * 5)] == [1]


def test_each_stage_comes_once_in_an_episode():
    plant = healthy()
    alarms = plant.run([*np.geomspace(1, 8, 60), *[1.6] * 20, *[8] * 20])
    assert [alarm.stage for alarm in alarms] == [1, 2, 3]
    assert len({alarm.raised_sample for alarm in alarms}) == 3
    assert [alarm.stage for alarm in healthy().run([20] * 9)] == [1, 2, 3]


def test_impacts_raise_it_before_the_rms_moves():
    (alarm,) = healthy().run([1] * 5, extra=7 * impacts(50, RATE, LENGTH / RATE))
    assert alarm.indicator == "kurtosis"
    assert "check the bearings" in alarm.reason


def test_one_knock_in_each_summary_does_not():
    assert healthy().run([1] * 20, extra=np.roll(12 * impacts(1, RATE, LENGTH / RATE), 300)) == []


def test_the_envelope_raises_it_under_a_loud_shaft():
    plant, shaft = Plant(), 30 * sine(48, RATE, LENGTH / RATE)
    assert plant.run([1] * 60, extra=shaft) == []
    (alarm,) = plant.run([1] * 5, extra=shaft + 8 * impacts(170, RATE, LENGTH / RATE))
    assert alarm.indicator == "envelope"


@settings(derandomize=True, deadline=None, max_examples=8)
@given(gain=st.floats(0.01, 1e6), reference=st.integers(20, 60))
def test_the_moment_depends_on_neither_gain_nor_run_in_nor_the_length_of_the_reference(gain, reference):
    plant, ages = Plant(reference=reference), np.arange(140)
    run_in = np.exp(-ages / 4)
    shaft = sine(48, RATE, LENGTH / RATE)
    alarms = [
        alarm
        for age in ages
        for alarm in plant.run([gain * (1 + max(0, age - 100) / 30)], extra=gain * 3 * run_in[age] * shaft)
    ]
    assert 113 <= alarms[0].raised_sample // LENGTH <= 117


def test_a_rise_within_three_sigma_of_an_unsteady_reference_is_no_alarm():
    plant = Plant()
    plant.run(np.exp(np.random.default_rng(2).normal(0, 0.25, REFERENCE)))
    assert plant.run([1.5] * 20) == []
    assert plant.run([4] * 5)


def test_wander_and_a_quieter_machine_are_no_alarm():
    assert healthy().run([*(1 + 0.25 * np.sin(np.arange(200) / 15)), *np.geomspace(1, 0.1, 40), *[1] * 10]) == []


@pytest.mark.parametrize("reference", [[1] * 20 + [3] * 20, [3] * 20 + [1] * 20, [1, 3] * 20, [1] * 37 + [3] * 3])
def test_known_states_and_loads_between_them_are_no_alarm(reference):
    plant = Plant()
    assert plant.run([*reference, *[3] * 10, *[1] * 10, *[1.6] * 10]) == []
    assert plant.run([5] * 5)


def test_a_fault_in_the_quiet_state_does_not_hide_under_the_loud_one():
    plant = Plant()
    plant.run([1] * 20)
    plant.run([1] * 20, extra=8 * sine(48, RATE, LENGTH / RATE))
    assert [alarm.indicator for alarm in plant.run([1.6] * 5)] == ["rms"]


def test_a_stopped_machine_neither_teaches_nor_alarms():
    plant = Plant()
    assert plant.run([0.01] * 60, stopped=True) + plant.run([1] * 60) + plant.run([9] * 9, stopped=True) == []
    assert plant.run([1.5] * 5)


def test_stops_that_the_detector_did_not_name_are_no_alarm():
    ticks = 0.3 * impacts(20, RATE, LENGTH / RATE)
    assert healthy().run([0.01] * 20, extra=ticks) == []
    assert healthy().run([1] * 20, on=0.45) == []
    plant = Plant()
    assert plant.run([0.01] * 30 + [1] * 20 + [0.01] * 9 + [*np.linspace(0.01, 1, 20)]) == []
    assert plant.run([1.7] * 5)


def test_the_first_start_of_a_machine_that_stood_through_the_reference_begins_a_new_one():
    plant, shaft = Plant(), 2 * sine(48, RATE, LENGTH / RATE)
    assert plant.run([0.01] * 70) + plant.run([0.3], extra=shaft / 3) + plant.run([1] * 60, extra=shaft) == []
    assert [alarm.stage for alarm in plant.run([1.6] * 5, extra=1.6 * shaft)] == [1]


def test_sudden_violent_wear_is_not_taken_for_a_first_start():
    shaft = 2 * sine(48, RATE, LENGTH / RATE)
    assert healthy().run([1] * 5, extra=200 * impacts(50, RATE, LENGTH / RATE))
    plant = Plant()
    plant.run([1] * REFERENCE, extra=shaft)
    assert plant.run([1] * 5, extra=30 * shaft)


def test_poor_summaries_neither_count_nor_break_the_row():
    plant = healthy()
    assert plant.run([2] * 3) + plant.run([1, 2, 2, 2, 2, 2], kept=0.4) + plant.run([2]) == []
    assert plant.run([2], kept=0.6)


def test_each_measured_speed_has_its_own_reference():
    plant = Plant(machines=[{"rpm": "speed"}], readings={"speed": {"topic": "speed"}})

    def run(rpm, gains):
        plant.monitor.readings = {"speed": rpm}
        return plant.run(gains)

    passed_through = [alarm for rpm in np.geomspace(10, 900, 60) for alarm in run(rpm, [0.5])]
    assert passed_through + run(1000, [1] * 50) + run(2000, [3] * 50) + run(0, [9] * 50) + run(1990, [3] * 9) == []
    assert run(1010, [2] * 5)


def test_the_reference_and_the_stage_survive_a_restart():
    first, second, third = Plant(), Plant(), Plant()
    first.run([1] * 25)
    second.monitor.restore(first.monitor.learned())
    assert [alarm.stage for alarm in second.run([1] * 15 + [1.5] * 5)] == [1]
    third.monitor.restore(second.monitor.learned())
    assert third.monitor.stage == 1
    assert [alarm.stage for alarm in third.run([3] * 5)] == [2]


@pytest.mark.parametrize(
    "damage",
    [
        {"version": np.array(4)},
        {"stage": np.array(7)},
        {"points.0": np.zeros((3, 2))},
        {"points.0": np.full((3, 30), np.nan)},
        {"states": np.frombuffer(b"[{", np.uint8)},
        {"lines": np.zeros(5)},
    ],
)
def test_a_newer_or_damaged_reference_is_refused(damage):
    with pytest.raises(ValueError, match="degradation reference"):
        Plant().monitor.restore(healthy().monitor.learned() | damage)


@pytest.mark.parametrize("key", ["episode", "limits", "levels"])
def test_a_damaged_record_beside_the_reference_does_not_cost_it(key):
    plant = Plant()
    plant.monitor.restore(healthy().monitor.learned() | {key: np.frombuffer(b"[{", np.uint8)})
    assert plant.run([1.5] * 5)


def test_a_reset_learns_the_repaired_machine():
    plant = healthy()
    assert plant.run([2] * 5)
    plant.monitor.reset_degradation()
    assert plant.monitor.stage == 0
    assert plant.run([2] * 60) == []
    assert [alarm.stage for alarm in plant.run([3] * 5)] == [1]


def test_the_last_short_interval_is_not_trended():
    plant = healthy()
    plant.run([2] * 4)
    feed(plant.monitor, 2 * plant.rng.normal(size=LENGTH - 1), start=plant.position)
    assert [message.type for message in plant.monitor.finish()] == ["summary"]


def test_a_growing_pit_reaches_the_state_of_a_channel():
    config = Config(summary=SummarySettings(interval_s=1), degradation=DegradationSettings(reference_points=10))
    channel, machine, messages = Channel("pump", 12_000, "g", config), Machine(12_000, seed=3), []
    for second in range(45):
        machine.defect_g = 0.03 * max(0, second - 20)
        messages += channel.push(machine.take(12_000))
    messages += channel.finish()
    alarms = [message for message in messages if message.type == "degradation"]
    assert 20 < alarms[0].onset_sample / 12_000 < 36
    assert channel.state.stage == alarms[-1].stage


def test_a_loud_run_in_does_not_hide_later_impacts():
    plant = Plant()
    assert plant.run([*np.geomspace(3, 1, 150), *[1] * 20]) == []
    (alarm,) = plant.run([1] * 5, extra=7 * impacts(50, RATE, LENGTH / RATE))
    assert alarm.indicator == "kurtosis"


def test_the_usual_load_is_no_alarm_after_a_long_light_one():
    assert healthy().run([0.55] * 100 + [0.8] * 10 + [1.2] * 10) == []


def test_the_stage_now_falls_again_and_the_stage_does_not():
    plant = healthy()
    seen = []
    for gain in (3, 1.5, 1.27, 1, 1.5):
        plant.run([gain] * 5)
        seen.append((plant.state.stage, plant.state.stage_now))
    assert seen == [(2, 2), (2, 1), (2, 1), (2, 0), (2, 1)]


def test_it_is_armed_once_the_reference_is_complete_and_until_a_reset():
    plant = Plant()
    plant.run([1] * (REFERENCE - 1))
    assert not plant.state.armed
    plant.run([1])
    assert plant.state.armed
    plant.monitor.reset_degradation()
    assert not plant.state.armed


@pytest.mark.parametrize("size", [10, 400])
def test_a_complete_reference_outlasts_a_change_of_its_size(size):
    plant = Plant(reference=size)
    plant.monitor.restore(healthy().monitor.learned())
    assert plant.run([1.5] * 5)


@pytest.mark.parametrize("rpm", [None, 1500])
def test_the_first_format_is_read(rpm):
    plant = Plant(machines=[{"rpm": "speed"}], readings={"speed": {"topic": "speed"}})
    points = {f"points.{(rpm or 0) / 60!r}": as_released(healthy().monitor.learned()["points.0"])}
    plant.monitor.restore({"version": np.array(1), "stage": np.array(1), **points})
    plant.monitor.readings = {"speed": rpm} if rpm else {}
    assert plant.state.condition[:3] == (1, True, 1)
    assert [alarm.stage for alarm in plant.run([1.5] * 9 + [2.9] * 5)] == [2]


def test_a_corrected_rate_is_no_alarm():
    plant, shaft = Plant(), 3 * sine(48, RATE, LENGTH / RATE)
    plant.run([1] * REFERENCE, extra=shaft)
    for factor in (1.1, 0.9):
        plant.monitor.correct_rate(factor * RATE)
        assert plant.run([1] * 9, extra=shaft) == []
    assert plant.run([1.5] * 5, extra=1.5 * shaft)


@pytest.mark.parametrize("kept", [0, 0.9])
def test_a_bearing_that_hits_the_rails_raises_the_alarm(kept):
    plant, hits = healthy(), 60 * impacts(50, RATE, LENGTH / RATE)
    alarms = plant.run([1] * 5, extra=hits, rail=12, cut_around=2000 if not kept else 40)
    assert alarms[0].raised_sample == plant.position - 1


def test_clipping_without_a_louder_machine_is_no_alarm_and_no_reference():
    knock, stuck = np.roll(90 * impacts(1, RATE, LENGTH / RATE), 300), 99 * (np.arange(LENGTH) > 900)
    for extra, rail in ((0, 1.5), (knock, 12), (stuck, 12)):
        assert healthy().run([1] * 9, extra=extra, rail=rail) == []
    plant = Plant()
    plant.run([5] * 2 * REFERENCE, rail=3)
    assert not plant.state.armed


def test_clipped_summaries_do_not_lower_the_stage_now():
    plant = healthy()
    plant.run([8] * 5)
    plant.run([8] * 9, rail=2)
    assert plant.state.stage_now == 3


@pytest.mark.parametrize("kept", [0, 0.3])
def test_other_cut_data_is_no_alarm(kept):
    assert healthy().run([20] * 9, kept=kept) == []


def test_a_failure_whose_first_summary_is_mostly_cut_is_not_delayed():
    plant = healthy()
    assert plant.run([20], kept=0.3) + plant.run([20] * 3) == []
    assert plant.run([20])
