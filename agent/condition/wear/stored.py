"""Records among the arrays of what a channel has learned, as JSON."""

from typing import TypeVar

import msgspec
import numpy as np

from agent.detection.judged import Learned

T = TypeVar("T")


def encoded(record: object) -> np.ndarray:
    return np.frombuffer(msgspec.json.encode(record), np.uint8)


def decoded(stored: np.ndarray, kind: type[T]) -> T:
    """Raises ValueError for damage."""
    return msgspec.json.decode(stored.tobytes(), type=kind)


def decoded_or(default: T, learned: Learned, key: str, kind: type[T]) -> T:
    """For a record that the next summaries bring back. It is not worth a healthy reference if it is damaged."""
    try:
        return decoded(learned[key], kind)
    except (KeyError, ValueError):
        return default
