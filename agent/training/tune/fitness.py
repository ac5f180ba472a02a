"""The two fitness functions that the swarm can maximise."""

from collections.abc import Callable

import numpy as np

from agent.config.detection import DetectionSettings
from agent.detection.features import MEAN, Framer
from agent.detection.segments.iforest import IsolationForest
from agent.training.tune.evaluation import HEADROOM, Evaluation

Fitness = Callable[[DetectionSettings, float], float]  # of settings, and the value that they must beat

ERROR_COST = 0.05  # in mean F1: a false event weighs about as much as one missed fault


def known_faults(evaluation: Evaluation, start: DetectionSettings) -> Fitness:
    """The written faults' mean F1, less a price for each false event and for each real fault that is lost."""
    count = sum(len(trial.faults) for trial in evaluation.trials)
    # Headroom is only to be kept. To ask for more of it would reward deafness.
    allowed = min(evaluation.false_events(settings, HEADROOM) for settings in (start, DetectionSettings()))

    def fitness(settings: DetectionSettings, to_beat: float) -> float:
        value = 1.0
        for trial in evaluation.trials:
            marks = trial.mark(settings)
            value -= (1 - marks.scores).sum() / count + ERROR_COST * (marks.false_events + marks.own_missed)
            if value <= to_beat:
                return value
        return value - ERROR_COST * max(evaluation.false_events(settings, HEADROOM) - allowed, 0)

    return fitness


def score_variation(evaluation: Evaluation, start: DetectionSettings) -> Fitness:
    """The CF-POIF paper's fitness: the coefficient of variation of the forest's scores, on the recording as it is."""

    def fitness(settings: DetectionSettings, to_beat: float) -> float:
        variations = []
        for part in evaluation.parts:
            framer, samples = Framer(part.stretch.rate_hz, settings.window_ms), part.stretch.samples
            scores = IsolationForest(framer(samples[np.isfinite(samples)])[:, MEAN:], settings.subsample).own_scores
            variations.append(scores.std() / scores.mean())
        return float(np.mean(variations))

    return fitness


# With the settings that each can tell apart: the forest's scores do not depend on the threshold.
FITNESSES = {
    "faults": (known_faults, ("window_ms", "subsample", "sensitivity")),
    "variation": (score_variation, ("window_ms", "subsample")),
}
