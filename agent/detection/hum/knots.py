"""The last seconds of a comb of lines as they were measured, with the machine's lines near them still in."""

import numpy as np

from agent.detection.buffer import LARGEST_VALUE, SignalBuffer
from agent.detection.hum.carrier import KNOTS_PER_S, Carrier
from agent.detection.spans import Span, median, runs

WINDOW = 10 * KNOTS_PER_S
MOST_CUT = 0.25  # of the samples around a knot
LOUD = 2.0  # times the usual power: a knot that is louder, as under a knock, counts less
FAINTEST = 1e-6  # keeps the weights within what the arithmetic can bear
LEAST_REST = 0.05  # of a knot's power: what is not near a harmonic cannot be measured more finely
SILENT = 0.4  # of the usual power that is not near a harmonic: samples as quiet as that hold no hum either
SILENT_CELLS, SILENT_SAMPLES = 3, 16  # the shortest silence


class Knots:
    def __init__(self, buffer: SignalBuffer, carrier: Carrier) -> None:
        self._buffer, self._carrier = buffer, carrier
        self.first = 1  # the number of the oldest knot that is held
        self.measured = np.zeros((len(carrier.orders), 0), complex)
        self._whole = np.zeros(self.measured.shape)  # 1 where no sample near the knot was cut
        self._rest = np.zeros(0)  # the power around each knot that is not near any harmonic
        self.silences: list[Span] = []  # where the sensor gave less than the machine alone would, as in a dropout

    def __len__(self) -> int:
        return len(self._rest)

    @property
    def positions(self) -> np.ndarray:
        return self._carrier.position(self.first) + self._carrier.hop * np.arange(len(self))

    def weights(self) -> np.ndarray:
        """How far each measurement is trusted, from 0 to 1, as (orders, knots)."""
        usable, positions, hop = self._whole[0] > 0, self.positions, self._carrier.hop
        for start, end in self.silences:
            usable &= (positions < start - hop) | (positions > end + hop)
        if not usable.any():
            return np.zeros_like(self._whole)
        loud = LOUD * median(self._rest[usable])
        return np.asarray(self._whole * usable * np.maximum(loud / np.maximum(self._rest, loud), FAINTEST) ** 2)

    def add_rows(self, count: int) -> None:
        self.measured, self._whole = (np.pad(rows, ((0, count), (0, 0))) for rows in (self.measured, self._whole))

    def drop(self, count: int) -> None:
        self.first += count
        self.measured, self._whole, self._rest = self.measured[:, count:], self._whole[:, count:], self._rest[count:]
        self.silences = [span for span in self.silences if span[1] > self._carrier.position(self.first - 1)]

    def extend(self) -> None:
        """Measure the knots that the buffer's newest samples have completed."""
        buffer, carrier, knot = self._buffer, self._carrier, self.first + len(self) - 1
        start, end = carrier.position(knot), buffer.end - (buffer.end - carrier.origin) % carrier.hop
        if end - start < 2 * carrier.hop:
            return
        samples = buffer.raw[start:end]
        # The first samples may have been cut for this very hum.
        good = ~buffer.cut[start:end] if len(self) else np.abs(samples) < LARGEST_VALUE
        swing = swing_of(samples, good)
        shares = carrier.cell_means(good)
        share = np.maximum(carrier.around_knots(shares), 1e-9)
        measured, powers = carrier.measure(swing, knot) / share, carrier.cell_means(np.square(swing, dtype=float))
        power = carrier.around_knots(powers) / share
        rest = np.maximum(power - (np.abs(measured) ** 2).sum(axis=0), LEAST_REST * power) + 1e-300
        if len(self):
            self._note_silences(np.where(shares == 1, powers - carrier.cell_means(swing) ** 2, np.inf), start)
        whole = np.broadcast_to(share**16 * (share > 1 - MOST_CUT), measured.shape)
        self.measured, self._whole = np.hstack([self.measured, measured]), np.hstack([self._whole, whole])
        self._rest = np.concatenate([self._rest, rest])
        self.drop(max(len(self) - WINDOW, 0))

    def _note_silences(self, variances: np.ndarray, start: int) -> None:
        cell, usable = self._carrier.cell, self.weights()[0] > 0
        limit = SILENT * median(self._rest[usable]) if usable.any() else 0
        for first, last in (runs(variances < limit) * cell + start).tolist():
            if self.silences and first <= self.silences[-1][1]:
                self.silences[-1] = self.silences[-1][0], max(last, self.silences[-1][1])
            elif last - first >= max(SILENT_CELLS * cell, SILENT_SAMPLES):
                self.silences.append((first, last))


def swing_of(samples: np.ndarray, good: np.ndarray) -> np.ndarray:
    """The samples less their mean, with 0 in place of those that are not good."""
    if good.all():
        return np.asarray(samples - np.float32(samples.mean(dtype=float)))
    return np.where(good, samples - np.float32(samples[good].mean(dtype=float) if good.any() else 0), 0)
