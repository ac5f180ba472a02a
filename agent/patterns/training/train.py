"""Learns a model of contextual patterns from a history of healthy readings."""

import logging
import math
from collections.abc import Callable, Iterator
from itertools import chain, cycle, pairwise

import numpy as np

from agent.patterns.columns import LEVELS, Floats, SensorColumn
from agent.patterns.estimate import Gaussian
from agent.patterns.fragments import Fragmenter, Moment, context_names
from agent.patterns.judge import Discretiser
from agent.patterns.lattice import Context
from agent.patterns.leaps import Leaps
from agent.patterns.model import FORMAT, VERSION, Model
from agent.patterns.training.estimate import covariance_given_context, fit_gaussian
from agent.patterns.training.history import TrainingHistory
from agent.patterns.training.journeys import Journey
from agent.patterns.training.mining import MAX_PATTERNS, Sequences, mine

log = logging.getLogger(__name__)

SHIFTS = 32  # a history of fewer journeys is cut into about so many parts, to count support in
LEVELS_IN_RANGE = 10
PARTNERS = 3
PATTERNS_PER_SENSOR = 30  # in one context, about: it sets how many contexts a model has room for
LEAP_QUANTILE = 0.99
LEAP_MEDIANS = 6.5  # 4.4σ of Gaussian noise, which would pass its own quantile every few hours
SHORT_HISTORY = 1000  # rows, at which the limit on leaps is doubled: a short history has not shown every move
MAX_CONTEXTS = 1000
MAX_FITTED_ROWS = 20_000  # evenly spread over the history


def train(history: TrainingHistory, advance: Callable[[float], None] = lambda rows: None) -> Model:
    """Goes through the history twice, for the sensors' scales and for the patterns; `advance` counts the rows."""
    _drop_glitches(history)
    model = _describe_sensors(history, advance)
    model.classes = mine(_sequences(history, model, advance), _partners(model.gaussian))
    return model


def _drop_glitches(history: TrainingHistory) -> None:
    """Blank each lone value that is further from both neighbours than the sensor's whole range."""
    for column in history.sensors:
        span = np.ptp(np.quantile(history.numbers(column), [0.02, 0.98]))
        for journey in history.journeys:
            values = journey.numbers.get(column, np.empty(0))
            if len(rows := np.flatnonzero(~np.isnan(values))) > 2:
                around = np.lib.stride_tricks.sliding_window_view(np.pad(values[rows], 1, "reflect"), 3)
                values[rows[np.abs(values[rows] - np.median(around, axis=1)) > span]] = np.nan


def _fragments(history: TrainingHistory, journey: Journey, advance: Callable[[float], None]) -> Iterator[list[Moment]]:
    fragmenter = Fragmenter(history.dimensions, list(history.sensors))
    for row in journey.rows():
        yield from fragmenter.push(row)
        advance(1)
    yield from fragmenter.finish()


def _describe_sensors(history: TrainingHistory, advance: Callable[[float], None]) -> Model:
    every = math.ceil(sum(map(len, history.journeys)) / MAX_FITTED_ROWS)
    is_fitted = cycle([True] + [False] * (every - 1))
    fitted, longest = [], np.zeros((len(history.journeys), len(history.sensors)))
    for journey, repeats in zip(history.journeys, longest, strict=True):
        for moment in chain.from_iterable(_fragments(history, journey, advance)):
            np.maximum(repeats, moment.repeats, out=repeats)
            if next(is_fitted):
                fitted.append(np.concatenate([moment.drivers, moment.values]))
    drivers, values = np.hsplit(np.array(fitted), [-len(history.sensors)])
    low, high = np.transpose([np.quantile(history.numbers(name), [0.001, 0.999]) for name in history.sensors])
    spans = np.where(high > low, high - low, np.where(high != 0, np.abs(high), 1.0))

    components = list(history.sensors.values())
    members = [[place for place, own in enumerate(components) if own == name] for name in dict.fromkeys(components)]
    gaussian = fit_gaussian(drivers, values, spans, members)

    middles = (low + high) / 2
    # A level is no narrower than what the context leaves unexplained, or noise alone would cross several.
    widths = np.maximum(spans / LEVELS_IN_RANGE, np.sqrt(covariance_given_context(gaussian).diagonal()))
    max_repeats = 1.5 * np.quantile(longest, 0.9, axis=0, method="higher") + 1
    sensors = [
        SensorColumn(name, component, float(middles[place]), float(widths[place]), int(max_repeats[place]), math.inf)
        for place, (name, component) in enumerate(history.sensors.items())
    ]
    return Model(FORMAT, VERSION, dimensions=history.dimensions, sensors=sensors, gaussian=gaussian, classes=[])


