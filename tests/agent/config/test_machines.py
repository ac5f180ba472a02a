import pytest

from agent.config.condition import MachineSettings, machine_of
from agent.config.loader import load_config
from agent.config.machines import identity_of, timed_by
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


SOURCES = "sources=[{type: simulator, channels: [de, nde, key]}]"
FLEET = "sources=[{type: mqtt, topic: 'p/{device}', rate: 1000, channels: ['{device}', '{device}-x', '{device}-key']}]"


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ("{name: p, channels: [de]}, {name: p}", "already is a machine 'p'"),
        ("{name: p}, {channels: ['*']}", "no channel to judge"),
        ("{name: '{device}'}", "no source is a fleet"),
        ("{name: a/b}", "one level of an MQTT topic"),
        ("{tacho: {channel: kye}}", "Did you mean 'key'"),
        ("{rpm: 900, tacho: {channel: key}}", "not both"),
        ("{orders: {vane_pass: 6}}", "orders need rpm"),
        ("{rpm: 900, orders: {1x: 6}}", "already names an indicator"),
        ("{rpm: 900, orders: {vane_pass: 6}, limits: {vanepass: 2}}", "Did you mean 'vane_pass'"),
        ("{limits: {1x: 3}}", "needs the speed"),
        ("{rpm: 900, orders: {peak: 6}}", "already names"),
        ("{rpm: 900, bearing: {bpfo: 3.05}}", "'bpfi' is missing"),
        ("{rpm: 900, bearing: {bpfo: 4.95, bpfi: 3.05}}", "swapped"),
        ("{rpm: 900, bearing: {bpfo: 3.05, bpfi: 4.95, balls: 8}}", "not both"),
    ],
)
def test_a_machine_that_cannot_work_is_refused_with_its_cause(entries, cause):
    with pytest.raises(UsageError, match=cause):
        load_config(None, [SOURCES, f"machines=[{entries}]"], need_sources=True)


@pytest.mark.parametrize(
    "entries",
    [
        "{name: '{device}', channels: ['{device}'], tacho: {channel: '{device}-key'}}, {name: '{device}'}",
        "{name: fans, tacho: {channel: '{device}-key'}}",
    ],
)
def test_one_name_cannot_stand_for_machines_with_different_tachos(entries):
    with pytest.raises(UsageError, match="tacho"):
        load_config(None, [FLEET, f"machines=[{entries}]"], need_sources=True)


def test_each_device_of_a_fleet_is_a_machine_with_its_own_tacho():
    entry = "machines=[{name: 'fan-{device}', tacho: {channel: '{device}-key', pulses: 2}}]"
    config = load_config(None, [FLEET, entry], need_sources=True)
    assert {identity_of(config, channel) for channel in ("a-7", "a-7-x")} == {("fan-a-7", "a-7-key", 2)}
    assert (timed_by(config, "b-key"), timed_by(config, "b-x")) == ([("fan-b", "b-key", 2)], [])
