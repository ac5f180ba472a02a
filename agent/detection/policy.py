"""Decide: the whole policy, as one ordered table. The first rule that holds gives the verdict.

What no rule cuts is kept, and is told as a change if it lasts. The facts that the rules read are defined in evidence/.
Gaps, stuck values, rails and exact repeats need no weighing, and have been cut before: see rules/.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Literal, TypeVar

from agent.detection.evidence.abnormal import Abnormal, Lasting, Passing
from agent.detection.evidence.checked import Checked
from agent.detection.evidence.followed import Followed
from agent.detection.evidence.impulse import Impulse
from agent.detection.evidence.stretch import Stretch
from agent.detection.sensor.diagnosis import diagnosis_of
from agent.detection.spans import Fault

Evidence = Stretch | Impulse
Verdict = Fault | Literal["keep", "wait"]
E = TypeVar("E", bound=Evidence)


@dataclass(frozen=True)
class Rule(Generic[E]):
    name: str
    about: type[E]
    holds: Callable[[E], object]
    verdict: Literal["keep", "wait"] | Callable[[E], Fault | None]


def as_hum(stretch: Stretch) -> Fault | None:
    return stretch.fault(stretch.hum) if stretch.hum else None


def as_flaw(stretch: Stretch) -> Fault | None:
    return stretch.fault(stretch.flaw) if stretch.flaw else None


def as_dropout(stretch: Stretch) -> Fault | None:
    return stretch.fault(diagnosis_of("no_machine"))


def as_gain(stretch: Stretch) -> Fault | None:
    return stretch.fault(diagnosis_of("gain", *stretch.lone_jump.told)) if stretch.lone_jump else None


def as_faded(stretch: Stretch) -> Fault | None:
    return stretch.fault(diagnosis_of("faded", *stretch.lone_fall.told)) if stretch.lone_fall else None


def as_burst(burst: Passing) -> Fault | None:
    return burst.fault(diagnosis_of("burst", burst.profile.sigma / burst.reference.profile.sigma))


def as_dropout_or_stop(stretch: Stretch) -> Fault | None:
    fault = as_dropout(stretch)
    return fault and replace(fault, reason=fault.reason + " Or the machine stopped while the agent was off.")


POLICY: Sequence[Rule[Any]] = (
    # Is an impulse the machine's?
    Rule("stroke", Impulse, lambda i: i.is_habit, "keep"),
    Rule("impacts", Impulse, lambda i: i.has_company, "keep"),
    Rule("knock or spike", Impulse, lambda i: i.is_outlier, Impulse.as_fault),
    # What do the speed reading and the neighbours know?
    Rule("too little left", Followed, lambda s: s.is_too_little, Followed.as_before),
    Rule("shaft at rest", Stretch, lambda s: s.shaft_turns is False and s.is_silent, "keep"),
    Rule("late witness", Followed, lambda s: s.began_with_others, "keep"),
    Rule("still silent", Followed, lambda s: s.is_silent, Followed.as_before),
    Rule("still out of balance", Followed, lambda s: s.is_out_of_balance, Followed.as_before),
    Rule("jumped alone", Stretch, lambda s: s.lone_jump, as_gain),
    Rule("fell alone", Stretch, lambda s: s.lone_fall, as_faded),
    Rule("felt by others", Abnormal, lambda s: s.is_felt_by_others, "keep"),
    # Could a working sensor have given it?
    Rule("unconfirmed", Checked, lambda s: s.suspicion and not s.is_confirmed, "wait"),
    Rule("faint", Passing, lambda s: s.is_faint, "keep"),
    Rule("known burst", Passing, lambda s: s.is_habit, "keep"),
    Rule("hum", Stretch, lambda s: s.hum, as_hum),
    Rule("new zero", Followed, lambda s: s.has_settled, "keep"),
    Rule("wandering zero", Passing, lambda s: s.wander, lambda s: s.wander),
    Rule("broken signal", Stretch, lambda s: s.flaw, as_flaw),
    # A machine could have done it. Is it a stop or a dead sensor, a burst of work or of interference?
    Rule("silent at speed", Stretch, lambda s: s.is_silent_at_speed, as_dropout),
    Rule("gravity lost", Stretch, lambda s: s.is_silent_unseen and s.zero_has_jumped, as_dropout),
    Rule("turned to noise", Passing, lambda s: s.is_noise_as_loud, as_dropout),
    Rule("known pause", Passing, lambda s: s.is_known_state and not (s.profile.is_white and s.is_switched), "keep"),
    Rule("known floor", Lasting, lambda s: s.is_known_state and not s.shaft_turns, "keep"),
    Rule("broke off", Abnormal, lambda s: s.is_silent and s.has_broken_off, as_dropout),
    Rule("knocked off", Lasting, lambda s: s.is_silent and s.follows_a_hard_knock, as_dropout),
    Rule("silent since a restart", Lasting, lambda s: s.is_silent_since_restart, as_dropout_or_stop),
    Rule("foreign burst", Passing, lambda s: s.is_foreign_burst, as_burst),
)


def decide(evidence: Evidence) -> Iterator[Verdict]:
    """The verdicts of the rules that hold, in order. A later one counts only where an earlier cuts a kept kind."""
    for rule in POLICY:
        if isinstance(evidence, rule.about) and rule.holds(evidence):
            yield rule.verdict if isinstance(rule.verdict, str) else rule.verdict(evidence) or "keep"
    yield "keep"
