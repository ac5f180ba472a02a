"""A slow machine for quick scenes, and what is done to it."""

import numpy as np

from agent.config.detection import DetectionSettings
from agent.detection.detector import Detector
from tests.rigs.detection import running

RATE = 3200
AT = 6 * RATE


def machine(seconds, seed=1):
    return running(seconds, RATE, seed)


def knocked(samples, *starts, height=1.5):
    steps = np.arange(400)
    for start in starts:
        samples[start : start + 400] += height * np.exp(-steps / 40) * np.sin(0.7 * steps)
    return samples


def learned_from(samples):
    detector = Detector(DetectionSettings(), RATE, traced=False)
    detector.push(samples.astype(np.float32))
    return detector.learned()
