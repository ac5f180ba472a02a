"""How well a known fault was cut out."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from agent.messages.detection import Anomaly
from drivers.simulation.faults import IMPULSES, Injection

Mask = NDArray[np.bool_]

SPARE_S = 0.025  # of good data that may go with an impulse


def closed_events(findings: Iterable[object]) -> list[Anomaly]:
    return [finding for finding in findings if isinstance(finding, Anomaly) and finding.state == "closed"]


def mask_of(spans: Iterable[tuple[int, int]], length: int) -> Mask:
    mask = np.zeros(length, bool)
    for start, end in spans:
        mask[start:end] = True
    return mask


def sample_f1(cut: Mask, truth: Mask) -> float:
    return float(2 * np.count_nonzero(cut & truth) / (np.count_nonzero(cut) + np.count_nonzero(truth)))


def fault_score(fault: Injection, cut: Mask, rate_hz: float) -> float:
    """The sample F1. An impulse is too short for that: it scores 1 if half of it is cut and little else, or else 0."""
    truth = mask_of([(fault.start, fault.end)], len(cut))
    if fault.fault in IMPULSES:
        return float(cut[truth].mean() >= 0.5 and np.count_nonzero(cut & ~truth) <= SPARE_S * rate_hz)
    return sample_f1(cut, truth)
