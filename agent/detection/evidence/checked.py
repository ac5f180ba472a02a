"""A stretch that is checked although nothing stands out: the first seconds, a snapshot, or one by routine."""

from dataclasses import dataclass, replace
from functools import cached_property

from agent.detection.evidence.stretch import Stretch
from agent.detection.sensor.diagnosis import ODDS_UNPROMPTED, Exam
from agent.detection.sensor.measures import Measures
from agent.detection.spans import Span


@dataclass(frozen=True)
class Checked(Stretch):
    spans: tuple[Span, ...]  # the first is examined, and any others must confirm what it shows
    usual: Measures | None
    is_routine: bool = False

    @cached_property
    def exam(self) -> Exam:
        return Exam(self.known, self.spans[0], self.usual, ODDS_UNPROMPTED, same_zero=False)

    @property
    def joins_on(self) -> bool:
        return self.is_routine

    @property
    def is_confirmed(self) -> bool:
        return all(replace(self, spans=(span,)).suspicion for span in self.spans[1:])
