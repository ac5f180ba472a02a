"""One verdict on a machine, from the states of its channels."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from agent.condition.standing import Standing
from agent.condition.wear.cause import indicator_of
from agent.condition.wear.wording import advice_on
from agent.messages.condition import DEFECTS
from agent.messages.detection import State
from agent.messages.machine import MachineState, MachineStatus

MOST_NAMED = 4  # channels in one sentence
REASONS: dict[MachineStatus, str] = {
    "good": "The levels are normal.",
    "learning": "The machine is not judged yet, as its healthy state is still being learned.",
    "stopped": "The machine stands still.",
    "unknown": "No channel can see the machine, so nothing is known of it.",
}
WAITING = "The machine is not judged yet. Its healthy reference is known, and it waits for the next samples."
PASSED = "The levels have been back to normal since. Clear the alarm once you have checked the machine."


class Sensor(NamedTuple):
    name: str
    state: State
    standing: Standing

    @property
    def sees(self) -> bool:
        return self.state.status == "stopped" or not (self.state.status == "bad" or self.standing.blind)

    @property
    def in_trouble_now(self) -> bool:
        state = self.state
        return bool(state.stage_now or state.defect or state.zone in ("C", "D") or self.standing.limits)

    @property
    def cause(self) -> str | None:
        return (
            self.standing.cause
            if self.state.stage_now and self.standing.reason
            else self.state.defect or self.standing.cause
        )

    @property
    def finding(self) -> str:
        """What rose, and what to do."""
        state, standing, sentences = self.state, self.standing, []
        if state.stage:
            sentences.append(standing.reason or f"The degradation alarm has reached stage {state.stage}.")
        if state.defect and state.defect == self.cause != standing.cause:
            sentences.append(advice_on(state.defect))
        sentences += standing.limits.values()
        if state.zone in ("C", "D") and "velocity" not in standing.limits:
            sentences.append(f"The velocity is in zone {state.zone}.")
        if not self.in_trouble_now:
            sentences.append(PASSED)
        return f"{self.name}: {' '.join(sentences)}"


def verdict_of(name: str, channels: Mapping[str, tuple[State, Standing | None]]) -> MachineState:
    """A channel has no standing while no engine runs for it. The caller fills in the position and the time.

    An alarm outlasts a stop and bad data, as neither shows that the machine is well again.
    """
    sensors = [Sensor(channel, state, standing or Standing()) for channel, (state, standing) in channels.items()]
    alarmed = [sensor for sensor in sensors if sensor.in_trouble_now] or [each for each in sensors if each.state.stage]
    status = "alarm" if alarmed else _status_without_alarm(sensors)
    cause = _cause_among(alarmed)
    worst = _worst_among(alarmed, cause) if alarmed else None
    waits = status == "learning" and all(sensor.state.armed for sensor in sensors if sensor.sees)
    findings = _findings(worst, alarmed, cause) if worst else [WAITING if waits else REASONS[status]]
    if passed := [sensor.name for sensor in sensors if sensor.state.stage and sensor not in alarmed]:
        findings.append(f"An earlier alarm of {_listed(passed)} has passed, and is not cleared yet.")
    return MachineState(
        machine=name,
        channel=name,
        status=status,
        stage=max((sensor.state.stage for sensor in sensors), default=0),
        stage_now=max((sensor.state.stage_now for sensor in sensors), default=0),
        zone=max((sensor.state.zone for sensor in sensors if sensor.state.zone), default=None),
        cause=cause,
        worst_channel=worst.name if worst else None,
        bad_channels=sorted(sensor.name for sensor in sensors if not sensor.sees),
        reason=" ".join([*findings, *_remarks(sensors, status)]),
    )


def _status_without_alarm(sensors: list[Sensor]) -> MachineStatus:
    states = [sensor.state for sensor in sensors if sensor.sees]
    if not states:
        return "unknown"
    if all(state.status == "stopped" for state in states):
        return "stopped"
    return "good" if any(state.status == "good" and state.armed for state in states) else "learning"


def _cause_among(alarmed: list[Sensor]) -> str | None:
    """A named defect is the surest sign, and noise the least sure. Channels that disagree on the rotor name nothing."""
    causes = {sensor.cause for sensor in alarmed if sensor.cause}
    if bearings := [sensor for sensor in alarmed if sensor.cause in DEFECTS]:
        return max(bearings, key=lambda sensor: sensor.standing.levels.get("envelope", 0.0)).cause
    causes = (causes - {"noise"}) or causes
    return causes.pop() if len(causes) == 1 else None


def _worst_among(alarmed: list[Sensor], cause: str | None) -> Sensor:
    """By the level itself. A ratio would pick a far sensor, which was quiet before."""
    highest = max(alarmed, key=lambda sensor: (sensor.state.stage_now, sensor.state.stage))
    raised_by = highest.standing.indicator if highest.state.stage else next(iter(highest.standing.limits), "")
    indicator = indicator_of(cause) if cause else raised_by or "velocity"
    return max(alarmed, key=lambda sensor: (sensor.standing.levels.get(indicator, 0.0), sensor is highest))


def _findings(worst: Sensor, alarmed: list[Sensor], cause: str | None) -> list[str]:
    """The worst channel speaks first. Another follows if only that one knows the cause."""
    teller = next((sensor for sensor in (worst, *alarmed) if sensor.cause == cause), worst)
    others = {
        sensor.cause: sensor.name for sensor in alarmed if sensor.cause not in (None, "noise", worst.cause, cause)
    }
    return [
        *(sensor.finding for sensor in ([worst] if teller is worst else [worst, teller])),
        *(f"{name} shows signs of {str(other).replace('_', ' ')} too." for other, name in others.items()),
    ]


def _remarks(sensors: list[Sensor], status: MachineStatus) -> list[str]:
    """What the verdict could not see, and what raises no alarm."""
    bad = [sensor.name for sensor in sensors if sensor.state.status == "bad"]
    remarks = [f"The data of {_listed(bad)} is bad."] if bad else []
    if status == "good" and (unarmed := [each.name for each in sensors if each.sees and not each.state.armed]):
        remarks.append(f"The healthy reference of {_listed(unarmed)} is still being learned.")
    noted: dict[str, list[str]] = {}
    for sensor in sensors:
        blind = sensor.standing.blind if not sensor.sees and sensor.name not in bad else ""
        for note in filter(None, (blind, *sensor.standing.notes)):
            noted.setdefault(note, []).append(sensor.name)
    return remarks + [f"{_listed(names)}: {note}" for note, names in list(noted.items())[:MOST_NAMED]]


def _listed(names: Iterable[str]) -> str:
    *first, last = sorted(names)
    if len(first) >= MOST_NAMED:
        first, last = first[: MOST_NAMED - 1], f"{len(first) + 2 - MOST_NAMED} more"
    return f"{', '.join(first)} and {last}" if first else last
