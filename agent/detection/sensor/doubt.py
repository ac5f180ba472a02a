"""A second look at samples that were kept, before they may raise a wear alarm.

A cut needs high odds, because it could take out a failing machine. A doubt only delays an alarm, so it needs less:
a fault that is more likely than not and has left its mark, or a few pulses that do not ring.
"""

import numpy as np

from agent.detection.sensor.classifier import CAUSES, inputs, shipped_network
from agent.detection.sensor.impacts import rings_like_impacts
from agent.detection.sensor.marks import is_own_drift, marks_in
from agent.detection.sensor.measures import measure
from agent.detection.sensor.pulses import dead_pulses


def doubt_about(samples: np.ndarray, rate_hz: float, in_g: bool) -> str:
    """Why these samples may not have come through a working sensor, as a sentence. It is empty if they could have."""
    samples = samples.astype(float)
    if (now := measure(samples, rate_hz)) is None:
        return ""
    if pulses := dead_pulses(samples, rate_hz, fewest=1, lenient=True):
        return pulses.words
    chances = dict(zip(CAUSES, shipped_network().chances(inputs(now, None, rate_hz, in_g)).tolist(), strict=True))
    if rings_like_impacts(samples, None):
        return ""
    marks = marks_in(samples, now, None, rate_hz)
    if is_own_drift(now, None, rate_hz, in_g):
        marks.pop("bias", None)
    return marks[max(marks, key=chances.__getitem__)] if sum(chances[cause] for cause in marks) > 0.5 else ""
