"""Tells the user, once, that the machine runs in a way that it has not run before."""

from agent.detection.habits.history import MachineHistory
from agent.detection.segments.profile import Profile
from agent.detection.segments.segment import Segment
from agent.messages.detection import Change

NOTABLE = 1.25  # a smaller change of the RMS or the kurtosis is no news
RAMP = 3  # times the patience: changes this close together are steps of one ramp


class ChangeReporter:
    def __init__(self, history: MachineHistory, patience: int) -> None:
        self._history, self._patience = history, patience
        self._last: int | None = None  # the frame of the latest change, told or not

    def report(self, segment: Segment, usual: Profile) -> list[Change]:
        """A step is news. Of a long ramp, only the beginning is."""
        frame, profile = int(segment.numbers[0]), segment.profile
        in_ramp = self._last is not None and frame - self._last < RAMP * self._patience
        self._last, level, reshaped = frame, profile.sigma / usual.sigma, profile.is_reshaped(usual)
        self._history.standstill.note_start(usual, profile)
        impacts = level > 1 and profile.holds_impacts and profile.kurtosis > NOTABLE * usual.kurtosis
        if self._history.states.knows(profile) or not (impacts or reshaped or max(level, 1 / level) > NOTABLE):
            return []
        if in_ramp and not segment.enters_abruptly():
            return []
        what = "Repeating impacts began" if impacts else "The spectrum changed" if reshaped else "The level changed"
        reason = f"{what}, and the RMS is {level:.2f} times what it was. The data is kept."
        return [Change(start_sample=segment.entry, reason=reason)]
