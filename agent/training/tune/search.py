"""Searches detection settings on one half of each stretch, and checks them on the other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from agent.config.detection import DetectionSettings
from agent.errors import RunError
from agent.training.tune import swarm
from agent.training.tune.evaluation import HEADROOM, Evaluation, Marks, screen
from agent.training.tune.fitness import FITNESSES, Fitness
from agent.training.tune.stretches import Stretch

# Shorter windows would cost the service several times the CPU, and longer ones leave its warm-up too few of them.
RANGES = {"window_ms": (5, 50), "subsample": (16, 256), "sensitivity": (0.25, 4)}
NEGLIGIBLE = 0.005  # of the fitness
LEAST_GAIN = 0.02  # of the mean F1
MOST_LOSS = 0.02  # of the mean F1, for fewer false events


@dataclass(frozen=True)
class Effort:
    particles: int = 10
    rounds: int = 7
    search_work: float = 120
    check_work: float = 600


@dataclass(frozen=True)
class Result:
    """How settings do on the halves that were not searched."""

    settings: DetectionSettings
    marks: Marks
    false_events: int  # in the recording as it is
    near_misses: int  # false events with headroom

    @property
    def f1(self) -> float:
        return float(self.marks.scores.mean())


@dataclass(frozen=True)
class Outcome:
    before: Result
    found: Result  # the search's best
    searched_s: float
    checked_s: float
    own_bad: int  # events in the recording itself that are beyond doubt
    habit: bool = False

    @property
    def improved(self) -> bool:
        """Whether one thing is clearly better, and nothing worse."""
        before, found = self.before, self.found
        gains = found.marks.scores - before.marks.scores
        if (
            found.false_events > before.false_events
            or found.near_misses > before.near_misses
            or found.marks.false_events > before.marks.false_events
            or found.marks.own_missed > before.marks.own_missed
        ):
            return False
        finds_more = gains.mean() > max(LEAST_GAIN, 2 * gains.std() / len(gains) ** 0.5)
        is_quieter = found.false_events <= min(before.false_events - 2, before.false_events / 2)
        return bool(finds_more or (is_quieter and gains.mean() >= -MOST_LOSS))

    @property
    def settings(self) -> DetectionSettings:
        return (self.found if self.improved else self.before).settings


def tune(
    stretches: Sequence[Stretch],
    start: DetectionSettings,
    seed: int = 0,
    fitness: str = "faults",
    effort: Effort = Effort(),
    advance: Callable[[float], None] = lambda _: None,
) -> Outcome:
    """Search and check settings, without any autoencoder. `advance` gets shares of the whole job."""
    start, rng = replace(start, autoencoder=None), np.random.default_rng(seed)
    parts = [half for stretch in stretches for half in stretch.halves()]
    # Screened apart, or what the checking halves hold would steer the search.
    first, second = (screen(parts[n::2], lambda done: advance(0.025 * done), start.keep) for n in range(2))
    searched = Evaluation(first, effort.search_work, rng, start.keep)
    checked = Evaluation(second, effort.check_work, rng.spawn(1)[0], start.keep)
    if not searched.trials or not checked.trials:
        raise RunError("too little of the signal is good data; tune on a recording of the machine as it usually runs")
    fitness_on, keys = FITNESSES[fitness]
    best = _search(fitness_on(searched, start), keys, start, rng, effort, lambda done: advance(0.85 * done))
    before = _check(checked, start)
    advance(0.05)
    found = before if best == start else _check(checked, best)
    advance(0.05)
    own_bad = sum(len(half.bad) for half in first + second)
    return Outcome(before, found, searched.seconds, checked.seconds, own_bad, first[0].habit is not None)


def _check(evaluation: Evaluation, settings: DetectionSettings) -> Result:
    return Result(
        settings,
        evaluation.mark(settings),
        evaluation.false_events(settings),
        evaluation.false_events(settings, HEADROOM),
    )


def _search(
    measure: Fitness,
    keys: Sequence[str],
    start: DetectionSettings,
    rng: np.random.Generator,
    effort: Effort,
    advance: Callable[[float], None],
) -> DetectionSettings:
    low, high = np.log([RANGES[key] for key in keys]).T

    def settings_at(position: swarm.Position) -> DetectionSettings:
        values = (float(f"{value:.2g}") for value in np.exp(low + position * (high - low)))
        chosen = {key: min(value, RANGES[key][1]) for key, value in zip(keys, values, strict=True)}
        return replace(start, **chosen | {"subsample": int(chosen["subsample"])})

    def fitness(position: swarm.Position, to_beat: float) -> float:
        advance(1 / (effort.particles * effort.rounds))
        return measure(settings_at(position), to_beat)

    known = np.log([[getattr(settings, key) for key in keys] for settings in (start, DetectionSettings())])
    starts = ((known - low) / (high - low)).clip(0, 1)
    best = settings_at(swarm.search(fitness, starts, rng, effort.particles, effort.rounds))

    # A setting that makes no difference is wherever its particle happened to be: put it back.
    enough = measure(best, -np.inf) - NEGLIGIBLE
    for key in keys:
        plainer = replace(best, **{key: getattr(start, key)})
        if plainer != best and measure(plainer, enough) > enough:
            best = plainer
    return best
