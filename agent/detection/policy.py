"""Decide: the whole policy, as one ordered table. The first rule that holds gives the verdict.

What no rule cuts is kept, and is told as a change if it lasts. The facts that the rules read are defined in evidence/.
Gaps, stuck values, rails and exact repeats need no weighing, and have been cut before: see rules/.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

from agent.detection.evidence.abnormal import Abnormal, Lasting, Passing
from agent.detection.evidence.checked import Checked
from agent.detection.evidence.followed import Followed
from agent.detection.evidence.impulse import Impulse
from agent.detection.evidence.stretch import Stretch
from agent.detection.sensor.diagnosis import Diagnosis, diagnosis_of
from agent.detection.spans import Fault

Evidence = Stretch | Impulse
Verdict = Fault | Literal["keep", "wait"]
E = TypeVar("E", bound=Evidence)


@dataclass(frozen=True)
class Rule(Generic[E]):
    name: str
    about: type[E]
    finds: Callable[[E], object]  # the rule holds if this gives something
    verdict: Literal["keep", "wait"] | Callable[[E, Any], Fault | None]  # the cut, for the evidence and what was found


def cut(_: Evidence, fault: Fault) -> Fault:
    return fault


def cut_as_found(stretch: Stretch, found: Diagnosis) -> Fault | None:
    return stretch.fault(found)


def cut_as(cause: str) -> Callable[[Stretch, Any], Fault | None]:
    """The cause's advice may quote what was found."""
    return lambda stretch, found: stretch.fault(diagnosis_of(cause, found))


def cut_on(followed: Followed, _: object) -> Fault:
    return followed.as_before()


POLICY: Sequence[Rule[Any]] = (
    # Is an impulse the machine's?
    Rule("stroke", Impulse, lambda i: i.is_habit, "keep"),
    Rule("impacts", Impulse, lambda i: i.has_company, "keep"),
    Rule("knock or spike", Impulse, lambda i: i.as_outlier(), cut),
    # What do the speed reading and the neighbours know?
    Rule("too little left", Followed, lambda s: s.is_too_little, cut_on),
    Rule("shaft at rest", Stretch, lambda s: s.shaft_turns is False and s.is_silent, "keep"),
    Rule("late witness", Followed, lambda s: s.began_with_others, "keep"),
    Rule("still silent", Followed, lambda s: s.is_silent, cut_on),
    Rule("still out of balance", Followed, lambda s: s.is_out_of_balance, cut_on),
    Rule("jumped alone", Stretch, lambda s: s.lone_jump, cut_as("gain")),
    Rule("fell alone", Stretch, lambda s: s.lone_fall, cut_as("faded")),
    Rule("felt by others", Abnormal, lambda s: s.is_felt_by_others, "keep"),
    # Could a working sensor have given it?
    Rule("unconfirmed", Checked, lambda s: s.suspicion and not s.is_confirmed, "wait"),
    Rule("faint", Passing, lambda s: s.is_faint, "keep"),
    Rule("known burst", Passing, lambda s: s.is_habit, "keep"),
    Rule("hum", Stretch, lambda s: s.hum, cut_as_found),
    Rule("new zero", Followed, lambda s: s.has_settled, "keep"),
    Rule("wandering zero", Passing, lambda s: s.wander, cut),
    Rule("broken signal", Stretch, lambda s: s.flaw, cut_as_found),
    # A machine could have done it. Is it a stop or a dead sensor, a burst of work or of interference?
    Rule("silent at speed", Stretch, lambda s: s.is_silent_at_speed, cut_as("no_machine")),
    Rule("gravity lost", Stretch, lambda s: s.is_silent_unseen and s.zero_has_jumped, cut_as("no_machine")),
    Rule("turned to noise", Passing, lambda s: s.is_noise_as_loud, cut_as("no_machine")),
    Rule("known pause", Passing, lambda s: s.is_known_state and not (s.profile.is_white and s.is_switched), "keep"),
    Rule("known floor", Lasting, lambda s: s.is_known_state and not s.shaft_turns, "keep"),
    Rule("broke off", Abnormal, lambda s: s.is_silent and s.has_broken_off, cut_as("no_machine")),
    Rule("knocked off", Lasting, lambda s: s.is_silent and s.follows_a_hard_knock, cut_as("no_machine")),
    Rule("silent since a restart", Lasting, lambda s: s.is_silent_since_restart, cut_as("gone_or_stopped")),
    Rule("foreign burst", Passing, lambda s: s.is_foreign_burst and s.loudness, cut_as("burst")),
)


def decide(evidence: Evidence) -> Iterator[Verdict]:
    """The verdicts of the rules that hold, in order. A later one counts only where an earlier cuts a kept kind."""
    for rule in POLICY:
        if isinstance(evidence, rule.about) and (found := rule.finds(evidence)):
            yield rule.verdict if isinstance(rule.verdict, str) else rule.verdict(evidence, found) or "keep"
    yield "keep"
