"""Work that other threads and signal handlers hand to the service's thread, which does it between turns."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import TypeVar

from agent.errors import RunError, UsageError

Order = Callable[[], object]
Result = TypeVar("Result")
ACCEPT_S = 30.0


class Orders:
    def __init__(self) -> None:
        self._queue: SimpleQueue[Order] = SimpleQueue()  # its `put` is safe in a signal handler

    def post(self, order: Order) -> None:
        self._queue.put(order)

    def call(self, order: Callable[[], Result]) -> Result:
        """Wait until it is done, and raise what it raises. One that is not begun in time is never carried out."""
        outcome: Future[Result] = Future()

        def carry_out() -> None:
            if outcome.set_running_or_notify_cancel():
                try:
                    outcome.set_result(order())
                except (RunError, UsageError) as error:
                    outcome.set_exception(error)

        self.post(carry_out)
        with suppress(TimeoutError):
            outcome.result(ACCEPT_S)
        if outcome.cancel():
            raise RunError("the agent is busy or stopping, and did nothing; check `vibgate status` and try again")
        return outcome.result()

    def carry_out_next(self, wait_s: float) -> None:
        try:
            order = self._queue.get(timeout=wait_s)
        except Empty:
            return
        order()
