"""Decides when hum is subtracted, and when that ends.

While there is no hum, only the watch runs. When the watch has a suspicion, the samples are held back for up to 3 s, and
the slowed signal is examined. If it shows a line that is the grid's and not the shaft's, the line and its harmonics are
fitted. The fit is subtracted in the buffer at once, for the judge, and again at each step until the samples are
released. When the hum seems to end, the watch takes over again and confirms it.
"""

from typing import NamedTuple

import numpy as np

from agent.detection.buffer import SignalBuffer
from agent.detection.context import ChannelContext
from agent.detection.hum.drive import switching_hz
from agent.detection.hum.evens import GROWN, Before
from agent.detection.hum.event import IN_DOUBT, HumEvent
from agent.detection.hum.follower import FAINT
from agent.detection.hum.grid import COMB, GridLine, grid_line, shows_a_machine
from agent.detection.hum.shaft import whose_line
from agent.detection.hum.spectrum import Size, Spectrum, nominal_of
from agent.detection.hum.subtraction import Subtraction
from agent.detection.hum.watch import DECIDED_S, PIECE_S, SHORTEST_S, Watch
from agent.detection.judged import Learned
from agent.detection.spans import Fault
from agent.messages.detection import Hum, Kind

COUNTS = 0.44  # of the machine's RMS or velocity: hum of this size moves it by a tenth
FAINTEST = 0.12  # of the running machine's RMS; any standstill has some hum
SHORTEST_LOOK_S, SHORTEST_FIT_S = 0.2, 0.9  # of a snapshot
DISPUTED = 3  # surveys in a row that find the shaft on the grid
WAITING_S = 2.7  # a judge that is further behind has met something that lasts
UNSEEN_S = 30.0  # bad data may hide the hum for this long before its event closes
DRIVE_PAUSE_S, DRIVE_ROUTINE_S = 4.0, 600.0  # between looks for a drive: while the judge is troubled, and otherwise


class Circumstances(NamedTuple):
    """What the judge knows."""

    bad_kind: Kind | None  # of the fault that it is cutting
    is_stopped: bool
    running_rms: float
    settled: int  # the position up to which it has judged


