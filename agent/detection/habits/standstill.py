"""Whether the machine runs or stands still, and whether a noise floor is a stop or a dead sensor."""

import math

import numpy as np

from agent.detection.context import ChannelContext
from agent.detection.features import MEAN
from agent.detection.judged import Learned
from agent.detection.segments.profile import Profile

MEMORY_S = 600.0  # of the running level, so that the longest coast-down is seen whole
# Shares of the running level:
SILENT = 0.04  # below it, anything is a standstill
QUIET = 0.2  # below it, a sensor's own noise is one
SETTLED = 1.25  # a floor that changes by less from one second to the next is the standstill itself
RESTARTED = 2.0  # times the standstill's level
FULL_SPEED = 0.5  # of the speed at which the running level was seen: above it, a machine cannot be silent
STALE_SPEED_S = 10.0  # a speed reading may lag this long behind a stop
FAINTEST_MACHINE_G = 0.01  # white noise below it is no running machine, even if none was ever seen


class Standstill:
    def __init__(self, context: ChannelContext, frame_length: int) -> None:
        self._context, self._frame_length = context, frame_length
        self.running_rms = 0.0  # of a typical frame while the machine runs; 0 until it is known
        self.stopped = False
        self._latest = self._quietest = math.inf  # typical standard deviations
        self._rest: Profile | None = None  # the floor that the machine has stopped at or started from
        self._running_hz = 0.0
        self._contradicted_s = 0.0  # for how long the signal has been a floor at full speed

    def follow(self, profile: Profile, rows: np.ndarray, seconds: float) -> None:
        """Take in the frames that were just kept."""
        context, sigma = self._context, profile.typical_sigma
        floor = self.is_floor(profile, rows)
        if self.stopped and not floor:
            floor = sigma < RESTARTED * self._quietest < self.running_rms
        self.stopped = floor or context.measured_hz == 0
        self._contradicted_s = self._contradicted_s + seconds if floor and self.shaft_turns else 0.0
        if floor:
            self._quietest = min(self._quietest, sigma)
            self._rest = profile if 1 / SETTLED < sigma / self._latest < SETTLED else self._rest
        elif not self.stopped:
            # A level counts as running once it has held twice, so that one burst does not set it.
            held, faded = min(sigma, self._latest), self.running_rms * math.exp(-seconds / MEMORY_S)
            if held >= faded:
                self._running_hz = context.measured_hz or 0.0
            self.running_rms, self._quietest = max(held, faded), math.inf
        self._latest = sigma

    def is_running(self, profile: Profile) -> bool:
        """Whether the machine is neither at rest nor on its way there."""
        return not self.stopped and RESTARTED * profile.typical_sigma > self.running_rms

    def is_floor(self, profile: Profile, rows: np.ndarray) -> bool:
        """Whether these frames are what the sensor gives with no machine to feel."""
        running, sigma = self.running_rms, profile.typical_sigma
        if not running:
            is_faint = self._context.in_g and sigma < FAINTEST_MACHINE_G
            return is_faint and bool(self.shaft_turns) and profile.is_white and not self._has_slow_tone(profile, rows)
        quiet = sigma < QUIET * running
        return sigma < SILENT * running or (quiet and (profile.is_noise or self.is_rest(profile)))

    def _has_slow_tone(self, profile: Profile, rows: np.ndarray) -> bool:
        """A smooth machine may show nothing but its first order, in the lowest band or in the frames' means."""
        slow_power = float(rows[:, MEAN].var(dtype=float)) * self._frame_length / profile.sigma**2
        return max(slow_power, math.exp(profile.bands[0] - profile.bands[1])) > 4

    def is_rest(self, profile: Profile) -> bool:
        return self._rest is not None and profile.resembles(self._rest)

    def note_start(self, before: Profile, after: Profile) -> None:
        """Remember the floor, if the machine rose out of one."""
        if before.is_floor_beside(after):
            self._rest = before

    @property
    def is_contradicted(self) -> bool:
        """The speed reading has said for too long that the silent machine runs."""
        return self._contradicted_s >= STALE_SPEED_S

    @property
    def shaft_turns(self) -> bool | None:
        """Whether the speed reading is too high for a machine to be silent. None if there is no reading."""
        hz = self._context.measured_hz
        return None if hz is None else hz > FULL_SPEED * self._running_hz

    def learned(self) -> Learned:
        learned = {
            "activity": np.array([self.stopped, self.running_rms, self._quietest]),
            "running_hz": np.array(self._running_hz),
        }
        if self._rest:
            learned["rest"] = np.array([self._rest.sigma, self._rest.typical_sigma, *self._rest.bands])
        return learned

    def restore(self, learned: Learned) -> None:
        stopped, self.running_rms, self._quietest = learned["activity"].tolist()
        self.stopped, self._running_hz = bool(stopped), float(learned.get("running_hz", 0.0))
        if (rest := learned.get("rest")) is not None:
            self._rest = Profile(rest[2:], float(rest[0]), float(rest[1]))
