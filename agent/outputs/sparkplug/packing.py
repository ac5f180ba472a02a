"""How updates are put into messages, and how fast those may go.

Sparkplug data goes at QoS 0 and a host acknowledges nothing. A broker drops the messages that a slow host leaves
waiting: mosquitto, by default, beyond 1000. So a backlog goes in few messages, at a bounded rate.
"""

import time
from collections.abc import Iterable
from typing import NamedTuple

from agent.outputs.sparkplug.codec import Metric, encode_metric, payload_bytes

MESSAGES_PER_S, UPDATES_PER_S = 50, 1000
BURST_S = 8.0  # after a quiet spell, this many seconds' worth may go at once
CUT_TEXT = 40  # characters


class Update(NamedTuple):
    number: int
    device: str
    metrics: list[bytes]  # encoded


def encode_within(metrics: list[Metric], most_bytes: int) -> list[bytes]:
    """With long texts cut, if the payload would be too large otherwise. It may still be."""
    encoded = list(map(encode_metric, metrics))
    if payload_bytes(encoded) <= most_bytes:
        return encoded
    return [encode_metric(_cut(metric)) for metric in metrics]


def _cut(metric: Metric) -> Metric:
    if metric.name.endswith("/reason") and len(text := str(metric.value)) > CUT_TEXT:
        return metric._replace(value=text[:CUT_TEXT] + "...")
    return metric


def size_of(pack: Iterable[Update]) -> int:
    return payload_bytes(metric for update in pack for metric in update.metrics)


def packed(updates: Iterable[Update], most_bytes: int) -> list[list[Update]]:
    """The updates of each message. They are all of one device, whose order is kept."""
    packs: list[list[Update]] = []
    filling: dict[str, tuple[list[Update], int]] = {}
    for update in updates:
        pack, size = filling.get(update.device, ([], most_bytes))
        if (size := size + size_of([update])) > most_bytes:
            pack, size = [], size_of([update])
            packs.append(pack)
        pack.append(update)
        filling[update.device] = pack, size
    return packs


class Pacer:
    """A token bucket. A message costs its share of a second, by whichever of the two rates is reached first."""

    def __init__(self) -> None:
        self._paid_until = time.monotonic() - BURST_S

    @property
    def messages_allowed(self) -> float:
        """How many single updates could go now."""
        return min(BURST_S, time.monotonic() - self._paid_until) * MESSAGES_PER_S

    def pay(self, updates: int) -> None:
        cost_s = max(1 / MESSAGES_PER_S, updates / UPDATES_PER_S)
        self._paid_until = max(self._paid_until, time.monotonic() - BURST_S) + cost_s
