"""What the operator's commands share: their targets, which may be patterns, and the way to the running agent."""

import secrets
from argparse import ArgumentParser, Namespace
from collections.abc import Collection, Iterator, Sequence

from agent.cli.options import add_config_options
from agent.cli.running_agent import RunningAgent
from agent.config.condition import is_pattern, matches
from agent.config.machines import machine_name
from agent.config.root import Config
from agent.errors import RunError, UsageError
from agent.messages.command import LONGEST_NOTE, LONGEST_TARGET, Action, Command, Reply
from agent.service.control import Request
from drivers.settings import one_line


def add_target_options(parser: ArgumentParser) -> None:
    parser.add_argument("targets", nargs="+", metavar="TARGET", help="a machine, a channel, or a pattern like 'de-*'")
    parser.add_argument("--note", default="", metavar="TEXT", help="goes into the log and the machine's journal")
    add_config_options(parser)


def note_from(args: Namespace) -> str:
    if len(args.note) > LONGEST_NOTE:
        raise UsageError(f"--note takes at most {LONGEST_NOTE} characters")
    return one_line(args.note)


def expand(
    targets: Sequence[str], machines: Collection[str], channels: Collection[str], config: Config | None
) -> list[str]:
    """A real name is no pattern, whatever it holds. A channel is left out where its machine is meant too."""
    names, found = list(dict.fromkeys([*machines, *channels])), []
    for target in map(one_line, targets):
        if target in names or not is_pattern(target):
            found.append(target[:LONGEST_TARGET])
        elif matching := [name for name in names if matches(target, name)]:
            found += matching
        else:
            raise UsageError(f"no machine or channel matches {target!r}")
    whole = {name for name in found if name in machines}
    return [
        name for name in dict.fromkeys(found) if name in whole or not config or machine_name(config, name) not in whole
    ]


def replies(args: Namespace, action: Action, hours: float | None = None) -> Iterator[Reply]:
    """One for each target. Nothing is sent if one of them is unknown."""
    agent, note = RunningAgent(args), note_from(args)
    health = agent.ask(Request())
    if action == "waveform":  # a pattern then means each of its channels, not only a machine's worst
        named = [name for name in health.machines if name in args.targets]
        targets = expand(args.targets, named, health.channels, None)
    else:
        targets = expand(args.targets, health.machines, health.channels, agent.config)
    if unknown := [name for name in targets if name not in health.machines and name not in health.channels]:
        raise UsageError(f"there is no machine or channel {unknown[0]!r}; `vibgate status` lists them")
    for target in targets:
        yield agent.command(Command(id=secrets.token_hex(8), action=action, target=target, note=note, hours=hours))


def report(answers: Iterator[Reply]) -> int:
    """Print what was done. Raises RunError, at the end, for what was refused."""
    refusals = []
    for reply in answers:
        if reply.ok:
            print(reply.reason)
        else:
            refusals.append(reply.reason)
    if refusals:
        raise RunError("\n".join(dict.fromkeys(refusals)))
    return 0
