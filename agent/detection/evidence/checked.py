"""A stretch that is checked although nothing stands out: the first seconds, a snapshot, or one by routine."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from agent.detection.evidence.stretch import Stretch
from agent.detection.sensor.diagnosis import ODDS_UNPROMPTED, Exam
from agent.detection.sensor.measures import Measures
from agent.detection.spans import Span


@dataclass(frozen=True)
class Checked(Stretch):
    spans: tuple[Span, ...]  # the first is examined, and any others must confirm what it shows
    usual: Measures | None
    occasion: Literal["start", "routine", "snapshot", "pulses"]

    @cached_property
    def exam(self) -> Exam:
        return Exam(self.known, self.spans[0], self.usual, ODDS_UNPROMPTED, same_zero=False)

    @property
    def joins_on(self) -> bool:
        return self.occasion == "routine"

    @property
    def is_typical(self) -> bool:
        """Whether it stands for the usual signal if it passes. The first seconds may still hold a short fault."""
        return self.occasion in ("routine", "snapshot")

    @property
    def is_confirmed(self) -> bool:
        return all(replace(self, spans=(span,)).suspicion for span in self.spans[1:])
