"""The lattice of contexts (Rabatel, Bringay and Poncelet 2011, section 2.3).

A context has one label per dimension, or None for "any". Dimensions are ordered with the most telling first.
"""

from collections.abc import Iterator
from itertools import combinations

Context = tuple[str | None, ...]


def includes(general: Context, specific: Context) -> bool:
    return all(label is None or label == other for label, other in zip(general, specific, strict=True))


def generalisations(context: Context) -> Iterator[Context]:
    """The context itself and then all above it, the nearest first, up to the one that includes everything."""
    labelled = [place for place, label in enumerate(context) if label is not None]
    for count in range(len(labelled), -1, -1):
        for kept in combinations(labelled, count):
            yield tuple(label if place in kept else None for place, label in enumerate(context))
