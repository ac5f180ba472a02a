import shutil

import numpy as np
import pytest
from msgspec.structs import replace

from agent.channel import Channel
from agent.config.condition import DegradationSettings
from agent.config.root import Config
from agent.service import archive
from agent.service.archive import MOST_FORMATS, SignalFormat
from agent.service.memory import Memory
from agent.storage import set_aside

CONFIG = Config(degradation=DegradationSettings(reference_points=5))
USUAL = SignalFormat(2000, "g", 1.0)
OTHERS = [SignalFormat(4000, "g", 1.0), SignalFormat(2000, None, 1.0), SignalFormat(2000, "g", 0.5)]


def run(held, signal, gains=(), name="pump"):
    """One run of a channel, which begins from `held` and ends in it. Returns its last state."""
    channel, _ = held.recall(name, signal, lambda: Channel(name, signal.rate_hz, signal.unit, CONFIG))
    rng = np.random.default_rng(0)
    for gain in gains:
        channel.push_snapshot(rng.normal(0, gain, 2000).astype(np.float32))
    held.remember(signal, channel)
    return channel.state


def worn(folder):
    assert run(Memory(folder), USUAL, [1] * 6 + [3] * 7).stage == 2


@pytest.mark.parametrize("name", ["pump", "..", "Pumpe Süd", "泵" * 128])
def test_what_is_saved_comes_back_under_any_name(tmp_path, name):
    assert run(Memory(tmp_path), USUAL, [1] * 6, name).armed
    assert Memory(tmp_path).last_state(name).armed
    assert run(Memory(tmp_path), USUAL, name=name).armed
    assert Memory(tmp_path).load(name.upper() + "2") is None


@pytest.mark.parametrize("other", OTHERS)
def test_another_signal_keeps_the_stage_and_does_not_learn_the_worn_machine(tmp_path, other):
    worn(tmp_path)
    held = Memory(tmp_path)
    state = run(held, other, [3] * 12)
    assert (state.stage, state.stage_now, state.armed) == (2, 2, False)
    assert "not armed" in held.problems()[0]
    assert Memory(tmp_path).last_state("pump").condition == state.condition
    state = run(held, USUAL, [7] * 7)
    assert (state.stage, state.armed, held.problems()) == (3, True, [])


def test_a_healthy_machine_learns_each_signal_and_says_so_meanwhile(tmp_path):
    held = Memory(tmp_path)
    run(held, USUAL, [1] * 6)
    assert not run(held, OTHERS[0], [2]).armed
    assert "2000 Hz" in held.problems()[0]
    assert run(held, OTHERS[0], [2] * 6).armed
    assert (held.problems(), run(held, USUAL, [2] * 7).stage) == ([], 1)


def test_no_number_of_rates_pushes_a_reference_out(tmp_path):
    worn(tmp_path)
    held = Memory(tmp_path)
    for step in range(2 * MOST_FORMATS):
        run(held, SignalFormat(3000 + 200 * step, "g", 1.0))
    assert len(list((tmp_path / "learned").iterdir())) == MOST_FORMATS
    assert run(Memory(tmp_path), USUAL).condition[:2] == (2, True)


def test_a_reset_reaches_every_signal(tmp_path):
    worn(tmp_path)
    run(Memory(tmp_path), OTHERS[0])
    assert Memory(tmp_path).mark_reset("pump")
    for signal in (OTHERS[0], USUAL):
        assert run(Memory(tmp_path), signal).condition == (0, False, 0, None, None)


@pytest.mark.parametrize(("damage", "cause"), [("cut", "zip"), ("rubbish", "NumPy archive"), ("newer", "version 2")])
def test_an_unusable_file_is_set_aside_with_the_cause(tmp_path, monkeypatch, caplog, damage, cause):
    with monkeypatch.context() as patch:
        patch.setattr(archive, "VERSION", 2)
        run(Memory(tmp_path), USUAL)
    [path] = (tmp_path / "learned").iterdir()
    path.write_bytes({"cut": path.read_bytes()[:200], "rubbish": b"x" * 99, "newer": path.read_bytes()}[damage])
    assert Memory(tmp_path).load("pump") is None
    assert cause in caplog.text
    assert [file.name for file in path.parent.iterdir()] == [f"{path.name}.corrupt-1"]


def test_what_cannot_be_written_is_held(tmp_path):
    (tmp_path / "learned").touch()
    held = Memory(tmp_path)
    run(held, USUAL, [1] * 6)
    assert "cannot be written" in held.problems()[0]
    assert run(held, USUAL).armed


@pytest.mark.parametrize("damage", ["cut", "flipped", "emptied", "deleted"])
def test_a_damaged_file_gives_way_to_its_copy_with_the_alarm_armed_and_raised(tmp_path, damage):
    worn(tmp_path)
    [path] = (tmp_path / "learned").iterdir()
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes({"cut": path.read_bytes()[:-100], "flipped": content}.get(damage, b""))
    if damage == "deleted":
        path.unlink()
    held = Memory(tmp_path)
    assert run(held, USUAL, [3] * 12).condition[:2] == (2, True)
    assert "last good copy" in held.problems()[0]


def test_deleting_the_folder_starts_from_nothing(tmp_path):
    worn(tmp_path)
    shutil.rmtree(tmp_path / "learned")
    held = Memory(tmp_path)
    assert (run(held, USUAL).condition[:2], held.problems()) == ((0, False), [])


def test_the_loss_of_both_copies_is_shown_until_a_reset(tmp_path):
    worn(tmp_path)
    for path in tmp_path.glob("learned*/*"):
        path.write_bytes(b"PK")
    for _ in range(2):
        held = Memory(tmp_path)
        run(held, USUAL, [3] * 6)
        assert "perhaps with an alarm" in held.problems()[0]
    held.mark_reset("pump")
    assert held.problems() == []
    run(held := Memory(tmp_path), USUAL)
    assert held.problems() == []


@pytest.mark.parametrize("was_reset", [False, True])
def test_what_an_older_release_set_aside_comes_back(tmp_path, was_reset):
    run(Memory(tmp_path / "old"), USUAL, [3] * 6)
    worn(tmp_path)
    [path], [as_healthy] = (tmp_path / "learned").iterdir(), (tmp_path / "old" / "learned").iterdir()
    set_aside(path)
    header, learned = archive.read(as_healthy)
    path.write_bytes(archive.pack(archive.Saved(replace(header, generation=None, reset=was_reset), learned)))
    assert run(Memory(tmp_path), USUAL, [3] * 3).condition[:2] == ((0, False) if was_reset else (2, True))
    Memory(tmp_path).mark_reset("pump")
    assert run(Memory(tmp_path), USUAL).stage == 0


def test_what_a_full_disk_refused_is_written_once_there_is_room(tmp_path):
    (tmp_path / "learned").touch()
    held = Memory(tmp_path)
    run(held, USUAL, [1] * 6 + [3] * 7)
    (tmp_path / "learned").unlink()
    held.shelf.retry()
    assert (held.problems(), Memory(tmp_path).last_state("pump").stage) == ([], 2)


def test_a_cleared_stage_does_not_come_back_from_another_signals_archive(tmp_path):
    worn(tmp_path)
    held = Memory(tmp_path)
    run(held, OTHERS[0])
    held.lower_stage("pump", 0, lambda signal: Channel("pump", signal.rate_hz, signal.unit, CONFIG))
    assert run(Memory(tmp_path), USUAL).condition[:2] == (0, True)
