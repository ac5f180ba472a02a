"""The settings that are worth trying on the messages of one topic, the likeliest first."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from statistics import mode
from typing import Any, NamedTuple

import numpy as np

from drivers.gravity import steady_pull, unit_of
from drivers.mqtt.drops import Dropped
from drivers.mqtt.guess import binary, document
from drivers.mqtt.guess.heard import HeardMessage, Keys, Numbers, as_stamps, messages_per_s, only_rises, rate_by_stamps
from drivers.mqtt.payload import json_paths
from drivers.mqtt.payload.binary import NumberType
from drivers.mqtt.payload.text import decode_text, parse_rows
from drivers.source import HIGHEST_RATE_HZ, LOWEST_RATE_HZ

_STUDIED_MESSAGES, _STUDIED_BYTES = 400, 4 << 20
_WIDEST_ROW = 24
_WORSE_BITS = 0.5  # per byte: a layout that costs so much more than the best is not worth showing

Timed = list[tuple[float, Any]]  # what each message holds, with the moment of its arrival


class Candidate(NamedTuple):
    keys: Keys  # of the source, without its topic and channels
    channels: int
    stamped_hz: float | None = None  # the rate by the stamps or counts in the messages


def candidates(messages: Sequence[HeardMessage]) -> Iterator[Candidate]:
    payloads, pace = [message.content for message in messages], messages_per_s(messages)
    is_json = payloads[0].lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in (b"{", b"[")
    if is_json and (documents := _parsed(messages, json_paths.parse)):
        yield from _json_candidates(documents, pace)
    elif len(tables := _parsed(messages, parse_rows)) > min(len(messages), 8) / 2:
        yield from _number_candidates({"format": "text"}, tables)
    else:
        yield from _encoded_candidates(payloads, pace)
        yield from _binary_candidates(payloads, pace)


def is_text(payload: bytes) -> bool:
    try:
        return "".join(payload[:4096].rstrip(b"\0").decode().split()).isprintable() and any(payload[:1])
    except UnicodeDecodeError:
        return False


def _parsed(messages: Sequence[HeardMessage], parse: Any) -> Timed:
    parsed, size = [], 0
    for moment, _, payload in messages[:_STUDIED_MESSAGES]:
        with suppress(Dropped):
            parsed.append((moment, parse(payload)))
        if (size := size + len(payload)) > _STUDIED_BYTES and len(parsed) > 4:
            break
    return parsed


def _json_candidates(timed: Timed, pace: float | None) -> Iterator[Candidate]:
    documents = [each for _, each in timed]

    def with_facts(found: Candidate, samples: str | list[str], frames: int) -> Candidate:
        paths = {"samples": samples, **document.fact_paths(documents, frames, samples)}
        if "columns" in found.keys and isinstance(samples, str):
            paths = document.time_in_rows(documents[0], samples) | paths
        senders = [json_paths.find(each, str(paths["device"])) if "device" in paths else None for each in documents]
        own = [each for each, sender in zip(timed, senders, strict=True) if sender == senders[0]]
        rates = (
            rate_by_stamps([(moment, as_stamps(json_paths.find(each, path))) for moment, each in own], frames)
            for path in document.stamp_paths(documents, frames)
        )
        paths = {key: path for key, path in paths.items() if path != key or key not in ("samples", "seq")}
        keys = found.keys | ({"paths": paths} if paths else {})
        return Candidate(keys, found.channels, found.stamped_hz or next(filter(None, rates), None))

    for path in document.encoded_paths(documents):
        texts = [
            text.encode(errors="replace") for each in documents if isinstance(text := json_paths.find(each, path), str)
        ]
        for found in _encoded_candidates(texts, pace):
            size = len(_decoded(texts[:1], found.keys["encoding"])[0]) - found.keys.get("header_bytes", 0)
            yield with_facts(found, path, max(1, size // found.channels // NumberType.named(found.keys["format"]).size))
    for paths in document.sample_paths(documents):
        first = paths if isinstance(paths, str) else paths[0]
        arrays = [(moment, values) for moment, each in timed if (values := document.numbers_at(each, first)).size]
        if arrays and isinstance(paths, list):
            yield with_facts(Candidate({}, len(paths)), paths, arrays[0][1].size)
        elif arrays:
            for found in _number_candidates({}, arrays):
                values = arrays[0][1]
                frames = len(np.atleast_2d(values)) if "columns" in found.keys else values.size // found.channels
                yield with_facts(found, paths, max(1, frames))


def _number_candidates(keys: Keys, timed: Timed) -> Iterator[Candidate]:
    """For numbers that are already in rows, or else in one list."""
    shape = mode(np.atleast_2d(values).shape for _, values in timed)
    if shape[0] > 1 and shape[1] <= _WIDEST_ROW:
        yield from _row_candidates(keys, [each for each in timed if each[1].shape[1:] == shape[1:]])
        return
    if shape[0] > 1:
        yield Candidate(keys, shape[0])
        return
    timed = [(moment, values.reshape(shape)) for moment, values in timed if values.size == shape[1]]
    lists, size = np.nan_to_num(np.concatenate([values for _, values in timed])), shape[1]
    spreads = {(1, False): lists.std()}
    for channels in (count for count in (2, 3) if size % count == 0 and lists.size >= 8 * count):
        # Gravity gives each axis a level of its own, so the right arrangement has the least spread.
        penalty = 1.1 ** (4 - channels)
        spreads[channels, False] = penalty * lists.reshape(-1, channels).std(axis=0).mean()
        spreads[channels, True] = penalty * lists.reshape(len(lists), channels, -1).std(axis=(0, 2)).mean()
    channels, planar = (3, False) if size == 3 else min(spreads, key=spreads.__getitem__)
    if (
        1 < size <= _WIDEST_ROW
        and len(lists) > 8
        and lists.std(axis=0).mean() < 0.7 * spreads.get((channels, planar), 0)
    ):
        yield from _row_candidates(keys, timed)
    else:
        yield Candidate(keys | ({"planar": True} if planar else {}), channels)


def _row_candidates(keys: Keys, timed: Timed) -> Iterator[Candidate]:
    """The three columns that hold gravity, and then all but those of time."""
    rows: Numbers = np.concatenate([values for _, values in timed])
    places, frames = range(rows.shape[1]), len(timed[0][1])
    clocks = [at for at in places if only_rises(rows[:, at]) or (frames > 15 and only_rises(timed[0][1][:, at]))]
    others = [at for at in places if at not in clocks]
    rates = (rate_by_stamps([(moment, as_stamps(each[:, at])) for moment, each in timed], frames) for at in clocks)
    stamped_hz = next(filter(None, rates), None)
    triples = [others[at : at + 3] for at in sorted(range(len(others) - 2), key=lambda at: at % 3)]
    pulls = [(pull, triple) for triple in triples if len(others) > 3 and (pull := steady_pull(rows[:, triple]))]
    for chosen in filter(None, [next((triple for pull, triple in pulls if unit_of(pull)), None), others]):
        columns = {"columns": [at + 1 for at in chosen]} if len(chosen) < len(places) or len(chosen) > 16 else {}
        yield Candidate(keys | columns, len(chosen), stamped_hz)


def _encoded_candidates(texts: Sequence[bytes], pace: float | None) -> Iterator[Candidate]:
    for encoding in ("hex", "base64"):
        if any(payloads := _decoded(texts, encoding)):
            for found in _binary_candidates(payloads, pace):
                yield found._replace(keys=found.keys | {"encoding": encoding})
            return


def _decoded(texts: Sequence[bytes], encoding: str) -> list[bytes]:
    with suppress(Dropped):
        return [decode_text(text, encoding, "it") for text in texts]
    return []


def _binary_candidates(payloads: Sequence[bytes], pace: float | None) -> Iterator[Candidate]:
    if sum(map(is_text, payloads[:20])) > len(payloads[:20]) / 2:  # letters would pass for a quiet signal
        return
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
        yield Candidate(keys, channels)
