"""Feeds a ConditionMonitor with samples whose verdicts the test decides."""

import msgspec
import numpy as np

from agent.condition.monitor import ConditionMonitor
from agent.config.root import Config
from agent.detection.judged import Judged


class MessageMonitor(ConditionMonitor):
    """Gives plain messages, as a Channel does."""

    def _summarise(self, *arguments):
        return [getattr(result, "summary", result) for result in super()._summarise(*arguments)]


def monitor(rate, unit="g", **config):
    return MessageMonitor(msgspec.convert(config, Config), "pump", rate, unit)


def feed(monitor, samples, keep=None, *, start=0, piece=5000, stopped=False):
    samples = np.asarray(samples, np.float32)
    keep = np.isfinite(samples) if keep is None else keep
    parts = [slice(at, at + piece) for at in range(0, len(samples), piece)]
    return [m for p in parts for m in monitor.push(Judged(start + p.start, samples[p], keep[p], stopped))]


def summarise(samples, rate, keep=None, unit="g", **config):
    """One summary of all the samples."""
    config["summary"] = {"interval_s": 3600, **config.get("summary", {})}
    whole = monitor(rate, unit, **config)
    (summary,) = feed(whole, samples, keep) + whole.finish()
    return summary


def sine(hz, rate, seconds, phase=0.0):
    return np.sin(2 * np.pi * hz * np.arange(round(rate * seconds)) / rate + phase)


def impacts(hz, rate, seconds, swell_hz=0.0):
    """Ringing of unit height at a quarter of the rate, as a bearing's defect excites it."""
    times = np.arange(0, seconds - 0.01, 1 / hz)
    force = np.zeros(round(rate * seconds))
    force[np.round(times * rate).astype(int)] = 0.6 + 0.4 * np.cos(2 * np.pi * swell_hz * times)
    steps = np.arange(48)
    return np.convolve(force, np.exp(-steps / 8) * np.cos(np.pi / 2 * steps))[: len(force)]
