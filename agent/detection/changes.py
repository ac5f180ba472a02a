"""Tells the user that the machine runs in a way that it has not run before."""

from agent.detection.segments.profile import Profile
from agent.detection.segments.segment import Segment
from agent.messages.detection import Change

NOTABLE = 1.25  # times the usual kurtosis: less is not called impacts


def change_of(segment: Segment, usual: Profile, in_ramp: bool) -> list[Change]:
    """A step is news. Of a long ramp, only the beginning is."""
    if in_ramp and not segment.enters_abruptly():
        return []
    profile = segment.profile
    level, reshaped = profile.sigma / usual.sigma, profile.is_reshaped(usual)
    impacts = level > 1 and profile.holds_impacts and profile.kurtosis > NOTABLE * usual.kurtosis
    what = "Repeating impacts began" if impacts else "The spectrum changed" if reshaped else "The level changed"
    reason = f"{what}, and the RMS is {level:.2f} times what it was. The data is kept."
    return [Change(start_sample=segment.entry, reason=reason)]
