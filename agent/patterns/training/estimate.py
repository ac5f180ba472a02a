"""Fits the Gaussian by which each sensor is estimated from the context and the other sensors."""

import numpy as np

from agent.patterns.columns import Floats
from agent.patterns.estimate import Gaussian

FOLDS = 4
RIDGES = (1e-5, 1e-4, 1e-3, 1e-2)  # on the drivers, whose terms are all about 1 in size; a short history needs more
FINEST = 0.005  # of a sensor's range: no spread is narrower, however well the sensors agree
TAIL, TAIL_SIGMAS = 0.995, 2.81
FILL_ROUNDS = 3


def fit_gaussian(drivers: Floats, values: Floats, spans: Floats, components: list[list[int]]) -> Gaussian:
    """Fit it, with the ridge and the scales chosen on held-out rows, so that they hold for new journeys."""
    finest = (FINEST * spans) ** 2
    floors = [np.diag(np.concatenate([np.full(drivers.shape[1], ridge), finest])) for ridge in RIDGES]
    table = _filled(np.hstack([drivers, values]), floors[1])

    def error(floor: Floats) -> float:
        offsets, _ = _held_out(table, floor, components)
        return float(np.log(np.mean(offsets**2, axis=0) + finest).sum())

    floor = min(floors, key=error)
    scales = []
    for groups in ([[sensor] for sensor in range(values.shape[1])], components):
        offsets, spreads = _held_out(table, floor, groups)
        misfits = np.where(np.isnan(values), 0.0, np.abs(offsets) / spreads)
        scales.append(np.maximum(np.quantile(misfits, TAIL, axis=0) / TAIL_SIGMAS, 1.0).tolist())
    mean, covariance = _moments(table, floor)
    return Gaussian(mean.tolist(), covariance.tolist(), *scales)


def covariance_given_context(gaussian: Gaussian) -> Floats:
    """The covariance of the sensors, after the effect of the drivers is taken out."""
    sensors = len(gaussian.sensor_scales)
    return np.asarray(np.linalg.inv(np.linalg.inv(gaussian.covariance)[-sensors:, -sensors:]), np.float64)


def _held_out(table: Floats, floor: Floats, groups: list[list[int]]) -> tuple[Floats, Floats]:
    """Each sensor's offset and spread, estimated without its group, by a fit to the other parts of the history."""
    sensors = sum(map(len, groups))
    offsets, spreads = np.empty((2, len(table), sensors))
    for rows in np.array_split(np.arange(len(table)), FOLDS):
        mean, covariance = _moments(np.delete(table, rows, axis=0), floor)
        precision = np.linalg.inv(covariance)[-sensors:]
        pull = (table[rows] - mean) @ precision.T
        for members in map(np.array, groups):
            unexplained = np.linalg.inv(precision[:, -sensors:][np.ix_(members, members)])
            offsets[np.ix_(rows, members)] = pull[:, members] @ unexplained
            spreads[np.ix_(rows, members)] = np.sqrt(unexplained.diagonal())
    return offsets, spreads


def _moments(table: Floats, floor: Floats) -> tuple[Floats, Floats]:
    mean = table.mean(axis=0)
    centred = table - mean
    return mean, centred.T @ centred / len(table) + floor


def _filled(table: Floats, floor: Floats) -> Floats:
    """Empty cells take their estimates, refined a few times over."""
    missing = np.isnan(table)
    filled = np.where(missing, np.nansum(table, axis=0) / np.maximum((~missing).sum(axis=0), 1), table)
    alike: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(missing.any(axis=1)).tolist():
        alike.setdefault(missing[row].tobytes(), []).append(row)
    for _ in range(FILL_ROUNDS if alike else 0):
        mean, covariance = _moments(filled, floor)
        precision = np.linalg.inv(covariance)
        for rows in alike.values():
            places = np.flatnonzero(missing[rows[0]])
            pull = precision[places] @ (filled[rows] - mean).T
            filled[np.ix_(np.array(rows), places)] -= np.linalg.solve(precision[np.ix_(places, places)], pull).T
    return filled
