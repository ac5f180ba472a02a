"""Decides when hum is subtracted, when it must be cut instead, and what the technician is told.

While there is no hum, only the watch runs. When the watch has a suspicion, the samples are held back for up to 3 s, and
the slowed signal is examined. If it shows a line that is the grid's, not the shaft's, a follower fits that line and its
harmonics. The fit is subtracted in the buffer at once, for the judge, and again at each step until the samples are
released. By then it has seen at least 1.5 s past them.
"""

from dataclasses import dataclass, field

import numpy as np

from agent.detection.buffer import SignalBuffer
from agent.detection.context import ChannelContext
from agent.detection.hum.evens import GROWN, Before, even_shares
from agent.detection.hum.follower import Follower
from agent.detection.hum.grid import GridLine, grid_line, harmonics, shows_a_machine
from agent.detection.hum.shaft import whose_line
from agent.detection.hum.spectrum import Size, Spectrum
from agent.detection.hum.watch import DECIDED_S, PIECE_S, SHORTEST_S, Watch
from agent.detection.judged import Learned
from agent.detection.spans import Fault
from agent.messages.detection import Hum

COUNTS = 0.44  # of the machine's RMS or velocity: hum of this size moves it by a tenth
FAINTEST = 0.12  # of the running machine's RMS; any standstill has some hum
GONE = 0.25  # of its largest size, and of the machine's: hum below both has ended
SUDDEN, SUDDEN_OF_HUM = 0.5, 0.03  # a bend in the hum that is larger than both, of the machine and of itself, is cut
BEATS = 1.2  # between the hum and the shaft's order, before they can be parted
SHORTEST_LOOK_S, SHORTEST_FIT_S = 0.4, 0.9  # of a snapshot
SETTLED_S = 1.5  # the fit sees this far past the samples that are released
REVIEW_S, SURVEY_S = 4.0, 2.0  # how often what is left is measured, and over how long
DISPUTED = 3  # reviews in a row that find the shaft on the grid
UNSEEN_S = 30.0  # bad data may hide the hum for this long before its event closes
NEGLIGIBLE, MOST_HARMONICS = 0.03, 128  # of the machine's size; and how many are followed

ADVICE = "Check the shield, and look for a ground loop."
SUBTRACTED = "{:.0f} Hz mains hum is subtracted, and the data is kept. " + ADVICE
SECOND_KEPT = " The line at twice that frequency stays in, as it may be the motor's own."
UNFIT = "{:.0f} Hz mains hum lies on the signal, and is too short or changes too fast to be subtracted. " + ADVICE
IN_DOUBT = "A line at {:.0f} Hz is kept, as it may be the shaft's. It may also be mains hum."


@dataclass
class _Event:
    """Hum that has been found. It outlasts a gap, a snapshot and a restart, each of which ends its follower."""

    hz: float
    rms: float
    reason: str
    shares: dict[int, float] = field(default_factory=dict)
    start: int | None = None  # None until it is announced
    end: int = 0

    def message(self, is_open: bool) -> Hum:
        return Hum(
            state="open" if is_open else "closed",
            start_sample=int(self.start or 0),
            end_sample=int(self.end),
            hz=round(self.hz, 2),
            rms=float(f"{self.rms:.4g}"),
            reason=self.reason,
        )


