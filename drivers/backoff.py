"""How long to wait before trying something again."""

import random


class Backoff:
    """Waits that double from `first_s` up to `longest_s`.

    Each is shortened at random by up to 30%, so that gateways which lost a broker together do not return together.
    """

    def __init__(self, first_s: float, longest_s: float) -> None:
        self._first_s, self._longest_s, self._wait_s = first_s, longest_s, first_s

    def next_wait_s(self) -> float:
        wait_s, self._wait_s = self._wait_s, min(2 * self._wait_s, self._longest_s)
        return wait_s * random.uniform(0.7, 1)

    def reset(self) -> None:
        """After a success: the next wait is the first again."""
        self._wait_s = self._first_s
