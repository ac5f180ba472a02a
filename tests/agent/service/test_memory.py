import numpy as np
import pytest

from agent.service import memory
from agent.service.memory import Header, Memory, Saved, Signal

SAVED = Saved(Header(Signal(1000, "g", 1.0), stage=2), {"detection.frames": np.arange(6.0).reshape(2, 3)})


@pytest.mark.parametrize("name", ["pump", "..", "Pumpe Süd", "泵" * 128])
def test_what_is_saved_comes_back_under_any_name(tmp_path, name):
    Memory(tmp_path).save(name, SAVED)
    header, learned = Memory(tmp_path).load(name)
    assert header == SAVED.header
    np.testing.assert_equal(learned, SAVED.learned)
    assert Memory(tmp_path).load(name.upper() + "2") is None


@pytest.mark.parametrize(("damage", "cause"), [("cut", "zip"), ("rubbish", "NumPy archive"), ("newer", "version 2")])
def test_an_unusable_file_is_set_aside_with_the_cause(tmp_path, monkeypatch, caplog, damage, cause):
    with monkeypatch.context() as patch:
        patch.setattr(memory, "VERSION", 2)
        Memory(tmp_path).save("a", SAVED)
    [path] = (tmp_path / "learned").iterdir()
    path.write_bytes({"cut": path.read_bytes()[:200], "rubbish": b"x" * 99, "newer": path.read_bytes()}[damage])
    assert Memory(tmp_path).load("a") is None
    assert cause in caplog.text
    assert [file.name for file in path.parent.iterdir()] == [f"{path.name}.corrupt-1"]


def test_what_cannot_be_written_is_held(tmp_path):
    (tmp_path / "learned").touch()
    held = Memory(tmp_path)
    held.save("a", SAVED)
    assert "cannot be written" in held.error
    assert held.load("a").learned is SAVED.learned
