"""A line that may be hum, and the trial that decides whether it is subtracted."""

from typing import NamedTuple

from agent.detection.buffer import SignalBuffer
from agent.detection.hum.evens import GROWN, Before
from agent.detection.hum.event import HumEvent
from agent.detection.hum.follower import FAINT
from agent.detection.hum.grid import shows_a_machine
from agent.detection.hum.spectrum import Size
from agent.detection.hum.subtraction import Subtraction
from agent.messages.detection import Kind

COUNTS = 0.44  # of the machine's RMS or velocity: hum of this size moves it by a tenth
FAINTEST = 0.12  # of the running machine's RMS; any standstill has some hum
AS_BEFORE = 1.25  # times its earlier size
LATEST_S = 0.5


class Circumstances(NamedTuple):
    """What the judge knows at a step."""

    final: bool  # the stream or the snapshot ends here
    bad_kind: Kind | None  # of the fault that it is cutting
    is_stopped: bool
    running_rms: float
    settled: int  # the position up to which it has judged


class Candidate(NamedTuple):
    hz: float
    rms: float
    since: int  # a position from which it has been there
    shaft_hz: float | None = None  # as measured, if the shaft's order stands beside the line
    before: Before | None = None  # the signal without it, if it is new
    loudest: Size | None = None  # what is left must not be clearly louder
    is_too_short: bool = False  # for a fit


def tried(
    line: Candidate, buffer: SignalBuffer, clock: float, now: Circumstances, known: HumEvent | None
) -> Subtraction | None:
    """A fit of the line, if it is hum that counts and has a machine under it. `clock` is true Hz per nominal Hz."""
    trial = Subtraction(buffer, line.hz / clock, line.since, line.shaft_hz and line.shaft_hz / clock, line.before)
    if not trial.try_out(known.shares if known else None):
        return None
    hum, machine = trial.follower.size(LATEST_S), trial.machine
    has_passed = hum.rms < max(line.rms / GROWN, FAINT * trial.peak)
    # Pulses that replace samples, and are not added to them, leave the machine louder than it was.
    is_spoilt = line.loudest is not None and machine.share_of(line.loudest) > AS_BEFORE
    if has_passed or is_spoilt or hum.share_of(machine) < (FAINT if known else COUNTS):
        return None
    if known and known.is_as_large_as(line.rms):
        return trial
    if hum.rms < FAINTEST * now.running_rms and machine.rms < now.running_rms / GROWN:
        return None
    if hum.rms < machine.rms or line.shaft_hz or (line.before and machine.rms > line.before.size.rms / GROWN):
        return trial
    has_vanished = machine.rms < FAINT * now.running_rms and not now.is_stopped
    return trial if not has_vanished and shows_a_machine(trial.left, trial.follower.hz, hum.rms) else None
