"""The one verdict on a machine."""

from typing import Literal

import msgspec

from agent.messages.base import Message
from agent.messages.condition import Zone

MachineStatus = Literal["learning", "good", "alarm", "stopped", "unknown"]


class MachineState(Message, tag="machine", kw_only=True):
    """How a machine is now, by all of its channels. Retained."""

    machine: str
    status: MachineStatus
    since_sample: int = 0
    stage: int = 0  # the highest of its channels', as are the next two
    stage_now: int = 0
    zone: Zone | None = None
    cause: str | None = None
    worst_channel: str | None = None  # the alarmed one on which the cause's indicator is largest
    bad_channels: list[str] = msgspec.field(default_factory=list)
    acknowledged: bool = False
    shelved_until: str | None = None
    reason: str = ""

    @property
    def sample(self) -> int:
        return self.since_sample
