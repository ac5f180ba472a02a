"""All that a channel remembers beyond the last seconds, which outlives a restart."""

import numpy as np

from agent.detection.accords import Accords
from agent.detection.buffer import SignalBuffer
from agent.detection.context import ChannelContext
from agent.detection.features import ECHO, LAGS, POWER
from agent.detection.habits.memory import HabitMemory
from agent.detection.habits.standstill import FAINTEST_MACHINE_G, Standstill
from agent.detection.habits.states import OperatingStates
from agent.detection.judged import Learned
from agent.detection.segments.profile import Profile
from agent.detection.sensor.measures import Measures

TELLING_FRAMES = 8  # to tell the machine's state by, unless they are half a second
STEADY, STEADY_S = 0.2, 5.0  # a smaller step of the log power is looked at only so often
TONAL = 0.15  # a mean autocorrelation that a sensor's own noise does not reach


class MachineHistory:
    def __init__(self, buffer: SignalBuffer, context: ChannelContext) -> None:
        self._buffer, self._context = buffer, context
        self.forget()

    def forget(self) -> None:
        bands = self._buffer.framer.bands
        self._power, self._at_rest, self._steady, self._unseen_s = np.inf, False, 0, 0.0
        self.standstill, self.states = Standstill(self._context, self._buffer.length), OperatingStates(bands)
        self._memories = {name: HabitMemory(bands + 2) for name in ("knocks", "bursts", "hisses")}
        self.accords = Accords()
        self.hears_machine = False  # it runs, and the signal is more than the sensor's own noise
        self.usual: Measures | None = None  # of the latest stretch that passed a check
        self.hidden: Measures | None = None  # of a fault that may only have been drowned by the machine
        self.last_bias_end = -(1 << 62)

    def is_habit(self, memory: str, point: np.ndarray, often: bool = False) -> bool:
        """Whether the machine has often made an impulse or a burst with this fingerprint."""
        return self._memories[memory].knows(point, self._now_s, often)

    def remember(self, memory: str, point: np.ndarray) -> None:
        self._memories[memory].remember(point, self._now_s)

    def follow(self, rows: np.ndarray) -> None:
        """Take in the frames that were just kept, a second at a time."""
        buffer = self._buffer
        if len(rows) < min(TELLING_FRAMES, buffer.frames_in(0.5)):
            return
        parts = max(round(len(rows) / max(buffer.frames_in(1), TELLING_FRAMES)), 1)
        for number in range(parts):
            self._take_in(rows[number * len(rows) // parts : (number + 1) * len(rows) // parts])

    def _take_in(self, rows: np.ndarray) -> None:
        """While the level and the speed hold, a look now and then is enough."""
        power, speed = float(rows[:, POWER].sum()) / len(rows), self._context.measured_hz
        self._unseen_s += len(rows) * self._buffer.length / self._buffer.rate_hz
        self._steady = self._steady + 1 if abs(power - self._power) < STEADY and (speed == 0) == self._at_rest else 0
        if self._steady > 2 and self._unseen_s < STEADY_S:
            return
        profile = Profile.of(rows)
        self.standstill.follow(profile, rows, self._unseen_s)
        self.states.add(profile, self._unseen_s)
        has_tones = np.abs(rows[:, ECHO][:, : LAGS // 2].mean(axis=0)).max() > TONAL  # at lags that no filter reaches
        is_loud = self._context.in_g and profile.typical_sigma > 3 * FAINTEST_MACHINE_G
        self.hears_machine = not self.standstill.stopped and bool(has_tones or is_loud or not profile.is_white)
        self._power, self._at_rest, self._unseen_s = power, speed == 0, 0.0

    def learned(self) -> Learned:
        memories = {name: memory.learned(self._now_s) for name, memory in self._memories.items()}
        measures = {"usual_measures": self.usual, "hidden_measures": self.hidden}
        packed = {name: each.packed() for name, each in measures.items() if each}
        return (
            self.standstill.learned() | self.accords.learned() | {"states": self.states.learned()} | memories | packed
        )

    def restore(self, learned: Learned) -> None:
        """The first release saved the standstill alone."""
        self.standstill.restore(learned)
        self.accords.restore(learned)
        self.usual, self.hidden = (
            Measures.unpacked(learned[key]) if key in learned else None for key in ("usual_measures", "hidden_measures")
        )
        if "states" in learned:
            self.states.restore(learned["states"])
        for name in self._memories.keys() & learned.keys():
            self._memories[name].restore(learned[name])

    @property
    def _now_s(self) -> float:
        return self._buffer.end / self._buffer.rate_hz
