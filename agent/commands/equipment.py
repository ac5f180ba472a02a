"""What commands act on."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, Protocol

from agent.messages.base import Message
from agent.messages.detection import State
from agent.messages.machine import MachineState
from drivers.source import Samples

Waveform = tuple[Samples, float, str | None]  # with its rate and unit


class Owner(NamedTuple):
    """Whose alarm it is: a machine's, or that of a channel that belongs to no named machine."""

    kind: Literal["machine", "channel"]
    name: str

    @property
    def key(self) -> str:
        return f"{self.kind}/{self.name}"


class Equipment(Protocol):
    """The service's machines and channels. States are the engine's, with no marks on them."""

    def machines(self) -> Mapping[str, MachineState]: ...

    def channels(self) -> Mapping[str, State]: ...

    def channels_of(self, machine: str) -> list[str]: ...

    def owner_of(self, channel: str) -> Owner: ...

    def verdict_on(self, owner: Owner) -> MachineState | None:
        """None if there is no such machine or channel now."""

    def clear(self, channels: list[str]) -> None:
        """It is on the disk when this returns, as is a reset."""

    def reset(self, channels: list[str]) -> None: ...

    def waveform(self, channel: str) -> Waveform | None: ...

    def note(self, target: str, action: str, note: str) -> None:
        """Write it into the machine's journal."""

    def publish(self, message: Message) -> None: ...