def _sequences(history: TrainingHistory, model: Model, advance: Callable[[float], None]) -> Sequences:
    """Make the history discrete for mining, and set each sensor's `max_leap`."""
    estimator = model.estimator()
    discretise = Discretiser(model.sensors, estimator)
    levels, contexts, leaps = [], [], []
    for journey in history.journeys:
        follower = Leaps(estimator, np.full(len(model.sensors), math.inf))
        for fragment in _fragments(history, journey, advance):
            levels.append(discretise(fragment)[0])
            contexts.append(fragment[0].context)
            leaps.append(np.abs([follower.follow(moment)[0] for moment in fragment]))
    for sensor, own, scale in zip(model.sensors, np.vstack(leaps).T, model.gaussian.component_scales, strict=True):
        sensor.max_leap = _max_leap(scale * own[~np.isnan(own)], sensor.width)
    lengths = np.array(list(map(len, levels)))
    continues = np.ones(lengths.sum(), bool)
    continues[lengths.cumsum() - 1] = False

    contexts = _coarse_enough(contexts, model)
    places = {context: place for place, context in enumerate(dict.fromkeys(contexts))}
    context = np.repeat([places[context] for context in contexts], lengths)
    shift = _shifts(list(map(len, history.journeys)))
    return Sequences(np.vstack(levels), context, shift, continues, list(places))


def _max_leap(leaps: Floats, width: float) -> float:
    """The largest normal leap: at least half a level, or each step of a coarse sensor would count as a leap."""
    if not len(leaps):
        return LEVELS * width
    usual, rare = np.quantile(leaps, [0.5, LEAP_QUANTILE]).tolist()
    return float(max(LEAP_MEDIANS * usual, (1 + SHORT_HISTORY / len(leaps)) * rare, width / 2))


def _shifts(lengths: list[int]) -> np.ndarray:
    """The shift of each row: its journey, or its part of a journey that is a large share of the history."""
    parts = np.maximum(np.rint(np.array(lengths) * SHIFTS / sum(lengths)), 1).astype(int)
    bounds = pairwise([0, *parts.cumsum()])
    return np.concatenate([a + np.arange(rows) * (b - a) // rows for rows, (a, b) in zip(lengths, bounds, strict=True)])


def _coarse_enough(contexts: list[Context], model: Model) -> list[Context]:
    """Give up the dimensions with the most labels, until the model has room for every context."""
    room = min(MAX_CONTEXTS, MAX_PATTERNS // (PATTERNS_PER_SENSOR * len(model.sensors)))
    while len(distinct := set(contexts)) > room:
        finest = int(np.argmax([len(set(labels)) for labels in zip(*distinct, strict=True)]))
        name = context_names(model.dimensions)[finest]
        log.warning("%d contexts are too many for one model, so patterns are not told apart by %s", len(distinct), name)
        contexts = [(*context[:finest], None, *context[finest + 1 :]) for context in contexts]
    return contexts


def _partners(gaussian: Gaussian) -> list[list[int]]:
    """A level shares patterns with the levels of the sensors that move most like it; an offset stands alone."""
    covariance: Floats = covariance_given_context(gaussian)
    likeness = np.abs(covariance) / np.sqrt(covariance.diagonal())
    closest = np.argsort(-likeness, axis=1).tolist()
    partners = [[other for other in others if other != own][:PARTNERS] for own, others in enumerate(closest)]
    return partners + [[] for _ in partners]
