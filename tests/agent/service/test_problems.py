import pytest

from agent.service import problems as module
from agent.service.problems import Problems


def fail(problems, place):
    with problems.contained(place):
        raise OSError("no room")


def succeed(problems, place):
    with problems.contained(place):
        pass


def test_a_problem_stands_until_its_own_place_works_again(monkeypatch):
    monkeypatch.setattr(module, "LINGER_S", 0)
    problems = Problems()
    fail(problems, "web")
    succeed(problems, "patterns")
    assert problems.current() == ["web: no room"]
    succeed(problems, "web")
    assert problems.current() == []


@pytest.mark.parametrize(("linger_s", "shown"), [(600, ["web: no room"]), (0, [])])
def test_a_part_that_fails_now_and_then_stays_in_sight_and_is_logged_once(monkeypatch, caplog, linger_s, shown):
    monkeypatch.setattr(module, "LINGER_S", linger_s)
    problems = Problems()
    for _ in range(3):
        fail(problems, "web")
        succeed(problems, "web")
    assert (problems.current(), caplog.messages) == (shown, ["web: no room"])
