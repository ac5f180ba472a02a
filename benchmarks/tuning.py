"""What `vibgate tune` gains with each fitness, on signal that neither its search nor its check has seen."""

import os
import time
from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # read when numpy loads

import numpy as np

from agent.config.detection import DetectionSettings
from agent.training.tune.evaluation import Evaluation, Screened, work_of
from agent.training.tune.search import tune
from agent.training.tune.stretches import Column, Stretch, Stretches
from benchmarks.harness import print_table
from benchmarks.scorecard.recordings import lookalike, recordings
from drivers.simulation.faults import inject
from drivers.simulation.machine import Machine
from drivers.source import Block
from tests.rigs.tuning import hissing, surging

TUNED_S, FRESH_S, JUDGED_PIECES = 60, 900, 5
OWN_FAULTS = {"dropout": 8, "interference": 22, "noise": 38, "offset": 52}  # by their start in seconds
TIMED_RATES = (100, 3200, 25_600, 192_000)


def machines(data):
    """By name: the rate, and a function from seconds to samples."""
    steady = [take for take in recordings(data).steady if take.rate <= 12_000]
    for take in steady[:: len(steady) // 2][:2]:
        yield f"Noise like {take.name}", take.rate, partial(_like, take)
    yield "A 400 Hz sensor", 400, partial(_plain, 400)
    yield "A machine under loud hiss", 3200, partial(hissing, 3200)
    yield "A machine that surges", 3200, partial(surging, 3200)


def _like(take, seconds):
    return lookalike(take, seconds, np.random.default_rng(0)).samples.astype(np.float32)


def _plain(rate, seconds):
    return Machine(rate).take(seconds * rate)


def tune_on(samples, rate, fitness):
    stretches = Stretches(0)
    stretches.read([Block(samples[:, None], rate, None)], rate, [Column(0)], len(samples))
    return tune(stretches.kept, DetectionSettings(), fitness=fitness)


def judge(fresh, rate, settings):
    """The mean F1 of faults written into the first minutes, and the false events an hour in all of it."""

    def evaluation(pieces):
        parts = [Screened(Stretch(piece, rate), [], np.zeros(len(piece), bool)) for piece in pieces]
        return Evaluation(parts, sum(work_of(part.stretch) for part in parts), np.random.default_rng(1))

    scores = evaluation(fresh.reshape(-1, TUNED_S * rate)[:JUDGED_PIECES]).mark(settings).scores
    return scores.mean(), evaluation([fresh]).false_events(settings) * 3600 / FRESH_S


def compare(case):
    (name, rate, make), spoiled = case
    recording, fresh = np.split(make(TUNED_S + FRESH_S), [TUNED_S * rate])
    for fault, start_s in OWN_FAULTS.items() if spoiled else ():
        inject(fault, recording[start_s * rate :][: 2 * rate], rate, rate // 2, np.random.default_rng(0), seconds=0.5)
    paper, ours = (tune_on(recording, rate, fitness) for fitness in ("variation", "faults"))
    columns = [DetectionSettings(), paper.found.settings, ours.found.settings, ours.settings]
    judged = {settings: judge(fresh, rate, settings) for settings in set(columns)}
    wrote = f"{ours.settings.window_ms:g}, {ours.settings.subsample}, {ours.settings.sensitivity:g}"
    label = name + ", with bad data" * spoiled
    return label, [judged[settings] for settings in columns], wrote if ours.improved else "the defaults"


def cpu_s(rate):
    samples, before = _plain(rate, TUNED_S), time.process_time()
    tune_on(samples, rate, "faults")
    return time.process_time() - before


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="DIR", help="its steady/ lends two machines their spectra")
    cases = [(machine, spoiled) for machine in machines(parser.parse_args().data) for spoiled in (False, True)]
    with ProcessPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        results = list(pool.map(compare, cases))
        results.append(("Mean", np.mean([figures for _, figures, _ in results], axis=0), ""))
        print_table(
            ["F1 / false events an hour", "Defaults", "Best by `variation`", "Best by `faults`", "`tune`", "It wrote"],
            [[label, *(f"{f1:.3f} / {n:.0f}" for f1, n in figures), wrote] for label, figures, wrote in results],
        )
        times = [f"{seconds:.0f} s" for seconds in pool.map(cpu_s, TIMED_RATES)]
        print_table(["A minute at", *(f"{rate:,} Hz" for rate in TIMED_RATES)], [["CPU time", *times]])


if __name__ == "__main__":
    main()
