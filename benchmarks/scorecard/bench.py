"""What every part of the scorecard works with."""

import math
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from agent.channel import Channel
from agent.config.root import Config
from agent.training.tune.score import closed_events, mask_of
from benchmarks.scorecard.recordings import Recordings


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def met(self):
        return self.at_least <= self.value <= self.at_most

    @property
    def target(self):
        return f"≥ {self.at_least}" if self.at_least > -math.inf else f"≤ {self.at_most}" * (self.at_most < math.inf)


@dataclass
class Bench:
    config: Config
    recordings: Recordings
    rng: np.random.Generator
    notes: list = field(default_factory=list)

    def scan(self, samples, rate, unit=None):
        """What `scan` says of a recording, with one summary for all of it."""
        config = replace(self.config, summary=replace(self.config.summary, interval_s=3600))
        channel = Channel("scored", rate, unit, config)
        return channel.push(samples.astype(np.float32)) + channel.finish()

    def events(self, samples, rate, unit=None):
        return closed_events(self.scan(samples, rate, unit))

    def cut(self, samples, rate, unit=None):
        return mask_of(spans_of(self.events(samples, rate, unit)), len(samples))

    def note(self, text, events):
        listed = ", ".join(f"{event.kind} {event.start_sample}..{event.end_sample}" for event in events[:4])
        self.notes.append(f"{text}; {len(events)} found: {listed}" if events else f"{text}; nothing found")


def spans_of(events):
    return [(event.start_sample, event.end_sample) for event in events]
