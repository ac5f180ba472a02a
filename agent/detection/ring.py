"""The recent past of a stream, addressed by position."""

import numpy as np
from numpy.typing import DTypeLike


class Ring:
    """Holds the last `capacity` rows in one array. It slides them instead of wrapping, so that every read is a view."""

    def __init__(self, capacity: int, dtype: DTypeLike, width: int | None = None) -> None:
        self._rows = np.zeros((capacity, *([width] if width else [])), dtype)
        self.oldest = self.end = 0

    def append(self, rows: np.ndarray) -> None:
        held, end = self._rows[: self.end - self.oldest], self.end + len(rows)
        oldest = max(end - len(self._rows), 0)
        kept = held[oldest - self.oldest :]
        # Flat, because numpy moves overlapping rows through a copy.
        self._rows[: len(kept)].ravel()[:] = kept.ravel()
        self._rows[len(kept) : end - oldest] = rows[-len(self._rows) :]
        self.oldest, self.end = oldest, end

    def __getitem__(self, span: slice) -> np.ndarray:
        """A view of the part of `span` that is held. It is valid until the next append."""
        start = span.start if span.start > self.oldest else self.oldest
        stop = span.stop if span.stop < self.end else self.end
        return self._rows[start - self.oldest : (stop if stop > start else start) - self.oldest]
