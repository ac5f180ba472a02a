"""A short excursion of a slow sensor's signal. Its samples have shown what it is, so the classifier is not asked."""

from dataclasses import dataclass, field
from functools import cached_property

from agent.detection.evidence.abnormal import Passing
from agent.detection.segments.excursions import Excursion
from agent.detection.sensor.diagnosis import Diagnosis, diagnosis_of
from agent.detection.spans import Fault


@dataclass(frozen=True)
class Stepped(Passing):
    excursion: Excursion = field(kw_only=True)

    is_abrupt = is_switched = True
    is_brief = is_noise_as_loud = False
    hum = wander = None

    def fault(self, found: Diagnosis) -> Fault:
        return found.fault(self.excursion.start, self.excursion.end, {})

    @property
    def flaw(self) -> Diagnosis | None:
        return diagnosis_of("bias") if self.excursion.cause == "bias" else None

    @cached_property
    def is_silent(self) -> bool:
        return self.excursion.cause == "no_machine"

    @property
    def has_broken_off(self) -> bool:
        return not self.known.history.standstill.stopped

    @cached_property
    def is_burst(self) -> bool:
        return self.excursion.cause == "burst"

    @property
    def is_foreign_burst(self) -> bool:
        return self.is_burst
