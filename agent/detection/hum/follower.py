"""Follows one comb of lines: its frequency, each harmonic's size and phase, and the places at which it jumps."""

import itertools

import numpy as np

from agent.detection.buffer import LARGEST_VALUE, SignalBuffer
from agent.detection.hum.carrier import KNOTS_PER_S, Carrier
from agent.detection.hum.knots import Knots, swing_of
from agent.detection.hum.parting import Beside, Parting
from agent.detection.hum.shaft import LEAST_APART_HZ
from agent.detection.hum.spectrum import LOWEST_HZ, Size, folded
from agent.detection.spans import Span, median, runs
from drivers.source import Samples

SHARED_HZ = 1.2  # harmonics that fold to within this of each other are followed as one
AHEAD = 3  # the knots by which a fit is carried on past either end
FEWEST_KNOTS = 4
FAINT = 0.25  # of its size: hum below it has not begun yet, or is over
JUMP, EXPLAINED = 0.1, 0.4  # a jump is at least that share of the hum, and explains that share of the misfit
MOST_JUMPS = 2  # in the samples that are not released yet
BEND_KNOTS = 3  # how far to either side a bend in the amplitudes is measured, and does harm
MISFIT = 4.0  # times the usual size of what is left in a cell at the hum's frequency


class Follower:
    """Frequencies are in Hz at the buffer's nominal rate, so a sample clock that is off does not matter."""

    def __init__(self, buffer: SignalBuffer, hz: float, start: int, shaft_hz: float | None) -> None:
        self._buffer, self.shaft_hz = buffer, shaft_hz
        self._carrier = Carrier(buffer.rate_hz, hz, start)
        self._knots = Knots(buffer, self._carrier)
        self.start = start  # where the hum begins
        self.jumps: list[int] = []
        self.orders = {1}
        self.caps: dict[int, float] = {}  # by order: the most that is subtracted, as a share of the odd harmonics' RMS
        self.is_lost = True  # too few of the last seconds' samples were of use
        self._hum = np.zeros((1, 1, 2), complex)  # (pieces between the jumps, orders, knots)
        self._hum_from = 0  # its first knot

    @property
    def hz(self) -> float:
        return self._carrier.hz

    def add(self, orders: list[int]) -> None:
        """Follow these harmonics too. One that folds onto another is followed together with it."""
        own = self._carrier.orders.tolist()
        for order in sorted(set(orders) - self.orders):
            if (np.abs(self._seen(np.array(own)) - self._seen(np.array(order))) > SHARED_HZ).all():
                own.append(order)
        self.orders |= set(orders)
        if more := len(own) - len(self._carrier.orders):
            self._carrier.use(np.array(own))
            self._knots.add_rows(more)
            self._hum = np.pad(self._hum, ((0, 0), (0, more), (0, 0)))

    def follow(self, least_jump: float = np.inf) -> None:
        """Measure the knots that are new, and fit the hum again. The jumps that are not released are found anew."""
        knots = self._knots
        knots.extend()
        oldest, released = self._carrier.position(knots.first), self._buffer.released
        self.jumps, weights = [jump for jump in self.jumps if oldest < jump <= released], knots.weights()
        self.is_lost = int(np.count_nonzero(weights[0])) < FEWEST_KNOTS
        if not self.is_lost:
            guesses = self._find_jumps(weights, least_jump)
            self._fit(weights)
            self.jumps = [self._exact_jump(n) if jump in guesses else jump for n, jump in enumerate(self.jumps)]
            self.jumps = list(itertools.accumulate(self.jumps, max))
            if self.jumps and self.start >= released:
                before, after = np.linalg.norm(self._hum[:2, :, AHEAD + (self._pieces() > 0).argmax()], axis=1)
                self.start = max(self.start, self.jumps[0]) if before < FAINT * after else self.start
            self._retune(weights[0])

    def find_start(self, earliest: int) -> None:
        """Leave out the first knots if the hum had not begun by then, and place its start exactly."""
        sizes = np.linalg.norm(self._amplitudes(), axis=0)
        faint = np.flatnonzero(sizes[: -FEWEST_KNOTS - 2] < FAINT * median(sizes[-KNOTS_PER_S:]))
        if len(faint):
            self._knots.drop(int(faint[-1]) + 3)
            self.follow()
        first = self._carrier.position(self._knots.first)
        start = max(first - 2 * AHEAD * self._carrier.hop, earliest)
        self.start = self._edge(start, first + self._carrier.hop, 0 * self._hum[0], self._hum[0], FAINT)
        if self.start < self._buffer.origin + self._carrier.hop // 2:
            self.start = self._buffer.origin
        elif len(self._knots) > FEWEST_KNOTS + 2:
            self._knots.drop(min(int(np.searchsorted(self._knots.positions, self.start + 2 * self._carrier.hop)), 2))
            self.follow()

    def waveform(self, start: int, end: int) -> Samples:
        hum, edges = np.zeros(end - start, np.float32), np.clip([self.start, *self.jumps, end], start, end).tolist()
        for piece, (first, last) in zip(self._hum, itertools.pairwise(edges), strict=True):
            if last > first:
                hum[first - start : last - start] = self._carrier.waveform(piece, self._hum_from, first, last)
        for first, last in self._silences(start):
            hum[max(first - start, 0) : max(last - start, 0)] = 0
        return hum

    def size(self, seconds: float) -> Size:
        """Over the last seconds."""
        recent = self._sizes(self._amplitudes()[:, -round(seconds * KNOTS_PER_S) :])
        return Size(*(float(np.sqrt(np.mean(each**2))) for each in recent))

    def peak(self) -> float:
        """The largest RMS that was measured at a knot."""
        return float(np.linalg.norm(self._knots.measured * (self._knots.weights() > 0), axis=0).max())

    def silent_from(self) -> int | None:
        """Where the sensor fell silent, if it still is."""
        return next((start for start, end in self._silences(self._buffer.end) if end >= self._buffer.end), None)

    def faded_at(self) -> int:
        """Where the hum last had a good part of its size."""
        sizes = np.linalg.norm(self._amplitudes(), axis=0)
        position = int(self._knots.positions[sizes >= FAINT * sizes.max()][-1])
        return next((jump for jump in self.jumps if position < jump <= position + self._carrier.hop), position)

    def bends(self, least: Size) -> list[Span]:
        """Where the amplitudes bend by more than `least`: around such a place, the fit is not to be trusted."""
        hum = np.pad(self._hum[..., AHEAD:-AHEAD], ((0, 0), (0, 0), (BEND_KNOTS,) * 2), "reflect", reflect_type="odd")
        bent = hum[..., : -2 * BEND_KNOTS] - 2 * hum[..., BEND_KNOTS:-BEND_KNOTS] + hum[..., 2 * BEND_KNOTS :]
        bent[:, [bool(self._beside(order).folded_hz) for order in self._carrier.orders]] = 0  # their beats bend them
        rms, velocity = self._sizes(bent[self._pieces(), :, np.arange(len(self._knots))].T)
        is_bent = ((rms > least.rms) | (velocity > least.velocity)) & (self._knots.weights()[0] > 0)
        spans = runs(np.convolve(is_bent, np.ones(2 * BEND_KNOTS - 1)) > 0) + self._knots.first - BEND_KNOTS + [1, 0]
        return [(self._carrier.position(first), self._carrier.position(last)) for first, last in spans.tolist()]

    def misfit_near(self, edge: int) -> Span | None:
        """Where hum is left over in the buffer near an edge, as it took a moment to come or go."""
        buffer, carrier, reach = self._buffer, self._carrier, AHEAD * self._carrier.hop
        start, end = buffer.clamp(edge - 2 * reach, edge + 3 * reach)
        end -= (end - start) % carrier.cell
        if end - start < reach:
            return None
        sizes = self._sizes(carrier.cell_amplitudes(swing_of(buffer.samples[start:end], ~buffer.cut[start:end])))[1]
        positions = start + carrier.cell * np.arange(len(sizes))
        sides = [median(side) for side in (sizes[positions < edge], sizes[positions >= edge]) if len(side)]
        over = positions[(sizes > MISFIT * max(sides)) & (np.abs(positions - edge) < reach)]
        return (int(over[0]) - carrier.cell // 2, int(over[-1]) + 3 * carrier.cell // 2) if len(over) else None

    def _seen(self, orders: np.ndarray) -> np.ndarray:
        return folded(self.hz * orders, self._buffer.rate_hz)

    def _sizes(self, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The RMS and the velocity at each knot."""
        velocities = amplitudes / np.maximum(self._seen(self._carrier.orders), LOWEST_HZ)[:, None]
        return np.linalg.norm(amplitudes, axis=0), np.linalg.norm(velocities, axis=0)

    def _pieces(self) -> np.ndarray:
        return np.searchsorted(self.jumps, self._knots.positions, "right")

    def _amplitudes(self) -> np.ndarray:
        """The hum as (orders, knots)."""
        return self._hum[self._pieces(), :, np.arange(len(self._knots)) + AHEAD].T

    def _parting(self, row: int, weights: np.ndarray) -> Parting | None:
        carrier, order = self._carrier, self._carrier.orders[row]
        clear = (np.abs(self._knots.positions[:, None] - self.jumps) > 1.2 * carrier.hop).all(axis=1)
        if not (weights[row] * clear).any():
            return None
        step_s = carrier.hop / carrier.rate_hz
        return Parting(
            self._knots.measured[row], weights[row] * clear, self._pieces(), step_s, order, self._beside(order)
        )

    def _beside(self, order: int) -> Beside:
        rate_hz, seen, shaft_hz = self._buffer.rate_hz, self._seen(np.array(order)), None
        side = 1 if order * self.hz % rate_hz < rate_hz / 2 else -1
        # The low odd harmonics may lie on this one without ever showing as lines of their own.
        sharing = self._seen(np.array(sorted((self.orders | {3, 5, 7}) - set(self._carrier.orders.tolist()))))
        offsets = side * (np.r_[sharing, rate_hz - sharing, rate_hz - seen] - seen)
        if self.shaft_hz:
            hz, way = (self.hz, 1) if order == 1 else (float(seen), side)
            shaft_hz = way * (round(hz / self.shaft_hz) * self.shaft_hz - hz)
        is_near = shaft_hz is not None and LEAST_APART_HZ < abs(shaft_hz) < KNOTS_PER_S / 2
        return Beside(shaft_hz if is_near else None, offsets[np.abs(offsets) < SHARED_HZ].tolist())

    def _find_jumps(self, weights: np.ndarray, least: float) -> list[int]:
        """They are looked for in the strongest harmonic, and are placed to the nearest knot."""
        knots, found = self._knots, list[int]()
        powers = (weights * np.abs(knots.measured) ** 2).sum(axis=1) / (weights.sum(axis=1) + 1e-300)
        first = max(int(np.searchsorted(knots.positions, self._buffer.released)), 2)
        while least < np.inf and len(found) < MOST_JUMPS and first < len(knots):
            parting = self._parting(int(powers.argmax()), weights)
            knot, size, explained = parting.best_step(first) if parting else (0, 0, 0)
            if explained < EXPLAINED or size < max(least, JUMP * np.sqrt(powers.max())):
                break
            found.append(self._carrier.position(knots.first + knot))
            self.jumps = sorted([*self.jumps, found[-1]])
        return found

    def _fit(self, weights: np.ndarray) -> None:
        orders, count = self._carrier.orders, len(self.jumps) + 1
        hum = np.zeros((count, len(orders), len(self._knots) + 2 * AHEAD), complex)
        for row in range(len(orders)):
            if parting := self._parting(row, weights):
                hum[:, row] = parting.hum(count, AHEAD)
        hum[..., 1:-1] -= np.diff(hum, 2) / 6  # measuring and joining the knots each round a bend off a little
        hum[:, self._buffer.rate_hz - 2 * self._seen(orders) < SHARED_HZ] /= 2  # it was measured with its own image
        odd = np.linalg.norm(hum[:, orders % 2 == 1], axis=1)
        for row, order in enumerate(orders.tolist()):
            if order in self.caps:
                hum[:, row] *= np.minimum(self.caps[order] * odd / (np.abs(hum[:, row]) + 1e-300), 1)
        self._hum, self._hum_from = hum, self._knots.first - AHEAD

    def _retune(self, weights: np.ndarray) -> None:
        """Keep the carrier on the hum's mean frequency, so that the amplitudes turn as slowly as they can."""
        carrier, knots = self._carrier, np.flatnonzero(weights)[-5 * KNOTS_PER_S :]
        now, earlier = (self._hum[self._pieces()[knots], :, knots + AHEAD - back] for back in (0, 1))
        turned = (now * earlier.conj()).sum(axis=0)
        sizes = np.abs(turned) / carrier.orders  # a high harmonic is the more likely to be a line of the machine
        turns = np.angle(turned) / carrier.orders @ sizes / (sizes.sum() + 1e-300) / (2 * np.pi)
        factors = carrier.retune(float(turns * carrier.rate_hz / carrier.hop), self._hum_from, self._hum.shape[2])
        self._hum *= factors
        self._knots.measured = self._knots.measured * factors[:, AHEAD:-AHEAD]

    def _exact_jump(self, number: int) -> int:
        jump, reach = self.jumps[number], 2 * self._carrier.hop
        start = max(jump - reach, self._buffer.released)
        return self._edge(start, jump + reach, self._hum[number], self._hum[number + 1], 0.5)

    def _silences(self, since: int) -> list[Span]:
        """With exact edges, for those that reach `since`. One that reaches the newest knot is taken to go on."""
        cell, hop, spans = self._carrier.cell, self._carrier.hop, []
        for start, end in self._knots.silences:
            if end + 2 * hop > since:
                hum = self._hum[np.searchsorted(self.jumps, start - hop)]
                last = self._edge(end - cell, end + 2 * cell, 0 * hum, hum, FAINT)
                start = self._edge(start - 2 * cell, start + cell, hum, 0 * hum, 1 - FAINT)
                spans.append((start, last if end + hop <= self._buffer.end else self._buffer.end))
        return spans

    def _edge(self, start: int, end: int, before: np.ndarray, after: np.ndarray, share: float) -> int:
        """The sample in a span at which the amplitudes have gone that `share` of the way from one set to the other."""
        first, end = self._buffer.clamp(start, end)
        if end <= first:
            return start
        old, new = (self._carrier.waveform(each, self._hum_from, first, end) for each in (before, after))
        samples, change = self._buffer.raw[first:end], (new - old).astype(float)
        good = np.abs(samples) < LARGEST_VALUE
        gains = good * change * (swing_of(samples - old, good) - share * change)
        return first + int(np.concatenate([[0], np.cumsum(gains)]).argmin())
