"""The patterns of any context in the lattice, drawn from those of the contexts that the history has met."""

from functools import lru_cache

import numpy as np

from agent.patterns.columns import LEVELS, Floats, Levels
from agent.patterns.lattice import Context, generalisations, includes
from agent.patterns.model import ContextClass
from agent.patterns.sequential import PatternSet, conformity

MIN_SHIFTS = 8  # a context that was met in fewer says too little of what is normal in it
TOLERANCE = (-1, 0, 1)  # in levels: a reading just over a level's edge is no fault
CACHED_CONTEXTS = 32


class Knowledge:
    def __init__(self, classes: list[ContextClass]) -> None:
        self._classes = [(each.context, each.shifts, each.table, np.array(each.percents, np.uint8)) for each in classes]
        self.known = lru_cache(1024)(self._known)
        self.patterns = lru_cache(CACHED_CONTEXTS)(self._patterns)

    def scores(self, context: Context, fragment: Levels) -> Floats:
        """The conformity of each row and column of a fragment."""
        return np.asarray(conformity(*self.patterns(context).weigh(fragment, TOLERANCE)).max(axis=0))

    def is_known(self, context: Context) -> bool:
        met_in = {shift for own, shifts, _, _ in self._classes if includes(context, own) for shift in shifts}
        return len(met_in) >= MIN_SHIFTS or not any(context)

    def _known(self, context: Context) -> Context:
        """The context itself, or the nearest more general one that the history knows."""
        return next(filter(self.is_known, generalisations(context)))

    def _patterns(self, context: Context) -> PatternSet:
        below = [(table, percents) for own, _, table, percents in self._classes if includes(context, own)]
        patterns, percents = map(np.concatenate, zip(*below, strict=True))
        best_first = np.argsort(percents)[::-1]
        patterns, first = np.unique(patterns[best_first], axis=0, return_index=True)
        # The context counts as an item, or a pattern of one item could contradict nothing.
        return PatternSet(patterns, percents[best_first][first] / 100, LEVELS, shared_items=1)
