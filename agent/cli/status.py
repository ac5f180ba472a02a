"""`vibgate status`: how the running agent is."""

from argparse import ArgumentParser, Namespace

import msgspec

from agent.cli.options import add_config_options
from agent.cli.running_agent import RunningAgent
from agent.service.control import Request
from agent.service.health_text import describe


def add_arguments(parser: ArgumentParser) -> None:
    add_config_options(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--check", action="store_true", help="for a health check: exit 1 also if the agent has stalled")


def run(args: Namespace) -> int:
    agent = RunningAgent(args)
    health = agent.ask(Request())
    if (error := agent.config_error) and not any(str(error) in problem for problem in health.problems):
        health.problems.append(f"the config is wrong now, and the agent would not start again: {error}")
    print(msgspec.json.encode(health).decode() if args.json else "\n".join(describe(health)))
    return int(args.check and not health.working)
