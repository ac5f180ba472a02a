"""When each sample of a device was taken: counted in samples, and held to the wall clock or the sender's stamps."""

from bisect import bisect_right
from typing import NamedTuple

WINDOW_S = 10.0  # the blocks of each such stretch say how far off the count is
STEP_S = 0.5  # a count that is further behind is corrected at once
BACK_STEP_S = 5.0  # stamps that fall further back show a step of the sender's clock
EARLY_S = 0.25  # how far the count may run ahead of the samples' arrival
SLOWEST = 1e-3  # of its usual pace, while the count waits for the clock
WALL_STEP_S = 0.02
MAX_ANCHORS = 1024
CLOCK_IS_SET = 1e9  # 2001: an earlier time comes from a clock that has never been set
SENDER_AHEAD_S = 60.0


class Anchor(NamedTuple):
    sample: int
    seconds: float  # since 1970 by the sender's clock if `stamped`, else monotonic
    stamped: bool


class SampleClock:
    """A rising line through anchors. Only a step of the clock that it follows can turn it back.

    A step of the wall clock moves all times at once, and none that rest on the sender's stamps.
    """

    def __init__(self) -> None:
        self.rate_hz = 1.0  # the pace after the last anchor
        self._anchors: list[Anchor] = []
        self._stamped = False
        self._wall_ahead = self._believed_ahead = 0.0  # of the monotonic clock: now, and at most while stamps held
        self._window_s = self._last_moment = 0.0
        self._arrival_errors: list[float] = []
        self._stamp_errors: list[float] = []

    def time_of(self, sample: int) -> float:
        """Epoch seconds."""
        index = bisect_right(self._anchors, sample, key=lambda anchor: anchor.sample)
        left = self._anchors[max(0, index - 1)]
        if not 0 < index < len(self._anchors):
            return self._time(left) + (sample - left.sample) / self.rate_hz
        right = self._anchors[index]
        share = (sample - left.sample) / (right.sample - left.sample)
        return self._time(left) + share * (self._time(right) - self._time(left))

    def set_wall(self, wall: float, monotonic: float) -> None:
        """Give both clocks as they are now."""
        if abs(wall - monotonic - self._wall_ahead) > WALL_STEP_S:
            self._wall_ahead = wall - monotonic
            self._arrival_errors.clear()

    def believed(self, stamp: float | None, arrived: float) -> float | None:
        """A sender's time stamp, unless its clock is plainly wrong."""
        if stamp is None or not CLOCK_IS_SET < stamp < self._latest_stamp(arrived):
            return None
        self._believed_ahead = max(self._believed_ahead, self._wall_ahead)
        return stamp

    def pin(self, sample: int, lost: int, frames: int, arrived: float, stamp: float | None) -> None:
        """Count anew: from `sample` on come `lost` frames, then `frames` that were complete at `arrived`."""
        first, complete = sample + lost, arrived + self._wall_ahead
        began = complete - frames / self.rate_hz if stamp is None else stamp
        start = began - lost / self.rate_hz
        if self._anchors:
            earlier = self.time_of(sample)
            self._add(sample, earlier)
            if earlier <= (complete + 2 * SENDER_AHEAD_S if stamp is None else stamp):  # else a clock has stepped
                start = max(start, earlier)
        self._stamped = stamp is not None
        self._add(sample, start)
        self._reach(first, began)
        if stamp is None:
            self._reach(first + frames, complete)
        self._begin_window()

    def advance(self, sample: int, lost: int, frames: int, arrived: float, stamp: float | None) -> None:
        """Count on: from `sample` on come `lost` frames, then `frames` that were complete by `arrived`."""
        first, end = sample + lost, sample + lost + frames
        if lost and stamp is not None and self._stamped:
            self._steer(sample, first, stamp)
        latest = self._latest_stamp(arrived) if self._stamped else arrived + self._wall_ahead + EARLY_S
        counted = self.time_of(end)
        if counted > latest:
            self._steer(sample, end, latest)
        self._arrival_errors.append(arrived + self._wall_ahead - counted)
        if stamp is not None:
            self._stamp_errors.append(stamp + frames / self.rate_hz - counted)
        # A stall adds little, so that it and the late blocks after it never fill a window by themselves.
        moment = arrived if stamp is None else stamp
        self._window_s += min(abs(moment - self._last_moment), WINDOW_S / 4)
        self._last_moment = moment
        if self._window_s >= WINDOW_S:
            self._correct(end)

    def set_rate(self, sample: int, rate_hz: float) -> None:
        """Change the pace from `sample` on."""
        if self._anchors:
            self._add(sample, self.time_of(sample))
        self.rate_hz = rate_hz

    def _correct(self, sample: int) -> None:
        """By the least delayed block of the window, or by its median stamp."""
        errors, counted = self._arrival_errors, self.time_of(sample)
        stamped = 2 * len(self._stamp_errors) > len(errors)
        error = sorted(self._stamp_errors)[(len(self._stamp_errors) - 1) // 2] if stamped else min(errors)
        catching_up = not stamped and errors[-1] < errors[len(errors) // 2] - STEP_S
        self._add(sample, counted)
        self._stamped = stamped
        self._add(sample, counted)
        if error < -(BACK_STEP_S if stamped else 2 * SENDER_AHEAD_S) or (error > STEP_S and not catching_up):
            self._add(sample, counted + error)
        elif not catching_up:
            self._reach(sample + round(2 * WINDOW_S * self.rate_hz), counted + 2 * WINDOW_S + error)
        self._begin_window()

    def _begin_window(self) -> None:
        self._window_s, self._arrival_errors, self._stamp_errors = 0.0, [], []

    def _latest_stamp(self, arrived: float) -> float:
        wall = arrived + max(self._wall_ahead, self._believed_ahead)
        return wall + SENDER_AHEAD_S if wall > CLOCK_IS_SET else 4 * CLOCK_IS_SET

    def _steer(self, sample: int, end: int, time: float) -> None:
        self._add(sample, self.time_of(sample))
        self._reach(end, time)

    def _reach(self, sample: int, time: float) -> None:
        """Draw the line on to `time`, or as near to it as a rising line comes."""
        last = self._anchors[-1]
        self._add(sample, max(time, self._time(last) + SLOWEST * (sample - last.sample) / self.rate_hz))

    def _add(self, sample: int, time: float) -> None:
        anchors = self._anchors
        while anchors and anchors[-1].sample > sample:
            anchors.pop()
        if len(anchors) > 1 and anchors[-2].sample == sample:  # two at one sample make a step, and need no third
            anchors.pop()
        anchors.append(Anchor(sample, time if self._stamped else time - self._wall_ahead, self._stamped))
        if len(anchors) > MAX_ANCHORS:
            del anchors[1 : MAX_ANCHORS // 2 : 2]  # only the start of a lasting event looks so far back

    def _time(self, anchor: Anchor) -> float:
        return anchor.seconds if anchor.stamped else anchor.seconds + self._wall_ahead
