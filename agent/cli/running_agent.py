"""Finding the running agent for the commands that talk to it, even after its config file has become wrong."""

import os
from argparse import Namespace
from pathlib import Path

from agent.cli.options import config_from
from agent.config.root import Config
from agent.errors import RunError, UsageError
from agent.messages.command import Command, Reply
from agent.messages.health import Health
from agent.service.control import Request, ask, exchange, file_alias, process_alias
from agent.service.state_folder import state_folder

UNIT_CONFIG = Path("/etc/vibgate/config.yaml")
UNIT_STATE_FOLDER = Path("/var/lib/vibgate")


def state_folder_of(config: Config, path: Path | None) -> Path:
    """For a command outside the unit, which does not see the folder that systemd gives the agent."""
    of_the_unit = path is not None and path.absolute().parent == UNIT_CONFIG.parent and not config.state_dir
    return UNIT_STATE_FOLDER if of_the_unit else state_folder(config)


class RunningAgent:
    """`config` is None if the file is wrong now, and `config_error` then says why."""

    def __init__(self, args: Namespace) -> None:
        self._named = args.config is not None
        self._aliases = [file_alias(args.config or UNIT_CONFIG, args.overrides)]
        if not self._named and (pid := os.environ.get("MAINPID")):  # systemd sets it for ExecReload
            self._aliases.insert(0, process_alias(pid))
        self.config: Config | None = None
        self.config_error: UsageError | None = None
        try:
            self.config = config_from(args)
        except UsageError as error:
            self.config_error = error

    def ask_if_running(self, request: Request) -> Health | None:
        return ask(self.config, request, self._aliases)

    def command(self, command: Command) -> Reply:
        response = exchange(self.config, Request(command=command), self._aliases)
        if response is None:
            raise RunError("the agent has stopped")
        if response.reply is None:
            raise RunError("the running agent is an older release, which takes no commands; restart it")
        return response.reply

    def ask(self, request: Request) -> Health:
        if health := self.ask_if_running(request):
            return health
        if not (config := self.config):
            raise UsageError(f"{self.config_error}\nNo agent is running on this config.")
        place = f"the state folder {config.state_dir}" if config.state_dir else f"gateway {config.gateway}"
        raise RunError(f"the agent is not running ({place})" + ("" if self._named else "; name its config with -c"))
