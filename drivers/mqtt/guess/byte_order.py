"""Notices, while a source runs, that its binary samples are read in the wrong byte order."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.mqtt.drops import Dropped
from drivers.mqtt.guess.binary import bits_per_sample
from drivers.mqtt.payload.decoder import PayloadDecoder
from drivers.mqtt.payload.settings import PayloadSettings

STUDIED_FRAMES = 512
CLEARLY_FEWER_BITS = 3
RESTING_MESSAGES = 1000  # between two studies


class ByteOrderCheck:
    """It only doubts, and cuts nothing: a sensor on its rails can look much the same."""

    def __init__(self, settings: PayloadSettings) -> None:
        self.doubt: str | None = None
        self._format, self._number = settings.format, settings.number_type
        self._decoder = PayloadDecoder(settings)
        self._frames: list[NDArray[Any]] = []
        self._resting = 0

    def study(self, body: NDArray[Any]) -> None:
        self._resting -= 1
        if self._resting >= 0 or self._number is None or self._number.size == 1 or body.dtype != np.uint8:
            return
        with suppress(Dropped):
            self._frames.append(self._decoder.items(body)[:STUDIED_FRAMES].copy())
        if sum(map(len, self._frames)) < STUDIED_FRAMES:
            return
        items, self._frames = np.concatenate(self._frames), []
        swapped = self._number._replace(big_endian=not self._number.big_endian)
        bits, other_bits = (bits_per_sample(number.read(items), number) for number in (self._number, swapped))
        self.doubt, self._resting = None, RESTING_MESSAGES
        if other_bits is not None and (bits is None or other_bits < bits - CLEARLY_FEWER_BITS) and other_bits > 1:
            other = self._format[:-2] + ("be" if swapped.big_endian else "le")
            self.doubt = (
                f"its samples look like noise as {self._format}, and like a signal as {other}; "
                "check `format` with `vibgate listen`"
            )
            self._resting = 0
