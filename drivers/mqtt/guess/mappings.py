"""From the messages heard on one topic to source settings, each tried on those messages."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec
import numpy as np

from drivers.mqtt.drops import Dropped
from drivers.mqtt.guess import binary, document
from drivers.mqtt.payload import json_paths
from drivers.mqtt.payload.binary import NumberType
from drivers.mqtt.payload.text import decode_text, parse_rows
from drivers.mqtt.receiver import TopicReceiver
from drivers.mqtt.settings import TopicSettings
from drivers.source import DEVICE, HIGHEST_RATE_HZ, LOWEST_RATE_HZ, Samples

MOST_MAPPINGS = 4
_TRIAL_RATE_HZ = 1000
_FEWEST_LEVELS = 8  # a status word that repeats is no signal
_LONG_AFTER_S = 86_400
_WORSE_BITS = 0.5  # per byte: a layout that costs so much more than the best is not worth showing

Keys = dict[str, Any]


class HeardMessage(NamedTuple):
    moment: float
    topic: str
    content: bytes


class TriedMapping(NamedTuple):
    keys: Keys  # of the source, without its topic and channels
    samples: Samples  # of one device, as those keys read them
    stated_hz: float | None
    paced_hz: float | None  # by the messages' arrival
    dropped: int


def likely_mappings(messages: Sequence[HeardMessage]) -> list[TriedMapping]:
    """The best first."""
    found = []
    for keys, channels in _candidates(messages):
        if (tried := _tried(keys, channels, messages)) and tried.dropped <= len(messages) // 4:
            found.append(tried)
        if len(found) == MOST_MAPPINGS:
            break
    return found


def try_settings(settings: TopicSettings, messages: Sequence[HeardMessage]) -> tuple[Samples, float | None, int]:
    """The samples of the first device, the rate of its blocks, and how many messages were unreadable."""
    counters: Counter[str] = Counter()
    receiver = TopicReceiver(settings, counters)
    blocks = [block for moment, topic, content in messages for block in receiver.receive(topic, content, moment)]
    blocks += receiver.release(messages[-1].moment + _LONG_AFTER_S)
    blocks = [block for block in blocks if block.device == blocks[0].device]
    samples = np.concatenate([block.samples for block in blocks] or [np.empty((0, len(settings.channels)), np.float32)])
    return samples, blocks[0].rate_hz if blocks else None, counters["malformed"] + counters["oversized"]


def messages_per_s(messages: Sequence[HeardMessage]) -> float | None:
    moments = np.array([message.moment for message in messages])
    if len(moments) < 3 or moments[-1] - moments[0] < 0.5:
        return None
    return float(1 / np.polyfit(np.arange(len(moments)), moments - moments[0], 1)[0])


def _tried(keys: Keys, channels: int, messages: Sequence[HeardMessage]) -> TriedMapping | None:
    told = {*keys.get("paths", ()), *keys.get("header", ())}
    names = [f"{DEVICE if 'device' in told else ''}{number}" for number in range(channels)]
    logging.disable(logging.WARNING)  # a mapping that drops messages is only a wrong guess
    try:
        settings = msgspec.convert(keys | {"topic": "#", "rate": _TRIAL_RATE_HZ, "channels": names}, TopicSettings)
        samples, rate_hz, dropped = try_settings(settings, messages)
    except msgspec.ValidationError:
        return None
    finally:
        logging.disable(logging.NOTSET)
    if len(set(samples[np.isfinite(samples)][:10_000].tolist())) < _FEWEST_LEVELS:
        return None
    pace = None if settings.joins else messages_per_s(messages)
    stated_hz = rate_hz if any(fact == "rate" or fact.startswith("interval") for fact in told) else None
    return TriedMapping(keys, samples, stated_hz, pace and pace * len(samples) / len(messages), dropped)


def _candidates(messages: Sequence[HeardMessage]) -> Iterator[tuple[Keys, int]]:
    payloads, pace = [message.content for message in messages], messages_per_s(messages)
    if payloads[0].lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in (b"{", b"[") and (documents := _documents(payloads)):
        yield from _json_candidates(documents, pace)
        return
    with suppress(Dropped):
        rows = parse_rows(payloads[len(payloads) // 2])
        yield from _row_candidates({"format": "text"}, rows)
        return
    yield from _encoded_candidates(payloads, pace)
    yield from _binary_candidates(payloads, pace)


def _documents(payloads: Sequence[bytes]) -> list[Any]:
    documents, size = [], 0
    for payload in payloads[:200]:
        with suppress(Dropped):
            documents.append(json_paths.parse(payload))
        if (size := size + len(payload)) > 4 << 20:
            break
    return documents


def _json_candidates(documents: list[Any], pace: float | None) -> Iterator[tuple[Keys, int]]:
    def with_facts(keys: Keys, samples: str | list[str], frames: int) -> Keys:
        paths = {"samples": samples, **document.fact_paths(documents, frames, samples)}
        paths = {
            key: path for key, path in paths.items() if (key, path) not in (("samples", "samples"), ("seq", "seq"))
        }
        return keys | ({"paths": paths} if paths else {})

    for path in document.encoded_paths(documents):
        texts = [text.encode() for each in documents if isinstance(text := json_paths.find(each, path), str)]
        for keys, channels in _encoded_candidates(texts, pace):
            size = len(_decoded(texts[:1], keys["encoding"])[0]) - keys.get("header_bytes", 0)
            yield with_facts(keys, path, size // channels // NumberType.named(keys["format"]).size), channels
    for paths in document.sample_paths(documents):
        first = paths if isinstance(paths, str) else paths[0]
        found = (
            json_paths.find(documents[0], first)
            if first != "samples" or isinstance(documents[0], dict)
            else documents[0]
        )
        try:
            values = np.atleast_1d(np.array(found, np.float64))
        except (TypeError, ValueError):
            continue
        if isinstance(paths, list):
            yield with_facts({}, paths, values.size), len(paths)
        else:
            for keys, channels in _row_candidates({}, values):
                yield with_facts(keys, paths, values.size // channels), channels


def _row_candidates(keys: Keys, values: Any) -> Iterator[tuple[Keys, int]]:
    """For numbers that are already in rows, or else in one list."""
    if values.ndim == 2 and (len(values) > 1 or values.size <= 16):
        width = values.shape[1] if values.shape[1] <= 16 else len(values)
        if width == values.shape[1] > 1 and len(values) > 3 and np.all(np.diff(values[:, 0]) > 0):  # a time or a count
            yield keys | {"columns": list(range(2, width + 1))}, width - 1
        yield keys, width
        return
    flat, spreads = values.ravel(), {(1, False): np.nanstd(values)}
    for channels in (count for count in (2, 3) if flat.size % count == 0 and flat.size >= 8 * count):
        # Gravity gives each axis a level of its own, so the right arrangement has the least spread.
        spreads[channels, False] = 1.1 * np.nanstd(flat.reshape(-1, channels), axis=0).mean() * 1.1 ** (3 - channels)
        spreads[channels, True] = 1.1 * np.nanstd(flat.reshape(channels, -1), axis=1).mean() * 1.1 ** (3 - channels)
    channels, planar = (3, False) if flat.size == 3 else min(spreads, key=spreads.__getitem__)
    yield keys | ({"planar": True} if planar else {}), channels


def _encoded_candidates(texts: Sequence[bytes], pace: float | None) -> Iterator[tuple[Keys, int]]:
    for encoding in ("hex", "base64"):
        if payloads := _decoded(texts, encoding):
            for keys, channels in _binary_candidates(payloads, pace):
                yield keys | {"encoding": encoding}, channels
            return


def _decoded(texts: Sequence[bytes], encoding: str) -> list[bytes]:
    with suppress(Dropped):
        return [decode_text(text, encoding, "it") for text in texts]
    return []


def _binary_candidates(payloads: Sequence[bytes], pace: float | None) -> Iterator[tuple[Keys, int]]:
    layouts, shown = binary.likely_layouts(payloads), set()
    for cost, name, header_bytes, channels, planar in layouts:
        if cost > layouts[0].bits_per_byte + _WORSE_BITS:
            return
        if (name[1:], channels, planar) in shown:  # one header size and one sign are enough of each
            continue
        shown.add((name[1:], channels, planar))
        keys: Keys = {"format": name} | ({"planar": True} if planar else {})
        if header_bytes:
            frames = (len(payloads[0]) - header_bytes) // channels // NumberType.named(name).size
            rate_hz = pace * frames if pace and LOWEST_RATE_HZ <= pace * frames <= HIGHEST_RATE_HZ else None
            long_enough = [payload for payload in payloads if len(payload) > header_bytes]
            fields = binary.header_fields(long_enough, header_bytes, frames, rate_hz)
            keys |= {"header_bytes": header_bytes} | ({"header": fields} if fields else {})
        yield keys, channels
