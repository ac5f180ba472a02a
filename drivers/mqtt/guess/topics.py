"""Guesses which levels of the topics heard name a device, a capture or a piece of one."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median_low

from drivers.mqtt.guess.heard import HeardMessage, Keys
from drivers.source import DEVICE

_PIECE_LEVELS = ("chunk", "chunks", "part", "parts", "piece")


def topic_keys(topics: Sequence[list[HeardMessage]]) -> tuple[Keys, list[HeardMessage]]:
    """The `topic` setting and what goes with it, and one sender's whole payloads. The busiest topic comes first."""
    return _in_pieces(topics) or ({"topic": _fleet_topic(topics)}, topics[0])


def _in_pieces(topics: Sequence[list[HeardMessage]]) -> tuple[Keys, list[HeardMessage]] | None:
    """Where topics end in a number that counts a capture's pieces."""
    captures: dict[str, list[tuple[int, HeardMessage]]] = {}
    for message in sorted(message for heard in topics for message in heard):
        start, _, number = message.topic.rpartition("/")
        if number.isdecimal() and len(number) < 6:
            captures.setdefault(start, []).append((int(number), message))
    start = max(captures, key=lambda start: len(captures[start]), default="")
    pieces, levels = captures.get(start, []), start.split("/")
    named = levels[-1] in _PIECE_LEVELS
    if len(pieces) < 2 or not (named or len(dict(pieces)) == len(pieces) > 3):  # devices' numbers would repeat
        return None
    countdown = median_low(after[0] - before[0] for before, after in pairwise(pieces)) < 0
    others = (other.split("/") for other in captures if other != start)
    if (at := next((at for other in others if (at := _only_difference(levels, other)) is not None), None)) is not None:
        levels[at] = "{capture}"
    elif named and len(levels) > 2 and any(letter.isdigit() for letter in levels[-2]):
        levels[-2] = "{capture}"
    content = b"".join(message.content for _, message in sorted(dict(pieces).items(), reverse=countdown))
    keys: Keys = {"topic": "/".join([*levels, "{part}"])} | ({"join": {"countdown": True}} if countdown else {})
    return keys, [pieces[0][1]._replace(content=content)]


def _fleet_topic(topics: Sequence[list[HeardMessage]]) -> str:
    """The busiest topic, with `{device}` for the one level in which it differs from another that carries the like."""
    levels = topics[0][0].topic.split("/")
    size = median_low(len(message.content) for message in topics[0])
    for other, *_ in topics[1:]:
        if (at := _only_difference(levels, other.topic.split("/"))) is not None and 0.5 < len(other.content) / size < 2:
            levels[at] = DEVICE
            break
    return "/".join(levels)


def _only_difference(levels: list[str], others: list[str]) -> int | None:
    differing = [at for at, (level, other) in enumerate(zip(levels, others, strict=False)) if level != other]
    return differing[0] if len(differing) == 1 and len(levels) == len(others) else None
