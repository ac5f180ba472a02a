"""`vibgate reset`: make a machine or a channel learn anew, after a repair or a move of a sensor."""

import os
from argparse import Namespace
from pathlib import Path

from agent.cli.options import config_from
from agent.cli.running_agent import RunningAgent, state_folder_of
from agent.cli.targets import add_target_options, expand, note_from
from agent.config.machines import is_tacho, machine_name
from agent.config.root import Config
from agent.errors import RunError, UsageError
from agent.service.control import Request
from agent.service.devices_file import DevicesFile
from agent.service.memory import Memory
from agent.service.state_folder import claimed

add_arguments = add_target_options


def run(args: Namespace) -> int:
    agent, note = RunningAgent(args), note_from(args)
    config = agent.config if agent.config and agent.config.sources else None
    if health := agent.ask_if_running(Request()):
        targets = expand(args.targets, health.machines, health.channels, config)
        _require_known([name for name in targets if name not in health.machines], config)
        agent.ask(Request(reset=targets, note=note))
        print(f"Reset {', '.join(targets)}. What comes next is learned as normal and healthy.")
    else:
        config = config_from(args, need_sources=True)
        folder = state_folder_of(config, args.config)
        _reset_saved(_saved_channels(args.targets, config, folder), folder)
    return 0


def _saved_channels(targets: list[str], config: Config, folder: Path) -> list[str]:
    """The channels that the targets mean while no agent runs. A fleet has the devices that it had last."""
    channels = list(config.channel_names)
    for fleet in (source for source in config.sources if source.is_fleet and os.access(folder, os.R_OK)):
        channels += [name for device in DevicesFile(folder, fleet).load() for name in fleet.channels_of(device)]
    machines: dict[str, list[str]] = {}
    channels = [name for name in channels if not is_tacho(config, name)]
    for channel in channels:
        if machine := machine_name(config, channel):
            machines.setdefault(machine, []).append(channel)
    meant = [name for target in expand(targets, machines, channels, config) for name in machines.get(target, [target])]
    _require_known(meant, config)
    return meant


def _require_known(channels: list[str], config: Config | None) -> None:
    if config and (unknown := [name for name in channels if not config.can_have(name)]):
        names = [machine.name for machine in config.machines if machine.name]
        names += [name for source in config.sources for name in source.channel_names]
        raise UsageError(f"there is no channel {unknown[0]!r} and no such machine; the config has {', '.join(names)}")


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
