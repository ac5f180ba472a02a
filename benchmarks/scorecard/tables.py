"""Runs the parts side by side, each only once, and prints their figures as Markdown."""

from itertools import chain

import numpy as np

from agent.config.loader import load_config
from benchmarks.harness import print_table
from benchmarks.scorecard import parts
from benchmarks.scorecard.bench import Bench
from benchmarks.scorecard.parts import PARTS, UNSEEDED
from benchmarks.scorecard.recordings import recordings

SEEDS = (0, 1, 2)
SCORERS = ("[wmlof, iforest]", "[wmlof]", "[iforest]", "[]")
SENSITIVITIES = (0.25, 0.5, 1, 2, 4)


def run_part(part, data, config, seed):
    bench = Bench(config, recordings(data), np.random.default_rng(seed))
    return list(PARTS[part](bench)), bench.notes


class Runs:
    def __init__(self, pool, data, overrides):
        self._pool, self._data, self._overrides = pool, data, overrides
        self._started = {}

    def start(self, jobs):
        """Each is a part's name, a seed and any overrides."""
        return [self._start(*job) for job in jobs]

    def _start(self, name, seed, *overrides):
        config = load_config(None, [*self._overrides, *overrides])
        key = name, 0 if name in UNSEEDED else seed, repr(config)
        if key not in self._started:
            self._started[key] = self._pool.submit(run_part, name, self._data, config, seed)
        return self._started[key]

    def results(self, names, seed, *overrides):
        """The figures of some parts, and their notes."""
        figures, notes = zip(
            *(job.result() for job in self.start((name, seed, *overrides) for name in names)), strict=True
        )
        return list(chain(*figures)), list(chain(*notes))


def print_once(runs, names, seed, verbose):
    """Returns whether every target is met."""
    figures, notes = runs.results(names, seed)
    _print_columns({f"Seed {seed}": figures})
    _print_notes(notes if verbose else [])
    return all(figure.met for figure in figures)


def print_seeds(runs, verbose):
    """What draws nothing at random is run once, and has a table of its own."""
    seeded = [name for name in PARTS if name not in UNSEEDED]
    runs.start([(name, seed) for seed in SEEDS for name in PARTS])
    for results in (
        {"Result": runs.results([name for name in PARTS if name in UNSEEDED], 0)},
        {f"Seed {seed}": runs.results(seeded, seed) for seed in SEEDS},
    ):
        _print_columns({title: figures for title, (figures, _) in results.items()})
        _print_notes([f"{title}, {note}" for title, (_, notes) in results.items() for note in notes] if verbose else [])


def print_scorers(runs):
    print(f"By `detection.scorers`, on seed {SEEDS[0]}:\n")
    runs.start([("injected", SEEDS[0], f"detection.scorers={each}") for each in SCORERS])
    _print_columns(
        {f"`{each}`": runs.results(["injected"], SEEDS[0], f"detection.scorers={each}")[0] for each in SCORERS}
    )


def print_curve(runs):
    print(f"By `detection.sensitivity`, on seed {SEEDS[0]}:\n")
    columns = []
    for sensitivity in SENSITIVITIES:
        figures, _ = runs.results(["injected", "good", "hours"], SEEDS[0], f"detection.sensitivity={sensitivity}")
        columns.append({figure.name: figure.value for figure in figures})
    shares = (parts.MISSED, parts.FALSE_ON_STEADY, parts.CUT_FROM_CHANGING)
    rows = [[name, *(f"{100 * column[name]:.1f} %" for column in columns)] for name in shares]
    rows.insert(1, [parts.FALSE_PER_HOUR, *(f"{column[parts.FALSE_PER_HOUR]:g}" for column in columns)])
    print_table(["Sensitivity", *map(str, SENSITIVITIES)], rows)


def _print_columns(columns):
    """A figure that misses its target is bold."""
    rows = [
        [row[0].name, row[0].target, *(f"{f.value:.3f}" if f.met else f"**{f.value:.3f}**" for f in row)]
        for row in zip(*columns.values(), strict=True)
    ]
    met = [[figure.met for figure in figures if figure.target] for figures in columns.values()]
    print_table(["Figure", "Target", *columns], [*rows, ["Targets met", "", *(f"{sum(m)} of {len(m)}" for m in met)]])


def _print_notes(notes):
    if notes:
        print(*(f"- {note}" for note in notes), "", sep="\n")
