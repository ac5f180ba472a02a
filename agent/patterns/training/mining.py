"""Mines the frequent aggregated patterns of each context (Rabatel, Bringay and Poncelet 2011, section 3).

The shapes of pattern are fixed, so mining is counting, and takes time in proportion to the history.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from agent.patterns.columns import LEVELS, MISSING, Levels, Mask
from agent.patterns.knowledge import MIN_SHIFTS
from agent.patterns.lattice import Context
from agent.patterns.model import ContextClass
from agent.patterns.sequential import ABSENT, sizes

MIN_SUPPORT = 0.02
MAX_PATTERNS = 150_000
ITEMS = (LEVELS + 1,) * 4  # a level or ABSENT, for column and partner, in two itemsets
Integers = NDArray[np.int64]


@dataclass
class Sequences:
    """The history made discrete. Each array is by row."""

    levels: Levels
    context: Integers  # its place in `contexts`
    shift: Integers
    continues: Mask  # the next row is in the same fragment
    contexts: list[Context]


def mine(sequences: Sequences, partners: Sequence[Sequence[int]]) -> list[ContextClass]:
    """`partners` lists, for each column, the columns that may share a pattern with it, the closest first."""
    shifts = int(sequences.shift.max()) + 1
    met_context, met_shift = np.divmod(np.unique(sequences.context * shifts + sequences.shift), shifts)
    shifts_by_context = np.bincount(met_context, minlength=len(sequences.contexts))

    found = np.empty((0, 8), np.int16)  # context, percent, and the pattern
    for column, partner, rows, items in _occurrences(sequences, partners):
        shape = (len(sequences.contexts), *ITEMS)
        codes = np.ravel_multi_index((sequences.context[rows], *(items - ABSENT)), shape)
        codes, counts = np.unique(np.unique(codes * shifts + sequences.shift[rows]) // shifts, return_counts=True)
        context, *levels = np.unravel_index(codes, shape)
        support = counts / shifts_by_context[context]
        fields = np.broadcast_arrays(context, np.rint(100 * support), column, partner, *(np.array(levels) + ABSENT))
        found = np.vstack([found, np.column_stack(fields)[support >= MIN_SUPPORT].astype(np.int16)])
        if len(found) > 2 * MAX_PATTERNS:
            found = _most_useful(found)
    found = _most_useful(found)

    return [
        ContextClass(
            context,
            met_shift[met_context == place][:MIN_SHIFTS].tolist(),
            found[found[:, 0] == place, 2:].ravel().tolist(),
            found[found[:, 0] == place, 1].tolist(),
        )
        for place, context in enumerate(sequences.contexts)
    ]


def _occurrences(
    sequences: Sequences, partners: Sequence[Sequence[int]]
) -> Iterator[tuple[int, int, Integers, Levels]]:
    """For each shape: its column and partner, the rows where a pattern of it occurs, and the four items there."""
    nothing = np.full(len(sequences.levels), ABSENT, np.int16)
    for column, own in enumerate(sequences.levels.T):
        for rank, partner in enumerate([column, *partners[column]]):
            itemsets = np.array([own, sequences.levels[:, partner] if rank else nothing])
            complete = (itemsets != MISSING).all(axis=0)
            yield column, partner, np.flatnonzero(complete), np.vstack([itemsets, nothing, nothing])[:, complete]
            if rank <= 1:
                # Aggregation: an itemset that repeats is one itemset, so only a change makes a sequence.
                changes = (itemsets[:, :-1] != itemsets[:, 1:]).any(axis=0)
                rows = np.flatnonzero(changes & complete[:-1] & complete[1:] & sequences.continues[:-1])
                yield column, partner, rows, np.vstack([itemsets[:, rows], itemsets[:, rows + 1]])


def _most_useful(found: Levels) -> Levels:
    """Cut the patterns down to the limit. The large and rare ones go first, as small ones apply most often."""
    return found[np.lexsort((-found[:, 1], sizes(found[:, 2:])))[:MAX_PATTERNS]]
