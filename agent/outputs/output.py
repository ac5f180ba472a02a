"""What every output shares."""

from collections.abc import Iterable
from pathlib import Path

from agent.config.machines import is_tacho, machine_name
from agent.config.root import Config
from agent.messages.base import Message
from agent.messages.command import Submit


class Output:
    """Shows the agent's messages in another protocol. It is called on the service's thread, and never blocks that.

    `submit` takes the commands that come in by that protocol. It is None while commands are off.
    """

    problem: str | None = None  # what is wrong now, for `vibgate status`; read from any thread

    def __init__(self, config: Config, state_dir: Path, submit: Submit | None = None) -> None: ...

    @staticmethod
    def depends_on(config: Config) -> object:
        """All that it reads of the config. A reload that changes this restarts it."""
        raise NotImplementedError

    @staticmethod
    def describe(config: Config, state_dir: Path) -> Iterable[str]:
        """Lines for `vibgate check`, with a short one first. It touches no network and writes nothing."""
        raise NotImplementedError

    def start(self) -> None:
        """Raises RunError."""
        raise NotImplementedError

    def publish(self, message: Message) -> None:
        """Every message that is published. The states of all channels and machines come first."""
        raise NotImplementedError

    def beat(self) -> None:
        """Called about once a second, for as long as the service makes progress."""

    def stop(self) -> None:
        raise NotImplementedError


def known_names(config: Config) -> tuple[list[str], list[str]]:
    """The machines and the channels that are known before the start. Those of a fleet appear as its devices do."""
    channels = [name for name in config.channel_names if not is_tacho(config, name)]
    return list(dict.fromkeys(filter(None, (machine_name(config, name) for name in channels)))), channels
