"""A second look at samples that were kept, before they may raise a wear alarm."""

import numpy as np

from agent.detection.sensor.classifier import inputs, shipped_network
from agent.detection.sensor.measures import measure

LIKELY = 0.9  # the classifier's chance of a fault


def doubt_about(samples: np.ndarray, rate_hz: float, in_g: bool) -> str:
    """Why these samples may not have come through a working sensor, as a sentence. It is empty if they could have."""
    now = measure(samples, rate_hz)
    if now is None or 1 - shipped_network().chances(inputs(now, None, rate_hz, in_g))[0] < LIKELY:
        return ""
    return "The signal is more like a faulty sensor's than a machine's."
