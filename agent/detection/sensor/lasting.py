"""Follows a fault that was sent `open` until it ends."""

from dataclasses import replace

import numpy as np

from agent.detection.buffer import LARGEST_VALUE, SignalBuffer
from agent.detection.segments.edges import NEGLIGIBLE_BIAS, Autoregression, bias_end, find_edge
from agent.detection.segments.profile import Profile
from agent.detection.segments.segment import SAME_LEVEL
from agent.detection.sensor.diagnosis import ODDS_ABNORMAL, ODDS_ONGOING, SHORTEST_USUAL, Diagnosis, SensorCheck
from agent.detection.sensor.measures import FEWEST_SAMPLES, Measures
from agent.detection.spans import Fault

NEW_ZERO_S = 10.0  # a bias that has held still this long is the sensor's zero line
RENAMED_AFTER = 3  # checks in a row that find another kind; the last two of any fault see a mix
FEWEST_FRAMES = 6


class LastingFault:
    """Cuts up to the start of the latest stretch that is still faulty, so that the end can be placed exactly."""

    def __init__(
        self, fault: Fault, buffer: SignalBuffer, check: SensorCheck, usual: Measures | None, floor: Profile | None
    ) -> None:
        self.fault, self._buffer, self._check, self._usual, self._floor = fault, buffer, check, usual, floor
        self._bias, self._bias_since = 0.0, buffer.end
        self._disagreements = 0
        self.new_zero: float | None = None
        fault.ongoing = True
        buffer.remove(fault.start, fault.end)

    def follow(self, final: bool, known: bool = False) -> list[Fault]:
        """Cut as far as the fault is sure to reach, or up to its end. With `known`, it was just found."""
        buffer, fault, reports = self._buffer, self.fault, []
        start = max(buffer.end - self._check.stretch, fault.end, buffer.origin)
        persists = known or self._is_still_dead() or not self._can_tell(start)
        if not persists and (found := self._examine(start)):
            persists = True
            self._disagreements = self._disagreements + 1 if found.kind != fault.kind else 0
            if self._disagreements >= RENAMED_AFTER:
                self._disagreements = 0
                reports.append(replace(fault, ongoing=False))
                fault = self.fault = replace(found.fault(fault.end, fault.end, fault.scores), ongoing=True)
        known_to = fault.end
        if persists:
            fault.end = buffer.end if final else start
        else:
            fault.end, fault.ongoing = self._find_end(), False
        buffer.remove(known_to, fault.end)
        return [*reports, fault]

    def give_up(self) -> Fault:
        self.fault.ongoing = False
        return self.fault

    def _can_tell(self, start: int) -> bool:
        """What the rules have cut says nothing of this fault."""
        cut = self._buffer.cut[start : self._buffer.end]
        return len(cut) - int(np.count_nonzero(cut)) >= max(FEWEST_SAMPLES, int(2 * SHORTEST_USUAL * len(cut)))

    def _is_still_dead(self) -> bool:
        buffer = self._buffer
        if self._floor is None:
            return False
        first = buffer.frames.end - max(buffer.frames_in(0.5), FEWEST_FRAMES)
        numbers = buffer.usable_frames(max(first, buffer.origin_frame), buffer.frames.end)
        return len(numbers) > 0 and Profile.of(buffer.rows(numbers)).resembles(self._floor)

    def _examine(self, start: int) -> Diagnosis | None:
        buffer, check = self._buffer, self._check
        found = check.examine(
            start, buffer.end, self._usual, ODDS_ONGOING, same_zero=not buffer.origin, kind=self.fault.kind
        )
        if found and found.cause == "no_machine" and self.fault.kind != "dropout":
            return None  # the fault is over, and the machine has stopped meanwhile
        if found and found.cause == "bias" and check.latest:
            bias, rms, _, fast_rms = check.latest.levels.tolist()
            wanders, negligible = rms > SAME_LEVEL * fast_rms, NEGLIGIBLE_BIAS * fast_rms
            if wanders or abs(bias - self._bias) > negligible:
                self._bias, self._bias_since = bias, buffer.end
            # The zero that it is compared with may have followed the first of the wander.
            is_back = not wanders and check.usual is not None and abs(bias - check.usual.levels[0]) < negligible
            if is_back or buffer.end - self._bias_since + check.stretch >= NEW_ZERO_S * buffer.rate_hz:
                # A zero line that shakes too fast to be seen to wander is a fault about any zero.
                found = check.examine(start, buffer.end, self._usual, ODDS_ABNORMAL, same_zero=False, kind="drift")
                self.new_zero = None if found else bias
        return found

    def _find_end(self) -> int:
        buffer, fault = self._buffer, self.fault
        span = int(SHORTEST_USUAL * self._check.stretch)
        inside = buffer.samples[max(fault.start, fault.end - 2 * span) : fault.end + buffer.length].astype(float)
        inside = inside[np.abs(inside) < LARGEST_VALUE]
        after = buffer.kept(buffer.end - span, buffer.end)
        if fault.end <= buffer.origin or min(len(inside), len(after)) < FEWEST_SAMPLES // 2:
            return fault.end
        if self.new_zero is None:
            self.new_zero = float(after.mean())  # the old one may have followed the start of the fault
        if fault.kind == "drift":
            return bias_end(buffer, fault.end, buffer.end, float(after.mean()), float(after.std()))
        edge = find_edge(buffer, fault.end, buffer.end, Autoregression.of(inside), Autoregression.of(after))
        return max(edge, fault.end)
