"""Records among the arrays of what a channel has learned, as JSON."""

from typing import TypeVar

import msgspec
import numpy as np

T = TypeVar("T")


def encoded(record: object) -> np.ndarray:
    return np.frombuffer(msgspec.json.encode(record), np.uint8)


def decoded(stored: np.ndarray, kind: type[T]) -> T:
    """Raises ValueError for damage."""
    return msgspec.json.decode(stored.tobytes(), type=kind)
