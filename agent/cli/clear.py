"""`vibgate clear`: let a raised stage fall to the present one, and keep the healthy reference."""

from argparse import Namespace

from agent.cli.targets import add_target_options, replies, report

add_arguments = add_target_options


def run(args: Namespace) -> int:
    return report(replies(args, "clear"))
