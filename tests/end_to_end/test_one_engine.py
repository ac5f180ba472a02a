"""`run`, `scan`, the library, `tune`, the page's replay and a bare Channel say the same of the same samples."""

import json

import msgspec
import numpy as np
import pytest
import soundfile

import vibgate
from agent.channel import Channel
from agent.cli.main import main
from agent.config.loader import config_of
from agent.detection.judged import Judged
from agent.history.excerpt import Excerpt, Piece
from agent.machine.playback import Playback
from agent.messages.base import encode
from agent.service.service import Service
from agent.training.tune.evaluation import find
from agent.training.tune.stretches import Stretch
from agent.web.replay import replay
from drivers.simulation.faults import inject
from drivers.simulation.pump import Pump, PumpFault, PumpSettings

RATE, SECONDS = 3200, 40
TRENDED = {"summary": {"interval_s": 2}, "degradation": {"reference_points": 5}}
OF_THE_CALLER = ("time", "start", "end", "event", "gateway", "seq", "file")


def pump_with_trouble(tacho=None):
    """An unbalance grows, a contact breaks on one sensor, and another is stuck at the end."""
    settings = PumpSettings(rpm=1480, tacho=tacho, faults=(PumpFault("unbalance", from_s=16, growth_s=2),))
    frames = Pump(settings, RATE, sensors=3).take(SECONDS * RATE)
    frames[:, 1] = spoilt(frames[:, 1])
    frames[-3 * RATE :, 2] = 0.25
    return frames


def spoilt(samples):
    samples = samples.copy()
    inject("dropout", samples, RATE, 8 * RATE, np.random.default_rng(0), seconds=0.5)
    return samples


def two_pole_motor():
    """Its first order lies on the mains frequency, and only `rpm` says that it is no hum."""
    seconds = np.arange(SECONDS * RATE) / RATE
    noise = np.random.default_rng(1).normal(0, 0.02, len(seconds))
    return spoilt((0.2 * np.sin(2 * np.pi * 50 * seconds) + noise).astype(np.float32))[:, None]


SCENES = {
    "a named machine": (pump_with_trouble, {"name": "pump", "rpm": 1480, "class": "group2-rigid"}),
    "a tacho": (lambda: pump_with_trouble("ch4"), {"name": "pump", "tacho": {"channel": "ch4"}}),
    "a shaft at 50 Hz": (two_pole_motor, {"rpm": 3000}),
}


def by_topic(messages):
    found = {}
    for message in messages:
        fields = {key: value for key, value in message.items() if key not in OF_THE_CALLER}
        found.setdefault((message["channel"], message["type"]), []).append(fields)
    return found


def plain(messages):
    return [json.loads(encode(message)) for message in messages]


def from_scan(path, sections, capsys, *options):
    settings = [word for key, value in sections.items() for word in ("--set", f"{key}={json.dumps(value)}")]
    assert main(["scan", "--json", str(path), *options, *settings]) == 0
    return by_topic(map(json.loads, capsys.readouterr().out.splitlines()))


def from_run(folder, source, sections):
    """Without the states that it announces before the first sample."""
    published = []
    config = config_of({"state_dir": folder / "state", "sources": [{"type": "file", "speed": 0} | source]} | sections)
    assert Service(config, sink=lambda _, payload: published.append(json.loads(payload))).run() == 0
    found = by_topic(published)
    for (_, kind), messages in found.items():
        if kind == "state":
            assert messages.pop(0)["status"] == "learning"
    return found


@pytest.mark.parametrize("scene", SCENES)
def test_run_scan_and_the_library_give_the_same_messages(tmp_path, capsys, scene):
    make, machine = SCENES[scene]
    frames, sections = make(), TRENDED | {"machines": [machine]}
    soundfile.write(path := tmp_path / "same.wav", frames, RATE, "FLOAT")
    source = {"path": path, "unit": "g", "channels": [f"ch{number + 1}" for number in range(frames.shape[1])]}

    scanned = from_scan(path, sections, capsys, "--unit", "g")
    assert by_topic(vibgate.scan(frames, RATE, "g", **sections).messages) == scanned
    assert from_run(tmp_path, source, sections) == scanned
    if "name" in machine:
        assert (scanned["ch3", "state"][-1]["status"], scanned["ch3", "state"][-1]["kind"]) == ("bad", "flatline")
        assert scanned["pump", "machine"][-1]["bad_channels"] == ["ch3"]
        assert {channel for channel, _ in scanned} == {"ch1", "ch2", "ch3", "pump"}


def test_run_takes_a_file_of_mixed_units_as_scan_does(tmp_path, capsys):
    frames = pump_with_trouble("key")[: 6 * RATE, [0, 3]]
    rows = np.column_stack([np.arange(len(frames)) / RATE, 9.80665 * frames[:, 0], frames[:, 1]])
    np.savetxt(path := tmp_path / "mixed.csv", rows, "%.7f", ",", header="time [s],de (m/s2),key (V)", comments="")
    timed = from_scan(path, TRENDED | {"machines": [{"tacho": {"channel": "key"}}]}, capsys)
    assert timed["de", "summary"][1]["shaft_hz"] == pytest.approx(1480 / 60, rel=0.005)
    scanned = from_scan(path, TRENDED, capsys, "--channels", "de,key")
    assert from_run(tmp_path, {"path": path, "channels": ["de", "key"]}, TRENDED) == scanned
    assert [scanned[name, "summary"][0]["unit"] for name in ("de", "key")] == ["g", None]


def test_a_channel_tune_and_the_replay_cut_what_the_library_cuts():
    samples, sections = two_pole_motor()[:, 0], {"machines": [{"rpm": 3000}]}
    samples[-2 * RATE :] = 0.25
    result, config = vibgate.scan(samples, RATE, "g", **sections), config_of(sections)
    cuts = [(m["kind"], m["start_sample"], m["end_sample"]) for m in result.messages if m.get("state") == "closed"]
    assert [kind for kind, *_ in cuts] == ["dropout", "flatline"]

    channel = Channel("ch1", RATE, "g", config)
    assert by_topic(plain([*channel.push(samples), *channel.finish()])) == by_topic(result.messages)

    events = find(Stretch(samples, RATE, "g", config.machines[0]), config.detection)
    assert [(event.kind, event.start_sample, event.end_sample) for event in events] == cuts

    excerpt = Excerpt(RATE, "g", [Piece.pack(Judged(0, samples, result.kept), last=True)], [])
    replayed = replay(excerpt, config, "ch1", 1.0, 0, lambda: None)
    assert replayed.replayed.cut_share == pytest.approx(1 - result.kept.mean(), abs=1e-4)


@pytest.mark.parametrize("scene", ["a named machine", "a tacho"])
def test_a_machines_messages_do_not_depend_on_the_blocks(scene):
    make, machine = SCENES[scene]
    frames, config = make(), config_of(TRENDED | {"machines": [machine]})

    def messages(edges):
        playback = Playback(config, {f"ch{number + 1}": "g" for number in range(frames.shape[1])}, RATE)
        pushed = [message for block in np.split(frames, edges) for message in playback.push(block)]
        return msgspec.json.decode(encode([*pushed, *playback.finish()]))

    assert messages(np.sort(np.random.default_rng(0).integers(0, len(frames), 300))) == messages([])
