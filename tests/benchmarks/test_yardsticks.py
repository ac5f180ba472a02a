"""A benchmark is worth something only if its baseline works and its targets can be missed."""

import numpy as np

from agent.config.loader import load_config
from benchmarks.papers_baseline import find_bad
from benchmarks.scorecard.bench import Bench
from benchmarks.scorecard.parts import paper
from drivers.simulation.faults import inject
from drivers.simulation.machine import Machine

RATE = 25_600


def test_the_papers_baseline_finds_interference():
    samples = Machine(RATE).take(10 * RATE)
    truth = inject("interference", samples, RATE, 4 * RATE, np.random.default_rng(0), seconds=0.2)
    bad = find_bad(samples, RATE)
    assert bad[truth.start : truth.end].mean() > 0.9 and bad.mean() < 0.1


def test_the_scorecard_passes_the_scorers_and_fails_their_absence():
    configs = load_config(None), load_config(None, ["detection.scorers=[]"])
    assert [next(paper(Bench(config, None, np.random.default_rng(0)))).met for config in configs] == [True, False]
