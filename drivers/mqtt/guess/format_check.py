"""Notices, while a source runs, that a device's numbers do not fit the settings by which they are read."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.counts import find_wrap, large_offset
from drivers.mqtt.drops import Dropped
from drivers.mqtt.guess.binary import bits_per_sample
from drivers.mqtt.payload.decoder import PayloadDecoder
from drivers.mqtt.payload.settings import PayloadSettings

STUDIED_FRAMES = 512
CLEARLY_FEWER_BITS = 3
RESTING_MESSAGES = 1000  # between two studies


class FormatCheck:
    """It only doubts, and cuts nothing: a sensor on its rails can look much the same."""

    def __init__(self, settings: PayloadSettings, decoder: PayloadDecoder) -> None:
        self.doubt: str | None = None
        self._settings, self._decoder = settings, decoder
        self._items: list[NDArray[Any]] = []
        self._frames = self._resting = 0

    def study(self, body: NDArray[Any]) -> None:
        self._resting -= 1
        if self._resting >= 0:
            return
        with suppress(Dropped):
            if len(items := self._decoder.items(body)[:STUDIED_FRAMES]):
                self._items.append(items.copy())
                self._frames += len(items)
        if self._frames >= STUDIED_FRAMES:
            items, self._items, self._frames = np.concatenate(self._items), [], 0
            with np.errstate(all="ignore"):
                self.doubt = self._wrong_counts(self._decoder.numbers(items)) or self._wrong_byte_order(items)
            self._resting = 0 if self.doubt else RESTING_MESSAGES

    def _wrong_counts(self, values: NDArray[Any]) -> str | None:
        for column in values.T:
            if wrap := find_wrap(column):
                return (
                    f"its samples jump between {wrap.low:g} and {wrap.low + wrap.span:g}, as counts do that are read "
                    "with the wrong sign; check `format` and `bits` with `vibgate listen`"
                )
            if offset := large_offset(column - np.float64(self._settings.zero)):
                return (
                    f"its samples lie around {offset + self._settings.zero:.10g}, too far from 0 to keep their "
                    "precision; set `zero` to that value"
                )
        return None

    def _wrong_byte_order(self, items: NDArray[Any]) -> str | None:
        number, name = self._settings.number_type, self._settings.format
        if number is None or number.size == 1 or items.dtype != np.uint8:
            return None
        swapped = number._replace(big_endian=not number.big_endian)
        bits, other_bits = (bits_per_sample(each.read(items), each) for each in (number, swapped))
        if other_bits is None or other_bits <= 1 or (bits is not None and other_bits >= bits - CLEARLY_FEWER_BITS):
            return None
        other = name[:-2] + ("be" if swapped.big_endian else "le")
        return (
            f"its samples look like noise as {name}, and like a signal as {other}; check `format` with `vibgate listen`"
        )
