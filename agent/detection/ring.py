"""The recent past of a stream, addressed by position."""

import numpy as np
from numpy.typing import DTypeLike


class Ring:
    """Holds at least the last `capacity` rows in one preallocated array.

    It slides its content back when full instead of wrapping, so that every read is a view.
    """

    def __init__(self, capacity: int, dtype: DTypeLike, width: int | None = None) -> None:
        self._capacity = capacity
        self._rows = np.zeros((capacity * 7 // 6 + 1, *([width] if width else [])), dtype)
        self._first = 0  # the position of the array's first row
        self.oldest = 0  # the first position that is held however the rows were appended
        self.end = 0

    def append(self, rows: np.ndarray) -> None:
        spare = len(self._rows) - self._capacity
        if len(rows) <= spare:
            self.extend(len(rows))[:] = rows
        else:
            for done in range(0, len(rows), spare):
                self.append(rows[done : done + spare])

    def extend(self, count: int) -> np.ndarray:
        """Room for a sixth of the capacity at most, for the caller to fill."""
        held = self.end - self._first
        if held + count > len(self._rows):
            # Flat, because numpy moves overlapping rows through a copy.
            self._rows[: self._capacity].ravel()[:] = self._rows[held - self._capacity : held].ravel()
            self._first, held = self.end - self._capacity, self._capacity
        self.end += count
        self.oldest = max(self.end - self._capacity, 0)
        return self._rows[held : held + count]

    def __getitem__(self, span: slice) -> np.ndarray:
        """A view of the part of `span` that is held. It is valid until the next append."""
        start = span.start if span.start > self.oldest else self.oldest
        stop = span.stop if span.stop < self.end else self.end
        return self._rows[start - self._first : (stop if stop > start else start) - self._first]
