"""`vibgate reset`: make a channel learn anew, after a repair or a move of its sensor."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from agent.cli.options import add_config_options, config_from
from agent.cli.running_agent import UNIT_CONFIG, RunningAgent
from agent.config.root import Config
from agent.errors import RunError, UsageError
from agent.service.control import Request
from agent.service.memory import Memory
from agent.service.state_folder import claimed, state_folder

UNIT_STATE_FOLDER = Path("/var/lib/vibgate")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("channels", nargs="+", metavar="CHANNEL", help="a channel on the repaired machine")
    add_config_options(parser)


def run(args: Namespace) -> int:
    agent = RunningAgent(args)
    if agent.config and agent.config.sources:
        _require_known(args.channels, agent.config)
    if agent.ask_if_running(Request(reset=args.channels)):
        print(f"Reset {', '.join(args.channels)}. What comes next is learned as normal and healthy.")
    else:
        _reset_saved(args.channels, _folder_of(config_from(args, need_sources=True), args.config))
    return 0


def _require_known(channels: list[str], config: Config) -> None:
    if unknown := [name for name in channels if not config.can_have(name)]:
        names = ", ".join(name for source in config.sources for name in source.channel_names)
        raise UsageError(f"there is no channel {unknown[0]!r}; the config has {names}")


def _folder_of(config: Config, path: Path | None) -> Path:
    of_the_unit = path is not None and path.absolute().parent == UNIT_CONFIG.parent and not config.state_dir
    return UNIT_STATE_FOLDER if of_the_unit else state_folder(config)


def _reset_saved(channels: list[str], folder: Path) -> None:
    if not os.path.lexists(folder):
        raise RunError(f"the agent is not running, and has no state in {folder}")
    if not os.access(folder, os.R_OK | os.W_OK | os.X_OK):
        raise RunError(f"the agent is not running, and this user cannot write to {folder}; try sudo")
    os.umask(0o022)  # the service's user must be able to read what root writes; the folder itself is private
    with claimed(folder):
        memory = Memory(folder)
        for name in channels:
            found = memory.mark_reset(name)
            if memory.error:
                raise RunError(memory.error)
            print(f"Reset {name}, from the agent's next start." if found else f"{name} has no reference in {folder}.")
