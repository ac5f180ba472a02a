import itertools
from types import SimpleNamespace

import pytest

from agent.history import captures
from agent.history.captures import REFILL_S, CaptureStore
from agent.history.events import Event
from agent.history.excerpt import Excerpt, Piece

EXCERPT = Excerpt(1000, "g", [Piece(0, bytes(8000), bytes(250), {}, last=False)], [])
ROOM_FOR_ONE = 9000


@pytest.fixture
def no_hurry(monkeypatch):
    """The allowance is always full."""
    moments = itertools.count(step=REFILL_S)
    monkeypatch.setattr(captures, "time", SimpleNamespace(monotonic=lambda: next(moments)))


def save(folder, *ids, kind="gap", channel="pump", standing=(), room=3, store=None):
    if not store:
        store = CaptureStore(folder, room * ROOM_FOR_ONE, lambda: standing)
        store.load()
    for event_id in ids:
        store.offer(Event(event_id, channel, kind, 0, "Why."), EXCERPT)
        store.save()
    return store


def saved(folder):
    return [event.id for event in CaptureStore(folder, 0, set).load()]


def test_the_oldest_make_room(tmp_path, no_hurry):
    save(tmp_path, 7, 8)
    save(tmp_path, 9, 10, 11)
    assert saved(tmp_path) == [9, 10, 11]
    assert sum(file.stat().st_size for file in tmp_path.iterdir()) <= 3 * ROOM_FOR_ONE


def test_a_standing_alarms_capture_outlives_everything_else(tmp_path, no_hurry):
    save(tmp_path, 1, kind="degradation", standing={1})
    save(tmp_path, *range(2, 9), standing={1})
    save(tmp_path, *range(9, 15), kind="limit", standing={1})
    assert saved(tmp_path)[0] == 1


def test_alarms_that_are_over_keep_half_of_the_room(tmp_path, no_hurry):
    save(tmp_path, 1, 2, 3, 4, kind="limit", room=4)
    save(tmp_path, *range(5, 12), room=4)
    assert saved(tmp_path) == [3, 4, 10, 11]


def test_only_a_standing_alarm_displaces_another(tmp_path, no_hurry):
    save(tmp_path, 1, 2, 3, kind="degradation", standing={1, 2, 3})
    save(tmp_path, 4, standing={1, 2, 3})
    save(tmp_path, 5, kind="degradation", standing={1, 2, 3, 5})
    assert saved(tmp_path) == [2, 3, 5]


def test_a_flood_writes_half_of_the_cap_and_leaves_the_rest_to_others(tmp_path):
    store = save(tmp_path, *range(1, 50), room=10)
    save(tmp_path, 50, channel="fan", store=store)
    save(tmp_path, 51, kind="degradation", store=store)
    assert saved(tmp_path) == [1, 2, 3, 4, 5, 50, 51]


def test_an_alarms_capture_waits_for_the_disk(tmp_path):
    (folder := tmp_path / "captures").write_text("in the way")
    store = save(folder)
    for event_id, kind in enumerate(["gap", "degradation"]):
        with pytest.raises(OSError, match="exists"):
            save(folder, event_id, kind=kind, store=store)
    folder.unlink()
    store.save()
    assert saved(folder) == [1]


@pytest.mark.parametrize(
    ("content", "cause"), [(b'{"version": 2}\n', "version 2"), (b"", "truncated"), (b"\xff", "JSON")]
)
def test_a_newer_or_broken_capture_is_passed_over_with_the_cause(tmp_path, caplog, content, cause):
    save(tmp_path, 1, 2)
    (tmp_path / "1.capture").write_bytes(content)
    assert saved(tmp_path) == [2]
    assert "1.capture" in caplog.text and cause in caplog.text
