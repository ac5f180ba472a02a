"""One run of subtracting: it keeps the buffer's samples free of the hum, and says where the fit is not good enough."""

import numpy as np

from agent.detection.buffer import LARGEST_VALUE, SignalBuffer
from agent.detection.hum.evens import Before, even_shares
from agent.detection.hum.follower import FAINT, Follower
from agent.detection.hum.grid import harmonics, refined, shows_a_machine
from agent.detection.hum.knots import swing_of
from agent.detection.hum.spectrum import Size, Spectrum
from agent.detection.spans import Span

SETTLED_S, FIRST_S = 1.5, 3.0  # the fit sees so far past the samples that are released, and past the very first ones
BEATS = 1.2  # between the hum and the shaft's order, before they can be parted
SURVEY_S, SURVEY_EVERY_S = 2.0, 4.0  # over how long what is left is measured, and how often
YOUNG_S = 8.0  # an even harmonic that shows this soon has come together with the hum
SILENT_S = 1.0  # after so long a silence, the hum must be found anew
NEGLIGIBLE, MOST_HARMONICS = 0.03, 128  # of the machine's size; and how many are followed
NOTICEABLE = 0.3  # of the machine's size: a smaller error or jump is let pass
BEND = 0.5  # of the machine's size: a larger bend in the hum is cut
BEND_OF_HUM, BEND_AT_REST = 0.008, 0.1  # but not if it is below that share of the hum; at rest, little is at stake


