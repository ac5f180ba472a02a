"""The scores, against the paper's examples and a literal reading of its definitions."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.patterns.columns import MISSING
from agent.patterns.lattice import generalisations, includes
from agent.patterns.sequential import ABSENT, PatternSet, conformity

A, B = 0, 1
LOW, AVG, HIGH = 0, 1, 2
_ = ABSENT


def weigh(patterns, supports, sequence):
    """Concordance and discordance of A in each itemset."""
    table = np.array([(A, B, *pattern) for pattern in patterns], np.int16)
    concordance, discordance = PatternSet(table, np.array(supports), levels=3).weigh(np.array(sequence, np.int16))
    return concordance[0, :, A], discordance[0, :, A]


def test_the_papers_worked_example():
    supports = {
        (LOW, _, AVG, AVG): 0.25,
        (LOW, AVG, _, _): 0.70,
        (LOW, AVG, AVG, _): 0.30,
        (LOW, LOW, LOW, AVG): 0.55,
        (LOW, LOW, AVG, AVG): 0.45,
        (HIGH, AVG, _, _): 0.20,
    }
    concordance, discordance = weigh(supports, [*supports.values()], [(LOW, LOW), (LOW, AVG), (LOW, AVG), (AVG, AVG)])
    third = [concordance[2], discordance[2], conformity(concordance, discordance)[2]]
    assert np.round(third, 2).tolist() == [5.25, 0.58, 0.89]


def test_a_reading_that_no_pattern_speaks_of_is_uncertain():
    assert conformity(*weigh([(LOW, LOW, _, _)], [1.0], [(HIGH, HIGH), (MISSING, LOW)])).tolist() == [0, 0]


def covers(itemsets, sequence, row, place):
    """Definitions 16 and 17: runs of rows, one for each itemset, with `row` in the run of itemset `place`."""
    for cuts in combinations(range(len(sequence) + 1), len(itemsets) + 1):
        runs = [sequence[start:end] for start, end in pairwise(cuts)]
        held = all(
            item in (ABSENT, level)
            for itemset, run in zip(itemsets, runs, strict=True)
            for reading in run
            for item, level in zip(itemset, reading, strict=True)
        )
        if held and cuts[place] <= row < cuts[place + 1]:
            return True
    return False


levels, items = st.integers(LOW, HIGH), st.integers(ABSENT, HIGH)


@given(st.tuples(levels, items, items, items), st.lists(st.tuples(levels, levels), min_size=1, max_size=6))
def test_scores_follow_the_definitions(pattern, sequence):
    itemsets = [itemset for itemset in (pattern[:2], pattern[2:]) if itemset != (_, _)]
    size = sum(item != ABSENT for item in pattern)
    concordance, discordance = weigh([pattern], [0.5], sequence)
    for row, (level, _partner) in enumerate(sequence):
        distances = [
            abs(asked - level)
            for place, (asked, partner) in enumerate(itemsets)
            if asked != ABSENT
            and covers([*itemsets[:place], (level, partner), *itemsets[place + 1 :]], sequence, row, place)
        ]
        assert concordance[row] == (size * 0.5 if 0 in distances else 0)
        assert discordance[row] == pytest.approx((size - 1) * 0.5 * min(distances, default=0) / 3)


def test_the_lattice_is_climbed_from_the_nearest_context_and_gives_up_the_last_dimension_first():
    above = list(generalisations(("low", None, "high")))
    assert above == [("low", None, "high"), ("low", None, None), (None, None, "high"), (None, None, None)]
    assert all(includes(general, ("low", "I1", "high")) for general in above)
    assert not includes(("low", None, None), ("high", "I1", "high"))
