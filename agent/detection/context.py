"""What is known of a channel besides its samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from agent.detection.witnesses import Witness


@dataclass
class ChannelContext:
    true_rate_hz: float
    in_g: bool
    shaft_hz: float | None = None
    speed_is_measured: bool = False  # a name plate's speed does not say whether the machine runs
    name: str = ""  # given together with the witnesses
    witnesses: Callable[[], Sequence[Witness]] = tuple  # the other sensors of the machine, as they are now

    @property
    def measured_hz(self) -> float | None:
        return self.shaft_hz if self.speed_is_measured else None
