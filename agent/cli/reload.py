"""`vibgate reload`: what SIGHUP does, but it waits for the result and fails if the config is refused."""

from argparse import ArgumentParser, Namespace

from agent.cli.options import add_config_options
from agent.cli.running_agent import RunningAgent
from agent.service.control import Request


def add_arguments(parser: ArgumentParser) -> None:
    add_config_options(parser)


def run(args: Namespace) -> int:
    RunningAgent(args).ask(Request(reload=True))
    print("The agent runs on the new config.")
    return 0
