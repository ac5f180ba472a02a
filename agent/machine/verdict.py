"""One verdict on a machine, from the states of its channels."""

from collections.abc import Mapping

from agent.condition.standing import Standing
from agent.messages.detection import State
from agent.messages.machine import MachineState, MachineStatus


def verdict_of(name: str, channels: Mapping[str, tuple[State, Standing | None]]) -> MachineState:
    """A channel has no standing while no engine runs for it. The caller fills in the position and the time."""
    states = {channel: state for channel, (state, _) in channels.items()}
    alarmed = [channel for channel, state in states.items() if state.stage or state.defect or state.zone in ("C", "D")]
    seen = [state for state in states.values() if state.status != "bad"]
    status: MachineStatus = "learning"
    if alarmed:
        status = "alarm"
    elif not seen:
        status = "unknown"
    elif all(state.status == "stopped" for state in seen):
        status = "stopped"
    elif any(state.status == "good" and state.armed for state in seen):
        status = "good"
    worst = max(alarmed, key=lambda channel: states[channel].stage, default=None)
    return MachineState(
        machine=name,
        channel=name,
        status=status,
        stage=max((state.stage for state in states.values()), default=0),
        stage_now=max((state.stage_now for state in states.values()), default=0),
        zone=max((state.zone for state in states.values() if state.zone), default=None),
        cause=states[worst].defect if worst else None,
        worst_channel=worst,
        bad_channels=sorted(channel for channel, state in states.items() if state.status == "bad"),
    )
