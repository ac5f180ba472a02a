import pytest
import yaml
from msgspec.structs import replace

from agent.config.condition import MachineSettings, machine_of
from agent.config.detection import DetectionOverrides
from agent.config.loader import load_config
from agent.web.what_if import suggest_sensitivity
from tests.rigs.command import write_config
from tests.rigs.web import MARKUP, Site, recording

BEARING = {"balls": 9, "ball_mm": 7.94, "pitch_mm": 39.04}
MILL = {"channels": ["mill-*", "3"], "rpm": 300, "detection": {"keep": ["shock"], "autoencoder": {"model": "m.onnx"}}}
OTHERS = {"class": "group2-rigid", "rpm": 1480, "bearing": BEARING}


@pytest.mark.parametrize("machines", [[], [MILL, OTHERS]])
@pytest.mark.parametrize("channel", ["mill-x", "3", "no", MARKUP])
def test_the_pasted_section_changes_that_channels_sensitivity_and_nothing_else(tmp_path, machines, channel):
    before = load_config(write_config(tmp_path, machines=machines))
    suggestion = suggest_sensitivity(before, channel, 0.7)
    after = load_config(write_config(tmp_path, **yaml.safe_load(suggestion.yaml)))
    assert (suggestion.replaces, suggestion.changes) == (bool(machines), [channel])
    old, new = before.detection_for(channel), after.detection_for(channel)
    assert (new.sensitivity, new.keep, new.autoencoder) == (0.7, old.keep, old.autoencoder)
    old, new = machine_of(channel, before.machines), machine_of(channel, after.machines)
    assert (new.rpm, new.bearing, new.zone_limits) == (old.rpm, old.bearing, old.zone_limits)
    for other in {"fan", "mill-y", "3"} - {channel}:
        assert after.detection_for(other) == before.detection_for(other)


def test_a_named_machine_stays_one_and_its_channels_are_named(tmp_path):
    sources = [{"type": "simulator", "channels": ["pump-1", "pump-2", "fan"]}]
    pump = {"name": "feed", "channels": ["pump-*"], "rpm": 1480, "orders": {"vanes": 6}, "limits": {"1x": 3}}
    before = load_config(write_config(tmp_path, sources=sources, machines=[pump, OTHERS]))
    suggestion = suggest_sensitivity(before, "pump-1", 0.7)
    after = load_config(write_config(tmp_path, sources=sources, **yaml.safe_load(suggestion.yaml)))
    assert (suggestion.machine, suggestion.changes) == ("feed", ["pump-1", "pump-2"])
    assert after.machines == [
        replace(before.machines[0], detection=DetectionOverrides(sensitivity=0.7)),
        before.machines[1],
    ]


def test_a_replay_starts_from_the_machines_own_settings(tmp_path):
    mill = MachineSettings(channels=["mill"], detection=DetectionOverrides(scorers=("iforest",), sensitivity=0.5))
    with Site(tmp_path, "pump", "mill", sections={"machines": [mill]}) as site:
        site.channels["mill"].push(recording(12, gap=7))
        assert [channel["sensitivity"] for channel in site.json("/data/overview")["channels"]] == [1, 0.5]
        for subject in ("channel=mill", "event=1"):
            replay = site.json(f"/data/replay?{subject}&sensitivity=2")
            assert list(replay["replayed"]["scores"]) == ["iforest"]
            assert "channels: [mill]" in replay["suggestion"]["yaml"]
