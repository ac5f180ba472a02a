import numpy as np
import pytest

from agent.channel import Channel
from agent.config.condition import DegradationSettings
from agent.config.root import Config
from agent.service import archive
from agent.service.archive import MOST_FORMATS, SignalFormat
from agent.service.memory import Memory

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
