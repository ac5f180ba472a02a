"""Tries source settings on the messages heard, and keeps those that give a waveform."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from statistics import mode
from typing import NamedTuple

import msgspec
import numpy as np

from drivers.counts import find_wrap
from drivers.mqtt.guess.candidates import Candidate, candidates, is_text
from drivers.mqtt.guess.heard import HeardMessage, Keys, messages_per_s, only_rises, rate_by_stamps, rounded_pace
from drivers.mqtt.receiver import TopicReceiver
from drivers.mqtt.settings import TopicSettings
from drivers.source import DEVICE, LOWEST_RATE_HZ, Block, Samples

MOST_MAPPINGS = 4
_TRIAL_RATE_HZ = 1000
_FEWEST_LEVELS = 8  # a status word that repeats is no signal
_SHORTEST_CAPTURE = 32  # frames
_LONG_AFTER_S = 86_400


class NoWaveform(Exception):
    """The text says what the messages seem to hold instead."""


class Trial(NamedTuple):
    blocks: list[Block]  # of the first device
    samples: Samples  # of those blocks
    dropped: int  # messages that were unreadable
    doubt: str | None  # that a running source would have about the format


class TriedMapping(NamedTuple):
    keys: Keys  # of the source, without its topic and channels
    trial: Trial
    stated_hz: float | None
    stamped_hz: float | None  # by the stamps or counts in the messages
    paced_hz: float | None  # by the messages' arrival


def likely_mappings(messages: Sequence[HeardMessage]) -> list[TriedMapping]:
    """The best first. Raises NoWaveform where there is none."""
    found: list[TriedMapping] = []
    objections = []
    with np.errstate(all="ignore"):  # a wrong guess may give any number
        for candidate in candidates(messages):
            if tried := _tried(candidate, messages):
                objections.append(_objection(tried))
                found += [] if objections[-1] else [tried]
            if len(found) == MOST_MAPPINGS:
                break
    if not found:
        unread = "they are text, and no source finds samples in them" if is_text(messages[0].content) else None
        raise NoWaveform(next(iter(objections), unread) or "no format makes them look like a signal")
    return found


def try_settings(settings: TopicSettings, messages: Sequence[HeardMessage]) -> Trial:
    counters: Counter[str] = Counter()
    receiver, end = TopicReceiver(settings, counters), messages[-1].moment + _LONG_AFTER_S
    blocks = [block for moment, topic, content in messages for block in receiver.receive(topic, content, moment)]
    blocks += receiver.release(end)
    blocks = [block for block in blocks if block.device == blocks[0].device]
    samples = np.concatenate([block.samples for block in blocks] or [np.empty((0, len(settings.channels)), np.float32)])
    return Trial(blocks, samples, counters["malformed"] + counters["oversized"], receiver.warnings(end).get("format"))


def joins_up(blocks: Sequence[Block]) -> bool:
    """False where the signal plainly jumps from one message to the next, as between captures."""
    parts = [block.samples[:, 0] for block in blocks[:200] if len(block.samples) >= _SHORTEST_CAPTURE]
    if len(parts) < 5:
        return True
    jumps = [later[0] - earlier[-1] for earlier, later in pairwise(parts)]
    return not np.median(np.abs(jumps)) > 3 * np.median(np.abs(np.diff(parts[0]))) > 0


def _tried(candidate: Candidate, messages: Sequence[HeardMessage]) -> TriedMapping | None:
    keys = candidate.keys
    told = {*keys.get("paths", ()), *keys.get("header", ())}
    names = [f"{DEVICE if 'device' in told else ''}{number}" for number in range(candidate.channels)]
    logging.disable(logging.WARNING)  # a mapping that drops messages is only a wrong guess
    try:
        settings = msgspec.convert(keys | {"topic": "#", "rate": _TRIAL_RATE_HZ, "channels": names}, TopicSettings)
        trial = try_settings(settings, messages)
    except msgspec.ValidationError:
        return None
    finally:
        logging.disable(logging.NOTSET)
    if not len(trial.samples) or trial.dropped > len(messages) // 4:
        return None
    wrap = next(filter(None, map(find_wrap, trial.samples.T)), None)
    if wrap and not wrap.low and settings.number_type and settings.number_type.kind != "f" and "bits" not in keys:
        signed = keys | {"format": f"i{settings.format[1:]}", "bits": round(math.log2(wrap.span))}
        return _tried(candidate._replace(keys=signed), messages)
    pace = None if settings.joins else messages_per_s(messages)
    paced_hz = pace and pace * len(trial.samples) / len(messages)
    states_rate = any(fact == "rate" or fact.startswith("interval") for fact in told)
    stamped_hz = None if settings.joins else candidate.stamped_hz or _rate_by_header(settings, trial.blocks, paced_hz)
    return TriedMapping(keys, trial, trial.blocks[0].rate_hz if states_rate else None, stamped_hz, paced_hz)


def _rate_by_header(settings: TopicSettings, blocks: Sequence[Block], paced_hz: float | None) -> float | None:
    arrived = sum(len(block.samples) for block in blocks)
    if "time" in settings.header:
        stamped = [(block.time, np.array([block.time])) for block in blocks if block.time]
        return rate_by_stamps(stamped, len(blocks[0].samples))
    lost = sum(block.lost for block in blocks)
    return rounded_pace(paced_hz * (arrived + lost) / arrived) if paced_hz and 0 < lost < arrived else None


def _objection(mapping: TriedMapping) -> str | None:
    """Why these numbers are no waveform."""
    samples, blocks = mapping.trial.samples, mapping.trial.blocks
    frames = mode(len(block.samples) for block in blocks if len(block.samples))
    if len(set(samples[np.isfinite(samples)][:10_000].tolist())) < _FEWEST_LEVELS:
        return "their values hardly change"
    if all(map(only_rises, samples.T)) or (frames >= 16 and all(map(only_rises, samples[:frames].T))):
        return "their values only rise, as a time or a count does"
    if frames < _SHORTEST_CAPTURE / (2 if mapping.stated_hz else 1) and (mapping.paced_hz or 0) < 0.8 * LOWEST_RATE_HZ:
        return f"they seem to be slow readings, as fewer than {LOWEST_RATE_HZ} values of each come in a second"
    alike = np.nan_to_num([block.samples for block in blocks[:200] if len(block.samples) == frames])
    shape = alike.mean(axis=0)
    if len(alike) > 3 and np.any(shape.std(axis=0) > 2 * alike.std(axis=0).mean(axis=0)):
        has_floor = shape.min() >= 0 and np.median(shape) < 0.2 * shape.max()
        if has_floor or (frames < 2 * _SHORTEST_CAPTURE and np.abs(np.diff(shape, axis=0)).mean() > shape.std() / 2):
            return "each place in them keeps its own level, as in a list of readings or a spectrum"
    return None