class Canceller:
    def __init__(self, buffer: SignalBuffer, context: ChannelContext) -> None:
        self._buffer, self._context, self._watch = buffer, context, Watch(buffer)
        self._follower: Follower | None = None
        self._event: _Event | None = None
        self._before: Before | None = None
        self._machine = self._largest = Size(0, 0)
        self._origin = self._review_at = self._disputes = self._cut_to = 0
        self._doubt = ""
        self._was_sudden = self._is_cutting = False
        self._found: list[Fault | Hum] = []
        self.ready_to = 0  # the samples before it may be released
        self.changed_from: int | None = None  # the last step changed samples that were described, from here on

    @property
    def is_on(self) -> bool:
        return self._event is not None and self._event.start is not None

    @property
    def is_idle(self) -> bool:
        """Whether the next step may wait."""
        if self._follower:
            return self.is_on and self._follower.absent_from is None and not self._is_cutting
        return self._watch.suspect_from is None

    @property
    def mains_hz(self) -> float | None:
        return self._event.hz if self._event else None

    @property
    def reason(self) -> str:
        return self._event.reason if self._event and self.is_on else self._doubt

    def step(self, final: bool, is_bad: bool, is_stopped: bool, running_rms: float) -> list[Fault | Hum]:
        """`is_bad` says that the judge is cutting a fault that lasts."""
        buffer, watch, self._found, self.changed_from = self._buffer, self._watch, [], None
        if self._origin != buffer.origin:
            self._origin, self._follower = buffer.origin, None
            watch.begin_anew()
        watch.take()
        if self._follower:
            self._follower.follow()
            self._review(self._follower, is_stopped)
        if not self._follower and (watch.is_due() or (final and watch.suspect_from is not None)):
            self._examine(final, is_bad, running_rms)
        self.ready_to = buffer.end
        if self._follower:
            self._subtract(self._follower, final, is_bad)
        elif watch.suspect_from is not None and watch.age_s < DECIDED_S and not final:
            self.ready_to = watch.suspect_from - self._samples(PIECE_S)
        return self._found

    def close(self) -> list[Hum]:
        event = self._event
        if not event or event.start is None:
            return []
        message, event.start = event.message(is_open=False), None
        return [message]

    def learned(self) -> Learned:
        if not (event := self._event):
            return {}
        return {"hum": np.array([event.hz, event.rms]), "hum_shares": np.array(list(event.shares.items()))}

    def restore(self, learned: Learned) -> None:
        if "hum" in learned:
            shares = {int(order): share for order, share in learned["hum_shares"].tolist()}
            self._event = _Event(float(learned["hum"][0]), float(learned["hum"][1]), "", shares)

    def _samples(self, seconds: float) -> int:
        return round(seconds * self._buffer.rate_hz)

    @property
    def _speed_up(self) -> float:
        return self._context.true_rate_hz / self._buffer.rate_hz

    def _examine(self, final: bool, is_bad: bool, running_rms: float) -> None:
        buffer, watch = self._buffer, self._watch
        if watch.age_s < SHORTEST_LOOK_S:
            return
        spectrum = watch.spectrum(self._context.true_rate_hz)
        line = grid_line(spectrum, self._context.shaft_hz)
        matters = line is not None and (line.is_comb or line.velocity > COUNTS * spectrum.size.velocity / 2)
        if line and matters and self._begin(line, spectrum, final, running_rms):
            return
        in_doubt = line and line.claim.owner == "unknown" and line.velocity > COUNTS * spectrum.size.velocity
        rms = float(buffer.bridged(*buffer.clamp(buffer.end - self._samples(0.25), buffer.end), raw=True).std())
        if watch.age_s < DECIDED_S and not final:
            return
        self._doubt = IN_DOUBT.format(line.hz) if line and in_doubt else ""
        is_hidden = is_bad or buffer.cut[buffer.end - 1 : buffer.end].any()
        if self._event and is_hidden and buffer.end - self._event.end < self._samples(UNSEEN_S):
            watch.suspect_from = max(watch.suspect_from or 0, buffer.end - self._samples(SHORTEST_S))
            return
        self._found += self.close()
        self._event = None
        if not is_hidden:
            self._before = Before.of(spectrum, rms)
        watch.find_nothing(Size(rms, spectrum.size.velocity), is_settled=not is_bad)

    def _begin(self, line: GridLine, slow: Spectrum, final: bool, running_rms: float) -> bool:
        """Start to follow the line, if it is hum that counts and there is a machine under it."""
        buffer, known = self._buffer, self._event
        known = known if known and abs(known.hz - line.hz) < 1 else None
        is_new = self._before is not None and self._before.lacked(slow, line.hz)
        is_known = known is not None and 1 / GROWN < np.sqrt(line.power) / known.rms < GROWN
        breaks_the_tie = is_known or (is_new and not self._context.shaft_hz)
        if line.claim.owner == "machine" or (line.claim.owner == "unknown" and not breaks_the_tie):
            return False
        if slow.seconds < SHORTEST_S - 0.1 and not (line.is_comb or is_known):
            return False
        start = max(self._watch.suspect_from or 0, buffer.released)
        first = max(self._watch.suspect_from or 0, buffer.end - self._samples(DECIDED_S), buffer.origin)
        whole = Spectrum(buffer.bridged(first, buffer.end, raw=True, cut=False), self._context.true_rate_hz)
        hz, orders = harmonics(whole, line.hz)
        follower = Follower(buffer, hz / self._speed_up, orders[:MOST_HARMONICS], start, line.claim.beside_hz)
        follower.follow()
        if follower.is_lost or slow.seconds < SHORTEST_FIT_S:
            return final and self._cut_snapshot(line, whole)
        follower.find_start(buffer.released)
        left = self._left_by(follower)
        machine, before = left.size, self._before
        is_new = is_new and before is not None and machine.rms < GROWN * before.rms
        shares = known.shares if known else even_shares(whole, hz, orders, before if is_new else None)
        wanted = [order for order in self._worth_following(whole, hz, orders, machine) if order % 2 or order in shares]
        follower = Follower(
            buffer, follower.hz, np.array(wanted, int), max(follower.start, start), line.claim.beside_hz
        )
        follower.caps = shares
        follower.follow()
        if follower.is_lost:
            return False
        follower.find_start(buffer.released)
        hum, machine = follower.size(1.0), self._left_by(follower).size
        if hum.share_of(machine) < (GONE if known else COUNTS) or follower.absent_from is not None:
            return False
        if not is_known and hum.rms < FAINTEST * running_rms and machine.rms < running_rms / GROWN:
            return False
        was_heard = before is not None and is_new and machine.rms > before.rms / GROWN
        if hum.rms > machine.rms and not (is_known or was_heard or shows_a_machine(left, hz)):
            return False
        reason = SUBTRACTED.format(line.nominal_hz) + SECOND_KEPT * (2 in orders and 2 not in shares)
        if not (known and self.is_on):
            self._found += self.close()
            self._event = _Event(hz, hum.rms, reason, shares)
        self._follower, self._machine, self._largest, self._doubt = follower, machine, hum, ""
        self._review_at, self._disputes, self._cut_to = buffer.end + self._samples(SURVEY_S), 0, follower.start
        return True

    def _cut_snapshot(self, line: GridLine, whole: Spectrum) -> bool:
        hum = Size(np.sqrt(line.power), line.velocity)
        if hum.share_of(whole.size) < COUNTS / np.hypot(1, COUNTS) or self._watch.suspect_from != self._buffer.origin:
            return False
        self._found.append(
            Fault("interference", self._buffer.released, self._buffer.end, UNFIT.format(line.nominal_hz))
        )
        return True

    def _worth_following(self, spectrum: Spectrum, hz: float, orders: np.ndarray, machine: Size) -> list[int]:
        sizes = np.sqrt(spectrum.at(hz * orders))
        shares = np.maximum(sizes / (machine.rms or 1e-30), sizes / (hz * orders) / (machine.velocity or 1e-30))
        best = np.argsort(-shares)[:MOST_HARMONICS]
        return list(orders[best[shares[best] > NEGLIGIBLE]].tolist())

    def _left_by(self, follower: Follower) -> Spectrum:
        """The spectrum of the last seconds, less the hum."""
        buffer = self._buffer
        start = max(follower.start, buffer.end - self._samples(SURVEY_S))
        left = buffer.raw[start : buffer.end] - follower.waveform(start, buffer.end)
        good = np.abs(left) < 1e30
        if np.count_nonzero(kept := good & ~buffer.cut[start : buffer.end]) > len(good) / 2:
            good = kept
        return Spectrum(
            np.where(good, left, left[good].mean(dtype=float) if good.any() else 0), self._context.true_rate_hz
        )

    def _review(self, follower: Follower, is_stopped: bool) -> None:
        """Stop following hum that has ended. Now and then, measure the machine and look for new harmonics."""
        buffer, absent_from = self._buffer, follower.absent_from
        if follower.is_lost:
            return self._stop(follower, max(buffer.released, buffer.end - self._samples(SHORTEST_S)))
        if absent_from is not None:
            if buffer.end - absent_from >= self._samples(1.0):
                self._stop(follower, absent_from)
            return None
        hum = follower.size(1.0)
        self._largest = max(self._largest, hum)
        if hum.share_of(self._largest) < GONE and hum.share_of(self._machine) < GONE:
            return self._stop(follower, max(follower.last_seen(), buffer.released))
        if buffer.end < self._review_at or buffer.cut[buffer.end - 1 : buffer.end].any():
            return None
        self._review_at, left = buffer.end + self._samples(REVIEW_S), self._left_by(follower)
        hz, self._machine, was_sudden, self._was_sudden = (
            follower.hz * self._speed_up,
            left.size,
            self._was_sudden,
            False,
        )
        claim = whose_line(self._watch.spectrum(self._context.true_rate_hz, whole=True), hz, self._context.shaft_hz)
        self._disputes = self._disputes + 1 if claim.owner == "machine" and not is_stopped else 0
        is_cable_open = was_sudden and hum.rms > left.size.rms and not is_stopped and not shows_a_machine(left, hz)
        if self._disputes >= DISPUTED or is_cable_open:
            self._stop(follower, buffer.released)
            self._found += self.close()
            self._event = None
            return None
        follower.beside_hz = claim.beside_hz
        orders = harmonics(left, hz, exactly=True)[1]
        new = [
            order
            for order in self._worth_following(left, hz, orders, left.size)
            if order % 2 and order not in follower.orders
        ]
        follower.add(np.array(new[: MOST_HARMONICS - len(follower.orders)], int))
        if self._event:
            self._event.hz, self._event.rms = hz, hum.rms if not self.is_on else 0.8 * self._event.rms + 0.2 * hum.rms
        return None

    def _stop(self, follower: Follower, end: int) -> None:
        """Leave the samples from `end` on as they came, and have the watch see whether the hum is really gone."""
        buffer, start, event = self._buffer, max(self._buffer.released, follower.start), self._event
        assert event
        end = max(end, start)
        self._rewrite(start, np.pad(follower.waveform(start, end) if end > start else [], (0, buffer.end - end)))
        if self.is_on:
            self._cut(self._sudden(follower, end), end, last=True)
        else:
            self._cut([(start, end)], end, last=True)
            self._event = None
        self._follower, event.end, self._watch.suspect_from = None, end, end

    def _subtract(self, follower: Follower, final: bool, is_bad: bool) -> None:
        buffer, event, start = self._buffer, self._event, max(self._buffer.released, follower.start)
        assert event
        self._rewrite(start, follower.waveform(start, buffer.end))
        seen_s = (buffer.end - follower.start) / buffer.rate_hz
        if not final:
            held_from = follower.start if seen_s < DECIDED_S else buffer.end - self._samples(SETTLED_S)
            self.ready_to = min(held_from, follower.absent_from or held_from)
        if self.ready_to <= start:
            return
        event.end = min(self.ready_to, follower.absent_from or self.ready_to)
        is_parted = not follower.beside_hz or seen_s * abs(follower.beside_hz) >= BEATS
        if not is_bad:
            self._cut(self._sudden(follower, event.end) if is_parted else [(start, event.end)], event.end, final)
        if is_parted and event.start is None:
            event.start, event.rms = start, follower.size(1.0).rms
            self._found.append(event.message(is_open=True))

    def _sudden(self, follower: Follower, end: int) -> list[tuple[int, int]]:
        least = np.maximum(SUDDEN * np.array(self._machine), SUDDEN_OF_HUM * np.array(follower.size(10.0)))
        spans = [(a, b) for a, b in follower.sudden_changes(Size(*least)) if b > self._cut_to and a < end]
        self._was_sudden |= bool(spans)
        return spans

    def _cut(self, spans: list[tuple[int, int]], end: int, last: bool) -> None:
        """Cut the spans, as far as they lie between the last call's `end` and this one's."""
        assert self._event
        reason, since = UNFIT.format(self._event.hz), max(self._cut_to, self._buffer.released)
        faults = [
            Fault("interference", max(a, since), min(b, end), reason, ongoing=b >= end and not last) for a, b in spans
        ]
        faults = [fault for fault in faults if fault.end > fault.start]
        if self._is_cutting and not (faults and faults[0].start == self._cut_to):
            faults.insert(0, Fault("interference", self._cut_to, self._cut_to, reason))
        self._found += faults
        self._cut_to, self._is_cutting = max(end, self._cut_to), bool(faults) and faults[-1].ongoing

    def _rewrite(self, start: int, hum: np.ndarray) -> None:
        changed = self._buffer.subtract(start, hum, 0.3 * self._machine.rms)
        if changed is not None:
            self.changed_from = changed
