"""`vibgate acknowledge`: mark an alarm as seen."""

from argparse import Namespace

from agent.cli.targets import add_target_options, replies, report

add_arguments = add_target_options


def run(args: Namespace) -> int:
    return report(replies(args, "acknowledge"))
