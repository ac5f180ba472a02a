"""What all sources and channels of the service share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from agent.channel import Observer
from agent.config.root import Config
from agent.messages.base import Message
from agent.service.machines import LiveMachines
from agent.service.memory import Memory
from agent.service.problems import Problems


@dataclass
class SharedServices:
    config: Config
    state_dir: Path
    memory: Memory
    problems: Problems
    publish: Callable[[Message], None]
    flush: Callable[[], None]
    observer: Observer  # of every channel
    readings: Mapping[str, float | str] = field(default_factory=dict)
    fleet_channels: set[str] = field(default_factory=set)  # the names that devices have taken
    machines: LiveMachines = field(init=False)

    def __post_init__(self) -> None:
        self.machines = LiveMachines(self.config, self.publish, self.problems)
