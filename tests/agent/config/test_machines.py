import pytest

from agent.config.condition import MachineSettings, machine_of
from agent.config.loader import load_config
from agent.errors import UsageError


def test_a_machine_that_names_a_channel_goes_before_the_general_one():
    machines = load_config(None, ["machines=[{class: group2-rigid}, {channels: [fan], rpm: 900}]"]).machines
    assert machine_of("pump", machines).zone_limits == (1.4, 2.8, 4.5)
    assert (machine_of("fan", machines).zone_limits, machine_of("fan", machines).rpm) == (None, 900)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("machines=[{class: group3}]", "group1-rigid"),
        ("machines=[{zone_limits_mm_s: [3, 2, 4]}]", "must rise"),
        ("machines=[{bearing: {balls: 9, ball_mm: 8, pitch_mm: 39}}]", "needs rpm"),
        ("machines=[{rpm: 900, bearing: {balls: 9, ball_mm: 39, pitch_mm: 8}}]", "less than pitch_mm"),
        ("summary.bands_hz=[[100, 10]]", "lower to a higher"),
    ],
)
def test_a_wrong_setting_is_refused_with_its_cause(setting, cause):
    with pytest.raises(UsageError, match=cause):
        load_config(None, [setting])


def test_a_name_comes_before_a_pattern_and_a_real_name_is_no_pattern():
    names = ["{device}-x", "fan?", "acc[0]", "pump*", "pump-x"]
    machines = [MachineSettings(channels=[name], rpm=rpm) for rpm, name in enumerate(names, 1)]
    channels = ["a7-x", "fan1", "fan12", "acc[0]", "acc0", "pump2", "pump-x"]
    assert [machine_of(channel, machines).rpm for channel in channels] == [1, 2, None, 3, None, 4, 5]
    assert [machine_of(channel, machines, exact=["pump*"]).rpm for channel in ("pump*", "pump2")] == [4, None]
