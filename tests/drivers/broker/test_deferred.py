import sys

import pytest

from drivers.broker.deferred import deferring


@pytest.fixture(autouse=True)
def _library(tmp_path, monkeypatch):
    (tmp_path / "heavy").mkdir()
    (tmp_path / "heavy/__init__.py").touch()
    (tmp_path / "heavy/part.py").write_text("SIZE = 3\nclass PartError(Exception): ...\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    for name in ("heavy", "heavy.part"):
        sys.modules.pop(name, None)


def test_it_loads_at_the_first_use_but_not_for_an_except():
    with deferring("heavy.part"):
        import heavy.part
    part = heavy.part
    assert not isinstance(OSError(), part.PartError)
    assert "heavy.part" not in sys.modules
    assert part.SIZE == 3
    assert heavy.part is sys.modules["heavy.part"]
    assert part.PartError is heavy.part.PartError


def test_a_library_that_uses_it_at_once_gets_the_real_one():
    with deferring("heavy.part"):
        from heavy.part import PartError
    assert PartError is sys.modules["heavy.part"].PartError
