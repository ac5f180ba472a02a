"""Follows one comb of lines: its frequency, each harmonic's size and phase, and the spans in which it is absent."""

import numpy as np

from agent.detection.buffer import LARGEST_VALUE, SignalBuffer
from agent.detection.hum.carrier import KNOTS_PER_S, Carrier
from agent.detection.hum.separate import MODULATION_HZ, hum_in
from agent.detection.hum.spectrum import Size, folded
from agent.detection.spans import Span, median, runs
from drivers.source import Samples

WINDOW = 10 * KNOTS_PER_S  # the knots that are fitted together
AHEAD = 3  # the knots by which a fit is carried on past either end
FEWEST_KNOTS = 4
ABSENT, STEADY = 0.3, 1.25  # times the usual size: hum is absent below the first, if it never rose above the second
MOST_CUT = 0.25  # of the samples around a knot
LOUD = 2.0  # times the usual power: a knot that is louder, as under a knock, counts less
BEND_KNOTS = 3  # how far to either side a bend in the amplitudes is measured, and does harm


class Follower:
    """Frequencies are in Hz at the buffer's nominal rate, so a sample clock that is off does not matter."""

    def __init__(
        self, buffer: SignalBuffer, hz: float, orders: np.ndarray, start: int, beside_hz: float | None
    ) -> None:
        self._buffer, self.beside_hz = buffer, beside_hz  # how far above the fundamental the shaft's order lies
        self.start = start  # where the hum begins
        self._carrier = Carrier(buffer.rate_hz, hz, np.array([1]), start)
        self._first = 1  # the oldest knot that is held
        self._measured, self._weights = np.zeros((1, 0), complex), np.zeros((1, 0))
        self._loudness = np.zeros(0)  # the power around each knot that is not near any harmonic
        self._hum = np.zeros((1, 2), complex)  # from AHEAD knots before the first
        self._absent: list[Span] = []
        self._orders = {1}
        self.caps: dict[int, float] = {}  # by order: the most that is subtracted, as a share of the odd harmonics' RMS
        self.add(orders)

    @property
    def hz(self) -> float:
        return self._carrier.hz

    @property
    def orders(self) -> set[int]:
        return self._orders

    @property
    def is_lost(self) -> bool:
        """Whether too few of the last seconds' samples were of use."""
        return np.count_nonzero(self._weights[0]) < FEWEST_KNOTS

    @property
    def absent_from(self) -> int | None:
        """Where the hum stopped, if it has not come back."""
        return self._absent[-1][0] if self._absent and self._absent[-1][1] >= self._buffer.end else None

    def add(self, orders: np.ndarray) -> None:
        """Follow these harmonics too. One that folds onto another is followed together with it."""
        self._orders |= set(orders.tolist())
        own = self._carrier.orders.tolist()
        for order in sorted(self._orders - set(own)):
            if (np.abs(self._seen(np.array(own)) - self._seen(np.array(order))) > 1.5 * MODULATION_HZ).all():
                own.append(order)
        more = len(own) - len(self._carrier.orders)
        self._carrier.use(np.array(own))
        self._measured, self._weights, self._hum = (
            np.pad(rows, ((0, more), (0, 0))) for rows in (self._measured, self._weights, self._hum)
        )

    def follow(self) -> None:
        """Measure the knots that are new, and fit the hum again."""
        self._measure()
        if not self.is_lost:
            absent = self._absent_knots()
            self._fit(absent)
            self._absent = [self._exactly(*run) for run in runs(absent).tolist()]

    def find_start(self, earliest: int) -> None:
        """Leave out the first knots if the hum had not begun by then, and place its start exactly."""
        sizes = np.linalg.norm(self._hum[:, AHEAD:-AHEAD], axis=0)
        faint = np.flatnonzero(sizes[: -FEWEST_KNOTS - 2] < ABSENT * median(sizes[-KNOTS_PER_S:]))
        if len(faint):
            self._drop(int(faint[-1]) + 3)
            self.follow()
        start = max(self._carrier.position(self._first - 2 * AHEAD), earliest)
        self.start = self._edge(start, self._carrier.position(self._first + 1), begins=True)

    def waveform(self, start: int, end: int) -> Samples:
        hum = self._carrier.waveform(self._hum, self._first - AHEAD, start, end)
        for first, last in [(start, self.start), *self._absent]:
            hum[max(first - start, 0) : max(last - start, 0)] = 0
        return hum

    def size(self, seconds: float) -> Size:
        """Over the last seconds."""
        recent = self._hum[:, -AHEAD - round(seconds * KNOTS_PER_S) : -AHEAD]
        return Size(*(float(np.sqrt(np.mean(each**2))) for each in self._sizes(recent)))

    def last_seen(self) -> int:
        """Where hum that has faded last had a good part of its size."""
        sizes = np.linalg.norm(self._hum[:, AHEAD:-AHEAD], axis=0)
        return self._carrier.position(self._first + np.flatnonzero(sizes >= ABSENT * sizes.max())[-1])

    def sudden_changes(self, least: Size) -> list[Span]:
        """Where the hum's amplitudes bend by more than `least`: around such a place, the fit is not to be trusted."""
        hum = np.pad(self._hum[:, AHEAD:-AHEAD], ((0, 0), (BEND_KNOTS, BEND_KNOTS)), "reflect", reflect_type="odd")
        rms, velocity = self._sizes(
            hum[:, : -2 * BEND_KNOTS] - 2 * hum[:, BEND_KNOTS:-BEND_KNOTS] + hum[:, 2 * BEND_KNOTS :]
        )
        is_present = self._weights[0] > 0
        for first, last in self._absent:
            is_present[max(self._knot_at(first), 0) : self._knot_at(last) + 1] = False
        bends = np.convolve(
            ((rms > least.rms) | (velocity > least.velocity)) & is_present, np.ones(2 * BEND_KNOTS - 1), "full"
        )
        first = self._first - BEND_KNOTS + 1
        return [(self._carrier.position(first + a), self._carrier.position(first + b - 1)) for a, b in runs(bends > 0)]

    def _knot_at(self, position: int) -> int:
        return (position - self._carrier.position(self._first)) // self._carrier.hop

    def _seen(self, orders: np.ndarray) -> np.ndarray:
        return folded(self.hz * orders, self._buffer.rate_hz)

    def _sizes(self, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.norm(amplitudes, axis=0), np.linalg.norm(
            amplitudes.T / self._seen(self._carrier.orders), axis=1
        )

    def _measure(self) -> None:
        buffer, carrier, knot = self._buffer, self._carrier, self._first + len(self._loudness) - 1
        start, end = carrier.position(knot), buffer.end - (buffer.end - carrier.origin) % carrier.hop
        if end - start < 2 * carrier.hop:
            return
        samples = buffer.raw[start:end]
        # The first samples may have been cut for this very hum.
        good = ~buffer.cut[start:end] if len(self._loudness) else np.abs(samples) < LARGEST_VALUE
        swing = np.where(good, samples - np.float32(samples[good].mean(dtype=float) if good.any() else 0), 0)
        share = np.maximum(carrier.mean_around_knots(good), 1e-9)
        measured = carrier.measure(swing, knot) / share
        power = carrier.mean_around_knots(np.square(swing, dtype=float)) / share
        loudness = np.maximum(power - (np.abs(measured) ** 2).sum(axis=0), 0.05 * power) + 1e-300
        weights = np.broadcast_to(share**16 * (share > 1 - MOST_CUT), measured.shape)
        self._measured, self._weights = np.hstack([self._measured, measured]), np.hstack([self._weights, weights])
        self._loudness = np.concatenate([self._loudness, loudness])
        self._drop(max(len(self._loudness) - WINDOW, 0))

    def _drop(self, count: int) -> None:
        self._first += count
        self._measured, self._weights = self._measured[:, count:], self._weights[:, count:]
        self._loudness = self._loudness[count:]

    def _calmness(self) -> np.ndarray:
        return np.minimum(LOUD * median(self._loudness[self._weights[0] > 0]) / self._loudness, 1) ** 2

    def _absent_knots(self) -> np.ndarray:
        """A shaft's order as large as the hum cancels it at each beat, but also doubles it between."""
        sizes, usable = np.linalg.norm(self._measured, axis=0), self._weights[0] > 0
        usual = max(median(sizes[usable]), median(sizes[usable][:KNOTS_PER_S]))
        is_steady = sizes[usable & (self._calmness() > 0.5)].max() < STEADY * usual
        absent = usable & (sizes < ABSENT * usual) & is_steady
        return np.asarray(absent & (np.cumsum(usable & ~absent) > 0))

    def _fit(self, absent: np.ndarray) -> None:
        carrier, step_s = self._carrier, self._carrier.hop / self._buffer.rate_hz
        weights = self._weights * self._calmness() * (np.convolve(absent, np.ones(5))[2:-2] == 0)
        if np.count_nonzero(weights[0]) < FEWEST_KNOTS:
            weights = self._weights
        folding = np.array(sorted(self._orders - set(carrier.orders.tolist())))
        hum = np.empty((len(weights), weights.shape[1] + 2 * AHEAD), complex)
        for row, order in enumerate(carrier.orders.tolist()):
            side = 1 if order * self.hz % carrier.rate_hz < carrier.rate_hz / 2 else -1
            offsets = side * (self._seen(folding) - self._seen(np.array(order)))
            near = offsets[np.abs(offsets) < 2 * MODULATION_HZ].tolist()
            shaft_hz = self.beside_hz if order == 1 else None
            hum[row] = hum_in(
                self._measured[row], weights[row], step_s, order, ahead=AHEAD, shaft_hz=shaft_hz, folded_hz=near
            )
        hum[:, 1:-1] -= np.diff(hum, 2) / 6  # measuring and joining the knots each round a bend off a little
        self._hum = self._capped(hum)
        self._retune(np.flatnonzero(weights[0])[-WINDOW // 2 :] + AHEAD, step_s)

    def _capped(self, hum: np.ndarray) -> np.ndarray:
        orders = self._carrier.orders
        odd = np.linalg.norm(hum[orders % 2 == 1], axis=0)
        for row, order in enumerate(orders.tolist()):
            if order in self.caps:
                hum[row] *= np.minimum(self.caps[order] * odd / (np.abs(hum[row]) + 1e-300), 1)
        return hum

    def _retune(self, knots: np.ndarray, step_s: float) -> None:
        """Keep the carrier on the hum's mean frequency, so that the amplitudes turn as slowly as they can."""
        orders = self._carrier.orders
        turned = (self._hum[:, knots] * self._hum[:, knots - 1].conj()).sum(axis=1)
        by_hz = float(np.angle(turned) @ (orders * np.abs(turned)) / (orders**2 @ np.abs(turned) + 1e-300))
        by_hz /= 2 * np.pi * step_s
        factors = self._carrier.retune(by_hz, self._first - AHEAD + np.arange(self._hum.shape[1]))
        self._hum *= factors
        self._measured = self._measured * factors[:, AHEAD:-AHEAD]

    def _exactly(self, first: int, last: int) -> Span:
        """The span of samples that a run of absent knots stands for."""
        hop, (start, end) = self._carrier.hop, (self._carrier.position(self._first + knot) for knot in (first, last))
        is_over = last < len(self._loudness)
        return (
            self._edge(start - 2 * hop, start + hop, begins=False),
            self._edge(end - 2 * hop, end + hop, begins=True) if is_over else self._buffer.end,
        )

    def _edge(self, start: int, end: int, begins: bool) -> int:
        """The sample in a span at which the hum begins or ends."""
        first, end = self._buffer.clamp(start, end)
        if end <= first:
            return start
        hum, samples = self._carrier.waveform(self._hum, self._first - AHEAD, first, end), self._buffer.raw[first:end]
        good = np.abs(samples) < LARGEST_VALUE
        swing = np.where(good, samples - (samples[good].mean(dtype=float) if good.any() else 0), ABSENT * hum)
        gains = np.concatenate([[0], np.cumsum(hum * (swing - ABSENT * hum), dtype=float)])
        return first + int(gains.argmin() if begins else gains.argmax())