class Canceller:
    def __init__(self, buffer: SignalBuffer, context: ChannelContext) -> None:
        self._buffer, self._context, self._watch = buffer, context, Watch(buffer)
        self._subtraction: Subtraction | None = None
        self._event: HumEvent | None = None
        self._before: Before | None = None
        self._origin = self._disputes = 0
        self._drive_sought_at = -np.inf
        self._doubt = ""
        self._now, self._final = Circumstances(None, False, 0, 0), False
        self._news: list[Fault | Hum] = []
        self.ready_to = 0  # the samples before it may be released
        self.changed_from: int | None = None  # the first frame that the last step described anew

    @property
    def is_on(self) -> bool:
        return self._event is not None and self._event.start is not None

    @property
    def is_idle(self) -> bool:
        """Whether the next step may wait."""
        is_settled = self.is_on if self._subtraction else self._watch.suspect_from is None
        return is_settled and self._buffer.end - self.ready_to <= self._samples(SHORTEST_S)

    @property
    def mains_hz(self) -> float | None:
        return self._event.hz if self._event and self._event.is_mains else None

    @property
    def reason(self) -> str:
        return self._event.reason if self._event and self.is_on else self._doubt

    def step(self, final: bool, now: Circumstances) -> list[Fault | Hum]:
        buffer, watch = self._buffer, self._watch
        self._now, self._final, self._news, self.changed_from, self.ready_to = now, final, [], None, buffer.end
        if self._origin != buffer.origin:
            self._origin, self._subtraction = buffer.origin, None
            watch.begin_anew(is_suspect=self._event is not None)
        watch.take()
        if self._subtraction and self._event:
            self._follow(self._subtraction, self._event)
        if not self._subtraction:
            self._look_for_a_drive()
        if not self._subtraction and watch.is_due(final):
            self._examine()
        if self._subtraction and self._event:
            self._subtract(self._subtraction, self._event)
        elif watch.suspect_from is not None and watch.age_s < DECIDED_S and not final:
            self.ready_to = max(watch.suspect_from - self._samples(PIECE_S), buffer.end - self._samples(DECIDED_S))
        return self._news

    def close(self) -> list[Hum]:
        """End the stream. The hum stays known, so that it is found again after a restart."""
        return self._event.close() if self._event else []

    def learned(self) -> Learned:
        return self._event.learned() if self._event else {}

    def restore(self, learned: Learned) -> None:
        self._event = HumEvent.restored(learned)

    def _samples(self, seconds: float) -> int:
        return round(seconds * self._buffer.rate_hz)

    @property
    def _clock(self) -> float:
        """True Hz for each Hz at the nominal rate."""
        return self._context.true_rate_hz / self._buffer.rate_hz

    @property
    def _judge_waits(self) -> bool:
        return self._buffer.end - self._now.settled > self._samples(WAITING_S) and not self._final

    def _examine(self) -> None:
        buffer, watch = self._buffer, self._watch
        if watch.age_s < SHORTEST_LOOK_S:
            return
        spectrum = watch.spectrum(self._context.true_rate_hz)
        line = grid_line(spectrum, self._context.shaft_hz)
        if (line and self._takes_on(line, spectrum)) or (watch.age_s < DECIDED_S and not self._final):
            return
        in_doubt = line and line.claim.owner == "unknown" and line.velocity > COUNTS * spectrum.size.velocity
        is_hidden = self._now.bad_kind or buffer.cut[buffer.end - 1 : buffer.end].any()
        self._doubt = IN_DOUBT.format(nominal_of(line.hz)) if line and in_doubt and not is_hidden else ""
        if self._event and buffer.end - self._event.end >= self._samples(UNSEEN_S):
            self._forget()
        is_large = line and line.velocity > COUNTS * spectrum.size.velocity
        if (self._event and (is_hidden or self._judge_waits)) or (is_large and self._now.bad_kind):
            watch.suspect_from = max(watch.suspect_from or 0, buffer.end - self._samples(SHORTEST_S))
            return
        self._forget()
        rms = float(buffer.bridged(*buffer.clamp(buffer.end - self._samples(PIECE_S), buffer.end)).std(dtype=float))
        self._before = self._before if is_hidden else Before.of(spectrum, rms)
        watch.find_nothing(Size(rms, spectrum.size.velocity), is_settled=not is_hidden)

    def _takes_on(self, line: GridLine, spectrum: Spectrum) -> bool:
        """Begin to subtract a line near the grid's frequency, or cut a snapshot that is too short for that."""
        buffer, owner = self._buffer, line.claim.owner
        is_new = self._before is not None and self._before.lacked(spectrum, line.hz)
        rms = float(np.sqrt(line.power))
        is_known = self._is_known(line.hz, rms)
        if owner == "machine" or (owner == "unknown" and not (is_known or (is_new and not self._context.shaft_hz))):
            return False
        # A short snapshot tells frequencies roughly, so more must speak for hum.
        is_sure = is_known or spectrum.seconds > SHORTEST_S - PIECE_S or (line.odd_count and self._context.shaft_hz)
        if line.odd_count < COMB and not (is_sure and line.velocity > FAINT * spectrum.size.velocity):
            return False
        if spectrum.seconds >= SHORTEST_FIT_S:
            since, shaft_hz = self._watch.suspect_from or 0, line.claim.shaft_hz
            return self._begin(line.hz, since, shaft_hz, self._before if is_new else None, rms)
        if line.velocity < COUNTS * spectrum.size.velocity or self._watch.suspect_from != buffer.origin:
            return False
        event = self._event = self._event or HumEvent(line.hz, rms)
        self._news += event.cuts([(buffer.origin, buffer.end)], buffer.released, buffer.end, is_last=False)
        return True

    def _look_for_a_drive(self) -> None:
        """That needs a spectrum at the full rate, so it is done seldom, or when the judge has met something lasting."""
        buffer, now, event = self._buffer, self._now, self._event
        since = max(now.settled + self._samples(PIECE_S), buffer.end - self._samples(SHORTEST_S), buffer.origin)
        is_missed = event is not None and not event.is_mains and (self._final or self._watch.age_s >= SHORTEST_S)
        is_troubled = now.bad_kind == "interference" or self._judge_waits
        pause_s = 0 if is_missed else DRIVE_PAUSE_S if is_troubled else DRIVE_ROUTINE_S
        if buffer.end - self._drive_sought_at < self._samples(pause_s) or buffer.end - since < self._samples(
            SHORTEST_FIT_S
        ):
            return
        self._drive_sought_at = buffer.end
        spectrum = Spectrum(buffer.bridged(since, buffer.end, raw=True), self._context.true_rate_hz)
        if hz := switching_hz(spectrum, now.bad_kind == "interference" or is_missed):
            self._begin(hz, buffer.released, None, Before(np.inf, {}), float(np.sqrt(spectrum.at(np.array(hz)))))

    def _is_known(self, hz: float, rms: float) -> bool:
        return (
            self._event is not None
            and abs(self._event.hz / hz - 1) < 0.02
            and 1 / GROWN < rms / self._event.rms < GROWN
        )

    def _begin(self, hz: float, since: int, shaft_hz: float | None, before: Before | None, rms: float) -> bool:
        """Try a fit, and go on with it if the hum counts and there is a machine under it."""
        event = self._event if self._event and abs(self._event.hz / hz - 1) < 0.02 else None
        trial = Subtraction(
            self._buffer, hz / self._clock, max(since, self._buffer.origin), shaft_hz and shaft_hz / self._clock, before
        )
        if not trial.try_out(event.shares if event else None):
            return False
        hum, machine, running_rms = trial.follower.size(PIECE_S * 2), trial.machine, self._now.running_rms
        has_passed, is_known = hum.rms < max(rms / GROWN, FAINT * trial.peak), self._is_known(hz, rms)
        if has_passed or hum.share_of(machine) < (FAINT if event else COUNTS):
            return False
        if not is_known and hum.rms < FAINTEST * running_rms and machine.rms < running_rms / GROWN:
            return False
        was_heard = before is not None and machine.rms > before.rms / GROWN
        if hum.rms > machine.rms and not (is_known or was_heard or shaft_hz):
            has_vanished = machine.rms < FAINT * running_rms and not self._now.is_stopped
            if has_vanished or not shows_a_machine(trial.left, trial.follower.hz, hum.rms):
                return False
        if not event:
            self._forget()
            self._event = HumEvent(hz, hum.rms)
        self._subtraction, self._disputes, self._doubt = trial, 0, ""
        return True

    def _follow(self, subtraction: Subtraction, event: HumEvent) -> None:
        follower = subtraction.follower
        if (end := subtraction.follow()) is not None:
            self._stop(subtraction, event, end)
        elif subtraction.is_left_alone():
            self._stop(subtraction, event, follower.jumps[-1])
            self._forget()
        elif subtraction.survey():
            event.hz, event.rms = follower.hz * self._clock, 0.8 * event.rms + 0.2 * follower.size(1.0).rms
            spectrum = self._watch.spectrum(self._context.true_rate_hz, whole=True)
            owner, shaft_hz = (
                whose_line(spectrum, event.hz, self._context.shaft_hz) if event.is_mains else ("hum", None)
            )
            follower.shaft_hz = shaft_hz and shaft_hz / self._clock
            self._disputes = self._disputes + 1 if owner == "machine" and not self._now.is_stopped else 0
            if self._disputes >= DISPUTED:
                self._stop(subtraction, event, self._buffer.released)
                self._forget()

    def _subtract(self, subtraction: Subtraction, event: HumEvent) -> None:
        buffer, follower = self._buffer, subtraction.follower
        subtraction.write(buffer.end)
        self.changed_from = subtraction.changed_from
        self.ready_to = buffer.end if self._final else subtraction.ready_to
        start = max(buffer.released, follower.start)
        if self.ready_to <= start:
            return
        event.end, event.shares = self.ready_to, follower.caps
        unfit = subtraction.unfit() if subtraction.is_parted else [(start, self.ready_to)]
        self._news += event.cuts([] if self._now.bad_kind else unfit, buffer.released, self.ready_to, False)
        # A stretch in which an open cable was closed shows both hum and a machine, so one more step must confirm it.
        is_confirmed = self._final or not self._now.bad_kind or subtraction.made_at < buffer.end
        if subtraction.is_parted and is_confirmed and event.start is None:
            event.rms, event.keeps_second = follower.size(1.0).rms, subtraction.has_second and not follower.caps.get(2)
            self._news.append(event.open(start))

    def _stop(self, subtraction: Subtraction, event: HumEvent, end: int) -> None:
        """Leave the samples from `end` on as they came. Hum that ends before it is announced is a burst, and is cut."""
        buffer, start = self._buffer, max(self._buffer.released, subtraction.follower.start)
        end = max(end, start)
        subtraction.write(end)
        unfit = subtraction.unfit(end) + ([] if self.is_on else [(start, end)])
        self._news += event.cuts(
            [] if self._now.bad_kind else unfit,
            buffer.released,
            min(end + self._samples(2 * PIECE_S), buffer.end),
            True,
        )
        self._subtraction, self.changed_from = None, subtraction.changed_from
        event.end = self._watch.suspect_from = end
        self._event = event if self.is_on else None

    def _forget(self) -> None:
        if self._event:
            self._news += [*self._event.cuts([], 0, 0, is_last=True), *self._event.close()]
        self._event = None
