"""Looks for hum while none is being subtracted."""

from collections.abc import Iterator

import numpy as np

from agent.detection.buffer import SignalBuffer
from agent.detection.context import ChannelContext
from agent.detection.hum.candidate import COUNTS, Candidate, Circumstances
from agent.detection.hum.drive import switching
from agent.detection.hum.evens import Before
from agent.detection.hum.event import IN_DOUBT, HumEvent
from agent.detection.hum.follower import FAINT
from agent.detection.hum.grid import COMB, GridLine, grid_line
from agent.detection.hum.spectrum import Size, Spectrum, nominal_of
from agent.detection.hum.watch import DECIDED_S, PIECE_S, SHORTEST_S, Watch

SHORTEST_LOOK_S, SHORTEST_FIT_S = 0.2, 0.9  # of a snapshot
WAITING_S = 2.7  # a judge that is further behind has met something that lasts
DRIVE_PAUSE_S = 4.0  # between looks for a drive
LOUDER = 1.1  # times the RMS at the last look for a drive, which calls for another


class Search:
    def __init__(self, buffer: SignalBuffer, context: ChannelContext, watch: Watch) -> None:
        self._buffer, self._context, self._watch = buffer, context, watch
        self._before: Before | None = None
        self._examined: tuple[Spectrum, GridLine | None] | None = None  # at this step
        self._drive_due, self._rms_without_drive = 0, 0.0
        self.doubt = ""  # says so, if a line that may be hum is kept

    def candidates(self, now: Circumstances, known: HumEvent | None) -> Iterator[Candidate]:
        self._examined, watch = None, self._watch
        if drive := self._drive(now, known):
            yield drive
        if watch.is_due(now.final) and watch.age_s >= SHORTEST_LOOK_S:
            spectrum = watch.spectrum(self._context.true_rate_hz)
            self._examined = spectrum, (line := grid_line(spectrum, self._context.shaft_hz))
            if line and (mains := self._mains(line, spectrum, known)):
                yield mains

    def concludes(self, now: Circumstances, is_awaited: bool) -> bool:
        """Whether it is now sure that there is no hum. Bad data keeps the question open if hum `is_awaited`."""
        buffer, watch, examined, self._examined = self._buffer, self._watch, self._examined, None
        if not examined or (watch.age_s < DECIDED_S and not now.final):
            return False
        spectrum, line = examined
        large = line if line and line.velocity > COUNTS * spectrum.size.velocity else None
        is_hidden = bool(now.bad_kind or buffer.cut[buffer.end - 1 : buffer.end].any())
        in_doubt = large and large.claim.owner == "unknown" and not is_hidden
        self.doubt = IN_DOUBT.format(nominal_of(large.hz)) if large and in_doubt else ""
        if (is_awaited and (is_hidden or self._judge_waits(now))) or (large and now.bad_kind):
            watch.suspect_from = max(watch.suspect_from or 0, buffer.end - buffer.samples_in(SHORTEST_S))
            return False
        latest = buffer.bridged(*buffer.clamp(buffer.end - buffer.samples_in(PIECE_S), buffer.end))
        size = Size(float(latest.std(dtype=float)), spectrum.size.velocity)
        if not (is_hidden or (self._before and self._judge_waits(now))):
            self._before = Before.of(spectrum, size)
            self._rms_without_drive = min(self._rms_without_drive or size.rms, size.rms)
        watch.find_nothing(size, is_settled=not is_hidden)
        return True

    def _judge_waits(self, now: Circumstances) -> bool:
        return self._buffer.end - now.settled > self._buffer.samples_in(WAITING_S) and not now.final

    def _mains(self, line: GridLine, spectrum: Spectrum, known: HumEvent | None) -> Candidate | None:
        has_speed, rms = bool(self._context.shaft_hz), float(np.sqrt(line.power))
        before = self._before if self._before and self._before.lacked(spectrum, line.hz) else None
        is_known = known is not None and known.is_at(line.hz) and known.is_as_large_as(rms)
        breaks_the_tie = is_known or (before is not None and not has_speed and not self.doubt)
        if line.claim.owner != "hum" and not (line.claim.owner == "unknown" and breaks_the_tie):
            return None
        # A short snapshot tells frequencies roughly, so more must speak for hum.
        is_shown = has_speed and (line.odd_count or line.claim.shaft_hz)
        is_sure = is_known or spectrum.seconds > SHORTEST_S - PIECE_S or is_shown
        share, is_too_short = line.velocity / spectrum.size.velocity, spectrum.seconds < SHORTEST_FIT_S
        if (line.odd_count < COMB and not (is_sure and share > FAINT)) or (is_too_short and share < COUNTS):
            return None
        since = max(self._watch.suspect_from or 0, self._buffer.origin)
        if is_too_short and since > self._buffer.origin:
            return None  # it came in the last moment of a stream, and the judge places such a burst
        return Candidate(line.hz, rms, since, line.claim.shaft_hz, before, is_too_short=is_too_short)

    def _drive(self, now: Circumstances, known: HumEvent | None) -> Candidate | None:
        """This needs a spectrum at the full rate, so it is only done when something has been added to the signal."""
        buffer, before, is_cut = self._buffer, self._before, now.bad_kind == "interference"
        is_missed = known is not None and not known.is_mains and (now.final or self._watch.age_s >= SHORTEST_S)
        is_louder = before is None or before.size.rms > LOUDER * self._rms_without_drive
        if not is_missed and not (buffer.end >= self._drive_due and (is_cut or is_louder or self._judge_waits(now))):
            return None
        since = max(buffer.end - buffer.samples_in(SHORTEST_S), buffer.origin)
        if buffer.end - since < buffer.samples_in(SHORTEST_FIT_S if now.final else SHORTEST_S):
            return None
        self._drive_due = buffer.end + buffer.samples_in(DRIVE_PAUSE_S)
        self._rms_without_drive = before.size.rms if before else 0
        spectrum = Spectrum(buffer.bridged(since, buffer.end, raw=True), self._context.true_rate_hz)
        found = switching(spectrum)
        if not found or not (found.is_square or is_missed or (is_cut and before)):
            return None
        loudest = before.size if before and not (found.is_square or is_missed) else None
        rms = float(np.sqrt(spectrum.at(np.array(found.hz))))
        return Candidate(found.hz, rms, buffer.released, before=Before(Size(np.inf, np.inf), {}), loudest=loudest)
