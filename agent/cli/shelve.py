"""`vibgate shelve`: set an alarm aside for a while."""

from argparse import ArgumentParser, Namespace

from agent.cli.targets import add_target_options, replies, report
from agent.errors import UsageError
from agent.messages.command import LONGEST_SHELVING_H


def add_arguments(parser: ArgumentParser) -> None:
    add_target_options(parser)
    parser.add_argument("--hours", type=float, required=True, help="for how long; 0 ends a shelving")


def run(args: Namespace) -> int:
    if not 0 <= args.hours <= LONGEST_SHELVING_H:
        raise UsageError(f"--hours must be from 0 to {LONGEST_SHELVING_H}")
    return report(replies(args, "shelve", args.hours))