class Subtraction:
    """Making one tries the fit out, and changes nothing. Frequencies are at the buffer's nominal rate."""

    def __init__(
        self, buffer: SignalBuffer, hz: float, since: int, shaft_hz: float | None, before: Before | None
    ) -> None:
        """The hum has been there `since` that position. `before` is given if it was not there earlier."""
        self._buffer, self._before, self.made_at = buffer, before, buffer.end
        raw = self._spectrum(max(since, buffer.end - buffer.samples_in(FIRST_S)))
        hz = refined(raw, hz)
        self.follower = Follower(buffer, hz, max(since, buffer.released), shaft_hz)
        self.has_second = False
        self.left = raw  # the spectrum of the last seconds, less the hum once that is fitted
        self.peak = 0.0  # the hum's largest RMS in the first fit
        self._checked_to = since  # the jumps before it have been checked for an open cable
        self._largest, self._survey_at = Size(0, 0), buffer.end + buffer.samples_in(SURVEY_S)
        self._is_settled = False  # which even harmonics belong to it

    def try_out(self, shares: dict[int, float] | None) -> bool:
        """Fit the hum. `shares` are those of its even harmonics, if they are known. False if too much was cut."""
        follower, raw = self.follower, self.left
        orders = harmonics(raw, follower.hz)
        self.has_second, self._is_settled = 2 in orders, shares is not None
        follower.caps = even_shares(raw, follower.hz, orders, self._before) if shares is None else shares
        machine = Size(*(np.array(raw.size) * NEGLIGIBLE))  # a first guess, which is rather too small
        self._add(raw, orders, machine)
        follower.follow()
        if not follower.is_lost:
            self.peak = follower.peak()
            follower.find_start(max(self._buffer.released, self._checked_to - self._buffer.samples_in(0.5)))
        if follower.is_lost:
            return False
        self.left = self._spectrum(max(follower.start, self._buffer.end - self._buffer.samples_in(SURVEY_S)), follower)
        follower.follow(NOTICEABLE * self._machine_at_hum())
        self._largest = follower.size(FIRST_S)
        return True

    @property
    def machine(self) -> Size:
        return self.left.size

    @property
    def is_parted(self) -> bool:
        """Whether the hum has been seen for long enough to be told from the shaft's order."""
        seconds = (self._buffer.end - self.follower.start) / self._buffer.rate_hz
        hz, shaft_hz = self.follower.hz, self.follower.shaft_hz
        return not shaft_hz or seconds * abs(round(hz / shaft_hz) * shaft_hz - hz) >= BEATS

    @property
    def ready_to(self) -> int:
        follower, end = self.follower, self._buffer.end
        if end - follower.start < self._buffer.samples_in(FIRST_S):
            return follower.start
        return end - self._buffer.samples_in(SETTLED_S)

    def follow(self) -> int | None:
        """Fit the hum to the new samples too. If it seems to be over, return where."""
        buffer, follower = self._buffer, self.follower
        follower.follow(NOTICEABLE * self._machine_at_hum())
        if follower.is_lost:
            return buffer.released
        if (silent_from := follower.silent_from()) is not None:
            return silent_from if buffer.end - silent_from >= buffer.samples_in(SILENT_S) else None
        hum = follower.size(SILENT_S)
        self._largest = max(self._largest, hum)
        is_gone = hum.share_of(self._largest) < (FAINT if hum.share_of(self.machine) < FAINT else FAINT**2)
        return follower.faded_at() if is_gone else None

    def survey(self) -> bool:
        """Now and then, measure the machine and look for harmonics that have grown. True if it was done now."""
        buffer, follower = self._buffer, self.follower
        start = max(follower.start, buffer.end - buffer.samples_in(SURVEY_S))
        is_unsettled = follower.silent_from() or max(follower.jumps, default=0) > self._checked_to
        if buffer.end < self._survey_at or buffer.cut[buffer.end - 1 : buffer.end].any() or is_unsettled:
            return False
        self._survey_at, self.left = buffer.end + buffer.samples_in(SURVEY_EVERY_S), self._spectrum(start, follower)
        if not self._is_settled and buffer.end - follower.start < buffer.samples_in(YOUNG_S):
            raw = self._spectrum(start)
            follower.caps = even_shares(raw, follower.hz, harmonics(raw, follower.hz), self._before)
            follower.caps |= {order: 0.0 for order in follower.orders if order % 2 == 0 and order not in follower.caps}
        self._add(self.left, harmonics(self.left, follower.hz, follower.orders), self.machine)
        return True

    def is_left_alone(self) -> bool:
        """Whether the hum has just jumped, and the machine has vanished with that. A cable has opened then."""
        buffer, follower = self._buffer, self.follower
        jump = max(follower.jumps, default=0)
        if jump <= self._checked_to or buffer.end - jump < buffer.samples_in(SILENT_S) or follower.silent_from():
            return False
        self._checked_to, left = buffer.end, self._spectrum(jump + buffer.samples_in(0.1), follower)
        hum = follower.size(SILENT_S).rms
        return left.size.rms < min(self.machine.rms / 2, hum) and not shows_a_machine(left, follower.hz, hum)

    def write(self, end: int) -> int | None:
        """Subtract the latest fit from the samples that are not released, up to `end`.

        Return the first frame that this has changed, if any.
        """
        buffer, start = self._buffer, self._buffer.released
        hum = np.zeros(buffer.end - start, np.float32)
        if not self.follower.is_lost:
            hum[: end - start] = self.follower.waveform(start, end)
        return buffer.subtract(start, hum, NOTICEABLE * self.machine.rms)

    def unfit(self, is_stopped: bool, end: int | None = None) -> list[Span]:
        """The spans in which too much of the hum may be left. `end` is where the hum has ended, if it has."""
        follower = self.follower
        if follower.is_lost:
            return []
        of_hum = np.array(self._largest) * (BEND_AT_REST if is_stopped else BEND_OF_HUM)
        bends = follower.bends(Size(*np.maximum(BEND * np.array(self.machine), of_hum)))
        near = self._buffer.released - self._buffer.samples_in(0.5)
        misfits = [follower.misfit_near(edge) for edge in (follower.start, *follower.jumps, end or near) if edge > near]
        return [(max(a, follower.start), min(b, end or b)) for a, b in bends] + [span for span in misfits if span]

    def _machine_at_hum(self) -> float:
        """The RMS at which a line at the hum's frequency is as large as the machine, in RMS or in velocity."""
        return min(self.machine.rms, self.machine.velocity * self.follower.hz)

    def _add(self, spectrum: Spectrum, orders: np.ndarray, machine: Size) -> None:
        follower = self.follower
        orders = np.array([order for order in orders.tolist() if order % 2 or follower.caps.get(order)], int)
        sizes = np.sqrt(spectrum.at(follower.hz * orders))
        shares = np.maximum(
            sizes / (machine.rms or 1e-30), sizes / (follower.hz * orders) / (machine.velocity or 1e-30)
        )
        best = np.argsort(-shares)[: MOST_HARMONICS - len(follower.orders)]
        follower.add(orders[best[shares[best] > NEGLIGIBLE]].tolist())

    def _spectrum(self, start: int, less: Follower | None = None) -> Spectrum:
        """Of the samples from `start` on. Those that are cut are left out, unless they were cut for the hum itself."""
        buffer = self._buffer
        samples = buffer.raw[start : buffer.end] - (less.waveform(start, buffer.end) if less else 0)
        good = ~buffer.cut[start : buffer.end]
        if np.count_nonzero(good) < len(good) / 2:
            good = np.abs(samples) < LARGEST_VALUE
        return Spectrum(swing_of(samples, good), buffer.rate_hz)
