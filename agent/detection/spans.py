"""Stretches of a stream, and what is wrong with them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from agent.messages.detection import Kind

Span = tuple[int, int]

MAD_TO_SIGMA = 1.48  # for a normal distribution


@dataclass
class Fault:
    kind: Kind
    start: int
    end: int
    reason: str
    scores: dict[str, float] = field(default_factory=dict)
    ongoing: bool = False
    is_overload: bool = False  # the machine was at least as loud as the samples
    reported_to: int = 0  # of an ongoing fault: how far events have taken it in
    cause: str = ""  # where a diagnosis has named one


Cut = Callable[[list[Fault]], list[Fault]]  # cuts the faults whose kind is not kept, and returns them


def joined(faults: Iterable[Fault]) -> list[Fault]:
    """In order, with a knock that falls into the ringing of another as part of that one."""
    found: list[Fault] = []
    for fault in sorted(faults, key=lambda fault: fault.start):
        if found and fault.start <= found[-1].end and fault.kind == found[-1].kind:
            found[-1].end = max(found[-1].end, fault.end)
        else:
            found.append(fault)
    return found


def runs(mask: np.ndarray) -> np.ndarray:
    """The (start, end) of every run of true values, one a row."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)


def moving_mean(rows: np.ndarray, length: int) -> np.ndarray:
    """The mean of every `length` consecutive rows."""
    sums = np.zeros((len(rows) + 1, *rows.shape[1:]))
    np.cumsum(rows, axis=0, out=sums[1:])
    return (sums[length:] - sums[:-length]) / length


def banks_of(values: np.ndarray) -> np.ndarray:
    """The values with every dip filled up to the lower of its two sides."""
    return np.asarray(np.minimum(np.maximum.accumulate(values), np.maximum.accumulate(values[::-1])[::-1]))


def centre_of(means: np.ndarray) -> float:
    """The zero line under frame means. The median would sit on one phase of a tone that beats with the frames."""
    middle = np.sort(means)[len(means) // 5 : len(means) - len(means) // 5]
    return float(middle.sum(dtype=float)) / len(middle)


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Along the first axis, without interpolation: many times quicker than numpy's on small arrays."""
    return np.sort(values, axis=0)[min(int(share * len(values)), len(values) - 1)]


def median(values: np.ndarray) -> np.ndarray:
    """Along the first axis. numpy's is slower on small arrays, and loads its masked arrays."""
    ordered = np.sort(values, axis=0)
    return (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2
