"""Aggregated sequential patterns and the conformity score (Rabatel, Bringay and Poncelet 2011, section 4).

A pattern here has one or two itemsets, over the column that it speaks of and one partner. It is six integers:

    column, partner, column's level and partner's level in the first itemset, the same in the second

⟨(A_low)(A_avg B_avg)⟩ is `A, B, low, ABSENT, avg, avg`. Each itemset covers a run of one or more rows.
"""

import numpy as np
from numpy.typing import NDArray

from agent.patterns.columns import MISSING, Floats, Levels, Mask

ABSENT = -1
FIELDS = 6
Patterns = NDArray[np.int16]


def conformity(concordance: Floats, discordance: Floats) -> Floats:
    """1 is normal, -1 abnormal, and 0 uncertain: no pattern has anything to say."""
    return (concordance - discordance) / np.maximum(np.maximum(concordance, discordance), 1e-12)


def sizes(patterns: Patterns) -> NDArray[np.intp]:
    return np.asarray((patterns[:, 2:] != ABSENT).sum(axis=1))


class PatternSet:
    """The patterns of one context. `shared_items` are items that every pattern has besides its own."""

    def __init__(self, patterns: Patterns, supports: Floats, levels: int, shared_items: int = 0) -> None:
        self._column, self._partner = patterns[:, 0], patterns[:, 1]
        self._own, self._partners = patterns[:, 2::2].T.copy(), patterns[:, 3::2].T.copy()
        size = sizes(patterns) + shared_items
        self._for = size * supports
        self._against = (size - 1) * supports / levels  # per level of distance

    def weigh(self, fragment: Levels, shifts: tuple[int, ...] = (0,)) -> tuple[Floats, Floats]:
        """Concordance and discordance, by shift, row and column, as if each reading alone were shifted."""
        applies = self._applies(fragment)
        row, pattern = np.nonzero(applies.any(axis=0))
        column = self._column[pattern]
        asked, applicable = self._own[:, pattern], applies[:, row, pattern]
        cell = row * fragment.shape[1] + column
        concordance, discordance = np.empty((2, len(shifts), fragment.size))
        for place, shift in enumerate(shifts):
            distance = np.abs(asked - (fragment[row, column] + shift))
            distance = np.where(applicable, distance, np.iinfo(np.int16).max).min(axis=0)
            concordance[place] = np.bincount(cell, self._for[pattern] * (distance == 0), fragment.size)
            discordance[place] = np.bincount(cell, self._against[pattern] * distance, fragment.size)
        return concordance.reshape(-1, *fragment.shape), discordance.reshape(-1, *fragment.shape)

    def expected(self, fragment: Levels, row: int, column: int) -> tuple[int, int]:
        """The lowest and highest of the levels that the patterns mostly ask for, at a reading that they speak of."""
        itemset, pattern = np.nonzero(self._applies(fragment)[:, row] & (self._column == column))
        votes = np.bincount(self._own[itemset, pattern], self._for[pattern])
        favoured = np.flatnonzero(votes >= votes.max() / 4)
        return int(favoured[0]), int(favoured[-1])

    def _applies(self, fragment: Levels) -> Mask:
        """By itemset, row and pattern: would the pattern cover the row, if that itemset had the row's own level?"""
        own, partner = fragment[:, self._column], fragment[:, self._partner]
        asked, partners = self._own[:, None], self._partners[:, None]
        partner_fits = (partners == ABSENT) | (partners == partner)
        whole = partner_fits & ((asked == ABSENT) | (asked == own))
        applies = partner_fits & (asked != ABSENT) & (own != MISSING)

        # The run of one itemset must reach the other: back to the first, or on to the second.
        steady = own[1:] == own[:-1]
        applies[1, 0] = False
        for row in range(1, len(fragment)):
            applies[1, row] &= whole[0, row - 1] | (applies[1, row - 1] & steady[row - 1])
        alone = (self._own[1] == ABSENT) & (self._partners[1] == ABSENT)
        applies[0, -1] &= alone
        for row in range(len(fragment) - 2, -1, -1):
            applies[0, row] &= whole[1, row + 1] | (applies[0, row + 1] & steady[row])
        return np.asarray(applies)
