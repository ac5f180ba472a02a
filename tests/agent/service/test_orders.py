import pytest

from agent.errors import RunError
from agent.service import orders as module
from agent.service.orders import Orders


def test_an_order_that_was_reported_as_failed_is_not_carried_out_later(monkeypatch):
    monkeypatch.setattr(module, "ACCEPT_S", 0)
    orders, done = Orders(), []
    with pytest.raises(RunError, match="did nothing"):
        orders.call(lambda: done.append("late"))
    orders.post(lambda: done.append("posted"))
    for _ in range(2):
        orders.carry_out_next(0)
    assert done == ["posted"]
